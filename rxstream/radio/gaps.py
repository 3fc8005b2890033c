"""Accounts for the samples that one radio does not deliver, from its blocks' time stamps and the host's clock."""

import collections
import math
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.products import Fault, GapCause, IqBlock
from rxstream.products.losses import Losses
from rxstream.radio.trouble import HOST_REMEDY

#: A driver may hold samples back for 3.5 s, for a PPS edge to confirm their time. Older ones are lost.
_LATEST_SAMPLE_S = 4.0
#: Time stamps that run this far ahead of the host's clock, with no error reported, have stepped.
_SMALLEST_STEP_S = 0.5
#: No radio's clock drifts this fast against the host's.
_MOST_DRIFT = 1e-3
_RECENT_S = 60.0
#: Recent gaps are an alarm from this many on, or if they span this long. One brief gap is only a warning.
_REPEATED_GAPS = 3
_LASTING_S = 5.0
_NETWORK_REMEDY = "check the network cable, the MTU and other traffic on the radio's link"
_REMEDIES = {GapCause.OVERFLOW.words: HOST_REMEDY, GapCause.PACKET_LOSS.words: _NETWORK_REMEDY}
_OTHER_REMEDY = "if it recurs, check the radio's power, network cable, 10 MHz and PPS"


class GapAccount:
    """``delivered`` and ``waited`` return the pieces that are due for the fault log. Times are monotonic."""

    def __init__(self, site: Site, radio: Radio, piece_s: float) -> None:
        self.samples_lost = self.time_steps = 0
        #: The size of the latest step of the time stamps.
        self.step_s = 0.0
        self._rate_hz, self._antennas = site.sample_rate_hz, radio.antennas
        self._latest_s = _LATEST_SAMPLE_S + site.acquisition.block_seconds
        self._losses = Losses(site.sample_rate_hz, piece_s)
        self._stop_sample: int | None = None
        self._block_at_s = 0.0
        #: How far the stamps of the promptest blocks are ahead of the host's clock.
        self._lead_s = -math.inf
        #: The part of an outage that was last counted, while the outage lasts.
        self._outage: Fault | None = None
        #: When each of the last gaps ended, and the gap.
        self._gaps: collections.deque[tuple[float, Fault]] = collections.deque(maxlen=_REPEATED_GAPS)

    @property
    def count(self) -> int:
        return self._losses.count

    @property
    def recent(self) -> list[dict[str, Any]]:
        return self._losses.recent

    def delivered(
        self, block: IqBlock, now_s: float, interruption: str, blamed: GapCause = GapCause.RESTART
    ) -> list[Fault]:
        """Account for any gap before this block. A restart is logged as ``blamed``, with the driver's reason."""
        start, earlier_stop, outage = int(block.start_sample), self._stop_sample, self._outage
        self._stop_sample, self._outage = start + block.samples.shape[1], None
        cause = next((cause for cause in GapCause if cause and cause == block.gap_cause), GapCause.TIME_JUMP)
        jump = 0 if earlier_stop is None else start - earlier_stop
        lost = jump - self._follow_stamps(self._stop_sample, jump, cause, now_s)
        parts = []
        if earlier_stop is not None and lost > 0:
            words = (blamed.words, interruption) if cause == GapCause.RESTART else (cause.words, "")
            if outage and interruption in ("", outage.detail):
                words = (outage.cause, outage.detail)
            gap = Fault(earlier_stop, lost, self._antennas, *words)
            self._gaps.append((now_s, gap))
            if rest := gap.within(outage.stop_sample if outage else earlier_stop, gap.stop_sample):
                parts.append(rest)
        return self._add(parts, None)

    def waited(self, asked_at_s: float, interruption: str, blamed: GapCause = GapCause.RESTART) -> list[Fault]:
        """Account for a read, begun at ``asked_at_s``, that gave no block. Only what is surely lost is counted."""
        if self._stop_sample is None:
            return []
        until_sample = self._stop_sample + int((asked_at_s - self._block_at_s - self._latest_s) * self._rate_hz)
        start = self._outage.stop_sample if self._outage else self._stop_sample
        if until_sample <= start:
            return []
        if interruption:
            words = (blamed.words, interruption)
        else:
            words = (self._outage.cause, self._outage.detail) if self._outage else ("gap", "the radio gives no samples")
        self._outage = Fault(start, until_sample - start, self._antennas, *words)
        return self._add([self._outage], until_sample)

    def close(self) -> list[Fault]:
        """The rest of an outage that outlasts the daemon."""
        return self._add([], None)

    def recent_gaps(self, now_s: float) -> tuple[str | None, bool]:
        """The gaps that ended in the last minute in words, if any, and whether they call for an alarm."""
        gaps = [(at_s, gap) for at_s, gap in self._gaps if now_s - at_s <= _RECENT_S]
        if not gaps:
            return None, False
        first, last = gaps[0][1], gaps[-1][1]
        is_alarm = len(gaps) >= _REPEATED_GAPS or last.stop_sample - first.start_sample >= _LASTING_S * self._rate_hz
        when = "in the last minute" if len(gaps) == 1 else "in the latest of several gaps in the last minute"
        cause = f"{last.cause} ({last.detail})" if last.detail else last.cause
        amount = f"{last.length_samples} samples ({last.length_samples / self._rate_hz:g} s)"
        return f"lost {amount} {when}: {cause}; {_REMEDIES.get(last.cause, _OTHER_REMEDY)}", is_alarm

    def _follow_stamps(self, stop_sample: int, jump_samples: int, cause: GapCause, now_s: float) -> int:
        """Notice a step of the time stamps. Returns how much of their jump is surely a step, and not lost samples."""
        lead_s = stop_sample / self._rate_hz - now_s
        expected_s = self._lead_s - _MOST_DRIFT * (now_s - self._block_at_s)
        self._lead_s, self._block_at_s = lead_s if jump_samples < 0 else max(lead_s, expected_s), now_s
        step_s = jump_samples / self._rate_hz
        if jump_samples > 0:
            step_s = min(step_s, lead_s - expected_s)
        # A smaller step may only show that the blocks before it were late.
        is_sure = jump_samples < 0 or step_s > self._latest_s
        if is_sure or (cause == GapCause.TIME_JUMP and step_s > _SMALLEST_STEP_S):
            self.time_steps, self.step_s = self.time_steps + 1, step_s
        return round(step_s * self._rate_hz) if is_sure else 0

    def _add(self, parts: list[Fault], seen_until_sample: int | None) -> list[Fault]:
        self.samples_lost += sum(part.length_samples for part in parts)
        return [piece for loss in self._losses.add(parts, seen_until_sample) if (piece := loss.take_piece())]
