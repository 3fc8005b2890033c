"""Reads a site file of either kind."""

import os
from pathlib import Path

from rxstream.config.icebear_yaml import load_icebear_site
from rxstream.config.site import Site
from rxstream.config.textfile import read_toml


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read a TOML site file, or ICEBEAR's YAML if the name ends in .yml or .yaml. Raises ``UserError``."""
    path = Path(path)
    if path.suffix.lower() in (".yml", ".yaml"):
        return load_icebear_site(path)
    return Site.from_values(read_toml(path), path)
