"""Finds clipping, wrapping and dead channels, from the level of each antenna in short pieces of a window."""

import numpy as np

from rxstream.jit import compiled
from rxstream.screen.stretches import Stretch
from rxstream.screen.wraps import wrapped_stretches

_PIECES_PER_SCAN = 10
_SHORTEST_PIECE = 200
#: A channel is dead this far below the median antenna.
_DEAD_SHARE = 0.01
#: This many parts of one piece at its very peak are clipping, if the levels are fine enough that noise would not tie.
_CLIPPED_PARTS = 8
_FULL_SCALE_12_BITS = 2047
_FINE_STEP = 0.0025


def piece_edges(length: int, scan_samples: int, scan_boundary: int) -> np.ndarray:
    """Edges that fall on every boundary between scans, given one of them."""
    per_scan = max(1, min(_PIECES_PER_SCAN, scan_samples // _SHORTEST_PIECE))
    steps = np.arange(-per_scan * (scan_boundary // scan_samples + 1), per_scan * (length // scan_samples + 2))
    return np.unique(np.clip(scan_boundary + steps * scan_samples // per_scan, 0, length))


def level_stretches(
    samples: np.ndarray, edges: np.ndarray, trusted: np.ndarray, feed_magnitude: np.ndarray, sample_rate_hz: int
) -> dict[int, list[Stretch]]:
    """By antenna. ``trusted`` (antenna, piece) marks the pieces in which nothing else was found."""
    variance, peak_count = np.zeros(trusted.shape), np.zeros(trusted.shape, np.int64)
    peaks, is_clipped = np.zeros(trusted.shape, np.float32), np.zeros(trusted.shape, bool)
    _measure(samples.reshape(len(samples), -1), edges, trusted, variance, peaks.view(np.int32), peak_count)
    found: dict[int, list[Stretch]] = {}

    def add(antenna: int, stretch: Stretch, joins_from: int) -> None:
        earlier = found.setdefault(antenna, [])
        if earlier and earlier[-1].cause == stretch.cause and earlier[-1].stop >= joins_from:
            stretch = stretch._replace(start=earlier.pop().start)
        earlier.append(stretch)

    for antenna, piece in np.argwhere(peak_count >= _CLIPPED_PARTS).tolist():
        start = int(edges[piece])
        if len(clipped := _clipped(samples[antenna, start : edges[piece + 1]])):
            is_clipped[antenna, piece] = True
            add(
                antenna,
                Stretch(start + int(clipped[0]), start + int(clipped[-1]) + 1, "clipping"),
                edges[max(piece - 1, 0)] + 1,
            )
    # An overloaded antenna is no measure of how loud the others should be.
    sound = trusted & ~is_clipped
    for antenna, stretch in wrapped_stretches(samples, edges, peaks, is_clipped, sample_rate_hz):
        found.setdefault(antenna, []).append(stretch)
        sound[antenna] &= (edges[1:] <= stretch.start) | (edges[:-1] >= stretch.stop)
    # Low both as sampled and as corrected, so that neither a weak feed nor a wrong correction passes for death.
    dead = _far_below(variance, sound) & _far_below(variance / feed_magnitude[:, None] ** 2, sound)
    for antenna, piece in np.argwhere(dead & (np.diff(edges) >= 16)).tolist():
        add(antenna, Stretch(int(edges[piece]), int(edges[piece + 1]), "dead"), edges[piece])
    return found


def _far_below(power: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.where(trusted, power, np.inf), axis=0)
    median = np.take_along_axis(ranked, trusted.sum(axis=0)[None] // 2, axis=0)
    return trusted & (power < _DEAD_SHARE * median)


def _clipped(samples: np.ndarray) -> np.ndarray:
    """The samples that sit on a ceiling, if the peak is one. Floats have no known full scale, so shape decides."""
    sizes = np.minimum(
        np.abs(samples.astype(np.float32)), np.iinfo(np.int16).max if samples.dtype == np.int16 else np.inf
    )
    peak = sizes.max()
    lower = sizes[sizes < peak]
    is_fine = (
        peak >= _FULL_SCALE_12_BITS
        or (peak == 1 and samples.dtype != np.int16)
        or (lower > (1 - _FINE_STEP) * peak).any()
    )
    # A tone also dwells near its peak, but it has more parts just below it than on it.
    piles_up = sizes.size - lower.size > (lower > 0.97 * peak).sum()
    return np.flatnonzero((sizes == peak).any(axis=1) & is_fine & piles_up)


@compiled
def _measure(
    parts: np.ndarray,
    edges: np.ndarray,
    trusted: np.ndarray,
    variance: np.ndarray,
    peak_bits: np.ndarray,
    peak_count: np.ndarray,
) -> None:
    for antenna in range(len(parts)):
        for piece in range(len(edges) - 1):
            if not trusted[antenna, piece]:
                continue
            values = parts[antenna, 2 * edges[piece] : 2 * edges[piece + 1]]
            later = values[2:]
            steps, peak = np.float32(0), np.int32(0)
            # Half the mean square step is the variance of white noise, whatever its offset.
            for index in range(len(later)):
                steps += (np.float32(later[index]) - np.float32(values[index])) ** 2
            # Sizes are compared by their bits, which keep their order and let the loops vectorise.
            for index in range(len(values)):
                peak = max(peak, np.float32(abs(np.float32(values[index]))).view(np.int32))
            count = np.int32(0)
            for index in range(len(values)):
                count += np.int32(np.float32(abs(np.float32(values[index]))).view(np.int32) == peak)
            variance[antenna, piece], peak_count[antenna, piece] = steps / max(len(later), 1), count
            peak_bits[antenna, piece] = peak
