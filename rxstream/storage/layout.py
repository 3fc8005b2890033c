"""What the hourly store needs to know about one level's files."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Generic, TypeVar

import h5py

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Carriers, Cells, Echoes

LevelT = TypeVar("LevelT", Cells, Echoes, Carriers)

#: The site tables that decide a Level 1 number.
DECODE_TABLES = ("radar", "array", "code", "decode", "clean")


@dataclass(frozen=True)
class Layout(Generic[LevelT]):
    """``read`` takes a file and the starts wanted (None for all), and yields them in time order."""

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


def find_files(path: Path, folder: str) -> list[Path]:
    """The file itself, or the HDF5 files below a folder. An output folder stands for its ``folder``."""
    if not path.is_dir():
        return [path]
    top = path / folder if (path / folder).is_dir() else path
    return sorted(file for file in top.rglob("*") if file.suffix.lower() in (".h5", ".hdf5") and file.name[0] != ".")


def find_series(path: Path, folder: str) -> list[Path]:
    """Like ``find_files``, but it refuses a folder that holds an hour twice, as by two imaging methods."""
    files, by_hour = find_files(path, folder), dict[str, Path]()
    for file in files:
        if hour := re.search(r"_\d{4}(_\d\d){3}_", file.name):
            first = by_hour.setdefault(hour[0], file)
            if first.name.partition(".")[0] != file.name.partition(".")[0] or first.parent != file.parent:
                raise UserError(f"{path}: {first.name} and {file.name} are of the same hour; name the files to use")
    return files
