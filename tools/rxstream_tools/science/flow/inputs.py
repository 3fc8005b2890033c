"""Sorts Level 2 files by hour and by link."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.links import link_folders
from rxstream.errors import UserError
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.layout import find_files
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream.storage.metadata import open_hdf5


@dataclass(frozen=True)
class LinkFile:
    """``link`` is ``transmitter-receiver``."""

    path: Path
    link: str
    site: Site

    def batches(self) -> Iterator[Rows]:
        with Level2File(self.path) as file:
            yield from file.batches()

    def cleaned_times_s(self) -> np.ndarray:
        """The ``time`` of each integration that the cleaning step ran on."""
        with open_hdf5(self.path) as file:
            starts, cleaned = (
                read_dataset(file.get("integrations", file), name) for name in ("start_sample", "cleaned")
            )
        if starts is None or cleaned is None or starts.shape != cleaned.shape:
            return np.zeros(0)
        return np.asarray(starts[cleaned > 0] / self.site.sample_rate_hz)


def files_by_hour(paths: Sequence[Path]) -> list[list[LinkFile]]:
    """The files of each hour. Those whose names state no hour make one group."""
    by_hour: dict[str, list[LinkFile]] = {}
    for path in _files(paths):
        with Level2File(path) as file:
            found = LinkFile(path, f"{file.site.transmitter.name}-{file.site.receiver.name}", file.site)
        hour = re.search(r"_\d{4}(_\d\d){3}_", path.name)
        group = by_hour.setdefault(hour[0] if hour else "", [])
        for other in group if hour else ():
            if other.link == found.link and _series(other.path) != _series(path):
                raise UserError(f"{path}: is of the same link and hour as {other.path}; give only one of them")
        group.append(found)
    hourly = {file.link for hour, group in by_hour.items() if hour for file in group}
    if mixed := [file for file in by_hour.get("", ()) if file.link in hourly]:
        raise UserError(f"{mixed[0].path}: may repeat the hourly files of its link; give one kind or the other")
    links = {file.link for group in by_hour.values() for file in group}
    if len(links) < 2:
        raise UserError(
            f"{paths[0]}: holds only the link {links.pop()}, and a velocity needs two; "
            "add a [[link]] to the site file and run rxstream process, or name another link's Level 2 too"
        )
    return [by_hour[hour] for hour in sorted(by_hour)]


def _series(path: Path) -> tuple[Path, str]:
    """An hour that was set aside for new settings goes on in a file of the same stem."""
    return path.parent, path.name.partition(".")[0]


def _files(paths: Sequence[Path]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in paths:
        folders = [folder for folder in (path, *link_folders(path)) if (folder / LEVEL2.folder).is_dir()]
        found = [file for folder in folders or [path] for file in find_files(folder, LEVEL2.folder)]
        if not found:
            raise UserError(f"{path}: holds no finished Level 2 files (*.h5); check the path")
        files |= {file.resolve(): file for file in found}
    return list(files.values())
