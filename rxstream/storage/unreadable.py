"""Keeps what cannot be read of an hour: ``NAME.h5.unreadable`` of its journal, ``NAME.h5.damaged1`` of its file."""

import logging
from collections.abc import Mapping
from pathlib import Path

from rxstream.storage.description import read_description, write_description
from rxstream.storage.files import keep_copy, replacing
from rxstream.storage.journal import SEGMENT_SUFFIX, Entry

logger = logging.getLogger(__name__)

SUFFIX = ".unreadable"
_COPY_BYTES = 2**24


def keep_unreadable(path: Path, entries: Mapping[Entry, str], description: Path) -> list[str]:
    """Copy these parts of the journal of the hourly file ``path``, and log and return one line if there are any.

    ``entries`` holds the reason for each. The folder is itself a journal, so that a version that can read the records
    needs only its name changed.
    """
    if not entries:
        return []
    folder = path.with_name(path.name + SUFFIX)
    folder.mkdir(exist_ok=True)
    if sound := read_description(folder) or read_description(description.parent):
        write_description(folder, sound)
    elif description.exists() and not (folder / description.name).exists():
        _copy(Entry(description, 0, description.stat().st_size), folder / description.name)
    for entry in entries:
        _copy(entry, folder / f"{entry.segment.stem}-{entry.offset}{SEGMENT_SUFFIX}")
    problem = (
        f"{folder}: holds {sum(entry.size for entry in entries)} bytes of the hour's journal that cannot be read "
        f"({next(iter(entries.values()))}); run rxstream process or image on that hour to fill the gap"
    )
    logger.error("%s", problem)
    return [problem]


def keep_damaged_file(path: Path, damage: str) -> list[str]:
    """Keep a damaged hourly file under a second name, before it is replaced. Log and return one line that says so."""
    problem = (
        f"{keep_copy(path, 'damaged')}: is the hour's file, kept aside because it is damaged ({damage}); "
        "run rxstream process or image on that hour to fill the gap"
    )
    logger.error("%s", problem)
    return [problem]


def _copy(entry: Entry, target: Path) -> None:
    with replacing(target) as temporary, entry.segment.open("rb") as source, temporary.open("wb") as copy:
        source.seek(entry.offset)
        for done in range(0, entry.size, _COPY_BYTES):
            copy.write(source.read(min(_COPY_BYTES, entry.size - done)))
