"""The subfolders, each named for its start, in which Digital RF and Digital Metadata keep their files."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path

_SUBFOLDER = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d")


def subfolder_name(second: int, cadence_s: int) -> str:
    return f"{datetime.fromtimestamp(second // cadence_s * cadence_s, UTC):%Y-%m-%dT%H-%M-%S}"


def names_in(folder: Path) -> list[str]:
    """What a folder holds; nothing if it has gone, as the ring may remove one at any moment."""
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each name would cost several times as much)
    except (FileNotFoundError, NotADirectoryError):
        return []


def subfolder_names(folder: Path) -> list[str]:
    """Oldest first."""
    return sorted(filter(_SUBFOLDER.fullmatch, names_in(folder)))
