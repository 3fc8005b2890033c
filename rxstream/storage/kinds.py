"""Tells Level 1, Level 2 and beacon files apart, for the tools that take any of them."""

from collections.abc import Iterable
from pathlib import Path

from rxstream.storage.carriers import BeaconFile
from rxstream.storage.checked_datasets import HDF5_ERRORS
from rxstream.storage.layout import has_journal, level_in_name
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import Level2File, layout_of
from rxstream.storage.metadata import Unreadable, open_hdf5
from rxstream.storage.series import LAYOUTS, Series
from rxstream.storage.stored_file import StoredFile


def series_by_kind(files: Iterable[Path], damaged: list[str]) -> list[Series]:
    """A series for each kind among these files. Those that cannot be opened are added to ``damaged``.

    The series log no damage: the caller reports what each has in its own ``damaged``.
    """
    by_kind: dict[type[StoredFile], list[Path]] = {}
    for file in files:
        try:
            by_kind.setdefault(kind_of(file), []).append(file)
        except Unreadable as error:
            damaged.append(str(error))
    return [Series(kind, own, mixes_links=True, logs_damage=False) for kind, own in by_kind.items()]


def kind_of(path: Path) -> type[StoredFile]:
    """The class that reads this file. A file of no known kind counts as Level 1, whose reader says what is wrong."""
    if has_journal(path):
        return next(kind for kind, layout in LAYOUTS.items() if layout.folder == level_in_name(path))
    with open_hdf5(path) as file:
        try:
            return BeaconFile if "carriers" in file else Level2File if "info" in file or layout_of(file) else Level1File
        except HDF5_ERRORS:
            return Level1File
