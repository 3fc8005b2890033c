"""Sums up the bursts of one window, and tells them from what only looks like bursts: the fading of strong echoes."""

import numpy as np
import scipy.ndimage

from rxstream.clean.sighting import Sighting
from rxstream.clean.survey import SLOT_SAMPLES
from rxstream.products import InterfererKind

#: The fit of an echo can leave a brief spike of up to this share of its power.
_MISFIT_SHARE = 0.3
#: It can leave more this near to the end of a scan, or to a sudden change in the echo's mean over this many slots.
_MISFIT_REACH_SLOTS, _MISFIT_MEAN_SLOTS = 32, 4
#: A fading echo has peaks of up to this many times its mean power in this many slots on either side.
_FADING_RATIO, _BESIDE_SLOTS = 8, 4
#: A burst with less than this share of the strongest one's energy is a splinter, and is not counted.
_LEAST_ENERGY_SHARE = 0.02


class BurstReport:
    """``factors`` are the feed corrections. Wherever it is an argument, ``echoes`` is (antenna, sample)."""

    def __init__(self, factors: np.ndarray, slots: int, scan_samples: int) -> None:
        self._factors, self._scan_samples = factors[:, None], scan_samples
        self._covariance = np.zeros((len(factors),) * 2, complex)
        self._slot_power = np.zeros(slots)
        self._echoes_beside: Sighting | None = None

    def add(self, voltages: np.ndarray, slot_power: np.ndarray, slots: np.ndarray) -> None:
        """Before the boolean ``slots`` are blanked."""
        self._covariance += self._covariance_in(voltages, slots)
        self._slot_power[slots] = slot_power[slots]

    def compare_with(self, echoes: np.ndarray) -> None:
        """Note the fitted echoes around the bursts so far."""
        is_burst = self._slot_power > 0
        if is_burst.any():
            beside = scipy.ndimage.maximum_filter1d(is_burst, 2 * _BESIDE_SLOTS + 1) & ~is_burst
            covariance = self._covariance_in(echoes, beside)
            power = covariance.diagonal().real.mean() / max(SLOT_SAMPLES * int(beside.sum()), 1)
            self._echoes_beside = Sighting(InterfererKind.BURSTS, power, covariance)

    def is_misfit(self, power: float, echoes: np.ndarray, start_slot: int, stop_slot: int) -> bool:
        """Whether this power in these slots may be what the fit missed of a cancelled echo, as where that starts."""
        first, last = (
            (start_slot - _MISFIT_REACH_SLOTS) * SLOT_SAMPLES,
            (stop_slot + _MISFIT_REACH_SLOTS) * SLOT_SAMPLES,
        )
        if first // self._scan_samples != last // self._scan_samples or last > echoes.shape[1]:
            return True
        nearby = (np.abs(self._factors * echoes[:, first:last]) ** 2).mean(axis=0)
        levels = scipy.ndimage.uniform_filter1d(nearby, _MISFIT_MEAN_SLOTS * SLOT_SAMPLES)
        return power < max(np.ptp(levels), _MISFIT_SHARE * levels.mean())

    def sighting(self, seconds: float, carriers: list[Sighting]) -> Sighting | None:
        """All the bursts, in this much time, unless an echo or one of the carriers explains them."""
        bursts = np.flatnonzero(np.diff(self._slot_power > 0, prepend=False, append=False)).reshape(-1, 2)
        if not len(bursts):
            return None
        energies = np.add.reduceat(self._slot_power, bursts[:, 0])
        counted = energies > _LEAST_ENERGY_SHARE * energies.max()
        power = energies[counted].sum() / np.diff(bursts[counted]).sum()
        found = Sighting(InterfererKind.BURSTS, power, self._covariance, rate_hz=counted.sum() / seconds)
        echoes = self._echoes_beside
        is_fading = echoes is not None and power < _FADING_RATIO * echoes.power and found.is_from(echoes)
        # A carrier clicks when it is keyed, and where the samples begin and end.
        is_clicks = any(power < carrier.power and found.is_from(carrier) for carrier in carriers)
        return None if is_fading or is_clicks else found

    def _covariance_in(self, voltages: np.ndarray, slots: np.ndarray) -> np.ndarray:
        heard = voltages[:, np.flatnonzero(np.repeat(slots, SLOT_SAMPLES))] * self._factors.astype(np.complex64)
        return heard @ heard.conj().T
