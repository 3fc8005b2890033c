"""``rxstream process`` and ``rxstream image``: the chain's stages run over files, in pieces that any process can do."""
