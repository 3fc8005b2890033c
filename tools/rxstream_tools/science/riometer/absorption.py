"""Cosmic noise absorption, minute by minute, against the quiet-day curve of the same data."""

import logging
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxstream.errors import UserError
from rxstream.timebase import as_utc
from rxstream_tools.science.riometer.events import Event, find_events, restless_days_s
from rxstream_tools.science.riometer.interference import are_interfered, minute_scatter_db
from rxstream_tools.science.riometer.minutes import MINUTE_S, Status
from rxstream_tools.science.riometer.quiet_day import LEAST_QUIET_DAYS, QuietDay, fit_quiet_day, local_sidereal_hours
from rxstream_tools.science.riometer.series import DAY_S, Series, read_series
from rxstream_tools.science.riometer.setups import LEAST_SETUP_HOURS, number_setups

logger = logging.getLogger(__name__)

_LEAST_MINUTES = 60
#: A minute at or under the receiver's own noise is given this much of the quiet sky, and a huge error.
_LEAST_SKY = 1e-3


class Gain(NamedTuple):
    """One setup's level over the longest one's."""

    start_s: int
    stop_s: int
    antennas: int
    gain_db: float
    error_db: float


@dataclass(frozen=True, eq=False)
class Absorption:
    """The arrays have one entry for each minute with data. Absorption is NaN unless ``status`` is ``Status.GOOD``."""

    #: The minute's start, in Unix time.
    time_s: np.ndarray
    sidereal_hours: np.ndarray
    status: np.ndarray
    #: At ``frequency_hz``, with its standard error.
    absorption_db: np.ndarray
    error_db: np.ndarray
    #: The mean stored noise, unscreened, in dB over one count squared.
    stored_db: np.ndarray
    #: What a quiet day would have stored, at this minute's gain.
    quiet_db: np.ndarray
    #: The self-clutter that was taken off.
    clutter_db: np.ndarray
    quiet_day: QuietDay
    gains: list[Gain]
    events: list[Event]
    restless_days_s: list[int]
    carrier_hz: float
    frequency_hz: float
    receiver_share: float
    #: One line for each file that was skipped.
    damaged: list[str]


