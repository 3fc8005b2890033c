"""Self-calibration: what is left of many meteors' phases after a point is fitted to each is the feeds' own error.

A phase slope across the array moves every meteor alike, so they cannot show it. It is chosen to leave as many antennas
as possible where they were.
"""

import itertools
import math

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.imaging.aperture import Aperture, SkyRegion, unit_vectors
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.model import AZIMUTH, ELEVATION
from rxstream.imaging.refine import refine, start_from
from rxstream.imaging.search import Banks, SourceBank
from rxstream_tools.calibrate.level1_span import Level1Span
from rxstream_tools.calibrate.meteor_sample import MeteorSample, gather_meteors
from rxstream_tools.calibrate.solution import Solution

#: A direction takes three numbers from each meteor, and the slope must be outvoted too.
_LEAST_ANTENNAS = 6
_ROUNDS = 8
#: No meteor is trusted to better than this, so that a few strong ones do not decide alone.
_PHASE_FLOOR_RAD = math.radians(2)
#: An antenna within this of the slope counts as still.
_STILL_RAD = math.radians(4)
_MOST_TRIALS = 20_000
_WORST_RESIDUAL_DEG, _WORST_ERROR_DEG = 15.0, 5.0


def solve_meteors(site: Site, span: Level1Span) -> Solution:
    sample = gather_meteors(site, span)
    aperture = Aperture(site.array.positions_m[sample.used], site.wavelength_m)
    if aperture.size < _LEAST_ANTENNAS:
        raise UserError(
            f"{span}: has {aperture.size} antennas in use, and this needs {_LEAST_ANTENNAS}; use a star or a tone"
        )
    bank = Banks(aperture, SkyRegion(site.imaging.azimuth_deg, site.imaging.elevation_deg)).points
    fronts = np.linalg.eigh(sample.signals)[1][:, :, -1]
    slopes = _basis(np.column_stack([np.ones(aperture.size), aperture.positions_rad[:, :2]]))
    visible = np.eye(aperture.size) - slopes @ slopes.T
    change = np.zeros(aperture.size)
    for _ in range(_ROUNDS):
        projectors, residuals = _point_residuals(aperture, bank, sample, fronts * np.exp(1j * change))
        scatter = np.sqrt((residuals**2).sum(axis=1) / (aperture.size - 3))
        variance = 1 / (2 * sample.looks * sample.snr) + _PHASE_FLOOR_RAD**2
        # A meteor in a wrong lobe, or two in one cell, stands far out of the rest.
        weights = (scatter < 3 * np.median(scatter)) / variance
        inverse = np.linalg.pinv(visible @ np.einsum("m,mij->ij", weights, projectors) @ visible, 1e-6, hermitian=True)
        change -= inverse @ (weights @ residuals)
        levelling, still, rival = _levelling(slopes, change)
        change = levelling @ change

    pulls = (weights[:, None] * residuals) @ (levelling @ inverse).T
    # The antennas taken for still scatter about the slope, which is therefore that uncertain too.
    slope_variance = (change[still] ** 2).sum() / max(1, still.sum() - slopes.shape[1])
    error_deg = np.degrees(
        np.sqrt((pulls**2).sum(axis=0) + slope_variance * ((np.eye(aperture.size) - levelling) ** 2).sum(axis=1))
    )
    residual_deg = math.degrees(np.median(scatter))
    # Some slope always fits as many antennas as it has numbers, so only the others can vouch for it.
    is_outvoted = 2 * (still.sum() - slopes.shape[1]) <= aperture.size - slopes.shape[1]
    if residual_deg > _WORST_RESIDUAL_DEG or error_deg.max() > _WORST_ERROR_DEG or is_outvoted:
        raise UserError(
            f"{span}: the echoes agree on no solution (residual {residual_deg:.0f} deg, errors up to "
            f"{error_deg.max():.0f} deg, {still.sum()} of {aperture.size} antennas still); "
            "check the array's positions, or calibrate on a star first"
        )
    log_sizes = np.log(np.abs(fronts[weights > 0]))
    notes = [
        f"From {len(log_sizes)} meteors, which leave a median residual of {residual_deg:.1f} deg.",
        "Meteors cannot show a phase slope across the array, which moves every echo alike; only a star or another "
        f"known source can. The slope is set by the {still.sum()} antennas that agree with the present correction.",
    ]
    if rival is not None:
        moved = ", ".join(map(str, np.flatnonzero(sample.used)[~rival])) or "none"
        notes.append(
            f"Another slope fits nearly as well, in which the antennas that moved are: {moved}. Check with a star."
        )
    gains, phase_error_deg, size_error = (
        np.full(site.antenna_count, np.nan, complex),
        *np.zeros((2, site.antenna_count)),
    )
    gains[sample.used] = (
        np.exp(log_sizes.mean(axis=0) - 1j * change) / site.correction_at(sample.start).factors[sample.used]
    )
    phase_error_deg[sample.used], size_error[sample.used] = error_deg, log_sizes.std(axis=0) / math.sqrt(len(log_sizes))
    return Solution.from_gains(site, "meteors", sample.start, gains, phase_error_deg, size_error, notes)


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span. A line of antennas has one slope fewer."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-6 * sizes[0]]


