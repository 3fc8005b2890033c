"""Several sources in one cell: one more is added for as long as the cell's looks make it significant."""

import math

import numpy as np

from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, Measurement, source_covariances
from rxstream.imaging.model import (
    AZIMUTH,
    AZIMUTH_VARIANCE,
    ELEVATION,
    ELEVATION_VARIANCE,
    POWER,
    SOURCE_SIZE,
    WHITE,
    by_source,
)
from rxstream.imaging.refine import narrow, race, refine, start_from
from rxstream.imaging.search import Banks, SourceBank

#: Noise gains about the logarithm of the number of directions tried. A source must gain this much more.
_SOURCE_PRICE = 6.0
#: Feed errors of 5 degrees scatter about 1 % of a source's power, which any number of looks would call significant.
_LEAST_POWER_SHARE = 0.04
#: Two parts closer than this many of their joint extents only describe the shape of one source.
_LEAST_SEPARATION = 1.7


def add_sources(evidence: Evidence, banks: Banks, single: Fit, max_sources: int) -> list[Fit]:
    """The cells of ``single``, split into one fit for each number of sources."""
    measurement, fits, fit = evidence.measurement, [], single
    for count in range(2, max_sources + 1):
        price = (_SOURCE_PRICE + math.log(len(banks.points.sources))) / measurement.looks
        bases = [fit.parameters, *(_narrower_firsts(evidence, banks, fit.cells) if count == 2 else ())]
        starts = [
            start
            for base in bases
            for start in with_another(measurement, [banks.points, banks.patches], fit.cells, base)
        ]
        richer = race(measurement, fit.cells, starts, fit.cost - price / 4)
        richer = _reconsider(measurement, banks, richer, fit.cost - price / 4)
        kept = (richer.cost < fit.cost - price) & _are_distinct(measurement, richer)
        fits.append(fit[~kept])
        if not kept.any():
            return fits
        fit = narrow(measurement, richer[kept])
    return [*fits, fit]


def _reconsider(measurement: Measurement, banks: Banks, fit: Fit, cost_to_beat: np.ndarray) -> Fit:
    """Seek each source of the promising cells again behind the others, since it was first found without them."""
    rows = np.flatnonzero(fit.cost < cost_to_beat)
    for _ in range(by_source(fit.parameters).shape[1] if len(rows) else 0):
        # The first source goes, and comes back last; so every source has its turn.
        parameters = fit.parameters[rows]
        others = np.delete(parameters, np.s_[1 : 1 + SOURCE_SIZE], axis=1)
        others[:, WHITE] += 0.5 * parameters[:, 1 + POWER]
        starts = with_another(measurement, [banks.patches], fit.cells[rows], others)
        starts.append(np.hstack([parameters[:, :1], np.roll(parameters[:, 1:], -SOURCE_SIZE, axis=1)]))
        fit[rows] = race(measurement, fit.cells[rows], starts, np.full(len(rows), np.inf))
    return fit


def _narrower_firsts(evidence: Evidence, banks: Banks, cells: np.ndarray) -> list[np.ndarray]:
    """The best single source may be one wide blur over two, so the second is also sought beside narrower ones."""
    measurement = evidence.measurement
    point = banks.points.search(evidence.filtered(cells), evidence.inverse_clutter)
    patch = banks.wide[0].search(evidence.decluttered(cells), measurement.looks)
    starts = [start_from(measurement, cells, source, white_share=0.5) for source in (point, patch)]
    return [refine(measurement, cells, start, wide=False, steps=2).parameters for start in starts]


def with_another(
    measurement: Measurement, banks: list[SourceBank], cells: np.ndarray, base: np.ndarray
) -> list[np.ndarray]:
    """Starts with one more source: the likeliest of each bank, behind all that is known."""
    aperture = measurement.aperture
    known = source_covariances(aperture, base) + measurement.clutter_share[cells, None] * measurement.clutter
    inverse = np.linalg.inv(aperture.matrices(known))
    filtered = aperture.pack_matrices(inverse @ aperture.matrices(measurement.covariances[cells]) @ inverse)
    starts = []
    for bank in banks:
        sources = bank.search_each(filtered, aperture.pack_matrices(inverse))
        start = np.hstack([base, sources])
        # It takes over most of what was white, and a little of the weakest source.
        start[:, POWER - sources.shape[1]] = 0.7 * base[:, WHITE] + 0.2 * by_source(base)[:, :, POWER].min(axis=1)
        start[:, WHITE] = np.maximum(0.3 * base[:, WHITE], 0.01)
        starts.append(start)
    return starts


def _are_distinct(measurement: Measurement, fit: Fit) -> np.ndarray:
    sources, aperture = by_source(fit.parameters), measurement.aperture
    power = sources[:, :, POWER]
    first, second = np.triu_indices(sources.shape[1], 1)
    separation = np.zeros((len(sources), len(first)))
    spreads = aperture.phase_spreads(sources)
    for angle, variance, spread in zip(
        (AZIMUTH, ELEVATION), (AZIMUTH_VARIANCE, ELEVATION_VARIANCE), spreads, strict=True
    ):
        # A point is as wide as the beam.
        width = sources[:, :, variance] + 0.25 / (spread + 1e-9)
        apart = (sources[:, first, angle] - sources[:, second, angle] + np.pi) % (2 * np.pi) - np.pi
        separation += apart**2 / (width[:, first] + width[:, second])
    return (power.min(axis=1) > _LEAST_POWER_SHARE * power.max(axis=1)) & (separation > _LEAST_SEPARATION**2).all(
        axis=1
    )
