"""Reads what can be read of a finished hourly file, so that damage costs only the damaged integrations."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Generic

from rxstream.errors import UserError
from rxstream.storage.attributes import root_attributes
from rxstream.storage.description import Description
from rxstream.storage.layout import Layout, LevelT
from rxstream.storage.metadata import open_hdf5

#: h5py reports damage as any of these, according to the structure that it hits.
_DAMAGE = (UserError, OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, OverflowError, MemoryError)


class FinishedFile(Generic[LevelT]):
    """A file that is missing, or cannot be opened, holds no integrations. One of a later version is refused."""

    def __init__(self, layout: Layout[LevelT], path: Path) -> None:
        self._layout: Layout[LevelT] = layout
        self._path = path
        #: The first thing that was found wrong.
        self.damage: str | None = None

    @functools.cached_property
    def description(self) -> Description | None:
        """The root attributes."""
        with self._noting_damage(), open_hdf5(self._path) as file:
            return dict(file.attrs) | root_attributes(file)
        return None

    @functools.cached_property
    def starts(self) -> frozenset[int]:
        with self._noting_damage():
            status = self._path.stat()
            starts, damage = _starts(self._layout, self._path, (status.st_ino, status.st_size, status.st_ctime_ns))
            self.damage = self.damage or damage
            return starts
        return frozenset()

    def read(self, starts: Iterable[int]) -> Iterator[LevelT | None]:
        """One result for each of these integrations of the file, in time order: None if it is damaged."""
        left = sorted(starts, reverse=True)
        while left:
            with self._noting_damage():
                for product in self._layout.read(self._path, set(left)):
                    if not left or product.start_sample != left[-1]:
                        raise ValueError("an integration has the wrong start_sample")
                    left.pop()
                    yield product
                if left:
                    raise ValueError("an integration is missing")
            if left:
                # The reader ends at the first damage, so it starts again after that.
                left.pop()
                yield None

    @contextlib.contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            if str(error).endswith("upgrade rxstream"):
                raise
            if self._path.exists():
                self.damage = self.damage or _cause(self._path, error)


@functools.lru_cache(maxsize=8)
def _starts(layout: Layout, path: Path, _version: tuple[int, int, int]) -> tuple[frozenset[int], str | None]:
    """The starts, and any damage to their list. ``_version`` keeps a file that has changed out of the cache."""
    try:
        return frozenset(layout.starts(path)), None
    except _DAMAGE as error:
        readable = set()
        with contextlib.suppress(*_DAMAGE):
            for product in layout.read(path, None):
                readable.add(product.start_sample)
        if not readable:
            raise
        return frozenset(readable), _cause(path, error)


def _cause(path: Path, error: Exception) -> str:
    """The error's text, without the file's name and the remedy."""
    return str(error).removeprefix(f"{path}: ").partition(";")[0]
