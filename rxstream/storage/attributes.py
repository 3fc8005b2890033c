"""Reads our root attributes of an HDF5 file, however another program has stored them and whatever a disk has done."""

import re
import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np

_TEXTS = ("software_version", "created", "settings_fingerprint", "site", "site_crc32", "other_code_sets")
#: A global heap of HDF5's, which holds the texts, starts with these bytes and then its size.
_HEAP_START = re.compile(rb"GCOL\x01\0\0\0(.{8})", re.DOTALL)
#: Before each text: its number, six bytes of no interest, and its size. Number 0 is the free space, with this header.
_HEAP_ENTRY = struct.Struct("<H6xQ")
#: The root attributes are written first, so their heaps lie within this much of the file.
_HEAD_BYTES = 2**18


def root_attributes(file: h5py.File) -> dict[str, Any]:
    """Those of our attributes that the file has, in Python's types."""
    # Listing fails on a damaged header, where asking for one name would find it absent.
    names = set(file.attrs)
    found: dict[str, Any] = {}
    for name in filter(names.__contains__, _TEXTS):
        # One flipped bit turns a string into a sequence of no known type, and reading that crashes HDF5.
        if file.attrs.get_id(name).get_type().get_class() == h5py.h5t.VLEN:
            raise ValueError(f"{name} is no text")
        found[name] = as_text(file.attrs[name])
    if "format_version" in names:
        found["format_version"] = int(float(np.asarray(file.attrs["format_version"]).item()))
    return found


def check_text_heaps(path: Path) -> None:
    """Raise ``ValueError`` for a heap with an entry of no size, as a zeroed sector leaves. HDF5 would loop for ever."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for heap in _HEAP_START.finditer(head):
        offset, stop = heap.end(), min(heap.start() + int.from_bytes(heap[1], "little"), len(head))
        while offset + _HEAP_ENTRY.size <= stop:
            number, size = _HEAP_ENTRY.unpack_from(head, offset)
            if number == size == 0:
                raise ValueError("the heap that holds their texts is damaged")
            offset += _HEAP_ENTRY.size + -(-size // 8) * 8 if number else size


def as_text(value: Any) -> str:
    """A stored string: text or bytes, alone or in an array, or an array of character codes as MATLAB writes."""
    array = np.asarray("" if isinstance(value, h5py.Empty) else value)
    parts = array.ravel().tolist()
    if array.dtype.kind in "iu":
        parts = [array.tobytes()] if array.itemsize == 1 else [chr(code) for code in parts]
    texts = (part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)
    return "".join(texts).strip("\0 ")
