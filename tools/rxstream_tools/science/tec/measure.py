"""From stations' tracks to their electron content."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pymap3d
from scipy.constants import speed_of_light
from scipy.interpolate import CubicSpline

from rxstream.config.places import Place
from rxstream.errors import UserError
from rxstream.storage.reading import AnyPath
from rxstream.timebase import as_utc
from rxstream_tools.science.tec import ambiguity
from rxstream_tools.science.tec.phases import Phases, angle_difference, carrier_phases, joined
from rxstream_tools.science.tec.scintillation import indices
from rxstream_tools.science.tec.shell import REFRACTION, TECU_M2, Crossing, crossing
from rxstream_tools.science.tec.tracks import Track, read_tracks

logger = logging.getLogger(__name__)


#: How far the layer may be from the shell. It sets most of the stated error.
_SHELL_ERROR_KM = 40
_TRIAL_STEPS_KM = range(-70, 71, 10)
_RATE_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Pass:
    """One station's unbroken track. ``half_turns`` is None, and the content NaN, if the ambiguity is unresolved."""

    station: Place
    half_turns: int | None
    half_turns_from_stations: int | None
    half_turns_from_phase: int | None
    #: One entry for each second; docs/beacon.md lists them.
    columns: dict[str, np.ndarray]


def measure_tec(
    paths: AnyPath | Iterable[AnyPath],
    shell_km: float = 350,
    start: datetime | None = None,
    stop: datetime | None = None,
    damaged: list[str] | None = None,
) -> list[Pass]:
    """The passes in any stations' beacon files or output folders. Unreadable files are added to ``damaged``."""
    listed = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    start, stop = start and as_utc(start), stop and as_utc(stop)
    tracks = [
        _Measured(track, shell_km) for track in read_tracks(listed, start, stop, [] if damaged is None else damaged)
    ]
    counts = ambiguity.from_stations([track.on_trial_shells() for track in tracks])
    return [track.result(count) for track, count in zip(tracks, counts, strict=True)]


