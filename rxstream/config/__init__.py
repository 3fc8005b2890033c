"""The site description: one typed object, read from TOML or from ICEBEAR's YAML."""

from rxstream.config.load import load_radar, load_site
from rxstream.config.site import Site

__all__ = ["Site", "load_radar", "load_site"]
