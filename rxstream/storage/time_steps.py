"""Notices when a live stream's time stamps step, and so decides which of two sets of data with one time is true.

When the stamps go back, the usual reason is that a wrong clock has been put right, so the newer data count. If the
stamps then jump forward again by as much, it was the step back that was wrong, and the older data count once more.
"""

import enum
import math

#: Queues delay messages unevenly, so two steps that differ by this much can still be the same.
_JITTER_S = 3.0
_JITTER_SHARE = 0.25
#: A clock that has run on for longer than this after a step is taken to be right.
_LONGEST_EXCURSION_S = 3600.0


class Step(enum.Enum):
    """How a piece of data lies against the piece before it."""

    #: It follows, with or without a gap.
    ONWARD = enum.auto()
    #: It starts before the last piece ended.
    BACK = enum.auto()
    #: It cancels the last step back, so everything since that step was stamped wrongly.
    RETURNED = enum.auto()


class TimeSteps:
    """Follows one stream. It has no clock: callers pass the host's monotonic time."""

    def __init__(self, sample_rate_hz: int) -> None:
        #: The size of the latest step that the passing of time does not explain. A step back is negative.
        self.step_s = 0.0
        #: Whether the latest piece made a step, and whether that step cancelled the one before it.
        self.has_stepped = self.has_cancelled = False
        self._rate_hz = sample_rate_hz
        self._stop_sample: int | None = None
        self._seen_at_s = 0.0
        self._stepped_at_s = -math.inf

    def see(self, start_sample: int, stop_sample: int, now_s: float) -> Step:
        """Call for each live piece, in the order of arrival."""
        last_stop, elapsed_s = self._stop_sample, now_s - self._seen_at_s
        self._stop_sample, self._seen_at_s = stop_sample, now_s
        self.has_stepped = self.has_cancelled = False
        if last_stop is None or start_sample == last_stop:
            return Step.ONWARD
        pause_s = max(0.0, elapsed_s - (stop_sample - start_sample) / self._rate_hz)
        step_s = (start_sample - last_stop) / self._rate_hz - pause_s
        is_back, cancels = start_sample < last_stop, self._cancels_last_step(step_s, now_s)
        if is_back or cancels or step_s > _JITTER_S:
            # A step that cancels another leaves the clock where it was, and so cannot itself be cancelled.
            self.step_s, self._stepped_at_s = step_s, -math.inf if cancels else now_s
            self.has_stepped, self.has_cancelled = True, cancels
        if is_back:
            return Step.BACK
        return Step.RETURNED if cancels and step_s > 0 else Step.ONWARD

    def _cancels_last_step(self, step_s: float, now_s: float) -> bool:
        size_s, miss_s = abs(self.step_s), abs(self.step_s + step_s)
        is_recent = now_s - self._stepped_at_s < _LONGEST_EXCURSION_S
        return is_recent and miss_s < min(size_s / 2, max(_JITTER_S, _JITTER_SHARE * size_s))
