"""What the hourly store needs to know about one level's files, and how they are named and found."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Generic, TypeVar

import h5py

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Carriers, Cells, Echoes

logger = logging.getLogger(__name__)

LevelT = TypeVar("LevelT", Cells, Echoes, Carriers)

#: The site tables that decide a Level 1 number.
DECODE_TABLES = ("radar", "array", "code", "decode", "clean")

_HDF5_SUFFIXES = (".h5", ".hdf5")
JOURNAL_SUFFIX = ".journal"
_LEVEL_FOLDERS = ("level0", "level1", "level2", "beacon")
#: The file that marks a Digital RF channel.
_CHANNEL_PROPERTIES = "drf_properties.h5"
#: Three words or more, the hour, and two words or more.
_HOURLY_NAME = re.compile(r"(?:[^_]+_+){3,}?(\d{4})_(\d\d)_(\d\d)_(\d\d)_+[^_]+_.")


@dataclass(frozen=True)
class Layout(Generic[LevelT]):
    """``read`` takes a file and the starts wanted (None for all), and yields them in time order.

    Damaged integrations are left out, and ``read`` raises a ``UserError`` for them after the last whole one.
    """

    folder: str
    kind: type[LevelT]
    settings_tables: tuple[str, ...]
    name_middle: Callable[[Site], str]
    starts: Callable[[Path], list[int]]
    read: Callable[[Path, set[int] | None], Iterator[LevelT]]
    write: Callable[[h5py.File, Site, datetime, Iterable[LevelT]], None]

    def relative_path(self, site: Site, hour: datetime) -> Path:
        """ICEBEAR's name for an hour's file."""
        return Path(self.folder, f"{hour:%Y_%m_%d}", file_name(site, f"{self.name_middle(site)}_{hour:%Y_%m_%d_%H}"))


def file_name(site: Site, middle: str) -> str:
    names = (site.radar.name, site.radar.experiment, site.transmitter.name, site.receiver.name)
    radar, experiment, transmitter, receiver = (re.sub(r"[^\w-]+", "-", name)[:24] for name in names)
    return f"{radar}_{experiment}_{middle}_{transmitter}_{receiver}.h5"


def named_hour_s(path: Path) -> int | None:
    """The first Unix second of the hour in the name of an hourly file, ours or ICEBEAR's."""
    found = _HOURLY_NAME.match(path.name)
    try:
        return int(datetime.fromisoformat("{}-{}-{}T{}Z".format(*found.groups())).timestamp()) if found else None
    except ValueError:
        return None


def has_journal(path: Path) -> bool:
    """Whether some or all of this hourly file is still in its journal."""
    return path.suffix == ".h5" and path.with_suffix(f".h5{JOURNAL_SUFFIX}").is_dir()


def level_in_name(path: Path) -> str:
    """The folder of the level that one of our own hourly names is of. Nothing else tells what a journal holds."""
    middle = re.search(r"_(carriers|-?\d+dB_\d+ms)_\d{4}(_\d\d){3}_", path.name)
    return "level2" if middle is None else "beacon" if middle[1] == "carriers" else "level1"


def find_files(path: Path, folder: str) -> list[Path]:
    """The file itself, or the finished HDF5 files below a folder. An output folder stands for its ``folder``."""
    if not path.is_dir():
        return [path]
    return [file for file in _hours_below(path / folder if (path / folder).is_dir() else path, ()) if file.is_file()]


def find_hours(path: Path, folder: str) -> list[Path]:
    """Like ``find_files``, but also the files that only have a journal yet. Other levels' folders are passed over."""
    if _is_journal(path.name):
        path = path.with_suffix("")
    if not (path.exists() or has_journal(path)):
        raise UserError(f"{path}: no such file or folder; check the path")
    if not path.is_dir():
        return [path]
    others = [name for name in _LEVEL_FOLDERS if name != folder] if folder in _LEVEL_FOLDERS else []
    top = path / folder if (path / folder).is_dir() else path
    # If there are only files of other levels, their reader tells the user what they are.
    return _hours_below(top, others) or _hours_below(top, ())


def _hours_below(top: Path, passed_over: Sequence[str]) -> list[Path]:
    found: set[Path] = set()
    for parent, folders, files in os.walk(top, onerror=_warn_of_closed_folder):
        if _CHANNEL_PROPERTIES in files:
            # A recording has a file for every second, and none is of a higher level.
            folders[:], files = [], [_CHANNEL_PROPERTIES]
        names = [name for name in files if name.lower().endswith(_HDF5_SUFFIXES)]
        names += [name.removesuffix(JOURNAL_SUFFIX) for name in folders if _is_journal(name)]
        found.update(Path(parent, name) for name in names if name[0] != ".")
        # NAME.h5.journal, NAME.h5.unreadable and the like belong to a file, and hold no finished ones.
        folders[:] = [name for name in folders if name[0] != "." and ".h5." not in name and name not in passed_over]
    return sorted(found)


def _is_journal(name: str) -> bool:
    return name.endswith(f".h5{JOURNAL_SUFFIX}")


def _warn_of_closed_folder(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        logger.warning("%s: %s, so it is left out", error.filename, error.strerror)


def find_series(path: Path, folder: str) -> list[Path]:
    """The same as ``find_files``. ``rxstream.storage.series.Series`` reads files that share an hour."""
    return find_files(path, folder)