class _Measured:
    """All that one track says by itself."""

    def __init__(self, track: Track, shell_km: float) -> None:
        self._track, self._beacon, self._shell_km = track, track.site.require_beacon(), shell_km
        self._times_s, radians, self._error_rad = angle_difference(track)
        self._satellite_m = CubicSpline(track.seconds + 0.5, track.fields["position"])(self._times_s).T
        if (lowest_km := pymap3d.ecef2geodetic(*self._satellite_m)[2].min() / 1000) < shell_km:
            raise UserError(f"{track.site.source}: the satellite is only {lowest_km:.0f} km high; lower --shell-km")
        self._shells = [crossing(track, self._satellite_m, shell_km + step * _SHELL_ERROR_KM) for step in (0, -1, 1)]
        times = track.start_s + self._times_s
        self._rotation = ambiguity.Rotation(times, radians, track.fields["elevation"], self._shells[0])
        self._phases = carrier_phases(track)
        self._differential_rad = self._differential(self._phases)
        low_hz, high_hz = (band.carrier_hz for band in self._beacon.band)
        radians_of_tecu = 2 * np.pi * REFRACTION * TECU_M2 * low_hz * (low_hz**-2 - high_hz**-2) / speed_of_light
        self._relative_tecu = self._differential_rad / radians_of_tecu
        self._lower_of_difference = high_hz**2 / (high_hz**2 - low_hz**2)

    def on_trial_shells(self) -> list[ambiguity.Rotation]:
        shells = (crossing(self._track, self._satellite_m, self._shell_km + step_km) for step_km in _TRIAL_STEPS_KM)
        return [self._rotation._replace(shell=shell) for shell in shells]

    def result(self, from_stations: int | None) -> Pass:
        track, rotation, fields = self._track, self._rotation, self._track.fields
        try:
            from_phase = ambiguity.from_phase(rotation, self._relative_tecu)
        except ambiguity.Contradiction:
            cure = "check beacon.mount, beacon.coherent and the order of each band's antennas"
            logger.warning("%s: the angle and the phase disagree; %s", track.site.source, cure)
            from_phase = from_stations = None
        # The phase assumes nothing of the ionosphere's shape, so it has the last word.
        half_turns = from_stations if from_phase is None else from_phase
        radians = rotation.radians + np.pi * (np.nan if half_turns is None else half_turns)
        slant, *bounds = (self._slant_tecu(radians, shell) for shell in self._shells)
        vertical, *vertical_bounds = (
            tecu * shell.vertical_of_slant for tecu, shell in zip([slant, *bounds], self._shells, strict=True)
        )
        noise_tecu = self._noise_tecu(radians, slant)
        satellite = pymap3d.ecef2geodetic(*self._satellite_m)
        s4, sigma_phi = indices(track, self._phases)
        columns = {
            "time": rotation.times,
            "azimuth_deg": fields["azimuth"],
            "elevation_deg": fields["elevation"],
            "satellite_latitude_deg": satellite[0],
            "satellite_longitude_deg": satellite[1],
            "satellite_altitude_km": satellite[2] / 1000,
            "shell_latitude_deg": rotation.shell.latitude_deg,
            "shell_longitude_deg": rotation.shell.longitude_deg,
            "angle_difference_deg": (np.degrees(rotation.radians) + 90) % 180 - 90,
            "faraday_deg": np.degrees(radians) * self._lower_of_difference,
            "faraday_error_deg": np.degrees(self._error_rad) * self._lower_of_difference,
            "fade_rate_hz": np.abs(_rate(self._times_s, rotation.radians)) * self._lower_of_difference / np.pi,
            "differential_phase_rad": self._differential_rad,
            "slant_tec_tecu": slant,
            "slant_tec_error_tecu": np.hypot(np.subtract(*bounds) / 2, noise_tecu),
            "vertical_tec_tecu": vertical,
            "vertical_tec_error_tecu": np.hypot(
                np.subtract(*vertical_bounds) / 2, noise_tecu * rotation.shell.vertical_of_slant
            ),
        }
        for band, word in enumerate(("low", "high")):
            columns |= {f"stokes_{name}_{word}": fields["stokes"][:, band, part] for part, name in enumerate("iquv")}
            columns |= {f"s4_{word}": s4[band], f"sigma_phi_{word}_rad": sigma_phi[band]}
        return Pass(track.site.receiver, half_turns, from_stations, from_phase, columns)

    def _differential(self, phases: Phases) -> np.ndarray:
        """At the lower frequency, for each second. Path and oscillator cancel in it."""
        blank = np.full(len(self._times_s), np.nan)
        if not self._beacon.coherent or not len(phases.times_s):
            return blank
        low, high = self._beacon.band
        radians = phases.radians[0] - low.carrier_hz / high.carrier_hz * phases.radians[1]
        radians = joined(phases.times_s, radians, phases.arc)
        second = np.searchsorted(self._track.seconds, np.floor(phases.times_s))
        counts = np.bincount(second, minlength=len(blank))
        return np.divide(np.bincount(second, radians, len(blank)), counts, out=blank, where=counts > 0)

    def _slant_tecu(self, radians: np.ndarray, shell: Crossing) -> np.ndarray:
        """The angle gives the level, and the phase, where there is one, the changes."""
        usable = np.abs(shell.field_cosine) > ambiguity.LEAST_FIELD_COSINE
        by_angle = np.where(usable, radians / np.where(usable, shell.radians_of_tecu, 1), np.nan)
        offsets = by_angle - self._relative_tecu
        weights = (self._rotation.weights * shell.field_cosine) ** 2 * np.isfinite(offsets)
        if not weights.any():
            return by_angle
        by_phase = self._relative_tecu + np.average(np.nan_to_num(offsets), weights=weights)
        return np.where(np.isfinite(by_phase), by_phase, by_angle)

    def _noise_tecu(self, radians: np.ndarray, slant_tecu: np.ndarray) -> np.ndarray:
        """With a phase, how far it and the angle disagree; without, the angle's own noise."""
        slope, weights = self._rotation.shell.radians_of_tecu, self._rotation.weights
        apart = np.nan_to_num(radians / slope - slant_tecu)
        scatter = np.sqrt(np.average(apart**2, weights=weights + 1e-12))
        return np.where(np.isfinite(self._relative_tecu), scatter, self._error_rad / np.abs(slope))


def _rate(times_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    before, after = (
        (np.arange(len(values)) + step * (_RATE_SECONDS // 2)).clip(0, len(values) - 1) for step in (-1, 1)
    )
    return (values[after] - values[before]) / (times_s[after] - times_s[before])
