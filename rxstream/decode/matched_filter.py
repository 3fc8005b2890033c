"""The PRN matched filter: multiply by the code at every gate, and sum in blocks of ``decimation`` samples.

A binary code needs no products. The samples of each chip (a run) are added first. Then every signed sum of a few
neighbouring runs is tabulated, and a block at any gate is the sum of a few table rows. The table is a ring that
slides along the scan, so it stays in the cache. With int16 samples and blocks of up to 512, every sum is exact.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyfftw

from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, load, splat, store

#: Gates that are summed side by side. As I and Q they fill four vectors, which hides the adder's latency.
TILE_GATES = 2 * WIDTH
TILE_FLOATS = 2 * TILE_GATES

_Tile = tuple[Lanes, Lanes, Lanes, Lanes]

_MAX_GROUP = 5
#: Filling one table entry takes about as long as adding this many.
_FILL_COST = 7


@dataclass(frozen=True)
class _Plan:
    """The terms of every block: their table rows (block, term), signs (block, term) and places in it (term)."""

    group: int
    rows: np.ndarray
    signs: np.ndarray
    places: np.ndarray


class MatchedFilter:
    """Filters one scan of one antenna at a time, at chosen tiles of ``TILE_GATES`` gates."""

    def __init__(self, chips: np.ndarray, samples_per_chip: int, decimation: int, gates: int) -> None:
        self._decimation = decimation
        # Where a chip straddles two blocks, only part of it can be added in advance.
        self._run = math.gcd(samples_per_chip, decimation)
        self._signs = np.repeat(chips, samples_per_chip // self._run).reshape(-1, decimation // self._run)
        self.tile_count = -(-gates // TILE_GATES)
        self.input_samples = self._signs.size * self._run + gates - 1
        self._runs = np.zeros(2 * (self.input_samples + _MAX_GROUP * self._run) + 4 * TILE_FLOATS, np.float32)
        self._ring_floats = 1 << (2 * decimation + (self.tile_count + 2) * TILE_FLOATS).bit_length()
        # A row ends with a copy of its first tile, and an odd cache line that keeps rows from evicting each other.
        self._row_floats = self._ring_floats + TILE_FLOATS + WIDTH
        self._plans = [self._plan(group) for group in range(1, min(_MAX_GROUP, self._signs.shape[1]) + 1)]
        self._table = pyfftw.zeros_aligned((1 + _pattern_count(_MAX_GROUP), self._row_floats), np.float32, n=64)
        self._cheapest = [
            min(self._plans, key=lambda plan: self._cost(plan, count)) for count in range(self.tile_count + 1)
        ]

    def apply(self, samples: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> None:
        """From ``samples`` (input_samples, 2), fill the complex64 ``out`` (tile, block, TILE_GATES). Tiles ascend."""
        plan = self._cheapest[len(tiles)]
        _add_runs(samples.reshape(-1), self._run, self._runs)
        _filter(
            self._runs,
            (2 * self._run, plan.group, 2 * self._decimation, self._ring_floats),
            (plan.rows, plan.signs, plan.places),
            tiles,
            self._table,
            out.view(np.float32),
        )

    def _cost(self, plan: _Plan, tile_count: int) -> int:
        return _FILL_COST * _pattern_count(plan.group) * self._decimation + tile_count * TILE_GATES * len(plan.places)

    def _plan(self, group: int) -> _Plan:
        """Row 0 holds single runs. Row 1 + p holds a group whose later signs differ from its first as p's bits say."""
        blocks, per_block = self._signs.shape
        grouped = per_block // group * group if group > 1 else 0
        groups = self._signs[:, :grouped].reshape(blocks, grouped // group, group)
        patterns = (groups[:, :, 1:] != groups[:, :, :1]) @ (1 << np.arange(group - 1))
        rows = np.hstack([1 + patterns, np.zeros((blocks, per_block - grouped), int)])
        firsts = np.r_[0:grouped:group, grouped:per_block].astype(np.int64)
        signs = np.ascontiguousarray(self._signs[:, firsts], np.float32)
        return _Plan(group, np.ascontiguousarray(rows * self._row_floats), signs, 2 * self._run * firsts)


def _pattern_count(group: int) -> int:
    return 2 ** (group - 1) if group > 1 else 0


@compiled
def _add_runs(parts: np.ndarray, run: int, runs: np.ndarray) -> None:
    # The first two samples of a run in one pass, since that is all that most codes have.
    second, weight = parts[2:], np.float32(run > 1)
    for index in range(len(second)):
        runs[index] = np.float32(parts[index]) + weight * np.float32(second[index])
    runs[len(second)], runs[len(second) + 1] = parts[-2], parts[-1]
    for shift in range(4, 2 * run, 2):
        later = parts[shift:]
        for index in range(len(later)):
            runs[index] += np.float32(later[index])


@compiled
def _filter(
    runs: np.ndarray,
    sizes: tuple[int, int, int, int],
    terms: tuple[np.ndarray, np.ndarray, np.ndarray],
    tiles: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    run_floats, group, block_floats, ring_floats = sizes
    rows, signs, places = terms
    wrap = ring_floats - 1
    filled = tiles[0] * TILE_FLOATS
    for block in range(len(rows)):
        while filled < block * block_floats + places[-1] + (tiles[-1] + 1) * TILE_FLOATS:
            _tabulate(runs, filled, run_floats, group, table, filled & wrap)
            if filled & wrap == 0:
                _tabulate(runs, filled, run_floats, group, table, ring_floats)
            filled += TILE_FLOATS
        block_rows, block_signs = rows[block], signs[block]
        for index in range(len(tiles)):
            start = block * block_floats + tiles[index] * TILE_FLOATS
            total = (splat(0), splat(0), splat(0), splat(0))
            # Unsigned indices spare Numba its test for negative ones.
            for term in range(np.uint64(len(places))):
                at, sign = block_rows[term] + ((start + places[term]) & wrap), splat(block_signs[term])
                total = _add_tile(total, sign, _load_tile(table, at))
            _store_tile(out, (index * len(rows) + block) * TILE_FLOATS, total)


@inlined
def _tabulate(runs: np.ndarray, source: int, run_floats: int, group: int, table: np.ndarray, target: int) -> None:
    """Fill one tile of every row. Each pattern is an earlier one with one more sign flipped."""
    row_floats = table.shape[1]
    total = _load_tile(runs, source)
    _store_tile(table, target, total)
    for member in range(1, group):
        total = _add_tile(total, splat(1), _load_tile(runs, source + member * run_floats))
    _store_tile(table, row_floats + target, total)
    for bit in range(group - 1):
        flipped = _load_tile(runs, source + (bit + 1) * run_floats)
        for pattern in range(1 << bit):
            at = (1 + pattern) * row_floats + target
            _store_tile(table, at + (row_floats << bit), _add_tile(_load_tile(table, at), splat(-2), flipped))


@inlined
def _load_tile(array: np.ndarray, at: int) -> _Tile:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH), load(array, at + 3 * WIDTH)


@inlined
def _store_tile(array: np.ndarray, at: int, tile: _Tile) -> None:
    for part in range(4):
        store(array, at + part * WIDTH, tile[part])


@inlined
def _add_tile(total: _Tile, weight: Lanes, tile: _Tile) -> _Tile:
    return (
        total[0] + weight * tile[0],
        total[1] + weight * tile[1],
        total[2] + weight * tile[2],
        total[3] + weight * tile[3],
    )
