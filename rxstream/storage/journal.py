"""Append-only files of checksummed integrations, which survive a kill at any moment as HDF5 does not.

Every writer starts its own segment file, so nobody appends after a torn record and workers need no lock.
"""

import contextlib
import itertools
import logging
import os
import re
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple

from rxstream.products.fields import Product
from rxstream.products.packing import Malformed, ProductT, pack, unpack, unpack_header
from rxstream.storage.files import is_open_as

logger = logging.getLogger(__name__)

SEGMENT_SUFFIX = ".segment"
_MAGIC = b"RXJ1"
#: Magic, start sample, number of parts, the body's size and its CRC-32. The body is each part's length, then the parts.
_RECORD = struct.Struct("<4sqIQI")
#: A record has one part for each array of its product, and one more.
_MOST_PARTS = 500
_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Entry:
    """Where one integration lies. ``size`` is in bytes, with the header."""

    segment: Path
    offset: int
    size: int = 0


class _Stretch(NamedTuple):
    """A record, or else bytes that are none, with the reason in ``damage``."""

    entry: Entry
    start_sample: int = 0
    damage: str | None = None


class SegmentWriter:
    """One new segment in a journal folder. Segments of live data are numbered, so that their order is known."""

    def __init__(self, folder: Path, is_live: bool = False) -> None:
        prefix = f"live{max(map(_live_number, segments(folder)), default=0) + 1}-" if is_live else ""
        self.path = folder / f"{prefix}{uuid.uuid4().hex}{SEGMENT_SUFFIX}"
        self._file = self.path.open("xb")
        self._has_records = False

    @property
    def is_in_place(self) -> bool:
        """False once somebody has moved, deleted or replaced the file."""
        return is_open_as(self._file.fileno(), self.path)

    def append(self, start_sample: int, product: Product) -> None:
        """Once this returns, the integration outlives the process. After an ``OSError``, start a new segment."""
        parts = pack(product)
        body = [struct.pack(f"<{len(parts)}Q", *map(len, parts)), *parts]
        checksum = 0
        for part in body:
            checksum = zlib.crc32(part, checksum)
        self._file.writelines([_RECORD.pack(_MAGIC, start_sample, len(parts), sum(map(len, body)), checksum), *body])
        self._file.flush()
        self._has_records = True

    def close(self) -> None:
        # All that can be left in the buffer is a record that already failed.
        with contextlib.suppress(OSError):
            self._file.close()
        if not self._has_records:
            # A full disk would otherwise gain an empty file with each attempt.
            with contextlib.suppress(OSError):
                self.path.unlink()


class Scanner:
    """Finds the records of one journal. Asked again, it reads only what has been appended since.

    A scanner checks a record's checksum only if damage follows it, unless ``checks_all`` is set.
    """

    def __init__(self, checks_all: bool = False) -> None:
        self._checks_all = checks_all
        self._known: dict[Path, tuple[os.stat_result, list[_Stretch]]] = {}

    def scan(self, segment_paths: list[Path]) -> list[_Stretch]:
        """A segment that has gone meanwhile is passed over."""
        known = {}
        for segment in segment_paths:
            with contextlib.suppress(FileNotFoundError):
                known[segment] = self._scan_one(segment)
        self._known = known
        return [stretch for _, stretches in known.values() for stretch in stretches]

    def _scan_one(self, segment: Path) -> tuple[os.stat_result, list[_Stretch]]:
        now = segment.stat()
        before, stretches = self._known.get(segment, (None, []))
        if before and (before.st_ino, before.st_size, before.st_mtime_ns) == (now.st_ino, now.st_size, now.st_mtime_ns):
            return now, stretches
        has_grown = before and before.st_ino == now.st_ino and before.st_size < now.st_size
        # The last stretch is read again, since what follows it decides where it ends.
        kept, offset = (stretches[:-1], stretches[-1].entry.offset) if has_grown and stretches else ([], 0)
        return now, [*kept, *_scan(segment, offset, now.st_size, self._checks_all)]


