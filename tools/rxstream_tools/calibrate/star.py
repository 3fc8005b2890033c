"""Feed corrections from a radio star: phases from its fringes, and magnitudes from the noise."""

from collections.abc import Iterable

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.timebase import to_datetime
from rxstream_tools.calibrate.ephemeris import BRIGHT_STARS, Star, array_direction
from rxstream_tools.calibrate.solution import Solution
from rxstream_tools.calibrate.star_fit import StarFit, fit_star
from rxstream_tools.calibrate.star_track import StarTrack, Stretch
from rxstream_tools.calibrate.voltages import Voltages

#: A source this near a bright star is that star.
_SAME_STAR_DEG = 1
#: Beyond what free gains and strengths can make of noise.
_DETECTION_SIGMAS = 4
#: An antenna with under this share of the usual gain towards the star does not hear it.
_DEAF_SHARE = 0.3
#: Turns of the median baseline's fringe, below which the star cannot be told from something that stands still.
_MOVED_TURNS = 0.25


def solve_star(site: Site, integrations: Iterable[Voltages], star: Star, max_error_deg: float) -> Solution:
    """Raises ``UserError`` if the star is down or not detected, or if a phase's standard error is over the limit."""
    others = [other for other in BRIGHT_STARS if star.separation_deg(other) > _SAME_STAR_DEG]
    track = StarTrack(site, [star, *others])
    for voltages in integrations:
        track.add(voltages)
    _require_data(site, track, star)
    recorded = np.any([stretch.level_weights > 0 for stretch in track.stretches], axis=0)
    fit, measured = fit_star(track.stretches, recorded), recorded.copy()
    _require_detection(track, fit, star)
    measured[recorded] = np.abs(fit.gains) > _DEAF_SHARE * np.median(np.abs(fit.gains))
    if (measured != recorded).any():
        if measured.sum() < 2:
            raise UserError(f"{star.name}: only one antenna hears it; check the other feeds")
        fit = fit_star(track.stretches, measured)

    gains, (errors_deg, level_errors) = np.full(len(measured), np.nan, complex), np.zeros((2, len(measured)))
    errors_deg[measured] = fit.phase_errors_deg(reference=0)
    if errors_deg.max() > max_error_deg:
        cure = "record for longer" + ", over a span that tells it from cross-talk or steady echoes" * fit.has_constant
        raise UserError(
            f"{star.name}: the phase of antenna {errors_deg.argmax()} is uncertain by {min(errors_deg.max(), 180):.1f} "
            f"degrees, over the limit of {max_error_deg:g} (--max-error-deg); {cure}"
        )
    levels, level_errors[measured] = _noise_levels(track.stretches, measured)
    gains[measured] = levels * np.exp(1j * np.angle(fit.gains))
    notes = _notes(site, track, fit, [star, *others])
    if deaf := np.flatnonzero(recorded & ~measured).tolist():
        notes.append(f"These antennas do not hear the star, so check their feeds: {', '.join(map(str, deaf))}.")
    start = to_datetime(track.stretches[0].start_sample, site.sample_rate_hz)
    return Solution.from_gains(site, "star", start, gains, errors_deg, level_errors, notes)


def _require_data(site: Site, track: StarTrack, star: Star) -> None:
    lowest_deg, highest_deg = track.elevation_deg
    if lowest_deg <= highest_deg <= 0:
        raise UserError(
            f"{star.name}: is {-highest_deg:.1f} degrees or more below the horizon of {site.receiver.name} "
            "in all the data; choose another time or --source"
        )
    if not track.stretches:
        raise UserError(f"{star.name}: no integration has enough good samples from two antennas; give other data")


def _require_detection(track: StarTrack, fit: StarFit, star: Star) -> None:
    sigmas = np.sqrt(max(fit.signal, 0) / fit.scatter)
    needed = np.sqrt(4 * len(fit.gains) + len(track.stretches)) + _DETECTION_SIGMAS
    if sigmas < needed:
        raise UserError(
            f"{star.name}: is not detected ({sigmas:.1f} standard deviations in {track.seconds:.1f} s, and "
            f"{needed:.1f} are needed); record for longer while it is in the beam, and check the time and the site file"
        )


def _noise_levels(stretches: list[Stretch], antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's voltage to within a common factor, and its relative error. The sky's own level may vary."""
    weights = np.array([stretch.level_weights[antennas] for stretch in stretches])
    sums = np.array([stretch.log_levels[antennas] for stretch in stretches])
    own, totals = np.zeros(weights.shape[1]), weights.sum(axis=0)
    for _ in range(20):
        common = ((sums - weights * own).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-30))[:, None]
        own = (sums - weights * common).sum(axis=0) / totals
    misfits = ((sums - weights * (own + common)) ** 2 / np.where(weights > 0, weights, np.inf)).sum(axis=0)
    scatter = np.maximum(misfits / np.maximum((weights > 0).sum(axis=0) - 1, 1), 1)
    return np.exp(own), np.sqrt(scatter / totals)


def _notes(site: Site, track: StarTrack, fit: StarFit, stars: list[Star]) -> list[str]:
    lowest_deg, highest_deg = track.elevation_deg
    weights = np.array([stretch.weights.sum() for stretch in track.stretches])
    percents = 100 * np.average(fit.strengths, axis=0, weights=weights)
    others = [f"{star.name} {percent:.2f} %" for star, percent in zip(stars[1:], percents[1:], strict=True) if percent]
    notes = [
        f"From {track.seconds:.1f} s of {stars[0].name}, {max(lowest_deg, 0):.1f} to {highest_deg:.1f} degrees up, "
        f"at {percents[0]:.2f} % of an antenna's power{''.join(f'; {other}' for other in others)}.",
        f"The residuals are {np.sqrt(fit.scatter):.2f} times the noise. Phase errors count from the first antenna.",
        "Magnitudes are the noise levels, which is right where the sky's noise outweighs the receivers'.",
    ]
    if fit.has_constant:
        notes.append("A constant, as from cross-talk or a trace of steady echoes, was fitted on each baseline.")
    if _fringe_turns(site, track, stars[0]) < _MOVED_TURNS:
        notes.append("The star hardly moved, so any other source or cross-talk could pass for it: span half an hour.")
    if not track.remover.works:
        notes.append("At one sample a chip, Doppler-shifted echoes cannot be removed: choose a quiet time.")
    return notes


def _fringe_turns(site: Site, track: StarTrack, star: Star) -> float:
    """How far the median baseline's phase had turned by the middle of the data, or by the end if that is more."""
    first, last = track.stretches[0].start_sample, track.stretches[-1].stop_sample
    times = [to_datetime(sample, site.sample_rate_hz) for sample in (first, (first + last) // 2, last)]
    directions = np.array([array_direction(star, site.receiver, time) for time in times])
    turns = site.array.positions_m @ (directions[1:] - directions[0]).T / site.wavelength_m
    left, right = np.triu_indices(site.antenna_count, 1)
    return float(np.median(np.abs(turns[left] - turns[right]), axis=0).max())
