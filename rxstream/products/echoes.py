"""Level 2: located echoes, as flat columns under ICEBEAR's names."""

import enum
from dataclasses import dataclass

import numpy as np

from rxstream.products.fields import Product, stored
from rxstream.products.samples import TIMING_MEANING


class Flag(enum.IntFlag):
    """Why a row is doubtful. A row with no flag is valid."""

    NO_DIRECTION = 1
    NO_POSITION = 2
    OUTSIDE_FIELD_OF_VIEW = 4
    BELOW_HORIZON = 8
    POOR_FIT = 16
    TIMING_UNLOCKED = 32
    SIDELOBE = 64
    INTERFERENCE = 128
    AMBIGUOUS_LOBE = 256


FLAG_MEANINGS = {
    Flag.NO_DIRECTION: "Too few antennas, or spectra that are not finite; angles and position are NaN",
    Flag.NO_POSITION: "The direct signal, or a path shorter than it; the position is NaN",
    Flag.OUTSIDE_FIELD_OF_VIEW: "The echo is outside the site's field of view",
    Flag.BELOW_HORIZON: "The elevation, after the elevation model, is zero or less",
    Flag.POOR_FIT: "The fitted sources leave much of the cell's power unexplained",
    Flag.TIMING_UNLOCKED: "A radio's reference was unlocked, or GPS was away for longer than the holdover limit",
    Flag.SIDELOBE: "Weak enough to be the code's sidelobe of an echo at another range, and from that echo's direction",
    Flag.INTERFERENCE: "No stronger than the peaks of the interference or self-clutter that was not removed",
    Flag.AMBIGUOUS_LOBE: "A direction in another lobe of the array fits nearly as well",
}

_INTEGRATIONS = "integrations"


@dataclass(frozen=True, eq=False)
class Echoes(Product):
    """The rows of one integration: one for each source in each Level 1 cell."""

    start_sample: int = stored("<i8", "", "samples", "Start, counted from the Unix epoch", _INTEGRATIONS)
    scans_used: int = stored("<i8", "", "", "Scans averaged", _INTEGRATIONS)
    antennas_used: int = stored("<i8", "", "", "Antennas imaged with", _INTEGRATIONS)
    timing_quality: int = stored("u1", "", "", TIMING_MEANING, _INTEGRATIONS)
    calibration_from: int = stored(
        "<i8", "", "s", "Date of the calibration entry imaged with; 0 for none", _INTEGRATIONS
    )
    calibration_verified: int = stored(
        "u1", "", "", "1 if no radio was opened or has slipped since it was measured", _INTEGRATIONS
    )
    noise: float = stored("<f8", "", "counts^2", "Level 1's avg_spectra_noise", _INTEGRATIONS)

    time: np.ndarray = stored("<f8", "row", "s", "Start of the integration, Unix time")
    rf_distance: np.ndarray = stored("<f8", "row", "km", "Total path, as in Level 1")
    snr_db: np.ndarray = stored("<f8", "row", "dB", "Of the whole cell, as in Level 1")
    doppler_shift: np.ndarray = stored("<f8", "row", "Hz", "Positive for a shortening path")
    latitude: np.ndarray = stored("<f8", "row", "deg", "WGS84")
    longitude: np.ndarray = stored("<f8", "row", "deg", "WGS84, from -180 to 180")
    altitude: np.ndarray = stored("<f8", "row", "km", "Above the WGS84 ellipsoid")
    slant_range: np.ndarray = stored("<f8", "row", "km", "From the receiver")
    azimuth: np.ndarray = stored("<f8", "row", "deg", "East of true north, in [0, 360)")
    elevation: np.ndarray = stored("<f8", "row", "deg", "After the elevation model")
    velocity_azimuth: np.ndarray = stored("<f8", "row", "deg", "Of the Bragg vector at the echo, east of north")
    velocity_elevation: np.ndarray = stored("<f8", "row", "deg", "Of the Bragg vector at the echo")
    velocity_magnitude: np.ndarray = stored("<f8", "row", "m/s", "Speed along the Bragg vector, signed as the Doppler")
    azimuth_error: np.ndarray = stored("<f8", "row", "deg", "Standard error from noise; calibration is not counted")
    elevation_error: np.ndarray = stored("<f8", "row", "deg", "Standard error from noise; calibration is not counted")
    azimuth_extent: np.ndarray = stored("<f8", "row", "deg", "Gaussian sigma of the source; 0 if unresolved")
    elevation_extent: np.ndarray = stored("<f8", "row", "deg", "Gaussian sigma of the source; 0 if unresolved")
    azimuth_extent_error: np.ndarray = stored("<f8", "row", "deg", "How much wider the source is at one standard error")
    elevation_extent_error: np.ndarray = stored("<f8", "row", "deg", "How much wider it is at one standard error")
    source_snr_db: np.ndarray = stored("<f8", "row", "dB", "Fitted power of this source over the clutter")
    fit_quality: np.ndarray = stored("<f8", "row", "", "Share of the cell's cross-power that the fit explains, 0 to 1")
    cell: np.ndarray = stored("<i4", "row", "", "Index of the cell in its Level 1 integration")
    source: np.ndarray = stored("<i2", "row", "", "0 for the strongest source of a cell, 1 for the next, and so on")
    flags: np.ndarray = stored("<u2", "row", "", "Sum of the flags that apply")
    raw_elevation: np.ndarray = stored("<f8", "row", "deg", "What the array measured", "dev")
    valid: np.ndarray = stored("i1", "row", "", "1 where no flag is set", "dev")

    cleaned: int = stored("u1", "", "", "Level 1's cleaned", _INTEGRATIONS, default=0)
    doubtful_snr: float = stored("<f8", "", "", "Level 1's doubtful_snr", _INTEGRATIONS, default=0.0)

    def __len__(self) -> int:
        return len(self.time)
