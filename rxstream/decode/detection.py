"""Chooses the cells to keep from a map of power, and judges whether the map's floor is only noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from rxstream.config import Site
from rxstream.decode.threshold import snr_threshold_db

#: Interference reaches every gate alike, and echoes seldom reach all of this many bands of gates.
_BANDS = 16
#: The chance that one cell of the floor passes its ceiling.
_CEILING_CHANCE = 1e-7
#: A floor whose peaks stand this many times as high as those of noise holds something else.
_ROUGH_FLOOR = 1.3


@dataclass(frozen=True, eq=False)
class Detection:
    """``power_ratio`` is the map (Doppler bin, gate) over its floor, and ``cells`` are ascending flat indices into it.

    ``noise`` is summed over the antennas. The other numbers go into the fields of ``Cells`` that have their names.
    """

    power_ratio: np.ndarray
    cells: np.ndarray
    cells_over_limit: int
    noise: float
    floor_db: float
    threshold_db: float
    doubtful_snr: float
    clutter_gates: range
    noise_gates: range


def usual_bands(site: Site) -> tuple[range, range]:
    """The gates that measure the clutter, and those that measure the noise."""
    settings = site.decode
    return range(settings.clutter_gates), range(settings.gates - settings.noise_gates, settings.gates)


def floor_of(site: Site, power: np.ndarray, noise_gates: range) -> float:
    """The power of a cell that holds no echo."""
    if site.decode.noise == "median":
        return float(np.median(power))
    # ICEBEAR leaves the very last gate out; so do we, to keep the same cells at the edge of the threshold.
    return float(power[:, noise_gates.start : noise_gates.stop - 1].mean(dtype=np.float64))


def floor_ceiling(gate_peaks: np.ndarray, bins: int, looks: int) -> tuple[float, bool]:
    """How high the floor's own peaks may reach, and whether that is more than noise explains.

    ``gate_peaks`` is the highest cell of each gate, over the floor. The quietest band of gates shows the peaks of the
    floor alone. They are extrapolated as if exponential, which the sidelobes of one steady signal are.
    """
    bands = min(_BANDS, len(gate_peaks))
    width = len(gate_peaks) // bands
    seen = float(gate_peaks[: bands * width].reshape(bands, width).max(axis=1).min())
    seen_chance = min(math.log(1 + bands) / (width * bins), 0.05)
    noise_peak, noise_ceiling = gammainccinv(looks, [seen_chance, _CEILING_CHANCE]) / looks
    if seen - 1 <= _ROUGH_FLOOR * (noise_peak - 1):
        return float(noise_ceiling), False
    return 1 + (seen - 1) * (math.log(_CEILING_CHANCE) + 1) / (math.log(seen_chance) + 1), True


def detect(
    site: Site,
    power: np.ndarray,
    looks: int,
    bands: tuple[range, range] | None = None,
    noise_share: float = 1.0,
    is_cluttered: bool = False,
    max_doubtful_cells: int | None = None,
) -> Detection:
    """The cells of ``power`` (Doppler bin, gate) that stand above its floor. ``looks`` is antennas times scans.

    ``bands`` stands in for ``usual_bands``, and ``noise_share`` is the share of the floor that is noise. A floor that
    ``is_cluttered`` is reported as doubtful even if it is smooth, since it hides weak echoes.
    """
    settings = site.decode
    clutter_gates, noise_gates = bands or usual_bands(site)
    floor = floor_of(site, power, noise_gates)
    ratio = power / np.float32(floor) if floor > 0 else np.zeros_like(power)
    threshold_db = snr_threshold_db(settings.snr_cutoff_db, sum(site.array.mask) * settings.scans, looks)
    threshold = np.float32(1 + 10 ** (threshold_db / 10))
    kept = found = np.flatnonzero(ratio >= threshold)
    ceiling, is_rough = floor_ceiling(ratio.max(axis=0), len(ratio), looks)
    is_doubtful = is_cluttered or (is_rough and ceiling > threshold)
    most = settings.max_cells
    if is_doubtful and max_doubtful_cells is not None:
        most = min(most, int(np.count_nonzero(ratio.flat[found] > ceiling)) + max_doubtful_cells)
    if len(found) > most:
        kept = np.sort(found[np.argsort(-ratio.flat[found], kind="stable")[:most]])
    floor_db = -10 * math.log10(noise_share) + 0.0
    return Detection(
        power_ratio=ratio,
        cells=kept,
        cells_over_limit=len(found) - len(kept),
        noise=floor * noise_share,
        floor_db=floor_db,
        threshold_db=threshold_db + floor_db,
        doubtful_snr=(ceiling - 1) / noise_share if is_doubtful else 0.0,
        clutter_gates=clutter_gates,
        noise_gates=noise_gates,
    )
