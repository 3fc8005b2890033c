"""Puts another feed correction on Level 1 cells, in place of the one that they were decoded with."""

import dataclasses

import numpy as np

from rxstream.config import Site
from rxstream.config.calibration import Correction, feed_factors
from rxstream.products import Cells
from rxstream.timebase import EPOCH, to_datetime


def with_correction_in_force(site: Site, cells: Cells) -> Cells:
    """Undated corrections replace nothing unless asked to, since an old file may well know its own better."""
    correction = site.correction_at(to_datetime(cells.start_sample, site.sample_rate_hz))
    return recalibrated(cells, correction) if site.calibration.as_of or correction.valid_from > EPOCH else cells


def recalibrated(cells: Cells, correction: Correction) -> Cells:
    """The spectra, clutter and noise change; the choice of cells, their SNR and their spreads stay as they were.

    Cells that do not say what they were decoded with are left alone.
    """
    applied = np.array([cells.feed_magnitude, cells.feed_phase_deg])
    if not np.isfinite(applied).all():
        return cells
    cells = dataclasses.replace(cells, calibration_from=int(correction.valid_from.timestamp()))
    if np.array_equal(applied, [correction.magnitude, correction.phase_deg]):
        return cells
    change = correction.factors / feed_factors(*applied)
    first, second = np.triu_indices(len(change), 1)
    factors = {"spectra": np.abs(change) ** 2, "xspectra": change[first] * change[second].conj()}
    changed = {
        name + suffix: getattr(cells, name + suffix) * factor.astype(np.complex64)
        for name, factor in factors.items()
        for suffix in ("", "_noise", "_clutter_corr")
    }
    return dataclasses.replace(
        cells,
        feed_magnitude=np.array(correction.magnitude),
        feed_phase_deg=np.array(correction.phase_deg),
        **changed,
    )
