"""Sorts Level 2 files by hour and by link."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.links import link_folders
from rxstream.errors import UserError
from rxstream.storage.layout import find_hours
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream.storage.overlap import Selection
from rxstream.storage.series import ItemT, Series, Share


@dataclass(frozen=True)
class LinkFile:
    """``link`` is ``transmitter-receiver``. ``selection`` leaves out what the other files of ``series`` give."""

    path: Path
    link: str
    site: Site
    series: Series[Level2File] | None = None
    selection: Selection = field(default_factory=Selection)

    def batches(self) -> Iterator[Rows]:
        return self._read(Level2File.batches)

    def cleaned_times_s(self) -> np.ndarray:
        """The ``time`` of each integration that the cleaning step ran on."""
        found = self._read(lambda file: filter(None, [file.integrations("cleaned")]))
        return np.concatenate([np.zeros(0), *(times_s[cleaned > 0] for times_s, cleaned in found)])

    def _read(self, reader: Callable[[Level2File], Iterable[ItemT]]) -> Iterator[ItemT]:
        return (self.series or Series(Level2File, [self.path])).read_share(Share(self.path, self.selection), reader)


def files_by_hour(paths: Sequence[Path]) -> list[list[LinkFile]]:
    """The files of each hour, or of each longer stretch that a daily file joins."""
    series = Series(Level2File, _folders(paths), mixes_links=True)
    hours = []
    for period in series.periods():
        by_link = [[*_link_files(series, shares)] for shares in period]
        for first, second in itertools.combinations(by_link, 2):
            for one, other in itertools.product(first, second):
                if one.link == other.link:
                    raise UserError(
                        f"{other.path}: has the link's name and the hour of {one.path}, but another radar, place or "
                        "carrier; give only one of them"
                    )
        hours.append([*itertools.chain(*by_link)])
    series.require_some()
    links = {file.link for files in hours for file in files}
    if len(links) < 2:
        raise UserError(
            f"{paths[0]}: holds only the link {links.pop()}, and a velocity needs two; "
            "add a [[link]] to the site file and run rxstream process, or name another link's Level 2 too"
        )
    return hours


def _link_files(series: Series[Level2File], shares: list[Share]) -> Iterator[LinkFile]:
    for share in shares:
        if share.is_needed and (site := next(series.read_share(share, lambda file: [file.site]), None)):
            yield LinkFile(share.path, f"{site.transmitter.name}-{site.receiver.name}", site, series, share.selection)


def _folders(paths: Sequence[Path]) -> Iterator[Path]:
    """An output folder stands for its own Level 2 and that of its links."""
    for path in paths:
        folders = [folder for folder in (path, *link_folders(path)) if (folder / LEVEL2.folder).is_dir()] or [path]
        if not any(find_hours(folder, LEVEL2.folder) for folder in folders):
            raise UserError(f"{path}: holds no Level 2 files (*.h5); check the path")
        yield from folders
