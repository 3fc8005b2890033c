"""The public readers, one for each level."""

import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Window
from rxstream.storage.layout import find_series
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File

AnyPath = str | os.PathLike[str]


def read_level0(path: AnyPath, site: Site) -> Iterator[Window]:
    """The window of each integration in a Digital RF recording, in time order."""
    if not isinstance(site, Site):
        raise TypeError(f"site must be a Site, as from load_site({str(site)!r})")
    recording = Recording(Path(path), site)
    return itertools.chain.from_iterable(map(recording.windows, recording.integrations()))


def read_level1(path: AnyPath | Iterable[AnyPath]) -> Iterator[Cells]:
    """Each integration of a Level 1 file, ours or ICEBEAR's, or of all those below a folder."""
    files = _files(path, LEVEL1.folder)
    return (cells for file in files for cells in LEVEL1.read(file, None))


def read_level2(path: AnyPath | Iterable[AnyPath]) -> dict[str, np.ndarray]:
    """The columns of a Level 2 file, ours or ICEBEAR's, or of all those below a folder."""
    tables = []
    for file_path in _files(path, LEVEL2.folder):
        with Level2File(file_path) as file:
            tables += list(file.batches())
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _files(given: AnyPath | Iterable[AnyPath], level_folder: str) -> list[Path]:
    paths = [given] if isinstance(given, str | os.PathLike) else list(given)
    files = list(dict.fromkeys(file for path in paths for file in find_series(Path(path), level_folder)))
    if not files:
        raise UserError(f"{given}: holds no {level_folder} files (*.h5); check the path")
    return files
