"""The PRN matched filter: multiply by the code at every gate, and sum in blocks of ``decimation`` samples.

A binary code needs no products. The samples of each chip (a run) are added first. Then every signed sum of a few
neighbouring runs is tabulated, and a block at any gate is the sum of a few table rows. The table is a short ring that
slides along the scan, and the blocks are taken in the order in which it passes them, so it stays in the first cache.

The sums are float32, which is exact for int16 samples in blocks of up to 512; or int16, which is twice as fast.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pyfftw

from rxstream.jit import compiled, compiled_bare, inlined
from rxstream.lanes import WIDTH, Lanes, lane_sum, load, load_complex, maximum, splat, store

#: Gates that are summed side by side. As I and Q they fill eight vectors, which share the look-up of each row.
TILE_GATES = 4 * WIDTH
TILE_VALUES = 2 * TILE_GATES

#: Four runs of two samples fill one vector, so that no load straddles two cache lines.
_MAX_GROUP = 4
#: Filling one table entry takes about as long as adding this many.
_FILL_COST = 2
#: Magnitudes are summed in chunks of this many samples, to find the largest sum that a block could reach.
_CHUNK_SAMPLES = 2 * WIDTH
_INT16_LIMIT = 32_767

_Half = tuple[Lanes, Lanes, Lanes, Lanes]


class _Terms(NamedTuple):
    """The terms of every block: where their table rows begin (block, term), and their places in the block (term)."""

    group: int
    rows: np.ndarray
    places: np.ndarray


class Schedule(NamedTuple):
    """How chosen tiles are filtered. Each step is a block of a tile: its first input value, block and first output."""

    terms: _Terms
    steps: np.ndarray


class MatchedFilter:
    """Filters one scan of one antenna at a time, at chosen tiles of ``TILE_GATES`` gates."""

    def __init__(self, chips: np.ndarray, samples_per_chip: int, decimation: int, gates: int) -> None:
        self._decimation = decimation
        # Where a chip straddles two blocks, only part of it can be added in advance.
        self._run = math.gcd(samples_per_chip, decimation)
        self._negative = np.repeat(chips < 0, samples_per_chip // self._run).reshape(-1, decimation // self._run)
        self.tile_count = -(-gates // TILE_GATES)
        self.input_samples = self._negative.size * self._run + gates - 1
        self._ring_values = (-(-2 * (decimation - 1) // TILE_VALUES) + 2) * TILE_VALUES
        # A row ends with a copy of its first tile, and an odd cache line that keeps rows from evicting each other.
        self._row_values = self._ring_values + TILE_VALUES + 2 * WIDTH
        self._groupings = [self._terms(group) for group in (1, 2, _MAX_GROUP) if group <= self._negative.shape[1]]
        self._buffers = functools.cache(self._allocate)
        self.every_tile = self.schedule(np.arange(self.tile_count))

    def schedule(self, tiles: np.ndarray) -> Schedule:
        """For ``apply``. The output holds the tiles in the order given."""
        blocks = len(self._negative)
        index, block = np.divmod(np.arange(len(tiles) * blocks), blocks)
        steps = np.column_stack(
            [2 * self._decimation * block + TILE_VALUES * tiles[index], block, (index * blocks + block) * TILE_VALUES]
        )
        cheapest = min(self._groupings, key=lambda terms: self._cost(terms, len(tiles)))
        return Schedule(cheapest, steps[np.argsort(steps[:, 0], kind="stable")])

    def int16_gain(self, samples: np.ndarray, exact: bool) -> float | None:
        """What to scale one scan's samples by, so that no int16 sum overflows. It is 1 for int16 samples that fit.

        Rounding the scaled samples adds about a hundred-thousandth of their power as noise. If the result must be
        ``exact``, samples that would need that get None.
        """
        largest = _largest_sum(samples[: self.input_samples], self._decimation)
        # Rounding can add half a count to each sample of a block.
        gain = max(_INT16_LIMIT - self._decimation / 2, 1) / max(largest, 1e-30)
        return 1.0 if samples.dtype == np.int16 and gain >= 1 else None if exact else gain

    def apply(self, samples: np.ndarray, schedule: Schedule, int16_gain: float | None = None) -> np.ndarray:
        """Filter the scan that ``samples`` (sample, 2) begin with. The next call overwrites the result.

        That is (tile, block, TILE_GATES, 2): float32, or int16 and scaled if a gain is given.
        """
        values, table, out = self._buffers(np.float32 if int16_gain is None else np.int16)
        if int16_gain == 1 and samples.dtype == np.int16 and samples.size >= len(values):
            # The last tile reads past the scan, but only into gates that are never used.
            values = samples.reshape(-1)
        else:
            _scaled_copy(samples[: self.input_samples].reshape(-1), int16_gain or 1.0, values)
        group, rows, places = schedule.terms
        _filter(values, (2 * self._run, group, self._ring_values), (rows, places), schedule.steps, table, out)
        return out[: len(schedule.steps) // len(rows)]

    def _allocate(self, dtype: type) -> list[np.ndarray]:
        shapes = (
            (2 * (self.input_samples + _MAX_GROUP * self._run) + 4 * TILE_VALUES,),
            (2 + 2**_MAX_GROUP, self._row_values),
            (self.tile_count, len(self._negative), TILE_GATES, 2),
        )
        return [pyfftw.zeros_aligned(shape, dtype, n=64) for shape in shapes]

    def _cost(self, terms: _Terms, tile_count: int) -> int:
        return _FILL_COST * 2**terms.group * self._decimation + tile_count * TILE_GATES * len(terms.places)

    def _terms(self, group: int) -> _Terms:
        """Rows 0 and 1 hold a run and its negative. Row 2 + p holds a group whose signs are the bits of p."""
        blocks, per_block = self._negative.shape
        grouped = per_block // group * group if group > 1 else 0
        patterns = self._negative[:, :grouped].reshape(blocks, grouped // group, group) @ (1 << np.arange(group))
        rows = np.hstack([2 + patterns, self._negative[:, grouped:]])
        firsts = np.r_[0:grouped:group, grouped:per_block]
        return _Terms(group, (rows * self._row_values).astype(np.uint32), (2 * self._run * firsts).astype(np.uint32))


def along_tiles(tiles: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Where these gates lie in the output for these ascending tiles."""
    return np.searchsorted(tiles, gates // TILE_GATES) * TILE_GATES + gates % TILE_GATES


@compiled
def _largest_sum(samples: np.ndarray, block_samples: int) -> float:
    """A bound on the size of any signed sum of the I, or of the Q, of ``block_samples`` samples in a row."""
    parts, chunks = samples.reshape(-1), len(samples) // _CHUNK_SAMPLES
    sums = np.zeros(chunks + 2)
    for chunk in range(chunks):
        real = imaginary = splat(0)
        for half in range(2):
            at = 2 * (chunk * _CHUNK_SAMPLES + half * WIDTH)
            one, other = load_complex(parts, at)
            real, imaginary = real + maximum(one, 0 - one), imaginary + maximum(other, 0 - other)
        sums[chunk + 1] = sums[chunk] + max(lane_sum(real), lane_sum(imaginary))
    sums[-1] = sums[-2] + np.abs(parts[2 * chunks * _CHUNK_SAMPLES :].astype(np.float64)).sum()
    span = min((block_samples + 2 * _CHUNK_SAMPLES - 2) // _CHUNK_SAMPLES, chunks + 1)
    return (sums[span:] - sums[:-span]).max()


@compiled
def _scaled_copy(parts: np.ndarray, gain: float, out: np.ndarray) -> None:
    if gain == 1 and parts.itemsize <= out.itemsize:
        for index in range(len(parts)):
            out[index] = parts[index]
    else:
        for index in range(len(parts)):
            out[index] = np.int32(np.rint(np.float32(parts[index]) * np.float32(gain)))


@compiled_bare
def _filter(
    values: np.ndarray,
    sizes: tuple[int, int, int],
    terms: tuple[np.ndarray, np.ndarray],
    steps: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    run_values, group, ring_values = sizes
    rows, places = terms
    ring, has_singles = np.uint64(ring_values), rows[0, -1] < 2 * table.shape[1]
    # The ring holds the values before ``filled``. The next ones go to ``head``.
    filled, head, reach = steps[0, 0] if len(steps) else 0, 0, places[-1] + TILE_VALUES
    for step in range(np.uint64(len(steps))):
        start, block = steps[step, 0], np.uint64(steps[step, 1])
        while filled < start + reach:
            _tabulate(values, filled, run_values, group, has_singles, table, head)
            if head == 0:
                _tabulate(values, filled, run_values, group, has_singles, table, ring_values)
            filled, head = filled + TILE_VALUES, head + TILE_VALUES if head + TILE_VALUES < ring_values else 0
        first = np.uint64(head - (filled - start) + ring_values)
        first = min(first, first - ring)
        at = int(np.int64(rows[block, 0] + first))
        near, far = _load_half(table, at), _load_half(table, at + TILE_GATES)
        # Unsigned indices spare Numba its test for negative ones, and wrap round the ring without a branch.
        for term in range(np.uint64(1), np.uint64(len(places))):
            place = first + places[term]
            at = int(np.int64(rows[block, term] + min(place, place - ring)))
            near, far = _add(near, _load_half(table, at)), _add(far, _load_half(table, at + TILE_GATES))
        _store_half(out, steps[step, 2], near)
        _store_half(out, steps[step, 2] + TILE_GATES, far)


@inlined
def _tabulate(
    values: np.ndarray, source: int, run_values: int, group: int, has_singles: bool, table: np.ndarray, target: int
) -> None:
    """Fill one tile of every row. A group of four is the sum of two signed pairs."""
    row_values = table.shape[1]
    for at in range(0, TILE_VALUES if has_singles else 0, WIDTH):
        run = _load_run(values, source + at, run_values)
        store(table, target + at, run)
        store(table, row_values + target + at, run - run - run)
    for at in range(0, TILE_VALUES if group == 2 else 0, WIDTH):
        low = _signed_pairs(values, source + at, run_values)
        for lower in range(4):
            store(table, (2 + lower) * row_values + target + at, low[lower])
    for at in range(0, TILE_VALUES if group == _MAX_GROUP else 0, 2 * WIDTH):
        # Two vectors at once, so that each cache line is written whole.
        low, high = (
            _signed_pairs(values, source + at, run_values),
            _signed_pairs(values, source + at + 2 * run_values, run_values),
        )
        next_low = _signed_pairs(values, source + at + WIDTH, run_values)
        next_high = _signed_pairs(values, source + at + WIDTH + 2 * run_values, run_values)
        for upper in range(4):
            for lower in range(4):
                place = (2 + 4 * upper + lower) * row_values + target + at
                store(table, place, low[lower] + high[upper])
                store(table, place + WIDTH, next_low[lower] + next_high[upper])


@inlined
def _signed_pairs(values: np.ndarray, at: int, run_values: int) -> _Half:
    first, second = _load_run(values, at, run_values), _load_run(values, at + run_values, run_values)
    total = first + second
    return total, second - first, first - second, total - total - total


@inlined
def _load_run(values: np.ndarray, at: int, run_values: int) -> Lanes:
    if run_values == 4:
        # Most codes have two samples a chip, and a loop would cost more than the sum.
        return load(values, at) + load(values, at + 2)
    total = load(values, at)
    for shift in range(2, run_values, 2):
        total += load(values, at + shift)
    return total


@inlined
def _load_half(array: np.ndarray, at: int) -> _Half:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH), load(array, at + 3 * WIDTH)


@inlined
def _store_half(array: np.ndarray, at: int, half: _Half) -> None:
    for part in range(4):
        store(array, at + part * WIDTH, half[part])


@inlined
def _add(left: _Half, right: _Half) -> _Half:
    return left[0] + right[0], left[1] + right[1], left[2] + right[2], left[3] + right[3]
