"""Tells a cell that mixes a few compact sources from one that holds a wide source.

One point leaves much power unexplained in both. But a few more points take up the rest of a mixture, and not of a
wide source. That test costs far less than the searches of wide templates, and of the whole sky, which it spares.
"""

from typing import NamedTuple

import numpy as np

from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.point_search import PointSearch
from rxstream.imaging.search import SourceBank

#: The share of a cell's echo that one, two and three points may leave.
_MOST_LEFT = (0.22, 0.25, 0.2)
#: Noise lets a few points fit a weak wide source. So each further point must leave this much less, over the SNR.
_NOISE_ALLOWANCE = 0.17
#: A point that the search is free to place takes up about this many antennas' worth of noise.
_NOISE_TAKEN = 2.5
#: With fewer antennas, a few points would fit any source. Their searches are cheap in any case.
LEAST_ANTENNAS = 8


class Mixture(NamedTuple):
    #: A few points take up the cell's power, so no wide source is to be sought.
    compact: np.ndarray
    #: They take up most of it, and as much as any one wavefront could. So no source elsewhere is to be sought.
    complete: np.ndarray


def find_mixtures(
    measurement: Measurement,
    search: PointSearch,
    bank: SourceBank,
    cells: np.ndarray,
    best_fronts: np.ndarray,
    missed: np.ndarray,
) -> Mixture:
    """Add points of the bank to each cell's best one, until the cell is both compact and complete.

    ``missed`` marks the cells whose best fit has missed their strongest wavefront.
    """
    size, found = measurement.aperture.size, Mixture(*np.zeros((2, len(cells)), bool))
    rows, fronts = np.arange(len(cells) if size >= LEAST_ANTENNAS else 0), best_fronts[:, None]
    to_basis = measurement.basis.vectors.conj().astype(np.complex64)
    for count, most_left in enumerate(_MOST_LEFT, start=1):
        if not len(rows):
            break
        rest, floor = search.behind(cells[rows], fronts), search.floor[cells[rows]]
        whole, strongest = search.dominant.trace[cells[rows]], search.dominant.value[cells[rows]]
        left, echo = rest.trace / (size - count) - floor, whole / size - floor
        found.compact[rows] |= left + _NOISE_ALLOWANCE * (count - 1) * floor < most_left * echo
        taken = whole - rest.trace - _NOISE_TAKEN * (count - 1) * floor
        found.complete[rows] |= (left < most_left * echo) & (~missed[rows] | (taken > strongest))
        going = ~found.compact[rows] | ~found.complete[rows]
        rows = rows[going & (count < len(_MOST_LEFT))]
        if len(rows):
            following = bank.fronts[search.peaks(bank, cells[rows], rest.vector[going], 1)[:, 0]] @ to_basis
            fronts = np.concatenate([fronts[going], following[:, None]], axis=1)
    return found
