"""Where on an altitude shell the link is sensitive."""