def _point_residuals(
    aperture: Aperture, bank: SourceBank, sample: MeteorSample, fronts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each meteor, the projector on the phases that no direction explains, and its own such phases."""
    phasors, white, share = fronts / np.abs(fronts), aperture.pack_matrices(np.eye(aperture.size)), np.float32(0.05)
    covariances = (1 - share) * aperture.pack_matrices(phasors[:, :, None] * phasors[:, None, :].conj()) + share * white
    cells = np.arange(len(fronts))
    measurement = Measurement(aperture, covariances, white, np.full(len(cells), share), int(np.median(sample.looks)))
    found = refine(measurement, cells, start_from(measurement, cells, bank.search(covariances, white)), wide=False)
    azimuth, elevation = found.parameters[:, 1 + AZIMUTH], found.parameters[:, 1 + ELEVATION]
    left = phasors * aperture.steering(azimuth, elevation).conj()
    turns = unit_vectors(azimuth + np.pi / 2, 0 * elevation), unit_vectors(azimuth, elevation + np.pi / 2)
    freedoms = np.stack([np.ones(left.shape), *(turn @ aperture.positions_rad.T for turn in turns)], axis=2)
    projectors = np.eye(aperture.size) - freedoms @ np.linalg.pinv(freedoms)
    return projectors, np.einsum("mij,mj->mi", projectors, np.angle(left * left.sum(axis=1, keepdims=True).conj()))


def _levelling(slopes: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The matrix that takes off the slope with most antennas on it; those antennas; and a close rival's, if any."""
    size, rank = slopes.shape
    if math.comb(size, rank) <= _MOST_TRIALS:
        trials = np.array(list(itertools.combinations(range(size), rank)))
    else:
        trials = np.random.default_rng(0).random((_MOST_TRIALS, size)).argsort(axis=1)[:, :rank]
    misses = change - np.einsum("ir,trk,tk->ti", slopes, np.linalg.pinv(slopes[trials]), change[trials])
    choices = []
    for still in np.unique(np.abs(misses) < _STILL_RAD, axis=0):
        matrix = np.eye(size) - slopes @ np.linalg.pinv(slopes * still[:, None])
        choices.append((np.minimum((matrix @ change / _STILL_RAD) ** 2, 1).sum(), matrix, still))
    (cost, matrix, still), *others = sorted(choices, key=lambda choice: choice[0])
    rivals = (
        other
        for other_cost, other_matrix, other in others
        if other_cost < cost + 0.5 and np.ptp((other_matrix - matrix) @ change) > 2 * _STILL_RAD
    )
    return matrix, still, next(rivals, None)
