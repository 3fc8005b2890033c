"""The Doppler transform of one look's filtered tiles, a column of sixteen gates at a time."""

from typing import NamedTuple

import numpy as np
import pyfftw
import scipy.fft

from rxstream.decode.fft import ROW_VALUES, FftPlan, get_row, plan_fft, put_row, transform, transform_pairs
from rxstream.decode.matched_filter import TILE_GATES, TILE_VALUES
from rxstream.jit import compiled_bare
from rxstream.lanes import WIDTH, load, load_complex, store

TILE_COLUMNS = TILE_GATES // WIDTH


class Filtered(NamedTuple):
    """One look. It stands for ``scale`` times ``tiles`` (tile, block, TILE_GATES, 2), plus its main lobes.

    ``main_lobes`` is float32 (index, block, 2 WIDTH). ``lobe_index`` gives each column of the tiles its index, or -1.
    """

    tiles: np.ndarray
    scale: float
    main_lobes: np.ndarray
    lobe_index: np.ndarray


class DopplerTransform:
    """No spectrum is ever stored whole: each column's is used while it is still in the cache."""

    def __init__(self, bins: int) -> None:
        self._plan = plan_fft(bins)
        self._rows = pyfftw.zeros_aligned((bins, ROW_VALUES), np.float32, n=64)

    def empty_power(self, gates: int) -> np.ndarray:
        """For ``add_power`` to fill, and ``power_map`` to read."""
        return pyfftw.zeros_aligned((-(-gates // WIDTH), len(self._rows), WIDTH), np.float32, n=64)

    def add_power(self, look: Filtered, weight: float, power: np.ndarray) -> None:
        """Add weight |S|^2 of every cell."""
        _add_power(self._prepared(look), self._plan, self._rows, weight * look.scale**2, power)

    def power_map(self, power: np.ndarray, gates: int) -> np.ndarray:
        """As (Doppler bin, gate)."""
        return power.transpose(1, 0, 2)[self._plan.row_of_bin].reshape(len(self._rows), -1)[:, :gates]

    def pick(self, look: Filtered, cells: tuple[np.ndarray, np.ndarray], factor: complex, out: np.ndarray) -> None:
        """Put factor S of chosen cells in ``out``. ``cells`` holds their ascending gates within the tiles, and bins."""
        _pick(self._prepared(look), self._plan, self._rows, *cells, factor * look.scale, out)

    def _prepared(self, look: Filtered) -> Filtered:
        """An awkward number of bins is left to SciPy, and the plan then only copies."""
        if len(self._plan.radices):
            return look
        tiles, main_lobes = (
            scipy.fft.fft(np.asarray(parts, np.float32).view(np.complex64), axis=1).view(np.float32)
            for parts in (look.tiles, look.main_lobes)
        )
        return look._replace(tiles=tiles, main_lobes=main_lobes)


@compiled_bare
def _transform_column(look: Filtered, column: int, plan: FftPlan, rows: np.ndarray) -> None:
    """Leaves S / scale in ``rows``."""
    bins, lobe = len(rows), look.lobe_index[column]
    at = column // TILE_COLUMNS * bins * TILE_VALUES + column % TILE_COLUMNS * ROW_VALUES
    if lobe < 0:
        transform_pairs(look.tiles, at, TILE_VALUES, plan, rows)
        return
    share = 1 / look.scale
    for block in range(bins):
        real, imaginary = load_complex(look.tiles, at + block * TILE_VALUES)
        lobe_real, lobe_imaginary = load_complex(look.main_lobes, (lobe * bins + block) * ROW_VALUES)
        put_row(rows, block, (real + share * lobe_real, imaginary + share * lobe_imaginary))
    transform(rows, plan)


@compiled_bare
def _add_power(look: Filtered, plan: FftPlan, rows: np.ndarray, weight: float, power: np.ndarray) -> None:
    for column in range(len(power)):
        _transform_column(look, column, plan, rows)
        for row in range(len(rows)):
            at = (column * len(rows) + row) * WIDTH
            real, imaginary = get_row(rows, row)
            store(power, at, load(power, at) + weight * (real * real + imaginary * imaginary))


@compiled_bare
def _pick(
    look: Filtered,
    plan: FftPlan,
    rows: np.ndarray,
    gates: np.ndarray,
    bins: np.ndarray,
    factor: complex,
    out: np.ndarray,
) -> None:
    transformed = -1
    for cell in range(len(gates)):
        column, lane = np.uint64(gates[cell]) // np.uint64(WIDTH), np.uint64(gates[cell]) % np.uint64(WIDTH)
        if column != transformed:
            transformed = int(np.int64(column))
            _transform_column(look, transformed, plan, rows)
        row = np.uint64(plan.row_of_bin[np.uint64(bins[cell])])
        out[cell] = np.complex64(complex(rows[row, lane], rows[row, lane + np.uint64(WIDTH)])) * np.complex64(factor)
