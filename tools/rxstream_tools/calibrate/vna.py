"""Feed corrections from a network analyser's sweep of each feed."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.site import SPEED_OF_LIGHT_M_S
from rxstream.errors import UserError
from rxstream_tools.calibrate.solution import Solution
from rxstream_tools.calibrate.sweep import Sweep, read_csv_sweep
from rxstream_tools.calibrate.touchstone import read_touchstone

#: What a sweep cannot show: the analyser's own calibration, and its connectors.
_INSTRUMENT_DEG, _INSTRUMENT_DB = 0.5, 0.05
#: Points on each side of the carrier whose roughness gives the error.
_NEIGHBOURS = 5
_LARGEST_STEP_DEG = 90
_SAME_FREQUENCY = 1e-9
#: Of transmission: under this, nothing was connected or S21 was not measured.
_LEAST_GAIN, _MOST_GAIN = 1e-6, 1e6
#: A feed is taken to be no longer than this many times the array's width, allowing for the cable's slower waves.
_FEED_WIDTHS = 2


def solve_vna(site: Site, files: Sequence[Path], measured_at: datetime, max_error_deg: float) -> Solution:
    """``files`` are taken in natural order: one for each antenna, or one for each that is not masked."""
    gains, errors = np.full((2, site.antenna_count), np.nan, complex)
    by_antenna, steps_hz = _by_antenna(site, files), []
    for antenna, path in by_antenna.items():
        is_touchstone = re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower())
        sweep = read_touchstone(path) if is_touchstone else read_csv_sweep(path)
        gains[antenna], errors[antenna], step_hz = _at_carrier(sweep, site.radar.carrier_hz)
        steps_hz.append(step_hz)
    own_deg, first = np.hypot(np.degrees(errors.imag), _INSTRUMENT_DEG), min(by_antenna)
    errors_deg = np.where(np.arange(site.antenna_count) == first, 0, np.hypot(own_deg, own_deg[first]))
    if np.nanmax(errors_deg) > max_error_deg:
        raise UserError(
            f"{by_antenna[int(np.nanargmax(own_deg))]}: the phase is uncertain by {np.nanmax(errors_deg):.1f} degrees, "
            f"over the limit of {max_error_deg:g} (--max-error-deg); sweep again with more points or more averaging"
        )
    notes = [
        f"S21 at {site.radar.carrier_hz / 1e6:g} MHz, from "
        + ", ".join(f"{path.name} (antenna {antenna})" for antenna, path in by_antenna.items())
        + ".",
        f"Errors are each sweep's roughness, with {_INSTRUMENT_DEG:g} degrees and {_INSTRUMENT_DB:g} dB allowed for "
        "the analyser. Phase errors count from the first antenna.",
        "It cannot see the antennas, the radios, or anything else outside the analyser's two ports.",
    ]
    width_m = np.linalg.norm(np.ptp(site.array.positions_m, axis=0))
    if max(steps_hz) * _FEED_WIDTHS * width_m / SPEED_OF_LIGHT_M_S > 0.5:
        notes.append(
            f"Points are {max(steps_hz) / 1e3:g} kHz apart, so a feed as long as this array could turn whole cycles "
            "between them unseen: put a point on the carrier."
        )
    magnitude_errors = np.hypot(errors.real, 10 ** (_INSTRUMENT_DB / 20) - 1)
    return Solution.from_gains(site, "vna", measured_at, gains, errors_deg, magnitude_errors, notes)


def _by_antenna(site: Site, files: Sequence[Path]) -> dict[int, Path]:
    def natural(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", str(path.absolute()).lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    resolved = [path.resolve() for path in files]
    if twice := [path for path, real in zip(files, resolved, strict=True) if resolved.count(real) > 1]:
        raise UserError(f"{twice[0]}: is given twice; give each antenna its own file")
    used = np.flatnonzero(site.array.mask).tolist()
    if len(files) not in (site.antenna_count, len(used)):
        raise UserError(
            f"{site.source}: array: has {len(used)} antennas in use, for {len(files)} files; give one for each"
        )
    antennas = used if len(files) == len(used) else range(site.antenna_count)
    return {
        antenna: path for antenna, path in zip(antennas, sorted(files, key=natural), strict=True) if antenna in used
    }


def _at_carrier(sweep: Sweep, carrier_hz: float) -> tuple[complex, complex, float]:
    """The gain; the errors of its logarithm's two parts; and the step that was interpolated over, if any."""
    path, order = sweep.path, np.argsort(sweep.frequency_hz)
    offsets_hz, transmission = sweep.frequency_hz[order] - carrier_hz, sweep.transmission[order]
    offsets_hz[np.abs(offsets_hz) < _SAME_FREQUENCY * carrier_hz] = 0
    if not offsets_hz[0] <= 0 <= offsets_hz[-1]:
        low_mhz, high_mhz = (offsets_hz[[0, -1]] + carrier_hz) / 1e6
        raise UserError(
            f"{path}: frequency: runs from {low_mhz:g} to {high_mhz:g} MHz, which misses the carrier at "
            f"{carrier_hz / 1e6:g} MHz; check its unit, or sweep again"
        )
    above = int(np.searchsorted(offsets_hz, 0))
    step_hz = float(offsets_hz[above] - offsets_hz[above - 1]) if offsets_hz[above] else 0.0
    near = slice(max(above - _NEIGHBOURS, 0), above + _NEIGHBOURS + 1)
    offsets_hz, transmission = offsets_hz[near], transmission[near]
    if not np.diff(offsets_hz).all():
        raise UserError(f"{path}: frequency: has the same value twice; keep one sweep, and write all its digits")
    if not ((np.abs(transmission) > _LEAST_GAIN) & (np.abs(transmission) < _MOST_GAIN)).all():
        raise UserError(f"{path}: S21: is beyond ±120 dB near the carrier; measure through the feed from port 1 to 2")
    # A cable's phase is linear in frequency, where its real and imaginary parts are not.
    logarithm = np.log(np.abs(transmission)) + 1j * np.unwrap(np.angle(transmission))
    if step_hz and (step_deg := np.degrees(np.abs(np.diff(logarithm.imag)).max())) > _LARGEST_STEP_DEG:
        raise UserError(
            f"{path}: phase: steps by {step_deg:.0f} degrees between points, too far to interpolate; "
            "sweep a narrower span, or put a point on the carrier"
        )
    return complex(np.exp(np.interp(0, offsets_hz, logarithm))), _roughness(offsets_hz, logarithm), step_hz


def _roughness(offsets_hz: np.ndarray, logarithm: np.ndarray) -> complex:
    """How far each point lies off the line between its neighbours, which takes in both noise and curvature."""
    if len(offsets_hz) < 3:
        return 0j
    share = (offsets_hz[1:-1] - offsets_hz[:-2]) / (offsets_hz[2:] - offsets_hz[:-2])
    misses = logarithm[1:-1] - (1 - share) * logarithm[:-2] - share * logarithm[2:]
    noise_gain = 1 + share**2 + (1 - share) ** 2
    return complex(*(np.sqrt(np.mean(part**2 / noise_gain)) for part in (misses.real, misses.imag)))
