"""Scores cells against every template of a bank, and keeps the few highest peaks of each.

The scores only choose where a fit starts, so they are computed in int16, which is twice as fast as float32.
"""

import numpy as np
import pyfftw

from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, add_int16_products, any_greater, from_int32, load, maximum, splat, store

#: Every vector is scaled to this length, so that no dot product overflows int32.
_LENGTH = 32_000
#: Rows of weights that share each load of a template.
_GROUP = 8


class Templates:
    """Real vectors, one for each direction. ``places`` are such that two within 1 of each other share a lobe."""

    def __init__(self, vectors: np.ndarray, places: np.ndarray) -> None:
        self._count = len(vectors)
        pairs, self._lengths = _as_int16_pairs(vectors, WIDTH)
        self._blocks = pyfftw.empty_aligned((len(pairs) // WIDTH, pairs.shape[1], WIDTH), np.float32, n=64)
        self._blocks[:] = pairs.reshape(-1, WIDTH, pairs.shape[1]).transpose(0, 2, 1)
        self._places = np.ascontiguousarray(places, np.float32)

    def peaks_of_power(
        self, weights: np.ndarray, scales: np.ndarray, scale_rows: np.ndarray, most: int, ratio: float
    ) -> np.ndarray:
        """For each row of complex ``weights``, the peaks of |template^H weights|^2 times its row of ``scales``.

        The result is (cell, most) template numbers, highest first, and -1 after the last over ``ratio`` of the first.
        """
        parts = np.stack([weights, -1j * weights], axis=1).astype(np.complex64).view(np.float32)
        pairs = _as_int16_pairs(parts.reshape(2 * len(weights), -1), _GROUP)[0]
        return self._peaks(pairs, True, scales * self._lengths**2, scale_rows, most, ratio)[0]

    def troughs(self, weights: np.ndarray, scale: np.ndarray, most: int, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """The same for the lowest (template . weights) * scale, up to ``ratio`` of the first; and those values."""
        pairs, lengths = _as_int16_pairs(weights, _GROUP)
        scales, rows = -(scale * self._lengths)[None], np.zeros(len(weights), np.int64)
        chosen, scores = self._peaks(pairs, False, scales, rows, most, ratio)
        return chosen, scores * (-lengths[:, None] / _LENGTH**2)

    def _peaks(
        self, pairs: np.ndarray, squared: bool, scales: np.ndarray, scale_rows: np.ndarray, most: int, ratio: float
    ) -> tuple[np.ndarray, np.ndarray]:
        # NaN loses every comparison, so the padding is never chosen.
        padded = np.full((len(scales), len(self._blocks) * WIDTH), np.nan, np.float32)
        padded[:, : self._count] = scales / (_LENGTH**2 if squared else 1)
        chosen, heights = np.full((len(scale_rows), most), -1), np.zeros((len(scale_rows), most), np.float32)
        scores = pyfftw.empty_aligned((_GROUP, padded.shape[1]), np.float32, n=64)
        _search(self._blocks, self._places, pairs, squared, padded, scale_rows, ratio, scores, chosen, heights)
        return chosen, heights


def _as_int16_pairs(vectors: np.ndarray, multiple: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of length ``_LENGTH``, two int16 to each float32 and padded to a multiple of rows; and their old lengths."""
    count, size = vectors.shape
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + np.float32(1e-30))
    whole = np.zeros((count + -count % multiple, size + size % 2), np.int16)
    whole[:count, :size] = np.rint(vectors * (_LENGTH / lengths)[:, None])
    return whole.view(np.float32), lengths


@compiled
def _search(
    blocks: np.ndarray,
    places: np.ndarray,
    pairs: np.ndarray,
    squared: bool,
    scales: np.ndarray,
    scale_rows: np.ndarray,
    ratio: float,
    scores: np.ndarray,
    chosen: np.ndarray,
    heights: np.ndarray,
) -> None:
    cells, width = len(chosen), scores.shape[1]
    group = _GROUP // 2 if squared else _GROUP
    tops, high = np.empty((_GROUP, WIDTH), np.float32), np.empty(width + 1, np.int64)
    scale_starts = np.empty(_GROUP, np.int64)
    for first in range(0, cells, group):
        tops[:] = -np.inf
        for member in range(group):
            scale_starts[member] = scale_rows[min(first + member, cells - 1)] * width
        for block in range(len(blocks)):
            sums, at = _dot_products(blocks, block, pairs, first // group * _GROUP), block * WIDTH
            if squared:
                for member in range(_GROUP // 2):
                    power = sums[2 * member] * sums[2 * member] + sums[2 * member + 1] * sums[2 * member + 1]
                    _note(scores, tops, member, at, power * load(scales, scale_starts[member] + at))
            else:
                for member in range(_GROUP):
                    _note(scores, tops, member, at, sums[member] * load(scales, at))
        for member in range(min(group, cells - first)):
            top = tops[member, 0]
            for lane in range(1, WIDTH):
                top = max(top, tops[member, lane])
            count = _list_above(scores, member, top - abs(top * (1 - ratio)), high)
            _pick(scores, member, places, high, count, chosen, heights, first + member)


@inlined
def _dot_products(blocks: np.ndarray, block: int, pairs: np.ndarray, row: int) -> tuple[Lanes, ...]:
    """One block of templates with ``_GROUP`` rows. The sums have names so that they stay in registers."""
    a = b = c = d = e = f = g = h = splat(0)
    for pair in range(blocks.shape[1]):
        template = load(blocks, (block * blocks.shape[1] + pair) * WIDTH)
        a = add_int16_products(a, template, splat(pairs[row, pair]))
        b = add_int16_products(b, template, splat(pairs[row + 1, pair]))
        c = add_int16_products(c, template, splat(pairs[row + 2, pair]))
        d = add_int16_products(d, template, splat(pairs[row + 3, pair]))
        e = add_int16_products(e, template, splat(pairs[row + 4, pair]))
        f = add_int16_products(f, template, splat(pairs[row + 5, pair]))
        g = add_int16_products(g, template, splat(pairs[row + 6, pair]))
        h = add_int16_products(h, template, splat(pairs[row + 7, pair]))
    upper = from_int32(a), from_int32(b), from_int32(c), from_int32(d)
    return (*upper, from_int32(e), from_int32(f), from_int32(g), from_int32(h))


@inlined
def _note(scores: np.ndarray, tops: np.ndarray, member: int, at: int, score: Lanes) -> None:
    store(scores, member * scores.shape[1] + at, score)
    store(tops, member * WIDTH, maximum(score, load(tops, member * WIDTH)))


@inlined
def _list_above(scores: np.ndarray, member: int, least: float, high: np.ndarray) -> int:
    count = 0
    for at in range(0, scores.shape[1], WIDTH):
        if any_greater(load(scores, member * scores.shape[1] + at), splat(least)):
            for template in range(at, at + WIDTH):
                high[count] = template
                count += scores[member, template] > least
    return count


@inlined
def _pick(
    scores: np.ndarray,
    member: int,
    places: np.ndarray,
    high: np.ndarray,
    count: int,
    chosen: np.ndarray,
    heights: np.ndarray,
    cell: int,
) -> None:
    """Take the highest of the listed templates, strike out the rest of its lobe, and repeat."""
    # A cell that scores nothing still needs a start.
    chosen[cell, 0] = 0
    for rank in range(chosen.shape[1]):
        if count == 0:
            break
        best = high[0]
        for index in range(1, count):
            if scores[member, high[index]] > scores[member, best]:
                best = high[index]
        chosen[cell, rank], heights[cell, rank] = best, scores[member, best]
        kept = 0
        for index in range(count):
            distance = np.float32(0)
            for axis in range(3):
                distance += (places[high[index], axis] - places[best, axis]) ** 2
            high[kept] = high[index]
            kept += int(distance > 1)
        count = kept