def measure_absorption(
    paths: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    start: datetime | None = None,
    stop: datetime | None = None,
    receiver_share: float = 0.0,
    scale_to_hz: float | None = None,
    gain_changes: Iterable[datetime] = (),
    max_clutter_error_db: float = 0.1,
    event_db: float = 0.3,
    level1_every: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Absorption:
    """Absorption from output folders, our Level 2, or our or ICEBEAR's Level 1. Times without a zone are UTC.

    ``receiver_share`` is the part of the mean quiet power that is not from the sky, and so is never absorbed.
    ``scale_to_hz`` restates the absorption at another frequency, by 1/f². ``gain_changes`` are steps that the files do
    not record. An integration is left out if its self-clutter is not known to ``max_clutter_error_db``. Events must
    reach ``event_db``. Of Level 1, one integration in ``level1_every`` is read. ``progress`` gets files done and due.

    Raises ``UserError`` if the data cannot give a quiet-day curve.
    """
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    span_s = (_seconds(start) if start else -math.inf, _seconds(stop) if stop else math.inf)
    for holds, complaint in (
        (given, "paths: is empty; give a folder or files"),
        (span_s[0] < span_s[1], "stop: is not after start; swap them"),
        (0 <= receiver_share < 1, "receiver_share: give a fraction from 0 to under 1"),
        (scale_to_hz is None or 1e6 <= scale_to_hz < math.inf, "scale_to_hz: give a frequency in hertz, from 1e6"),
        (0 < max_clutter_error_db < math.inf, "max_clutter_error_db: give a number above zero"),
        (event_db > 0, "event_db: give a number above zero"),
        (level1_every >= 1, "level1_every: give a whole number from 1"),
    ):
        if not holds:
            raise UserError(complaint)
    series = read_series(given, span_s, max_clutter_error_db, level1_every, progress)
    minutes, station = series.minutes, series.station
    time_s, status = minutes["time_s"], minutes["status"]
    sidereal_hours = local_sidereal_hours(time_s + MINUTE_S / 2, station.longitude_deg)

    changes_s = [_seconds(time) for time in gain_changes]
    if any(not time_s[0] <= change_s <= time_s[-1] for change_s in changes_s):
        logger.warning("a --gain-change is outside the data, and has no effect")
    setup = number_setups(series, changes_s)
    clear_minutes = np.bincount(setup, status == Status.GOOD)
    is_short = clear_minutes < min(60 * LEAST_SETUP_HOURS, clear_minutes.sum())
    status[(status == Status.GOOD) & is_short[setup]] = Status.SHORT_SETUP
    good = _good_or_refuse(given[0], series)
    fitted, fitted_setup = np.unique(setup[good], return_inverse=True)
    curve, *found = fit_quiet_day(time_s[good], sidereal_hours[good], minutes["level_db"][good], fitted_setup)
    gain_db, gain_error_db = levels = np.full((2, len(clear_minutes)), np.nan)
    levels[:, fitted] = found

    quiet_db, quiet_error_db = curve.at(sidereal_hours)
    excess_db = minutes["level_db"] - gain_db[setup] - quiet_db
    status[good & np.isnan(excess_db)] = Status.NO_CURVE
    good = _good_or_refuse(given[0], series)
    own_error_db = np.maximum(minutes["error_db"], minute_scatter_db(excess_db[good]))
    errors_db = (own_error_db, minutes["clutter_error_db"], curve.scatter_db, quiet_error_db, gain_error_db[setup])
    error_db = np.sqrt(sum(np.square(part) for part in errors_db))
    status[good] = np.where(are_interfered(excess_db[good], error_db[good]), Status.INTERFERENCE, Status.GOOD)
    good = _good_or_refuse(given[0], series)

    frequency_hz = scale_to_hz or station.carrier_hz
    sky_db = _of_sky(np.where(good, excess_db, np.nan), error_db, quiet_db, curve, receiver_share)
    absorption_db, error_db = np.array(sky_db) * (station.carrier_hz / frequency_hz) ** 2
    gains = []
    for number in fitted:
        first, last = np.flatnonzero(setup == number)[[0, -1]]
        antennas = series.setups[minutes["setup"][first]].antenna_count
        gains.append(Gain(int(time_s[first]), int(time_s[last]) + MINUTE_S, antennas, *levels[:, number].tolist()))
    return Absorption(
        time_s=time_s,
        sidereal_hours=sidereal_hours,
        status=status,
        absorption_db=absorption_db,
        error_db=error_db,
        stored_db=minutes["stored_db"],
        quiet_db=quiet_db + gain_db[setup],
        clutter_db=minutes["clutter_db"],
        quiet_day=curve,
        gains=sorted(gains),
        events=find_events(time_s[good], absorption_db[good], error_db[good], event_db),
        restless_days_s=restless_days_s(time_s[good], -excess_db[good]),
        carrier_hz=station.carrier_hz,
        frequency_hz=frequency_hz,
        receiver_share=receiver_share,
        damaged=series.damaged,
    )


def _seconds(time: datetime) -> float:
    return as_utc(time).timestamp()


def _of_sky(
    excess_db: np.ndarray, error_db: np.ndarray, quiet_db: np.ndarray, curve: QuietDay, receiver_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The absorption and its error, once the receiver's noise is taken from both the level and the curve."""
    curve_power = 10 ** (curve.level_db / 10)
    receiver = receiver_share * np.nanmean(curve_power)
    if receiver >= np.nanmin(curve_power):
        most = np.nanmin(curve_power) / np.nanmean(curve_power)
        raise UserError(f"--receiver-share: leaves no sky at the quiet-day curve's lowest; give less than {most:.2f}")
    quiet, power = 10 ** (quiet_db / 10), 10 ** ((quiet_db + excess_db) / 10)
    sky = np.maximum(power - receiver, _LEAST_SKY * (quiet - receiver))
    return 10 * np.log10((quiet - receiver) / sky), error_db * power / sky


def _good_or_refuse(path: Path, series: Series) -> np.ndarray:
    status, time_s = series.minutes["status"], series.minutes["time_s"]
    days = (np.ptp(time_s) + MINUTE_S) / DAY_S
    need = f"a quiet-day curve needs the same sidereal hour quiet on {LEAST_QUIET_DAYS} days"
    if days < LEAST_QUIET_DAYS - 1:
        reason = f"the data span only {24 * days:.1f} hours, and {need}; give more days, ideally 14"
    elif (status == Status.GOOD).sum() >= _LEAST_MINUTES:
        return status == Status.GOOD
    else:
        cures = {
            Status.INTERFERENCE: "hold interference that cleaning could not remove; add quieter days",
            Status.SELF_CLUTTER: "have too much self-clutter; add quieter days, or raise --max-clutter-error-db",
            Status.SHORT_SETUP: f"are in setups (antennas, magnitudes, gain) that last under {LEAST_SETUP_HOURS} hours;"
            " give days that share one",
        }
        commonest = Status(int(np.bincount(status).argmax()))
        cure = cures.get(commonest, f"are too few or too unlike, since {need}; give more days, ideally 14")
        reason = f"{(status == commonest).sum()} of its {len(status)} minutes {cure}"
    skipped = (
        f" ({len(series.damaged)} files were skipped, the first being {series.damaged[0]})" if series.damaged else ""
    )
    raise UserError(f"{path}: {reason}{skipped}")
