"""How much of an integration's stored noise is the code's sidelobes of its own echoes.

By Parseval's theorem, an echo's mean sidelobe is its power summed over the map, divided by the samples in a scan.
The noise of a cleaned integration has none.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

#: Of the part that the cells show: a given code's sidelobes in the noise gates are not quite their mean.
_SEEN_ERROR = 0.15
#: The part under the cutoff is unsure by its own size, and by up to this many times that if no cell is bright.
_MOST_UNSEEN_ERROR = 10


class ClutterSums:
    """Takes cells in any batches, and keeps three numbers for each integration."""

    def __init__(self, integrations: int, cutoff_db: float, scan_samples: int) -> None:
        self._cutoff, self._scan_samples = 10 ** (cutoff_db / 10), scan_samples
        self._snr_sum, self._cells, self._faint_cells = np.zeros((3, integrations))
        #: Set this for the integrations that were cleaned. Their cells are then ignored.
        self.cleaned = np.zeros(integrations, bool)

    @classmethod
    def joined(cls, parts: Sequence["ClutterSums"]) -> "ClutterSums":
        """The integrations of several with the same settings, one after another."""
        whole = copy.copy(parts[0])
        for name in ("_snr_sum", "_cells", "_faint_cells", "cleaned"):
            setattr(whole, name, np.concatenate([getattr(part, name) for part in parts]))
        return whole

    def add(self, integration: np.ndarray, snr_db: np.ndarray) -> None:
        """Both have one entry for each cell."""
        snr = np.exp(np.minimum(snr_db, 200.0) * (math.log(10) / 10))
        self._snr_sum += np.bincount(integration, snr, len(self._snr_sum))
        self._cells += np.bincount(integration, minlength=len(self._snr_sum))
        self._faint_cells += np.bincount(integration[snr < 2 * self._cutoff], minlength=len(self._snr_sum))

    def give_up(self, integration: np.ndarray | int) -> None:
        """For an integration that had more cells than were stored."""
        self._snr_sum[integration] = np.inf

    def correction_db(self) -> tuple[np.ndarray, np.ndarray]:
        """What to take off the noise, and its error; that is infinite where clutter may be all of the noise."""
        seen = self._snr_sum / self._scan_samples
        # A Gaussian patch has equally many cells in each octave of power, so the last one tells what lies below it.
        unseen = self._cutoff * self._faint_cells / math.log(2) / self._scan_samples
        known = seen + unseen < 1
        left = np.where(known, 1 - seen - unseen, 1)
        # Cells that are all faint are the tips of a patch that lies mostly under the cutoff.
        doubt = np.clip(self._faint_cells / (self._cells - self._faint_cells + 1), 1, _MOST_UNSEEN_ERROR)
        error = np.hypot(_SEEN_ERROR * seen, doubt * unseen) / left
        error_db = np.where(known, 10 / math.log(10) * error, np.inf)
        return np.where(self.cleaned, 0, -10 * np.log10(left)), np.where(self.cleaned, 0, error_db)
