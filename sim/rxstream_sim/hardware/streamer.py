"""The receive streamer: stream commands, and ``recv`` with its short reads, late errors and silent copies."""

import numpy as np

from rxstream_sim.hardware.burst import Burst
from rxstream_sim.hardware.ddc import Channel
from rxstream_sim.hardware.models import model_of
from rxstream_sim.hardware.network import Network
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.hardware.types import RXMetadata, StreamCMD, StreamMode, TimeSpec, fill_metadata
from rxstream_sim.hardware.types import RXMetadataErrorCode as Code

#: As with 8000-byte frames. Slow rates get shorter packets, which still come 50 times a second.
_PACKET_SAMPLES = 1996
#: As with the 1472-byte frames of 1 GbE, for a radio with ``x300_limits``.
_SMALL_PACKET_SAMPLES = 364
_ITEM_BYTES = {"sc16": 4, "fc32": 8}
_FC32_SCALE = np.float32(1 / 32_767)
COMMAND_QUEUE_DEPTH = 8


class RXStreamer:
    def __init__(
        self,
        rack: Rack,
        timekeeper: Timekeeper,
        channels: list[Channel],
        cpu_format: str,
        network: Network | None = None,
    ) -> None:
        self._rack, self._timekeeper, self._channels, self._cpu_format = rack, timekeeper, channels, cpu_format
        self._network = network or Network(rack)
        most_samples = _SMALL_PACKET_SAMPLES if rack.x300_limits else _PACKET_SAMPLES
        self._packet_samples = max(1, min(most_samples, rack.site.sample_rate_hz // 50))
        #: The first is being read. Samples of a stopped burst stay ahead of the next one's.
        self._bursts: list[Burst] = []
        self._is_late = self._is_at_error = self._rest_is_last = False
        #: The part of a packet that the last read had no room for, and its time stamp.
        self._rest, self._rest_stamp = np.empty((len(channels), 0, 2), np.int16), 0
        #: Each channel reports a loss. These reports are still to come, with the time at which it began.
        self._losses: list[TimeSpec | None] = []
        rack.claims.add(self)

    def get_max_num_samps(self) -> int:
        return self._packet_samples

    def get_num_channels(self) -> int:
        return len(self._channels)

    def issue_stream_cmd(self, command: StreamCMD, /) -> None:
        rack, now_tick = self._rack, self._rack.now_tick()
        is_stop = command._mode == StreamMode.stop_cont
        if not is_stop and command.stream_now and len(self._channels) > 1:
            raise RuntimeError("RuntimeError: Invalid recv stream command - stream now on multiple channels")
        if not self._network.tell_control_port():
            return
        if is_stop:
            for burst in self._bursts:
                burst.stop()
            rack.is_streaming = False
            return
        # A start waits behind a burst that has no end, and the stop of that burst clears it.
        if self._network.is_blocked or any(burst.end is None for burst in self._bursts):
            return
        now_cycles = self._timekeeper.cycles(now_tick)
        start_cycles = command.time_spec.to_ticks(rack.tick_rate_hz) - self._timekeeper.offset(now_tick)
        if not command.stream_now and (start_cycles <= now_cycles or rack.active("late_start")):
            self._is_late = True
            return
        self._start(now_cycles if command.stream_now else start_cycles)
        if command._mode != StreamMode.start_cont:
            self._bursts[-1].end, self._bursts[-1].is_continuous = command.num_samps, False

    def recv(self, np_array: np.ndarray, metadata: RXMetadata, timeout: float = 0.1) -> int:
        """``timeout`` holds for each packet. Packets are joined unchecked, and the metadata is the first one's."""
        target = self._target(np_array)
        if self._losses:
            fill_metadata(metadata, Code.overflow, self._losses.pop(), out_of_sequence=True)
            return 0
        if self._bursts:
            self._bursts[0].notice_backlog()
        count = stamp = 0
        more_fragments = is_last = False
        while count < target.shape[1] and not is_last and (self._rest.shape[1] or self._await_packet(timeout)):
            if not count:
                stamp, more_fragments = self._rest_stamp, self._rest.shape[1] > target.shape[1]
            taken, self._rest = self._rest[:, : target.shape[1] - count], self._rest[:, target.shape[1] - count :]
            target[:, count : count + taken.shape[1]] = taken if self._cpu_format == "sc16" else taken * _FC32_SCALE
            self._rest_stamp += taken.shape[1] * self._channels[0].decimation
            count, is_last = count + taken.shape[1], self._rest_is_last
        if count:
            fill_metadata(metadata, Code.none, self._time(stamp), more_fragments=more_fragments, end_of_burst=is_last)
        else:
            self._report_error(metadata)
        return count

    def _target(self, array: np.ndarray) -> np.ndarray:
        """Where the samples go, as (channel, sample, 2)."""
        channels = len(self._channels)
        if array.ndim == 1 and channels == 1:
            array = array[None]
        if array.ndim != 2 or len(array) < channels:
            raise RuntimeError("RuntimeError: Number of RX channels does not match the dimensions of the data array")
        if array.itemsize != _ITEM_BYTES[self._cpu_format]:
            raise MemoryError("UHD does not check the item size, and would corrupt memory here")
        if not (array.flags.c_contiguous and array.flags.writeable):
            array = np.array(array, order="C")
        return array.view(np.int16 if self._cpu_format == "sc16" else np.float32).reshape(*array.shape, 2)[:channels]

    def _start(self, cycles: int) -> None:
        self._bursts.append(
            Burst(self._rack, self._timekeeper, self._channels, cycles, self._packet_samples, self._network)
        )
        self._rack.is_streaming = True

    def _await_packet(self, timeout_s: float) -> bool:
        """False at a timeout, or at an error that is still to be reported."""
        rack = self._rack
        while self._bursts:
            burst = self._bursts[0]
            gap = burst.next_break()
            if burst.is_over():
                self._bursts.pop(0)
            elif gap and gap.code == Code.none:
                burst.pass_break(gap)
            else:
                # A loss shows only when a packet comes after it.
                stop = burst.packet_stop() if not gap else gap.stop if gap.out_of_sequence else burst.position
                wait_s = (burst.true_tick(stop) - rack.now_tick()) / rack.tick_rate_hz
                if wait_s > timeout_s:
                    break
                if wait_s > 0:
                    rack.clock.sleep(wait_s + 1e-6)
                if not gap:
                    self._rest_stamp, self._rest = burst.stamp(burst.position), burst.take(stop)
                    self._rest_is_last = burst.ends_at(stop)
                    if rack.queued_commands < COMMAND_QUEUE_DEPTH:
                        rack.queued_commands = 0
                self._is_at_error = gap is not None
                return not gap
        rack.clock.sleep(timeout_s)
        self._is_at_error = False
        return False

    def _report_error(self, metadata: RXMetadata) -> None:
        gap = self._bursts[0].next_break() if self._bursts and self._is_at_error else None
        if gap is None:
            fill_metadata(metadata, Code.late if self._is_late else Code.timeout)
            self._is_late = False
            return
        burst = self._bursts[0]
        time = self._time(burst.stamp(burst.position)) if gap.code == Code.overflow else None
        fill_metadata(metadata, gap.code, time, gap.out_of_sequence)
        burst.pass_break(gap)
        if gap.out_of_sequence:
            self._losses = [time] * (len(self._channels) - 1)
        if gap.kind == "overflow":
            self._bursts.pop(0)
            # UHD starts again by itself, on whichever tick that falls and even after a stop, unless the radio has hung.
            now_tick, delay_s = self._rack.now_tick(), model_of(self._rack).restart_delay_s
            if delay_s and burst.is_continuous and not self._rack.active("stall", now_tick, burst.true_tick(0)):
                self._start((self._timekeeper.cycles(now_tick) + round(delay_s * self._rack.tick_rate_hz)) | 1)

    def _time(self, ticks: int) -> TimeSpec:
        return TimeSpec.from_ticks(ticks, self._rack.tick_rate_hz)
