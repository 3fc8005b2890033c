"""Reads a site file of either kind, with its calibration table."""

import os
from pathlib import Path

from rxstream.config.calibration import read_corrections
from rxstream.config.icebear_yaml import load_icebear_site
from rxstream.config.site import Site
from rxstream.config.textfile import read_toml


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read a TOML site file, or ICEBEAR's YAML if the name ends in .yml or .yaml. Raises ``UserError``."""
    path = Path(path)
    site = (
        load_icebear_site(path) if path.suffix.lower() in (".yml", ".yaml") else Site.from_values(read_toml(path), path)
    )
    if site.calibration_table.exists() or (site.calibration.table and not site.calibration.entries):
        return site.with_changes(calibration={"entries": read_corrections(site.calibration_table, site.antenna_count)})
    return site


def load_radar(path: str | os.PathLike[str]) -> Site:
    """Like ``load_site``, for the tools that mean nothing at a beacon station."""
    site = load_site(path)
    site.require_radar()
    return site
