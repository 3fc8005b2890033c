"""What the fit of the echoes does to everything that it is not meant to fit. docs/cleaning.md has the equations.

The fit of a tap with the expected SNR s takes the share w = s g / (1 + s g) of whatever lies in that cell. Over all
cells it so takes sum(w) / L of every other echo's amplitude, for L samples in a scan, and leaves the gain g. Dividing
what is left by g, and adding the fitted main lobes, gives every cell its true amplitude.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

#: The fit may take at most this share of the samples' freedom. Past that it settles too slowly to be of use.
_MOST_LOAD = 0.55
#: A tap of less than this SNR would give up too little echo to be worth its time.
_LEAST_SNR = 0.1


class FitCost:
    """``priors`` has, for each code, the expected SNR of each tap (Doppler bin, gate), or is empty for no fit.

    ``kept_share`` is what blanking and notching have left of the samples.
    """

    def __init__(self, priors: Sequence[np.ndarray], kept_share: float, scan_samples: int) -> None:
        self.priors, self._kept_share, self._scan_samples = priors, max(kept_share, 1e-3), scan_samples
        self.gain = self._kept_share
        if len(snr := _lit(priors)):
            self.gain = brentq(
                lambda gain: gain - self._kept_share + self._load(gain * snr), 0, self._kept_share, xtol=1e-5
            )
        self._missed = [1 / (1 + np.float32(self.gain) * prior) for prior in priors]
        taken = sum(float(np.square(1 - share).sum()) for share in self._missed) / scan_samples
        #: The floor of the map is the noise plus the leftover, over this.
        self.floor_gain = self._kept_share - taken

    def refitted(self, tap_snrs: Sequence[np.ndarray], noise_share: float) -> "FitCost":
        """Another fit of the same samples, for taps whose SNR is over a floor of which ``noise_share`` is noise.

        If that would take too much of the samples' freedom, the fit expects more noise than there is.
        """
        scale, lit, most = 1 / noise_share, _lit(tap_snrs), _MOST_LOAD * self._kept_share
        gain = self._kept_share - most
        if self._load(gain * scale * lit) > most:
            scale = brentq(lambda scale: self._load(gain * scale * lit) - most, 0, scale, rtol=1e-3)
        priors = [np.where(scale * snr >= _LEAST_SNR, np.float32(scale) * snr, 0) for snr in tap_snrs]
        return FitCost(priors, self._kept_share, self._scan_samples)

    def leftover(self, snrs: Sequence[np.ndarray]) -> float:
        """The power in one cell of the sidelobes of what the fit misses, in the unit of these SNRs of the taps."""
        missed = (
            [snr * np.square(share) for snr, share in zip(snrs, self._missed, strict=True)] if self._missed else snrs
        )
        return sum(float(snr.sum()) for snr in missed) / self._scan_samples

    def _load(self, snr: np.ndarray) -> float:
        return float((snr / (1 + snr)).sum()) / self._scan_samples


def _lit(snrs: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(snr[snr > 0] for snr in snrs)])
