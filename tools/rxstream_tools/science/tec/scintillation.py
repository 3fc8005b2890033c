"""S4 and σφ, in windows of ten seconds."""

import numpy as np

from rxstream_tools.science.tec.phases import Phases
from rxstream_tools.science.tec.tracks import Track

WINDOW_S = 10
_FEWEST_LOOKS = 100


def indices(track: Track, phases: Phases) -> tuple[np.ndarray, np.ndarray]:
    """S4, and σφ in radians, as (band, second). Both have the noise taken out, and are NaN where looks are too few."""
    s4, sigma_phi = np.full((2, 2, len(track.seconds)), np.nan)
    windows, times_s = (track.start_s + track.seconds) // WINDOW_S, track.look_times_s
    look_windows = (track.start_s + np.floor(phases.times_s)) // WINDOW_S
    for window in np.unique(windows):
        own, followed = windows == window, look_windows == window
        for band in range(2):
            valid = track.fields["valid"][own, band]
            if min(valid.sum(), followed.sum()) < _FEWEST_LOOKS:
                continue
            noise = track.fields["noise"][own, band].mean()
            power = (np.abs(track.fields["looks"][own, band]) ** 2).sum(axis=1)[valid] - 2 * noise
            trend = power - _detrended(times_s[own][valid], power, np.zeros(len(power), int))
            signal = max(power.mean(), noise)
            s4[band, own] = _less_noise(np.var(power - trend) / signal**2, 2 * noise * (signal + noise) / signal**2)
            wander = _detrended(phases.times_s[followed], phases.radians[band, followed], phases.arc[followed])
            sigma_phi[band, own] = _less_noise(np.var(wander), noise / (2 * signal))
    return s4, sigma_phi


def _detrended(times_s: np.ndarray, values: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Less a quartic, which takes what is slower than about 0.2 Hz, and a level for each arc."""
    time = (times_s - times_s.mean()) / WINDOW_S
    design = np.column_stack([np.vander(time, 5)[:, :-1], arcs[:, None] == np.unique(arcs)])
    values = values - values.mean()
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def _less_noise(variance: float, noise_variance: float) -> float:
    return float(np.sqrt(max(0, variance - noise_variance)))
