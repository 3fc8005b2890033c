"""Makes a status fit for strict JSON, whatever a driver or a stage has put into it."""

import collections
import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_MAX_DEPTH = 6
_LARGEST_NUMBER = 1e30
_MOST_ITEMS = 1000
_MOST_CHARACTERS = 2000


def shortened(text: str, most_characters: int) -> str:
    """A text that is too long loses its middle, since an alarm ends with its remedy."""
    half = most_characters // 2
    return text if len(text) <= most_characters else f"{text[:half]}...{text[-half:]}"


def plain(value: Any, depth: int = _MAX_DEPTH) -> Any:
    """A bounded copy made of Python's own types. NaN, infinity and whatever cannot be copied become None."""
    # A status with one value missing is better than no status.
    with contextlib.suppress(Exception):
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, int | float):
            return value if abs(value) <= _LARGEST_NUMBER else None
        # dict() and list() copy in one step, so another thread cannot change the original meanwhile.
        if isinstance(value, Mapping):
            items = list(dict(value).items())[:_MOST_ITEMS]
            return {str(key): plain(item, depth - 1) for key, item in items} if depth else None
        if isinstance(value, list | tuple | set | collections.deque):
            return [plain(item, depth - 1) for item in list(value)[:_MOST_ITEMS]] if depth else None
        return shortened(str(value), _MOST_CHARACTERS)
    return None
