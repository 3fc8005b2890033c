"""Compact sources on a diffuse sky, which no Gaussian describes.

With very many looks, a Gaussian widens to soak up whatever glow lies beside its source, and drifts off it. The long
baselines tell: they still hear a core that so wide a source could not have.
"""

import numpy as np

from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, source_covariances
from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, POWER, by_source
from rxstream.imaging.refine import refine
from rxstream.imaging.search import SourceBank
from rxstream.imaging.several import with_another

#: A core is this many times what the wide fit predicts, and stands this many standard errors above it.
_LEAST_EXCESS, _LEAST_SIGMAS = 1.5, 6.0
#: A point is compact if the long baselines hear this share of its power.
_COMPACT_SHARE = 0.5


def prefer_cores(evidence: Evidence, bank: SourceBank, fit: Fit, best_points: np.ndarray) -> Fit:
    """Where wide sources leave a cell unexplained, put as many points in their place if the long baselines agree.

    ``best_points`` holds the parameters of the best single point for each row of the fit.
    """
    measurement, aperture = evidence.measurement, evidence.measurement.aperture
    sources = by_source(fit.parameters)
    rows = np.flatnonzero(evidence.unexplained(fit) & sources[:, :, AZIMUTH_VARIANCE:].any(axis=(1, 2)))
    if not len(rows):
        return fit
    cells = fit.cells[rows]
    points = refine(measurement, cells, best_points[rows], wide=False)
    for _ in range(1, sources.shape[1]):
        points = refine(measurement, cells, with_another(measurement, [bank], cells, points.parameters)[0], wide=False)

    found, lengths = by_source(points.parameters), np.linalg.norm(aperture.baselines_rad, axis=1)
    long = lengths >= np.median(lengths)
    fronts = aperture.steering(found[:, :, AZIMUTH], found[:, :, ELEVATION])
    undo = fronts[:, :, aperture.first[long]].conj() * fronts[:, :, aperture.second[long]]
    heard, predicted = (
        (aperture.cross(packed)[:, None, long] * undo).real.mean(axis=2)
        for packed in (measurement.signal(cells), source_covariances(aperture, fit.parameters[rows]))
    )
    noise = 1 / np.sqrt(2 * measurement.looks * long.sum())
    has_core = ((heard > _LEAST_EXCESS * predicted) & (heard - predicted > _LEAST_SIGMAS * noise)).any(axis=1)
    better = has_core & (heard > _COMPACT_SHARE * found[:, :, POWER]).all(axis=1)
    fit[rows[better]] = points[better]
    return fit
