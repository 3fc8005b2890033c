"""Level 1: the range-Doppler cells of one integration, under ICEBEAR's names."""

from dataclasses import dataclass

import numpy as np

from rxstream.products.fields import Product, stored
from rxstream.products.samples import TIMING_MEANING

_POWER = "counts^2"
_SPREAD = "std(real) + j std(imaginary) over the scans: a standard deviation, in spite of the name"


@dataclass(frozen=True, eq=False)
class Cells(Product):
    """The cells above the threshold. Baselines run 01, 02, ... 12, ...; an antenna left out holds zeros."""

    start_sample: int = stored("<i8", "", "samples", "Start of the integration, counted from the Unix epoch")
    scans_used: int = stored("<i8", "", "", "Scans averaged, which is the number of looks")
    scan_mask: np.ndarray = stored("?", "scan", "", "Which scans were averaged")
    antennas_used: np.ndarray = stored("?", "antenna", "", "Which antennas took part")
    timing_quality: int = stored("u1", "", "", f"Worst of the antennas used: {TIMING_MEANING}")
    radio_opened_at: int = stored("<i8", "", "s", "The latest opening of their radios, Unix time; 0 if unknown")
    calibration_from: int = stored(
        "<i8", "", "s", "Date of the calibration entry applied, Unix time; 0 for the site file's"
    )
    feed_magnitude: np.ndarray = stored("<f8", "antenna", "", "The correction that was applied")
    feed_phase_deg: np.ndarray = stored("<f8", "antenna", "deg", "The correction that was applied")
    snr_threshold_db: float = stored("<f8", "", "dB", "The cutoff, raised if scans or antennas were missing")
    cells_over_limit: int = stored("<i8", "", "", "Cells above the threshold that max_cells left out")
    avg_spectra_noise: complex = stored("<c8", "", _POWER, "Noise of one antenna in one cell, as used for the SNR")
    spectra_noise: np.ndarray = stored("<c16", "antenna", _POWER, "Mean spectra of the noise gates")
    xspectra_noise: np.ndarray = stored("<c16", "baseline", _POWER, "Mean cross-spectra of the noise gates")
    spectra_clutter_corr: np.ndarray = stored("<c16", "antenna", _POWER, "Mean spectra of the clutter gates")
    xspectra_clutter_corr: np.ndarray = stored("<c16", "baseline", _POWER, "Mean cross-spectra of the clutter gates")
    doppler_shift: np.ndarray = stored("<f8", "cell", "Hz", "Positive for a shortening path")
    rf_distance: np.ndarray = stored("<f8", "cell", "km", "Total path, in gates of range_resolution")
    snr_db: np.ndarray = stored("<f4", "cell", "dB", "(power - noise) / noise, summed over the antennas")
    spectra: np.ndarray = stored("<c8", "cell antenna", _POWER, "Mean of |S_i|^2; clutter is not subtracted")
    spectra_variance: np.ndarray = stored("<c8", "cell antenna", _POWER, _SPREAD)
    xspectra: np.ndarray = stored("<c8", "cell baseline", _POWER, "Mean of S_i conj(S_j); clutter is not subtracted")
    xspectra_variance: np.ndarray = stored("<c8", "cell baseline", _POWER, _SPREAD)

    def __len__(self) -> int:
        return len(self.snr_db)


@dataclass(frozen=True, eq=False)
class RangeDopplerMap(Product):
    """The whole map of one integration, for display. It is published live and not stored."""

    start_sample: int = stored("<i8", "", "samples", "Start of the integration, counted from the Unix epoch")
    doppler_shift: np.ndarray = stored("<f4", "doppler", "Hz", "Ascending")
    rf_distance: np.ndarray = stored("<f4", "gate", "km", "Total path")
    power_db: np.ndarray = stored("<f4", "doppler gate", "dB", "Power over the noise, summed over the antennas")
