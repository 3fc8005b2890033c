"""Finds antennas whose samples look well but whose echoes do not match the others'.

Echoes are far enough away to reach every antenna in the same cell, with about the same SNR.
"""

import numpy as np
from scipy.special import fdtri, gammainccinv, gammaincinv

from rxstream.config import Site
from rxstream.products import Cells, Fault

_MOST_CELLS = 256
#: An echo this far above the clutter on most antennas cannot be missing from one by chance.
_CLEAR_RATIO = 10
#: One slipped scan in ten moves a tenth of the power. In a storm, fading moves far less.
_STRAY_SHARE = 0.06
_MOST_DEAF_SHARE = 0.15
_NOISE_RATIO = 1.6
#: What an echo may still have on the antennas where it seems to be noise.
_LEAST_FADED_EXCESS = 0.3


def odd_antennas(site: Site, cells: Cells, is_echo: np.ndarray, span: tuple[int, int]) -> list[Fault]:
    """Faults over ``span``. ``is_echo`` leaves out the direct signal, which real antennas hear very unequally."""
    antennas = np.flatnonzero(cells.antennas_used & (cells.spectra_clutter_corr.real > 0))
    rows = np.flatnonzero(is_echo)
    rows = rows[np.argsort(-cells.snr_db[rows], kind="stable")[:_MOST_CELLS]]
    if len(antennas) < 3 or not len(rows):
        return []
    looks = cells.scans_used
    ratio = cells.spectra[rows].real[:, antennas] / cells.spectra_clutter_corr.real[antennas]
    common = np.maximum(np.median(ratio, axis=1), 1)
    excess, clear = np.maximum(ratio - 1, 0), common > _CLEAR_RATIO
    stray = excess * (ratio > common[:, None] * gammainccinv(looks, 1e-12) / looks)
    stray *= stray > _fading_excess(looks, 1e-3)
    strays = stray.sum(axis=0) > _STRAY_SHARE * excess.sum(axis=0)
    # A step in phase within a scan smears an echo over the next Doppler bins, in the antennas that took it.
    beside_clear = (common < _NOISE_RATIO) & np.isin(cells.rf_distance[rows], cells.rf_distance[rows][clear])
    smeared = (stray > _fading_excess(looks, 1e-7))[beside_clear].any(axis=0)
    deaf_share = min(_MOST_DEAF_SHARE, gammaincinv(looks, 1e-6) / looks)
    is_deaf = excess[clear].sum(axis=0) < deaf_share * (common[clear] - 1).sum()
    found: dict[tuple[str, str], list[int]] = {}
    for index in np.flatnonzero(strays | is_deaf | smeared):
        cause = ("no signal", "") if is_deaf[index] else ("phase slip", "within a scan")
        if strays[index]:
            cause = _stray_cause(site, cells, rows, common, stray[:, index].argmax())
        found.setdefault(cause, []).append(int(antennas[index]))
    if 2 * sum(map(len, found.values())) >= len(antennas):
        return []
    return [Fault(span[0], span[1] - span[0], tuple(odd), *cause) for cause, odd in found.items()]


def _fading_excess(looks: int, chance: float) -> float:
    """With few looks, a wide echo can fade to noise on most antennas and still have this much on a far one."""
    return _LEAST_FADED_EXCESS * fdtri(2 * looks, 2 * looks, 1 - chance)


def _stray_cause(site: Site, cells: Cells, rows: np.ndarray, common: np.ndarray, stray: int) -> tuple[str, str]:
    """If the others hear an echo at the stray cell's Doppler shift, it is that echo, out of place."""
    doppler_hz, distance_km = cells.doppler_shift[rows], cells.rf_distance[rows]
    heard = np.where(doppler_hz == doppler_hz[stray], common, 0)
    if heard.max() < 2:
        return "interference", f"at {doppler_hz[stray]:g} Hz"
    gates = (distance_km[stray] - distance_km[heard.argmax()]) / site.range_resolution_km
    return "time slip", f"about {round(gates):+d} samples"
