"""The limits of ``[retention]``: which files are the site's own, how old they are, and deleting them."""
