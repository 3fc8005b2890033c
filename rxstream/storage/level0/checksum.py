"""A checksum of a whole Level 0 file, in a trailer after its HDF5 content.

Other readers never look there, and the checksum goes wherever the file is copied. HDF5's own checksums would cover
the samples alone, and damage to its other structures can hang the library.

Damage must not make a file look like one that never had a checksum. So the trailer is written twice, and the size
that HDF5's superblock states is raised to take in the first copy. A cut that removes both copies then leaves the file
shorter than it says, and bytes written over both leave it one trailer longer.
"""

import os
import struct
from pathlib import Path
from typing import BinaryIO

# The same CRC-32 as zlib's, in a tenth of the time.
from isal.isal_zlib import crc32

_MARK = b"RXCRC32\n"
#: The size of the HDF5 content, its CRC-32, and the mark.
_TRAILER = struct.Struct("<QI8s")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: For each version of the superblock, where it states the width of an address, and where the size of the file.
_SUPERBLOCKS = {0: (13, 40), 1: (13, 44), 2: (9, 28), 3: (9, 28)}
#: The size in version 0, which Digital RF writes. Later versions have a checksum of their own, and are left alone.
_SIZE_FIELD = slice(40, 48)
_HEAD_BYTES = 52


def append_checksum(path: Path) -> None:
    """Call once, when HDF5 has closed the file. The file is readable at every moment of this."""
    with path.open("r+b") as file:
        content = file.read()
        file.write(2 * _TRAILER.pack(len(content), _checksum(memoryview(content)), _MARK))
        if content.startswith(_SIGNATURE + b"\0") and _stated_size(content) is not None:
            file.seek(_SIZE_FIELD.start)
            file.write((len(content) + _TRAILER.size).to_bytes(8, "little"))


def verify(path: Path) -> bool:
    """Whether the file has a checksum. Raises ``ValueError`` if that is wrong or was lost, or the file is cut short."""
    with path.open("rb", buffering=0) as file:
        return verified_content(file) is not None


def verified_content(file: BinaryIO) -> bytes | None:
    """All the bytes of a file that has a checksum. One with none gives None, and is not read. Raises as ``verify``."""
    # The head before the size, since `append_checksum` may be at work in the opposite order.
    stated_size = _stated_size(os.pread(file.fileno(), _HEAD_BYTES, 0))
    size = os.fstat(file.fileno()).st_size
    if stated_size is not None and size < stated_size:
        raise ValueError(f"it has {size} bytes of {stated_size}")
    for end in (size, stated_size or 0):
        trailer = os.pread(file.fileno(), _TRAILER.size, end - _TRAILER.size) if end >= _TRAILER.size else b""
        if trailer.endswith(_MARK):
            content_size, checksum, _ = _TRAILER.unpack(trailer)
            content = file.read()
            if (
                end - content_size not in (_TRAILER.size, 2 * _TRAILER.size)
                or _checksum(memoryview(content)[:content_size]) != checksum
            ):
                raise ValueError("its checksum is wrong")
            return content
    if stated_size is not None and size - stated_size in (_TRAILER.size, 2 * _TRAILER.size):
        raise ValueError("its end, with its checksum, has been written over")
    return None


def _checksum(content: memoryview) -> int:
    """The CRC-32 of the content as HDF5 left it, whether or not its stated size has been raised since."""
    size_field = bytes(content[_SIZE_FIELD])
    if int.from_bytes(size_field, "little") == len(content) + _TRAILER.size:
        size_field = len(content).to_bytes(8, "little")
    return crc32(content[_SIZE_FIELD.stop :], crc32(bytes(content[: _SIZE_FIELD.start]) + size_field))


def _stated_size(head: bytes) -> int | None:
    """The size of the file by its superblock, if it begins with one of the usual kind."""
    if len(head) < _HEAD_BYTES or not head.startswith(_SIGNATURE) or head[8] not in _SUPERBLOCKS:
        return None
    width_at, size_at = _SUPERBLOCKS[head[8]]
    return int.from_bytes(head[size_at : size_at + 8], "little") if head[width_at] == 8 else None
