"""The range offset, and slips of either site's clock, from where the direct signal appears."""

import itertools
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.geo import Link
from rxstream.products import Cells
from rxstream.timebase import to_datetime
from rxstream_tools.calibrate.level1_span import Level1Span

_MOST_CELLS = 3000
_LEAST_SNR_DB = 6.0
#: A new level must last this many sightings. An aircraft that crosses zero Doppler does not.
_LEAST_SIGHTINGS = 5
_SLIP_GATES = 0.6
#: The pulse's weak wings fall below the threshold unevenly, which no averaging undoes.
_ERROR_FLOOR_GATES = 0.1


@dataclass(frozen=True)
class Level:
    """A stretch of time with one offset: what must be added to the measured path."""

    start: datetime
    stop: datetime
    sightings: int
    offset_km: float
    error_km: float


@dataclass(frozen=True, eq=False)
class RangeOffsets:
    """Each level after the first begins with a slip."""

    direct_path_km: float
    times: list[datetime]
    offsets_km: np.ndarray
    levels: list[Level]


def measure_range(site: Site, span: Level1Span, search_km: float) -> RangeOffsets:
    direct_km = Link(site).direct_path_km
    paths = (
        (cells.start_sample, _direct_path_km(site, cells, direct_km, search_km))
        for cells in span.integrations(site, _MOST_CELLS)
    )
    sightings = sorted((start, path_km) for start, path_km in paths if path_km is not None)
    times = [to_datetime(start, site.sample_rate_hz) for start, _ in sightings]
    offsets_km = direct_km - np.array([path_km for _, path_km in sightings])
    levels = []
    for members in _runs(offsets_km / site.gate_km):
        error_km = np.hypot(offsets_km[members].std() / np.sqrt(len(members)), _ERROR_FLOOR_GATES * site.gate_km)
        levels.append(
            Level(times[members[0]], times[members[-1]], len(members), offsets_km[members].mean(), float(error_km))
        )
    if 2 * sum(level.sightings for level in levels) <= len(sightings):
        raise UserError(
            f"{span}: has no steady echo of {_LEAST_SNR_DB:g} dB at zero Doppler within {search_km:g} km of the "
            f"direct path ({direct_km:.1f} km) in {_LEAST_SIGHTINGS} integrations; "
            f"give a longer span or a wider --search-km. Integrations of over {_MOST_CELLS} cells are passed over, "
            "so process a loud direct signal with --clean"
        )
    return RangeOffsets(direct_km, times, offsets_km, levels)


def _direct_path_km(site: Site, cells: Cells, direct_km: float, search_km: float) -> float | None:
    """The centre of the pulse's amplitude, which is symmetric."""
    path_km = cells.rf_distance * site.gate_km / site.range_resolution_km
    snr_db = np.where((cells.doppler_shift == 0) & (np.abs(path_km - direct_km) <= search_km), cells.snr_db, -np.inf)
    if snr_db.max() < _LEAST_SNR_DB:
        return None
    pulse = np.abs(path_km - path_km[snr_db.argmax()]) < (site.samples_per_chip + 0.5) * site.gate_km
    return float(np.average(path_km[pulse], weights=10 ** (snr_db[pulse] / 20)))


def _runs(gates: np.ndarray) -> list[np.ndarray]:
    """The indices of each steady level. Brief excursions belong to none, and do not split a level."""
    edges = [0, *(np.flatnonzero(np.abs(np.diff(gates)) > _SLIP_GATES) + 1), len(gates)]
    runs: list[np.ndarray] = []
    for start, stop in itertools.pairwise(edges):
        if runs and abs(gates[start:stop].mean() - gates[runs[-1][-100:]].mean()) <= _SLIP_GATES:
            runs[-1] = np.append(runs[-1], np.arange(start, stop))
        elif stop - start >= _LEAST_SIGHTINGS:
            runs.append(np.arange(start, stop))
    return runs


def draw_range(result: RangeOffsets) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.array(result.times), result.offsets_km, ".", markersize=3, label="each integration")
    for number, level in enumerate(result.levels):
        axes.plot(
            np.array([level.start, level.stop]),
            [level.offset_km] * 2,
            color="black",
            label=None if number else "steady levels",
        )
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(
        xlabel="Time (UTC)",
        ylabel="Range offset (km)",
        title=f"The direct signal, whose true path is {result.direct_path_km:.2f} km",
    )
    axes.legend()
    axes.grid(alpha=0.25)
    return figure
