"""Append-only files of checksummed integrations, which survive a kill at any moment as HDF5 does not.

Every writer starts its own segment file, so nobody appends after a torn record and workers need no lock.
"""

import contextlib
import itertools
import logging
import mmap
import os
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from rxstream.products.fields import Product
from rxstream.products.packing import Malformed, ProductT, pack, unpack, unpack_header

logger = logging.getLogger(__name__)

SEGMENT_SUFFIX = ".segment"
_MAGIC = b"RXJ1"
#: Magic, start sample, number of parts, the body's size and its CRC-32. The body is each part's length, then the parts.
_RECORD = struct.Struct("<4sqIQI")
#: A record has one part for each array of its product, and one more.
_MOST_PARTS = 500


@dataclass(frozen=True)
class Entry:
    """Where one integration lies. ``size`` is in bytes, with the header."""

    segment: Path
    offset: int
    size: int = 0


class SegmentWriter:
    """One new segment in a journal folder."""

    def __init__(self, folder: Path) -> None:
        self._file = (folder / f"{uuid.uuid4().hex}{SEGMENT_SUFFIX}").open("xb")

    def append(self, start_sample: int, product: Product) -> None:
        """Once this returns, the integration outlives the process. After an ``OSError``, start a new segment."""
        parts = pack(product)
        body = [struct.pack(f"<{len(parts)}Q", *map(len, parts)), *parts]
        checksum = 0
        for part in body:
            checksum = zlib.crc32(part, checksum)
        self._file.writelines([_RECORD.pack(_MAGIC, start_sample, len(parts), sum(map(len, body)), checksum), *body])
        self._file.flush()

    def close(self) -> None:
        # All that can be left in the buffer is a record that already failed.
        with contextlib.suppress(OSError):
            self._file.close()


class Contents(Generic[ProductT]):
    """All that some segments hold. An integration may be there twice, if a worker was lost and its piece redone."""

    def __init__(self, kind: type[ProductT], segment_paths: list[Path]) -> None:
        self._kind = kind
        self._unread: dict[int, list[Entry]] = {}
        #: What has been found unreadable so far, and why.
        self.unreadable: dict[Entry, str] = {}
        for start, entry in itertools.chain.from_iterable(map(_scan, segment_paths)):
            if start is None:
                self.unreadable[entry] = "its header is damaged"
            else:
                self._unread.setdefault(start, []).append(entry)

    @property
    def starts(self) -> set[int]:
        """The integrations that have not been taken yet."""
        return set(self._unread)

    def take(self, starts: Iterable[int]) -> Iterator[ProductT]:
        """One good copy of each of these integrations that has one, in time order."""
        for start in sorted(starts):
            product = None
            for entry in self._unread.pop(start):
                try:
                    product = _load(self._kind, entry)
                except Malformed as error:
                    self.unreadable[entry] = str(error)
            if product is not None:
                yield product

    def check_the_rest(self) -> None:
        """Read what was not taken, so that ``unreadable`` is complete."""
        for _ in self.take(self.starts):
            pass

    def give_up(self, reason: str) -> None:
        """Count all that was not taken as unreadable, each segment as one stretch."""
        entries = [*self.unreadable, *itertools.chain.from_iterable(self._unread.values())]
        paths, self._unread = dict.fromkeys(entry.segment for entry in entries), {}
        self.unreadable = {Entry(path, 0, path.stat().st_size): reason for path in paths}


def segments(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{SEGMENT_SUFFIX}"))


def index(segment_paths: list[Path]) -> dict[int, Entry]:
    """The whole records of these segments, by start sample."""
    return {start: entry for segment in segment_paths for start, entry in _scan(segment) if start is not None}


def read(kind: type[ProductT], entry: Entry) -> ProductT | None:
    """One integration, or None if the disk has damaged it."""
    try:
        return _load(kind, entry)
    except Malformed as error:
        logger.error("%s: the integration at byte %d is left out: %s", entry.segment, entry.offset, error)
        return None


def _load(kind: type[ProductT], entry: Entry) -> ProductT:
    try:
        with entry.segment.open("rb") as file:
            file.seek(entry.offset)
            _, start_sample, count, size, checksum = _RECORD.unpack(file.read(_RECORD.size))
            body = memoryview(file.read(size))
        if zlib.crc32(body) != checksum:
            raise Malformed("its checksum is wrong")
        edges = itertools.accumulate(struct.unpack_from(f"<{count}Q", body), initial=8 * count)
        parts = [body[first:stop] for first, stop in itertools.pairwise(edges)]
        product = unpack(kind, unpack_header(parts[0]), parts[1:])
    except (struct.error, IndexError):
        raise Malformed("its header is damaged") from None
    # The checksum does not cover the header's start sample.
    if getattr(product, "start_sample", start_sample) != start_sample:
        raise Malformed("its header is damaged")
    return product


def _scan(segment: Path) -> Iterator[tuple[int | None, Entry]]:
    """Each whole record with its start sample, and with None each stretch from a bad header to the next record."""
    with segment.open("rb", buffering=0) as file:
        descriptor = file.fileno()
        end, offset = os.fstat(descriptor).st_size, 0
        while offset < end:
            try:
                found = _header_at(descriptor, offset, end)
            except Malformed:
                found = None, _next_record(descriptor, offset, end) - offset
            if found is None:
                return
            yield found[0], Entry(segment, offset, found[1])
            offset += found[1]


def _header_at(descriptor: int, offset: int, end: int) -> tuple[int | None, int] | None:
    """A record's start sample and size, or None if it is sound as far as it goes but cut short, as by a kill."""
    head = os.pread(descriptor, min(_RECORD.size + 8 * _MOST_PARTS, end - offset), offset)
    if not _MAGIC.startswith(head[: len(_MAGIC)]):
        raise Malformed("no record starts here")
    if len(head) < _RECORD.size:
        return None
    _, start_sample, count, size, _ = _RECORD.unpack_from(head)
    # The parts' lengths must add up to the size. Without this check, a damaged size would pass for a torn record.
    present = min(count, (len(head) - _RECORD.size) // 8)
    listed_size = 8 * count + sum(struct.unpack_from(f"<{present}Q", head, _RECORD.size))
    if not 1 <= count <= _MOST_PARTS or listed_size > size or (present == count and listed_size != size):
        raise Malformed("the sizes disagree")
    return (start_sample, _RECORD.size + size) if offset + _RECORD.size + size <= end else None


def _next_record(descriptor: int, offset: int, end: int) -> int:
    """Where the first whole record after ``offset`` begins, or else ``end``."""
    with mmap.mmap(descriptor, end, access=mmap.ACCESS_READ) as content:
        while (offset := content.find(_MAGIC, offset + 1)) >= 0:
            with contextlib.suppress(Malformed):
                if _header_at(descriptor, offset, end):
                    return offset
    return end
