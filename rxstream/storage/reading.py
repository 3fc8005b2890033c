"""The public readers, one for each level."""

import itertools
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Window
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import Level2File, first_time_s
from rxstream.storage.series import LAYOUTS, FileT, Series

logger = logging.getLogger(__name__)

AnyPath = str | os.PathLike[str]


def read_level0(path: AnyPath, site: Site) -> Iterator[Window]:
    """The window of each integration in a Digital RF recording, in time order. Damage is a gap, and is logged."""
    if not isinstance(site, Site):
        raise TypeError(f"site must be a Site, as from load_site({str(site)!r})")
    recording = Recording(Path(path), site, logger.warning)
    return itertools.chain.from_iterable(map(recording.windows, recording.integrations()))


def read_level1(path: AnyPath | Iterable[AnyPath]) -> Iterator[Cells]:
    """Each integration of Level 1 files or folders, ours or ICEBEAR's: once, in time order, finished or not."""
    series = _series(Level1File, path)
    return series.read(Level1File.integrations, lambda cells, file: cells.start_sample / file.sample_rate_hz)


def read_level2(path: AnyPath | Iterable[AnyPath]) -> dict[str, np.ndarray]:
    """The columns of Level 2 files or folders, ours or ICEBEAR's: each row once, in time order, finished or not."""
    tables = list(_series(Level2File, path).read(Level2File.batches, first_time_s))
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _series(kind: type[FileT], given: AnyPath | Iterable[AnyPath]) -> Series[FileT]:
    series = Series(kind, map(Path, [given] if isinstance(given, str | os.PathLike) else given))
    if not series.files:
        raise UserError(f"{given}: holds no {LAYOUTS[kind].folder} files (*.h5); check the path")
    return series
