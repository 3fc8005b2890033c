"""How every fused loop is compiled."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import numba

from rxstream.jit_cache import CheckedCache

FunctionT = TypeVar("FunctionT", bound=Callable)

# Reordering lets sums vectorise. NaN and infinity keep their meaning, which full fast-math would not promise.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: FunctionT, **more: bool) -> FunctionT:
    """Compile with Numba at first call, and keep the machine code on disk where there is a place for it."""
    dispatcher = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", **more)(function)
    # A read-only install and no home folder leave no place for the cache.
    with contextlib.suppress(RuntimeError):
        # This is all that Numba's own cache=True does.
        dispatcher._cache = CheckedCache(function)
    return dispatcher


def compiled_bare(function: FunctionT) -> FunctionT:
    """For a function that allocates nothing. Its arrays then need no reference counts, which are slow in a loop."""
    return compiled(function, _nrt=False)


def inlined(function: FunctionT) -> FunctionT:
    """For a small helper of compiled functions. It must not allocate, so its arrays need no reference counts."""
    return numba.njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False)(function)
