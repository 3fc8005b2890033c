"""One opening of a radio whose time is set: burst after burst, until the radio has to be opened again."""

import collections
import math
import time
from collections.abc import Iterator

import numpy as np

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.products import GapCause, IqBlock
from rxstream.radio.blocks import Blocks
from rxstream.radio.board import Board, center_frequency_hz
from rxstream.radio.burst import SILENCE, TIMEOUT_S, TIMEOUTS_OF_A_REST, Burst, Packet
from rxstream.radio.clock import Clock
from rxstream.radio.health import Health
from rxstream.radio.link import Link, Rebooted
from rxstream.radio.locks import Locks
from rxstream.radio.mixer import Mixer
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import RADIO_REMEDY, ClockTrouble, DeviceTrouble, StreamTrouble

_EMPTY_BURSTS_BEFORE_REOPENING = 2
#: Long blocks must not make the checks of the clock rare.
_CHECK_INTERVAL_S = 0.1
#: Nor must many short ones make them endless: on a lossy link, each may take a second.
_LEAST_CHECK_INTERVAL_S = 0.01
#: After a check that failed, time for the stream to show whether the link is down.
_CHECK_AGAIN_S = 0.5
#: Early enough for the alarm to go out before the radio is asked, which may hold up the status.
_TIMEOUTS_OF_AN_ALARM = 6
#: Waking for each packet costs more than reading it, so this many samples may gather. Any host buffer holds them.
_NAP_SAMPLES = 5000
_UNREACHABLE = "it does not answer on the network"


