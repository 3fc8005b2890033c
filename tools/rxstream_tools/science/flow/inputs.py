"""Sorts Level 2 files by hour and by link."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.links import link_folders
from rxstream.errors import UserError
from rxstream.storage.layout import find_hours
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream.storage.series import Series, Share


@dataclass(frozen=True)
class LinkFile:
    """One file's share of a link's integrations."""

    series: Series[Level2File]
    share: Share
    site: Site

    @property
    def path(self) -> Path:
        return self.share.path

    @property
    def link(self) -> str:
        """``transmitter-receiver``."""
        return f"{self.site.transmitter.name}-{self.site.receiver.name}"

    def batches(self) -> Iterator[Rows]:
        return self.series.read_share(self.share, Level2File.batches)

    def cleaned_times_s(self) -> np.ndarray:
        """The ``time`` of each integration that the cleaning step ran on."""
        found = self.series.read_share(self.share, lambda file: filter(None, [file.integrations("cleaned")]))
        return np.concatenate([np.zeros(0), *(times_s[cleaned > 0] for times_s, cleaned in found)])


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
            yield LinkFile(series, share, site)


def _folders(paths: Sequence[Path]) -> Iterator[Path]:
    """An output folder stands for its own Level 2 and that of its links."""
    for path in paths:
        folders = [folder for folder in (path, *link_folders(path)) if (folder / LEVEL2.folder).is_dir()] or [path]
        if not any(find_hours(folder, LEVEL2.folder) for folder in folders):
            raise UserError(f"{path}: holds no Level 2 files (*.h5); check the path")
        yield from folders
