"""Finds the rows that are only the code's sidelobes of a much stronger echo.

Subtracting the clutter removes the sidelobes' mean. Their peaks are the same in every scan, so no averaging hides them.
Cancelling the echo does remove them. What stays is the ringing of the radio's filter, in the gates around the echo.
"""

import math

import numpy as np

from rxstream.config import Site
from rxstream.imaging.sources import Sources
from rxstream.products import Cells

#: An echo between gates and between Doppler bins has this much more power than its strongest cell.
_STRADDLE_DB = 4.0
#: Ringing may be as high as the code's sidelobes this many chips from its echo, and falls with the distance after that.
_RINGING_CHIPS = 4
_MOST_PARENTS = 32
#: Covers the methods that state no error, and the pull of noise on a cell at the threshold.
_LEAST_TOLERANCE_DEG = 1.5
_TOLERANCE_ERRORS = 4


def peak_sidelobe_db(site: Site) -> float:
    """A random code's sidelobes have a mean of 1 / chips, and the highest of n is ln(n) times that."""
    return 10 * math.log10(math.log(site.decode.gates * site.doppler_bins) / site.code.chip_count)


def are_sidelobes(site: Site, cells: Cells, sources: Sources) -> np.ndarray:
    """True for a row that is weak enough to be a sidelobe of another, and that comes from the same direction."""
    snr_db = cells.snr_db[sources.cell]
    ceiling_db = snr_db + peak_sidelobe_db(site) + _STRADDLE_DB
    parents = np.flatnonzero(ceiling_db > snr_db.min(initial=np.inf))
    found = np.zeros(len(snr_db), bool)
    for parent in parents[np.argsort(-snr_db[parents], kind="stable")[:_MOST_PARENTS]]:
        apart_gates = np.abs(cells.rf_distance - cells.rf_distance[sources.cell[parent]])[sources.cell]
        apart_gates /= site.range_resolution_km
        # The parent's own skirt in Doppler is a true echo at that range.
        elsewhere, fall_db = apart_gates > site.samples_per_chip + 0.5, 0
        if cells.clutter_removed_db > 0:
            fall_db = 20 * np.log10(np.maximum(apart_gates / (_RINGING_CHIPS * site.samples_per_chip), 1))
        azimuth_apart_deg = (sources.azimuth_deg - sources.azimuth_deg[parent] + 180) % 360 - 180
        found |= (
            elsewhere
            & (snr_db < ceiling_db[parent] - fall_db)
            & _within(azimuth_apart_deg, sources.azimuth_error_deg)
            & _within(sources.elevation_deg - sources.elevation_deg[parent], sources.elevation_error_deg)
        )
    return found


def _within(apart_deg: np.ndarray, error_deg: np.ndarray) -> np.ndarray:
    return np.abs(apart_deg) < np.fmax(_LEAST_TOLERANCE_DEG, _TOLERANCE_ERRORS * error_deg)
