"""Finds the rows that are only another transmitter's strong echo, leaking through this link's code.

Such cells lie at any range and Doppler shift, but come from the direction of the echo. Level 2 flags them only where
they flood the map, or the link has as strong an echo of its own from there. Where cleaning cancelled the other code,
there are none, and a weak row from that direction is a true echo.
"""

import math

import numpy as np

from rxstream.config import Site
from rxstream.storage.level2_reader import Rows
from rxstream_tools.science.flow.inputs import LinkFile

#: An echo between gates and between Doppler bins has this much more power than its strongest cell.
_STRADDLE_DB = 4.0
#: In one integration, strongest first.
_MOST_PARENTS = 32
_LEAST_TOLERANCE_DEG = 1.5
_TOLERANCE_ERRORS = 4
_COLUMNS = ("time", "snr_db", "azimuth", "elevation")


def leak_db(site: Site, other: Site) -> float:
    """The highest cell that an echo of the other code makes in this site's map, relative to its own strongest."""
    chips = min(site.code.chip_count, other.code.chip_count)
    return 10 * math.log10(math.log(site.decode.gates * site.doppler_bins) / chips) + _STRADDLE_DB


def _cancels(site: Site, other: Site) -> bool:
    """Whether this site's cleaning knows the other's code, and takes its echoes out."""
    codes = (*site.clean.other_codes, *(link.code for link in site.link))
    return site.clean.clutter_steps > 0 and any(code.chips == other.code.chips for code in codes)


class Crosstalk:
    """What may leak into one file from the other files of its hour."""

    def __init__(self, file: LinkFile, others: list[LinkFile]) -> None:
        parents = {name: np.zeros(0) for name in _COLUMNS}
        for other in others:
            if other.link == file.link or other.site.receiver.name != file.site.receiver.name:
                continue
            cancelled_s = file.cleaned_times_s() if _cancels(file.site, other.site) else np.zeros(0)
            for rows in other.batches():
                leaks = _directed(rows) | {"snr_db": rows["snr_db"] + leak_db(file.site, other.site)}
                loud = (leaks["snr_db"] > file.site.decode.snr_cutoff_db) & np.isfinite(leaks["azimuth"])
                loud &= ~np.isin(leaks["time"], cancelled_s)
                parents = _strongest({name: np.append(parents[name], leaks[name][loud]) for name in _COLUMNS})
        self._parents = parents

    def explains(self, rows: Rows) -> np.ndarray:
        """True for a row that is weak enough to be a leak, and that comes from the direction of its echo."""
        parents, own = self._parents, _directed(rows)
        first, last = (np.searchsorted(parents["time"], rows["time"], side) for side in ("left", "right"))
        found = np.zeros(len(first), bool)
        for rank in range((last - first).max(initial=0)):
            index = np.flatnonzero(first + rank < last)
            parent = first[index] + rank
            leaked = rows["snr_db"][index] < parents["snr_db"][parent]
            for angle in ("azimuth", "elevation"):
                apart_deg = (own[angle][index] - parents[angle][parent] + 180) % 360 - 180
                error_deg = rows[f"{angle}_error"][index] if f"{angle}_error" in rows else 0
                leaked &= np.abs(apart_deg) < np.fmax(_LEAST_TOLERANCE_DEG, _TOLERANCE_ERRORS * error_deg)
            found[index[leaked]] = True
        return found


def _directed(rows: Rows) -> Rows:
    """The elevation model depends on the range, which a leak does not share with its echo."""
    return rows | {"elevation": rows.get("raw_elevation", rows["elevation"])}


def _strongest(parents: Rows) -> Rows:
    """In time order."""
    order = np.lexsort((-parents["snr_db"], parents["time"]))
    times_s = parents["time"][order]
    kept = order[np.arange(len(order)) - np.searchsorted(times_s, times_s) < _MOST_PARENTS]
    return {name: column[kept] for name, column in parents.items()}
