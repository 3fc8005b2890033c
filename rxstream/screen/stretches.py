"""Finds stretches of one antenna's samples that are absent, marked as no data, or filled with a constant."""

import math
from typing import NamedTuple

import numpy as np

from rxstream.jit import compiled

#: Digital RF pads int16 files with this in both I and Q.
PADDING = np.iinfo(np.int16).min
#: Past this many stretches of one kind in a window, they are told as one.
_MOST_STRETCHES = 200
#: Equal samples in a row that always, and never, count as a fill. Between, it depends on how coarse the noise is.
_SHORTEST_FILL, _CERTAIN_FILL = 12, 256
#: The chance, at any one sample, that noise starts a run long enough to pass for a fill.
_FALSE_FILL_CHANCE = 1e-15


class Stretch(NamedTuple):
    """Positions within a window."""

    start: int
    stop: int
    cause: str
    detail: str = ""


def stretches_where(bad: np.ndarray, cause: str) -> list[Stretch]:
    """Each run of true values."""
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2).tolist()
    if len(edges) > _MOST_STRETCHES:
        return [Stretch(edges[0][0], edges[-1][1], cause, "scattered")]
    return [Stretch(start, stop, cause) for start, stop in edges]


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


def filled_stretches(samples: np.ndarray, present: np.ndarray) -> list[Stretch]:
    """Runs of any one value that noise could not have made. No echo makes one, however strong."""
    runs, repeats = _equal_runs(samples.view(f"i{2 * samples.itemsize}").reshape(-1), present)
    if not len(runs):
        return []
    lengths = runs[:, 1] - runs[:, 0]
    certain = lengths[lengths >= _CERTAIN_FILL].sum()
    repeat_chance = min((max(repeats - certain, 0) + 1) / (present.sum() - certain + 1), 0.99)
    shortest = min(1 + math.log(_FALSE_FILL_CHANCE) / math.log(repeat_chance), _CERTAIN_FILL)
    firsts = samples[runs[:, 0]]
    is_marked = (firsts == PADDING).all(axis=1) if samples.dtype == np.int16 else ~np.isfinite(firsts).all(axis=1)
    fills = runs[(lengths >= shortest) & ~is_marked].tolist()
    if len(fills) > _MOST_STRETCHES:
        return [Stretch(fills[0][0], fills[-1][1], "fill", "scattered")]
    return [Stretch(start, stop, "fill", "{:g}{:+g}j".format(*samples[start].tolist())) for start, stop in fills]


@compiled
def _equal_runs(words: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, int]:
    """The start and stop of each run of ``_SHORTEST_FILL`` or more, and how many samples equal the one before."""
    runs = np.empty((len(words) // _SHORTEST_FILL + 1, 2), np.int64)
    count = stop = 0
    # Any such run holds two neighbouring probes, so most samples need no second look.
    step = _SHORTEST_FILL // 2
    for probe in range(0, len(words) - step, step):
        if words[probe] == words[probe + step] and probe >= stop and present[probe]:
            start, stop = probe, probe + 1
            while start > 0 and words[start - 1] == words[probe] and present[start - 1]:
                start -= 1
            while stop < len(words) and words[stop] == words[probe] and present[stop]:
                stop += 1
            if stop - start >= _SHORTEST_FILL:
                runs[count, 0], runs[count, 1] = start, stop
                count += 1
    repeats = 0
    for index in range(1, len(words) if count else 0):
        repeats += (words[index] == words[index - 1]) & present[index]
    return runs[:count], repeats
