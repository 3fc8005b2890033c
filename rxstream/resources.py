"""Finds the site files and systemd units that ship with the distribution."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """The ``configs`` or ``systemd`` folder: at the top of a checkout, or inside an installed package."""
    package = Path(__file__).parent
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
