"""The time by which the ring measures age: locked stamps that have kept pace with the host's monotonic clock."""

from rxstream.products import IqBlock, Timing

#: Queues delay blocks by less than this, and an error this small costs the ring little.
_TOLERANCE_S = 60.0


class RingClock:
    """Follows one radio. Its stamps count once they have been locked, without a step, for ``settle_s``."""

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._locked_from_s: float | None = None
        self._stamp_s = self._seen_at_s = 0.0

    @property
    def now_s(self) -> float | None:
        """The latest stamp in Unix seconds, or None if it cannot be trusted."""
        is_settled = self._locked_from_s is not None and self._stamp_s - self._locked_from_s >= self._settle_s
        return self._stamp_s if is_settled else None

    def see(self, block: IqBlock, at_s: float) -> None:
        start_s, stop_s = block.start_sample / block.sample_rate_hz, block.stop_sample / block.sample_rate_hz
        keeps_pace = -_TOLERANCE_S < start_s - self._stamp_s < at_s - self._seen_at_s + _TOLERANCE_S
        if block.timing_quality > Timing.HOLDOVER:
            self._locked_from_s = None
        elif self._locked_from_s is None or not keeps_pace:
            self._locked_from_s = start_s
        self._stamp_s, self._seen_at_s = stop_s, at_s
