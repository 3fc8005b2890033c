"""One opening of a radio whose time is set: burst after burst, until the radio has to be opened again."""

import collections
import math
from collections.abc import Iterator

import numpy as np

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.products import GapCause, IqBlock
from rxstream.radio.blocks import Blocks
from rxstream.radio.board import Board, center_frequency_hz
from rxstream.radio.burst import Burst, Packet
from rxstream.radio.health import Health
from rxstream.radio.locks import Locks
from rxstream.radio.mixer import Mixer
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import ClockTrouble, DeviceTrouble, StreamTrouble

_EMPTY_BURSTS_BEFORE_REOPENING = 2
#: Long blocks must not make the checks of the clock rare.
_CHECK_INTERVAL_S = 0.1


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
    ) -> None:
        self.has_delivered = False
        self._site, self._antennas = site, np.array(radio.antennas)
        self._board, self._watch, self._locks, self._health, self._ready = board, watch, locks, health, ready
        self._center_hz = center_frequency_hz(site, radio)
        self._opened_at = board.now_ticks() // board.tick_rate_hz
        self._block_samples = max(1, round(site.acquisition.block_seconds * site.sample_rate_hz))
        self._burst_sample = self._checked_sample = 0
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
                self._check(blocks)
                burst = Burst(self._board)
                try:
                    yield from self._stream(burst, blocks)
                except StreamTrouble as trouble:
                    if trouble.cause != GapCause.TIME_JUMP:
                        self._certain_sample = self._received_sample
                    blocks.interrupt(trouble.cause, self._certain_sample)
                    empty_bursts = 0 if self._certain_sample > self._burst_sample else empty_bursts + 1
                    if empty_bursts >= _EMPTY_BURSTS_BEFORE_REOPENING:
                        problem = f"{trouble}, and restarting the stream did not help"
                        raise DeviceTrouble(problem, trouble.remedy) from None
                    self._note(trouble)
                self._check(blocks)
                yield from burst.drain()
        except (DeviceTrouble, RuntimeError) as trouble:
            doubtful = isinstance(trouble, ClockTrouble) or self._watch.in_doubt
            keep_until = min(self._certain_sample, self._watch.trusted_sample) if doubtful else self._certain_sample
            blocks.interrupt(GapCause.RESTART, keep_until)
            self._ready.extend(blocks.release(math.inf))
            raise

    def _stream(self, burst: Burst, blocks: Blocks) -> Iterator[None]:
        rate_hz, ticks_per_sample = self._site.sample_rate_hz, self._board.ticks_per_sample
        self._watch.stream_starts(burst.start_ticks // ticks_per_sample)
        self._burst_sample = burst.start_ticks // ticks_per_sample
        self._certain_sample = self._received_sample = self._checked_sample = self._burst_sample
        self._mixer = Mixer(self._board.tuned_hz, self._center_hz, rate_hz, self._burst_sample, self._block_samples)
        while True:
            if packet := burst.receive():
                if packet.jump_ticks:
                    self._take_jump(packet, blocks)
                start_sample = packet.start_ticks // ticks_per_sample
                blocks.add(start_sample, packet.samples)
                self._received_sample = start_sample + packet.samples.shape[1]
                self._certain_sample = self._received_sample if packet.is_whole else start_sample
            if not packet or blocks.held or self._certain_sample - self._checked_sample > _CHECK_INTERVAL_S * rate_hz:
                self._check(blocks)
            yield

    def _take_jump(self, packet: Packet, blocks: Blocks) -> None:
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

    def _check(self, blocks: Blocks) -> None:
        self._checked_sample = self._certain_sample
        self._watch.check()
        self._locks.follow_radio(self._board, self._watch)
        for block in blocks.release(min(self._certain_sample, self._watch.trusted_sample)):
            self._ready.append(block)
            self.has_delivered = True
            if block.stop_sample > self._failed_sample:
                self._health.alarms["radio"] = None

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
