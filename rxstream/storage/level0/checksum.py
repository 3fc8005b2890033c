"""A checksum of a whole Level 0 file, after the end of its HDF5 content.

HDF5 ignores what follows its content, so other readers are unaffected, and the checksum goes wherever the file is
copied. HDF5's own checksums would cover the samples alone, and damage to its other structures can hang the library.
"""

import struct
import zlib
from pathlib import Path

_MARK = b"RXCRC32\n"
#: The size of the HDF5 content, its CRC-32, and the mark.
_TRAILER = struct.Struct("<QI8s")


def append_checksum(path: Path) -> None:
    """Call once, when HDF5 has closed the file."""
    with path.open("r+b") as file:
        content = file.read()
        file.write(_TRAILER.pack(len(content), zlib.crc32(content), _MARK))


def verify(path: Path) -> bool:
    """Whether the file has a checksum. Raises ``ValueError`` if it has one that is wrong."""
    content = memoryview(path.read_bytes())
    if len(content) < _TRAILER.size or content[-len(_MARK) :] != _MARK:
        return False
    size, checksum, _ = _TRAILER.unpack(content[-_TRAILER.size :])
    if size != len(content) - _TRAILER.size or zlib.crc32(content[:size]) != checksum:
        raise ValueError("its checksum is wrong")
    return True