class Opening:
    """Puts the blocks that can be published in ``ready``."""

    def __init__(
        self,
        site: Site,
        radio: Radio,
        board: Board,
        watch: TimeWatch,
        locks: Locks,
        health: Health,
        ready: collections.deque[IqBlock],
        clock: Clock = time,
    ) -> None:
        self.has_delivered = False
        self._site, self._antennas = site, np.array(radio.antennas)
        self._board, self._watch, self._locks, self._health, self._ready = board, watch, locks, health, ready
        self._center_hz = center_frequency_hz(site, radio)
        self._clock, self._link = clock, Link(board, clock)
        self._opened_at = self._link.opened_ticks // board.tick_rate_hz
        self._block_samples = max(1, round(site.acquisition.block_seconds * site.sample_rate_hz))
        self._burst_sample = self._checked_sample = self._awake_until_sample = 0
        self._checked_at_s = -math.inf
        #: A gap may hide a step of the clock, until the next check.
        self._has_unchecked_gap = False
        self._is_unreachable = False
        #: Where the stream last failed. Only a later block shows a recovery.
        self._failed_sample = 0
        #: Up to here, no unseen jump can lie among the samples received.
        self._certain_sample = 0
        self._received_sample = 0

    def run(self) -> Iterator[None]:
        """Yields after each short step, and ends only by raising."""
        blocks = Blocks(len(self._antennas), self._block_samples, self._finish)
        try:
            empty_bursts = 0
            while True:
                yield from self._reach(blocks)
                burst = Burst(self._board)
                try:
                    yield from self._stream(burst, blocks)
                except StreamTrouble as trouble:
                    if trouble.cause != GapCause.TIME_JUMP:
                        self._certain_sample = self._received_sample
                    blocks.interrupt(trouble.cause, self._certain_sample)
                    has_streamed = self._certain_sample > self._burst_sample
                    if has_streamed and self._is_unreachable:
                        # The radio counts what was lost against the host's buffer, and waits for room for ever.
                        problem = "its link was down for longer than the host's buffer lasts"
                        raise DeviceTrouble(problem, "if it recurs, check its network cable") from None
                    empty_bursts = 0 if has_streamed else empty_bursts + 1
                    if empty_bursts >= _EMPTY_BURSTS_BEFORE_REOPENING:
                        problem = f"{trouble}, and restarting the stream did not help"
                        raise DeviceTrouble(problem, trouble.remedy) from None
                    self._note(trouble)
                yield from self._reach(blocks)
                yield from burst.drain()
        except (DeviceTrouble, RuntimeError) as trouble:
            if isinstance(trouble, Rebooted):
                self._health.blame(str(trouble))
            self._flush(blocks, GapCause.RESTART, isinstance(trouble, ClockTrouble))
            raise

    def _reach(self, blocks: Blocks) -> Iterator[None]:
        """Wait until the radio answers, since a stream command that is lost raises nothing."""
        while not self._link.answers():
            self._note_outage(blocks)
            for _ in range(TIMEOUTS_OF_A_REST):
                yield
                self._clock.sleep(TIMEOUT_S)
        self._is_unreachable = False
        self._check(blocks)

    def _stream(self, burst: Burst, blocks: Blocks) -> Iterator[None]:
        rate_hz, ticks_per_sample = self._site.sample_rate_hz, self._board.ticks_per_sample
        self._watch.stream_starts(burst.start_ticks // ticks_per_sample)
        self._burst_sample = burst.start_ticks // ticks_per_sample
        self._certain_sample = self._received_sample = self._awake_until_sample = self._burst_sample
        tuned_hz, lo_hz = self._board.tuned_hz, self._board.lo_hz
        self._mixer = Mixer(tuned_hz, self._center_hz, rate_hz, self._burst_sample, self._block_samples, lo_hz)
        while True:
            if self._received_sample > self._awake_until_sample:
                self._nap()
            if packet := burst.receive():
                self._take(packet, blocks)
            else:
                self._wait(burst, blocks)
            self._health.holds_samples = packet is not None or not blocks.is_empty
            yield

    def _nap(self) -> None:
        """Sleep while packets gather, but never past the end of the block."""
        rate_hz = self._site.sample_rate_hz
        room = self._block_samples - self._received_sample % self._block_samples
        samples = min(room, _NAP_SAMPLES, round(_CHECK_INTERVAL_S * rate_hz))
        self._awake_until_sample = self._received_sample + samples - 1
        nap_s = self._link.seconds_until(self._awake_until_sample * self._board.ticks_per_sample)
        if nap_s > 0:
            self._clock.sleep(min(nap_s, samples / rate_hz))

    def _take(self, packet: Packet, blocks: Blocks) -> None:
        self._is_unreachable = False
        if packet.jump_ticks:
            self._take_jump(packet, blocks)
        start_sample = packet.start_ticks // self._board.ticks_per_sample
        blocks.add(start_sample, packet.samples)
        self._received_sample = start_sample + packet.samples.shape[1]
        self._certain_sample = self._received_sample if packet.is_whole else start_sample
        # One check vouches for a whole backlog, so the driver catches up however slowly the radio answers.
        if self._certain_sample > self._watch.trusted_sample or self._watch.in_doubt:
            is_awaited = blocks.held and blocks.held[-1].stop_sample > self._checked_sample
            interval_s = _LEAST_CHECK_INTERVAL_S if is_awaited else _CHECK_INTERVAL_S
            if self._clock.monotonic() - self._checked_at_s >= interval_s:
                self._check(blocks)
        if blocks.held:
            self._release(blocks)

    def _wait(self, burst: Burst, blocks: Blocks) -> None:
        """After a read that gave no samples. While they are overdue, a request would most likely only block."""
        self._link.samples_are_missing()
        if burst.timeouts < 0 and not self._is_unreachable and not self._check(blocks):
            self._note_outage(blocks)
        elif burst.timeouts == _TIMEOUTS_OF_AN_ALARM and not self._is_unreachable:
            self._health.interrupt(SILENCE, "waiting for them", RADIO_REMEDY)
            self._failed_sample = self._received_sample
            # Asking the radio can block for seconds, and by then the other daemons have gone on without these.
            blocks.close()
            self._ready.extend(blocks.release(self._sound_sample()))
            self._blame_link(blocks)
        elif burst.is_about_to_stall:
            if not self._link.answers():
                burst.wait_longer()
            self._blame_link(blocks)

    def _blame_link(self, blocks: Blocks) -> None:
        """Put a silence down to the link, if the latest request suffered too."""
        if self._link.has_failed:
            self._note_outage(blocks)
        elif self._link.was_retried:
            self._health.blame(_UNREACHABLE, GapCause.PACKET_LOSS)

    def _take_jump(self, packet: Packet, blocks: Blocks) -> None:
        self._has_unchecked_gap = True
        jump_s = packet.jump_ticks / self._board.tick_rate_hz
        off_grid = packet.jump_ticks % self._board.ticks_per_sample != 0
        if jump_s < 0 or off_grid or not packet.follows_loss:
            self._watch.stamps_jumped(self._certain_sample, jump_s)
        else:
            self._certain_sample = self._received_sample
        if jump_s < 0:
            raise ClockTrouble(f"its time stamps went back by {-jump_s:.6f} s")
        if off_grid:
            raise StreamTrouble("its time stamps left the sample grid", GapCause.TIME_JUMP)
        blocks.interrupt(GapCause.PACKET_LOSS if packet.follows_loss else GapCause.TIME_JUMP, self._certain_sample)
        self._health.counters["packet_losses" if packet.follows_loss else "time_jumps"] += 1

    def _check(self, blocks: Blocks) -> bool:
        """Check the radio's clock and locks. Returns False if it could not be reached."""
        self._checked_sample = self._certain_sample
        has_answered = self._link.attempt(self._ask_radio)
        self._checked_at_s = self._clock.monotonic() + (0 if has_answered else _CHECK_AGAIN_S)
        self._release(blocks)
        return has_answered

    def _ask_radio(self) -> None:
        self._watch.check()
        self._has_unchecked_gap = False
        self._locks.follow_radio(self._board, self._watch)

    def _release(self, blocks: Blocks) -> None:
        for block in blocks.release(min(self._certain_sample, self._watch.trusted_sample)):
            self._ready.append(block)
            self.has_delivered = True
            if block.stop_sample > self._failed_sample:
                self._health.alarms["radio"] = None

    def _flush(self, blocks: Blocks, cause: GapCause, is_clock_wrong: bool = False) -> None:
        """No check will come soon. Deliver the samples that nothing casts doubt on, and drop the rest."""
        blocks.interrupt(cause, self._sound_sample(is_clock_wrong))
        self._ready.extend(blocks.release(math.inf))
        self._health.holds_samples = False

    def _sound_sample(self, is_clock_wrong: bool = False) -> int:
        """Up to here, samples may be published without another check."""
        needs_check = self._watch.in_doubt or self._has_unchecked_gap or self._site.acquisition.hold_for_pps
        if is_clock_wrong or needs_check:
            return min(self._certain_sample, self._watch.trusted_sample)
        return self._certain_sample

    def _note_outage(self, blocks: Blocks) -> None:
        self._flush(blocks, GapCause.PACKET_LOSS)
        self._is_unreachable, self._failed_sample = True, self._received_sample
        self._health.steps += 1
        self._health.interrupt(_UNREACHABLE, "waiting for it", "check its power and its network cable")
        self._health.blame(_UNREACHABLE, GapCause.PACKET_LOSS)

    def _note(self, trouble: StreamTrouble) -> None:
        self._health.steps += 1
        self._health.counters["restarts"] += 1
        self._health.counters["overflows"] += trouble.cause == GapCause.OVERFLOW
        self._health.interrupt(str(trouble), "restarting the stream", trouble.remedy)
        self._failed_sample = self._certain_sample

    def _finish(self, start_sample: int, raw: np.ndarray, cause: GapCause) -> IqBlock:
        return IqBlock(
            start_sample,
            self._site.sample_rate_hz,
            self._locks.quality,
            self._antennas,
            self._mixer.mix(start_sample, raw),
            gap_cause=cause,
            opened_at=self._opened_at,
            center_frequency_hz=float(self._center_hz),
            tuned_frequency_hz=float(self._board.tuned_hz[0]),
            reference_locked=int(self._locks.reference_locked),
            gps_fix=int(self._locks.gps_fix),
        )
