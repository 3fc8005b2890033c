"""Finds stretches of one antenna's samples that are absent, or marked as no data."""

from typing import NamedTuple

import numpy as np

#: Digital RF pads int16 files with this in both I and Q.
PADDING = np.iinfo(np.int16).min
#: Past this many stretches of one kind in a window, they are told as one.
_MOST_STRETCHES = 200


class Stretch(NamedTuple):
    """Positions within a window."""

    start: int
    stop: int
    cause: str
    detail: str = ""


def stretches_where(bad: np.ndarray, cause: str) -> list[Stretch]:
    """Each run of true values."""
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).tolist()
    if len(edges) > 2 * _MOST_STRETCHES:
        return [Stretch(edges[0], edges[-1], cause, "scattered")]
    return [Stretch(start, stop, cause) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def absent_stretches(present: np.ndarray) -> list[Stretch]:
    """Samples that never came."""
    return [] if present.all() else stretches_where(~present, "gap")


def marked_stretches(samples: np.ndarray, present: np.ndarray) -> list[Stretch]:
    """Padding among integers; NaN or infinity among floats."""
    if samples.dtype == np.int16:
        if samples.min() > PADDING:
            return []
        return stretches_where((samples[:, 0] == PADDING) & (samples[:, 1] == PADDING) & present, "padding")
    finite = np.isfinite(samples)
    return [] if finite.all() else stretches_where(~(finite[:, 0] & finite[:, 1]) & present, "not finite")
