"""Append-only files of checksummed integrations, which survive a kill at any moment as HDF5 does not.

Every writer starts its own segment file, so nobody appends after a torn record and workers need no lock.
"""

import contextlib
import logging
import os
import struct
import uuid
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rxstream.products.fields import Product
from rxstream.products.packing import Malformed, ProductT, pack, unpack, unpack_header

logger = logging.getLogger(__name__)

SEGMENT_SUFFIX = ".segment"
_MAGIC = b"RXJ1"
#: Magic, start sample, number of parts, the body's size and its CRC-32. The body is each part's length, then the parts.
_RECORD = struct.Struct("<4sqIQI")


@dataclass(frozen=True)
class Entry:
    """Where one integration lies."""

    segment: Path
    offset: int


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


def segments(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{SEGMENT_SUFFIX}"))


def index(segment_paths: list[Path]) -> dict[int, Entry]:
    """The whole records of these segments, by start sample."""
    return {start: entry for segment in segment_paths for start, entry in _scan(segment)}


def read(kind: type[ProductT], entry: Entry) -> ProductT | None:
    """One integration, or None if the disk has damaged it."""
    with entry.segment.open("rb") as file:
        file.seek(entry.offset)
        _, _, count, size, checksum = _RECORD.unpack(file.read(_RECORD.size))
        body = memoryview(file.read(size))
    try:
        if zlib.crc32(body) != checksum:
            raise Malformed("its checksum is wrong")
        parts, position = [], 8 * count
        for length in struct.unpack_from(f"<{count}Q", body):
            parts.append(body[position : position + length])
            position += length
        return unpack(kind, unpack_header(parts[0]), parts[1:])
    except (Malformed, struct.error, IndexError) as error:
        logger.error("%s: the integration at byte %d is left out: %s", entry.segment, entry.offset, error)
        return None


def _scan(segment: Path) -> Iterator[tuple[int, Entry]]:
    with segment.open("rb", buffering=0) as file:
        end, offset = os.fstat(file.fileno()).st_size, 0
        while offset + _RECORD.size <= end:
            magic, start_sample, _, size, _ = _RECORD.unpack(os.pread(file.fileno(), _RECORD.size, offset))
            if magic != _MAGIC or offset + _RECORD.size + size > end:
                return
            yield start_sample, Entry(segment, offset)
            offset += _RECORD.size + size
