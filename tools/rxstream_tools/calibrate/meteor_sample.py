"""Picks strong, compact echoes out of Level 1: one cell for each trail, however long it lasts."""

import heapq
import itertools
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.geo import Link
from rxstream.imaging.aperture import Aperture
from rxstream.imaging.measure import measure
from rxstream.imaging.recalibrate import recalibrated
from rxstream.products import Cells
from rxstream.timebase import to_datetime
from rxstream_tools.calibrate.level1_span import Level1Span

LEAST_METEORS = 30
LEAST_SNR_DB = 10.0
_MOST_METEORS = 3000
_MOST_CELLS = 1500
_MOST_PER_INTEGRATION = 8
#: Cells this many chips apart in range belong to one trail. The direct signal gets as much room.
_TRAIL_CHIPS = 3
_LEAST_COHERENCE = 0.9


@dataclass(frozen=True, eq=False)
class MeteorSample:
    """``signals`` is (meteor, antenna, antenna) for the antennas in ``used``, with the clutter taken off and a mean
    power of one, all under the correction that was in force at ``start``.
    """

    start: datetime
    used: np.ndarray
    signals: np.ndarray
    snr: np.ndarray
    looks: np.ndarray


def gather_meteors(site: Site, span: Level1Span) -> MeteorSample:
    """The strongest trails that have the usual set of antennas. Refuses if there are too few."""
    link, start, order = Link(site), None, itertools.count()
    heaps: dict[bytes, list[tuple[float, int, int, np.ndarray]]] = {}
    heard_until: dict[int, int] = {}
    for cells in span.integrations(site, _MOST_CELLS):
        start = start or to_datetime(cells.start_sample, site.sample_rate_hz)
        antennas = cells.antennas_used & np.array(site.array.mask)
        rows = _new_trails(site, cells, link.beyond_direct(cells), heard_until)
        if not len(rows) or antennas.sum() < 3:
            continue
        aperture = Aperture(site.array.positions_m[antennas], site.wavelength_m)
        measurement, usable = measure(aperture, recalibrated(cells, site.correction_at(start)), antennas, rows)
        heap = heaps.setdefault(antennas.tobytes(), [])
        for signal, snr_db in zip(
            aperture.matrices(measurement.signal(slice(None))), cells.snr_db[rows[usable]], strict=True
        ):
            power = signal.diagonal().real
            if (
                power.min() > 0
                and np.mean((np.abs(signal) / np.sqrt(np.outer(power, power)))[aperture.first, aperture.second])
                > _LEAST_COHERENCE
            ):
                entry = (float(snr_db), next(order), cells.scans_used, signal / power.mean())
                (heapq.heappush if len(heap) < _MOST_METEORS else heapq.heappushpop)(heap, entry)
    used, found = max(heaps.items(), key=lambda item: len(item[1]), default=(b"", []))
    if start is None or len(found) < LEAST_METEORS:
        raise UserError(
            f"{span}: has {len(found)} separate compact echoes of {LEAST_SNR_DB:g} dB or more, and at least "
            f"{LEAST_METEORS} are needed; give a longer span, outside aurora, and processed with --clean"
        )
    snrs_db, _, looks, signals = map(np.array, zip(*found, strict=True))
    return MeteorSample(start, np.frombuffer(used, bool), signals, 10 ** (snrs_db / 10), looks)


def _new_trails(site: Site, cells: Cells, chips: np.ndarray, heard_until: dict[int, int]) -> np.ndarray:
    """The strongest cell of each range that was silent in the integration before. It updates ``heard_until``."""
    # Leftover interference is compact too, but comes from the horizon and not from the meteors' heights.
    is_sure = 10 ** (cells.snr_db / 10) > cells.doubtful_snr
    strong = np.flatnonzero((cells.snr_db >= LEAST_SNR_DB) & is_sure & (chips > _TRAIL_CHIPS))
    rows = []
    for row in strong[np.argsort(-cells.snr_db[strong])]:
        chip = round(chips[row])
        if all(
            heard_until.get(near, -1) < cells.start_sample
            for near in range(chip - _TRAIL_CHIPS, chip + _TRAIL_CHIPS + 1)
        ):
            rows.append(row)
        heard_until[chip] = cells.start_sample + site.integration_samples
    return np.array(rows[:_MOST_PER_INTEGRATION], int)
