"""Turns a product into a JSON header and raw arrays, for the wire and for journals. Nothing is ever unpickled."""

import functools
import json
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from rxstream.products.fields import Product

VERSION = 1
MAX_HEADER_BYTES = 2**20

ProductT = TypeVar("ProductT", bound=Product)
Buffer = bytes | memoryview


class Malformed(ValueError):
    """Bytes that are not what they claim to be."""


def pack_header(**values: Any) -> bytes:
    """A versioned JSON object."""
    return json.dumps({"version": VERSION, **values}, separators=(",", ":")).encode()


def unpack_header(header: Buffer) -> dict[str, Any]:
    """The reverse of ``pack_header``."""
    if len(header) > MAX_HEADER_BYTES:
        raise Malformed(f"the header has {len(header)} bytes; the limit is {MAX_HEADER_BYTES}")
    try:
        values = json.loads(bytes(header))
    except (ValueError, RecursionError):
        raise Malformed("the header is not JSON") from None
    if not isinstance(values, dict) or values.get("version") != VERSION:
        raise Malformed(f"the header is not of version {VERSION}")
    return values


def pack(product: Product, **extra: Any) -> list[Buffer]:
    """The header, which holds the scalars and lists the arrays, and then each array's bytes."""
    scalars: dict[str, Any] = {}
    listing, buffers = [], []
    for name, array in product.to_arrays().items():
        if array.ndim:
            listing.append({"name": name, "dtype": array.dtype.str, "shape": array.shape})
            buffers.append(array.ravel().view(np.uint8).data)
        else:
            scalars[name] = array.real.item()
    return [pack_header(**scalars, **extra, arrays=listing), *buffers]


def unpack(kind: type[ProductT], header: dict[str, Any], buffers: Sequence[Buffer]) -> ProductT:
    """The reverse of ``pack``. Unknown fields are passed over and missing ones get defaults, so versions can mix."""
    specs = kind.specs()
    try:
        arrays = {
            name: _scalar(header[name], spec.dtype) for name, spec in specs.items() if not spec.dims and name in header
        }
        for entry, buffer in zip(header["arrays"], buffers, strict=True):
            name, shape = entry["name"], entry["shape"]
            if name not in specs:
                continue
            spec = specs[name]
            dtype = (
                np.dtype(spec.other_dtype) if spec.other_dtype and entry["dtype"] == spec.other_dtype else spec.dtype
            )
            if not (len(shape) <= 4 and all(type(size) is int and 0 <= size < 2**31 for size in shape)):
                raise ValueError(f"{name} has an impossible shape")
            if entry["dtype"] != dtype.str or math.prod(shape) * dtype.itemsize != len(buffer):
                raise ValueError(f"{name} does not have the type and size that the header states")
            arrays[name] = np.frombuffer(buffer, dtype).reshape(shape)
        return kind.from_arrays(arrays)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise Malformed(f"not a {kind.__name__}: {error!r:.200}") from None


@functools.cache
def _largest_count(dtype: np.dtype) -> int:
    return min(np.iinfo(dtype).max, 2**62)


def _scalar(value: Any, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu":
        if type(value) is not int or not 0 <= value <= _largest_count(dtype):
            raise ValueError(f"{value!r:.40} is not a count")
    elif type(value) not in (int, float):
        raise ValueError(f"{value!r:.40} is not a number")
    return np.asarray(value, dtype)
