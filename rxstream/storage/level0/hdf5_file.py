"""Opens the HDF5 files of a recording: verified first, with no lock, and with any failure named as damage.

HDF5 is given a Python file object and never the path. So it takes no lock, and does not share the file with a handle
that the user's own program holds, which it would refuse to do if their locking flags differed.

h5py's low-level calls are used, since the high-level ones cost more than the reading does.
"""

import contextlib
import io
import math
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from rxstream.errors import UserError
from rxstream.storage.level0.checksum import verified_content

MOST_SUBCHANNELS = 4096
#: What h5py raises at a damaged file.
_FAILURES = (OSError, LookupError, ValueError, TypeError, RuntimeError, ArithmeticError, MemoryError)
_HEAP_SIGNATURE = b"HEAP\0\0\0\0"
#: A local heap, which holds a group's names: its size, the offset of its first free block, and its address.
_HEAP = struct.Struct("<8xQQQ")
_NO_FREE_BLOCK = 1


class DamagedFile(UserError):
    """One file of a recording cannot be read."""


class MissingFile(DamagedFile):
    """The file does not exist. Among files of samples, that is merely a gap."""


class OpenFile(NamedTuple):
    id: h5py.h5f.FileID
    is_verified: bool


class _GuardedFile(io.FileIO):
    """The file object through which HDF5 reads a file that has no checksum.

    One changed byte can make a local heap's list of free blocks a loop, which HDF5 follows until memory runs out.
    """

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        head = bytes(memoryview(buffer)[: min(count, _HEAP.size)])
        if head.startswith(_HEAP_SIGNATURE) and len(head) == _HEAP.size:
            size, offset, address = _HEAP.unpack(head)
            visited = set()
            while offset != _NO_FREE_BLOCK and offset < size:
                if offset in visited:
                    raise ValueError("the list of a group's free space is a loop")
                visited.add(offset)
                offset = int.from_bytes(os.pread(self.fileno(), 8, address + offset), "little")
        return count


@contextlib.contextmanager
def naming_damage(path: Path, cure: str) -> Iterator[None]:
    """Turn a failure to read into a ``DamagedFile``."""
    try:
        yield
    except _FAILURES as error:
        kind = MissingFile if isinstance(error, FileNotFoundError | NotADirectoryError) else DamagedFile
        raise kind(f"{path}: cannot be read as Digital RF ({error}); {cure}") from None


@contextlib.contextmanager
def passing_over_damage(on_damage: Callable[[str], None] | None) -> Iterator[None]:
    """Tell ``on_damage`` and go on; without one, raise."""
    try:
        yield
    except DamagedFile as error:
        if on_damage is None:
            raise
        on_damage(str(error))


@contextlib.contextmanager
def open_file(path: Path, cure: str = "restore or remove it") -> Iterator[OpenFile]:
    """HDF5 parses the very bytes that were verified. A file with no checksum is read only where it is needed."""
    with naming_damage(path, cure), _GuardedFile(str(path)) as source:
        content = verified_content(source)
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_cache(0, 1, 0, 1)
        access.set_fclose_degree(h5py.h5f.CLOSE_STRONG)
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, source if content is None else io.BytesIO(content))
        # The settings hold the file object, and HDF5 must let go of that while Python still runs.
        with contextlib.closing(access):
            file = h5py.h5f.open(bytes(path), h5py.h5f.ACC_RDONLY, access)
        with contextlib.closing(file):
            yield OpenFile(file, content is not None)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """As ``open_file``, for h5py's high-level calls."""
    with open_file(path) as file:
        yield h5py.File(file.id)


def member_names(group: h5py.h5g.GroupID) -> list[bytes]:
    names: list[bytes] = []
    group.links.iterate(names.append)
    return names


def read_numbers(source: h5py.h5d.DatasetID | h5py.h5a.AttrID, most: int = 1) -> np.ndarray:
    """Up to ``most`` plain numbers. Nothing is converted, so HDF5 never computes with a damaged type."""
    stored_type, shape = source.get_type(), source.shape
    dtype = stored_type.dtype
    if dtype.kind not in "biuf" or dtype.itemsize != stored_type.get_size() or not 0 < math.prod(shape) <= most:
        raise ValueError("a field has the wrong type or size")
    values = np.empty(shape, dtype)
    if isinstance(source, h5py.h5a.AttrID):
        source.read(values, stored_type)
    else:
        source.read(h5py.h5s.ALL, h5py.h5s.ALL, values, stored_type)
    return values


def read_attribute(owner: h5py.h5g.GroupID | h5py.h5d.DatasetID, *names: str) -> int | float | None:
    """The number under the first of these names that exists."""
    for name in map(str.encode, names):
        if h5py.h5a.exists(owner, name):
            value = read_numbers(h5py.h5a.open(owner, name))
            return float(value.item()) if value.dtype.kind == "f" else int(value.item())
    return None
