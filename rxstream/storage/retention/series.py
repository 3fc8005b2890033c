"""What a limit needs to know about one kind of file, and the folder listing that all kinds share."""

import abc
import functools
import logging
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from rxstream.config import Site
from rxstream.config.links import link_folder

logger = logging.getLogger(__name__)

SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class StoredFile:
    """A file with one of the site's names, in the place for that name. Its times are Unix seconds, from the name."""

    path: Path
    start_s: int
    stop_s: int
    size_bytes: int


class FileSeries(abc.ABC):
    """One kind of file that a site goes on making. ``key`` begins the names of its limits in ``[retention]``."""

    def __init__(self, site: Site, key: str) -> None:
        self.site, self.key = site, key
        self.max_days: float | None = getattr(site.retention, f"{key}_max_days")
        self.max_gb: float | None = getattr(site.retention, f"{key}_max_gb", None)

    @functools.cached_property
    def outputs(self) -> dict[Path, Site]:
        """The output folder of the site and of each of its links, with the site that writes there."""
        output, (first, *others) = self.site.output.directory, self.site.links().values()
        return {link_folder(output, link.transmitter.name): link for link in others} | {output: first}

    @abc.abstractmethod
    def folders(self) -> list[Path]:
        """The top folders of the series. They need not exist."""

    @abc.abstractmethod
    def files_in(self, folder: Path, until_s: float = math.inf) -> Iterator[StoredFile]:
        """The files below one of ``folders`` that are the site's by name and place. None is opened.

        Folders that are dated after ``until_s`` may be left out.
        """

    @abc.abstractmethod
    def is_ours(self, file: StoredFile) -> bool:
        """Whether the content shows that this site made the file. A damaged file may raise an error."""

    def must_stay(self, file: StoredFile) -> bool:
        """The last check before a file is deleted."""
        return False


def entries(folder: Path) -> list[os.DirEntry[str]]:
    """What a folder holds, without symbolic links. A folder that has gone, or is closed to us, holds nothing."""
    try:
        with os.scandir(folder) as listing:
            return [entry for entry in listing if not entry.is_symlink()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except PermissionError:
        _warn_once_of_closed(folder)
        return []


@functools.lru_cache(256)
def _warn_once_of_closed(folder: Path) -> None:
    logger.warning("%s: cannot be read, so no limit counts or deletes what it holds; check its owner", folder)


def size_of(entry: os.DirEntry[str]) -> int:
    """In bytes; 0 if the file has gone since it was listed, or is closed to us."""
    try:
        return entry.stat().st_size
    except (FileNotFoundError, PermissionError):
        return 0


def dated_folders(folder: Path, pattern: str) -> Iterator[tuple[Path, int]]:
    """The subfolders that are named by this ``strftime`` pattern, each with its Unix second."""
    for entry in entries(folder):
        if entry.is_dir() and (second := second_in(entry.name, pattern)) is not None:
            yield Path(entry.path), second


@functools.lru_cache(4096)
def second_in(name: str, pattern: str) -> int | None:
    """The Unix second for which the ``strftime`` pattern gives exactly this name, if there is one."""
    try:
        time = datetime.strptime(name, pattern).replace(tzinfo=UTC)
    except ValueError:
        return None
    return int(time.timestamp()) if time.strftime(pattern) == name else None
