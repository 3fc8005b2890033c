"""Chooses the cells to keep from a map of power."""

from dataclasses import dataclass

import numpy as np

from rxstream.config import Site
from rxstream.decode.threshold import snr_threshold_db


@dataclass(frozen=True, eq=False)
class Detection:
    """``power_ratio`` is the map (Doppler bin, gate) over its floor, and ``cells`` are ascending flat indices into it."""

    power_ratio: np.ndarray
    cells: np.ndarray
    cells_over_limit: int
    noise: float
    floor_db: float
    threshold_db: float
    doubtful_snr: float
    clutter_gates: range
    noise_gates: range


def detect(site: Site, power: np.ndarray, looks: int) -> Detection:
    settings = site.decode
    floor = (
        float(np.median(power))
        if settings.noise == "median"
        else float(power[:, -settings.noise_gates : -1].mean(dtype=np.float64))
    )
    ratio = power / np.float32(floor) if floor > 0 else np.zeros_like(power)
    threshold_db = snr_threshold_db(settings.snr_cutoff_db, sum(site.array.mask) * settings.scans, looks)
    kept = found = np.flatnonzero(ratio >= np.float32(1 + 10 ** (threshold_db / 10)))
    if len(found) > settings.max_cells:
        kept = np.sort(found[np.argsort(-ratio.flat[found], kind="stable")[: settings.max_cells]])
    return Detection(
        ratio,
        kept,
        len(found) - len(kept),
        floor,
        0.0,
        threshold_db,
        0.0,
        range(settings.clutter_gates),
        range(settings.gates - settings.noise_gates, settings.gates),
    )