class Contents(Generic[ProductT]):
    """All that some segments hold. An integration may be there twice: see ``prevailing``."""

    def __init__(self, kind: type[ProductT], segment_paths: list[Path], scanner: Scanner | None = None) -> None:
        self._kind = kind
        self._unread: dict[int, list[Entry]] = {}
        #: What has been found unreadable so far, and why.
        self.unreadable: dict[Entry, str] = {}
        for entry, start, damage in (scanner or Scanner()).scan(segment_paths):
            if damage:
                self.unreadable[entry] = damage
            else:
                self._unread.setdefault(start, []).append(entry)

    @property
    def starts(self) -> set[int]:
        """The integrations that have not been taken yet."""
        return set(self._unread)

    def take(self, starts: Iterable[int]) -> Iterator[ProductT]:
        """One good copy of each of these integrations that has one, in time order."""
        return map(prevailing, filter(None, map(self.take_copies, sorted(starts))))

    def take_copies(self, start_sample: int) -> list[tuple[ProductT, bool]]:
        """Every good copy of one integration, oldest first, each with whether it was live."""
        copies = []
        for entry in self._unread.pop(start_sample, ()):
            try:
                copies.append((_load(self._kind, entry), _live_number(entry.segment) > 0))
            except Malformed as error:
                self.unreadable[entry] = str(error)
        return copies

    def check_the_rest(self) -> None:
        """Read what was not taken, so that ``unreadable`` is complete."""
        for _ in self.take(self.starts):
            pass

    def give_up(self, reason: str) -> None:
        """Count all that was not taken as unreadable, each segment as one stretch."""
        entries = [*self.unreadable, *itertools.chain.from_iterable(self._unread.values())]
        paths, self._unread = dict.fromkeys(entry.segment for entry in entries), {}
        self.unreadable = {Entry(path, 0, path.stat().st_size): reason for path in paths}


def prevailing(copies: Sequence[tuple[ProductT, bool]]) -> ProductT:
    """The copy of an integration that counts. ``copies`` is oldest first, each with whether it was live.

    A live copy displaces an older one unless its timing is worse: a clock that repeats has usually been put right.
    """
    best = copies[0][0]
    for rival, is_live in copies[1:]:
        if is_live and getattr(rival, "timing_quality", 0) <= getattr(best, "timing_quality", 0):
            best = rival
    return best


def are_identical(first: Product, second: Product) -> bool:
    """Whether two integrations would be stored as the same bytes."""
    return first is second or pack(first) == pack(second)


def segments(folder: Path) -> list[Path]:
    """A journal's segments, with those of live data last and in the order of their writing."""
    try:
        paths = [path for path in folder.iterdir() if path.suffix == SEGMENT_SUFFIX]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(paths, key=lambda path: (_live_number(path), path))


def index(segment_paths: list[Path]) -> dict[int, Entry]:
    """The whole records of these segments, by start sample."""
    return {start: entry for entry, start, damage in Scanner().scan(segment_paths) if not damage}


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


def _live_number(segment: Path) -> int:
    """0 for a segment that is not of live data."""
    found = re.match(r"live(\d+)-", segment.name)
    return int(found[1]) if found else 0


def _scan(segment: Path, offset: int, end: int, checks_all: bool) -> Iterator[_Stretch]:
    """Each record from ``offset`` on, and each damaged stretch up to the next record."""
    with segment.open("rb", buffering=0) as file:
        descriptor = file.fileno()
        while offset < end:
            try:
                header, is_torn = _header_at(descriptor, offset, end), True
            except Malformed:
                header, is_torn = None, False
            if header:
                start_sample, size = header
                # Where bytes are missing from a record, its size reaches into the next one, which must not be lost.
                is_trusted = not checks_all and os.pread(descriptor, len(_MAGIC), offset + size) in (_MAGIC, b"")
                if is_trusted or _has_right_checksum(descriptor, offset, size):
                    yield _Stretch(Entry(segment, offset, size), start_sample)
                    offset += size
                    continue
            stop = _next_record(descriptor, offset, end)
            # A kill leaves a torn record at the end, and a power cut may leave zeros there.
            if stop == end and not header and (is_torn or _is_zero(descriptor, offset, end)):
                return
            damage = "its checksum is wrong" if header else "its header is damaged"
            yield _Stretch(Entry(segment, offset, stop - offset), damage=damage)
            offset = stop


def _header_at(descriptor: int, offset: int, end: int) -> tuple[int, int] | None:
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


def _is_record_at(descriptor: int, offset: int, end: int) -> bool:
    try:
        return _header_at(descriptor, offset, end) is not None
    except Malformed:
        return False


def _has_right_checksum(descriptor: int, offset: int, size: int) -> bool:
    checksum = 0
    for chunk in _chunks(descriptor, offset + _RECORD.size, offset + size):
        checksum = zlib.crc32(chunk, checksum)
    return os.pread(descriptor, _RECORD.size, offset).endswith(struct.pack("<I", checksum))


def _is_zero(descriptor: int, offset: int, end: int) -> bool:
    return not any(chunk.strip(b"\0") for chunk in _chunks(descriptor, offset, end))


def _chunks(descriptor: int, offset: int, end: int) -> Iterator[bytes]:
    return (os.pread(descriptor, min(_CHUNK_BYTES, end - first), first) for first in range(offset, end, _CHUNK_BYTES))


def _next_record(descriptor: int, offset: int, end: int) -> int:
    """Where the first whole record after ``offset`` begins, or else ``end``."""
    for first in range(offset + 1, end, _CHUNK_BYTES):
        for found in re.finditer(_MAGIC, os.pread(descriptor, _CHUNK_BYTES + len(_MAGIC) - 1, first)):
            if first + found.start() < end and _is_record_at(descriptor, first + found.start(), end):
                return first + found.start()
    return end
