"""Where a satellite is, from its two-line elements."""

from collections.abc import Sequence

import erfa
import numpy as np
from sgp4.api import Satrec

_UNIX_JULIAN_DAY = 2_440_587.5
_SECONDS_PER_DAY = 86_400


class Orbit:
    """It takes UT1 to be UTC and leaves out polar motion, which are both well within the elements' own error."""

    def __init__(self, sets: Sequence[Satrec]) -> None:
        self._sets = sets
        days = [(elements.jdsatepoch - _UNIX_JULIAN_DAY) + elements.jdsatepochF for elements in sets]
        self._epochs_s = _SECONDS_PER_DAY * np.array(days)

    def epoch_s(self, unix_s: int) -> float:
        """Of the set that is used at this time."""
        return float(self._epochs_s[self._nearest(unix_s)])

    def positions_m(self, unix_s: int, offsets_s: np.ndarray) -> np.ndarray:
        """Earth-centred, as (time, 3); NaN once the orbit has decayed. Offsets keep digits that Unix time loses."""
        days, seconds = divmod(unix_s, _SECONDS_PER_DAY)
        fraction = (seconds + np.asarray(offsets_s, float)) / _SECONDS_PER_DAY
        whole = np.full(fraction.shape, _UNIX_JULIAN_DAY + days)
        errors, position_km, _ = self._sets[self._nearest(unix_s)].sgp4_array(whole, fraction)
        x, y, z = 1000 * np.where(errors == 0, position_km.T, np.nan)
        turned = (x + 1j * y) * np.exp(-1j * erfa.gmst82(whole, fraction))
        return np.column_stack([turned.real, turned.imag, z])

    def _nearest(self, unix_s: int) -> int:
        return int(np.abs(self._epochs_s - unix_s).argmin())
