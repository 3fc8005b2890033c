"""The time that files are aged by. It comes from the stamps of locked data, and never from the host's clock."""

import math
import time
from collections.abc import Callable

from rxstream.config import Site
from rxstream.products import Timing
from rxstream.timebase import SECONDS_PER_HOUR

#: Seconds of steady, locked data that are needed before the first time is believed.
SETTLING_S = 60.0
#: The same for a time that is ahead of one that was believed, or of the host's.
_DOUBTFUL_SETTLING_S = 3600.0
#: Queues and stalls shift stamps against the monotonic clock. A shift this small cannot matter to a limit in days.
_SLACK_S = 120.0


class LockedTime:
    """Follows the live data of any number of radios. Callers pass the host's monotonic time.

    A stamp's offset is its Unix time less the monotonic time of its arrival. True stamps keep nearly one offset.
    ``host_clock`` can only make a stamp wait longer to be believed.
    """

    def __init__(self, site: Site, host_clock: Callable[[], float] = time.time) -> None:
        #: The Unix time of the latest locked data that are believed, or None before there are any.
        self.latest_s: float | None = None
        self._rate_hz, self._host_clock = site.sample_rate_hz, host_clock
        self._longest_piece_s = max(1.0, site.integration_seconds)
        self._offset_s = -math.inf
        #: The run of data that is not believed yet: its offset, its last stamp, and how many seconds it has had.
        self._trial_offset_s = self._trial_stamp_s = self._trial_s = 0.0

    def see(self, stop_sample: int, timing_quality: int, monotonic_s: float) -> None:
        """Call for each live block or product."""
        if timing_quality > Timing.HOLDOVER:
            return
        stamp_s = stop_sample / self._rate_hz
        offset_s = stamp_s - monotonic_s
        if offset_s <= self._offset_s + _SLACK_S or self._passes_trial(stamp_s, offset_s):
            # Stamps that go back only put deleting off. The offset stays, so that their return is no leap.
            self.latest_s, self._offset_s = stamp_s, max(self._offset_s, offset_s)
            self._trial_s = 0.0

    def present_s(self, monotonic_s: float) -> float | None:
        """The Unix time now, carried on through any loss of lock. Use it only to tell which files are in the future."""
        return None if self.latest_s is None else self._offset_s + monotonic_s

    def _passes_trial(self, stamp_s: float, offset_s: float) -> bool:
        if abs(offset_s - self._trial_offset_s) > _SLACK_S:
            self._trial_stamp_s, self._trial_s = stamp_s, 0.0
        elif stamp_s > self._trial_stamp_s:
            # A gap is no evidence, and five radios that send the same second count once.
            self._trial_s += min(stamp_s - self._trial_stamp_s, self._longest_piece_s)
            self._trial_stamp_s = stamp_s
        self._trial_offset_s = offset_s
        is_doubtful = self.latest_s is not None or stamp_s > self._host_clock() + SECONDS_PER_HOUR
        return self._trial_s >= (_DOUBTFUL_SETTLING_S if is_doubtful else SETTLING_S)
