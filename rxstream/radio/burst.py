"""One run of a radio's stream, from a timed start to its stop. Gaps are measured from the time stamps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rxstream.products import GapCause
from rxstream.radio.board import Board
from rxstream.radio.trouble import DeviceTrouble, StreamTrouble

SILENCE = "its samples stopped coming"
TIMEOUT_S = 0.1
#: A start must reach the radio ahead of its time.
_START_LEAD_S = 0.2
#: Counted, not timed, so that a host that was held up does not blame the radio.
_TIMEOUTS_OF_A_STALL = 10
_LOSSES_OF_A_STALL = 1000
#: The rest between two requests to a radio that cannot be reached, in which statuses go out.
TIMEOUTS_OF_A_REST = 20
#: UHD does not learn whether a stream command arrived. A channel that missed its stop would keep its old phase.
_STOP_COMMANDS = 3
#: More than any host buffer holds.
_LONGEST_DRAIN_S = 60


@dataclass(slots=True)
class Packet:
    """``samples`` is (channel, sample, 2), and is overwritten by the next read."""

    start_ticks: int
    #: From where the stream had reached.
    jump_ticks: int
    samples: np.ndarray
    #: Whether UHD reported a loss just before it.
    follows_loss: bool
    #: Whether the read lay within one packet. If not, it may hide a jump, which only the next read will show.
    is_whole: bool


class Burst:
    """Starts on a whole second. That puts every radio on one sample grid, and fixes the phase of its mixer."""

    def __init__(self, board: Board) -> None:
        self._board, self._types = board, board.uhd.types
        self._metadata, self._codes = self._types.RXMetadata(), self._types.RXMetadataErrorCode
        # One packet a read, since only a read's first sample has a time stamp. UHD counts the array's items as
        # samples whatever their size, and fills a copy of any array that is not contiguous.
        channels, packet_samples = len(board.channels), board.streamer.get_max_num_samps()
        self._buffer = np.empty((channels, packet_samples), np.int32)
        self._samples = _pairs(self._buffer)
        # The first packet is read in two parts. A fragment left after the first shows that packets are of full size.
        self._probes = [np.empty((channels, count), np.int32) for count in (packet_samples - 1, 1) if count]
        self._packets_are_full = False
        now_s = board.now_ticks() / board.tick_rate_hz
        second = math.ceil(now_s + _START_LEAD_S)
        self.start_ticks = self._next_ticks = second * board.tick_rate_hz
        #: The reads in a row that have timed out. Negative while the start is still to come.
        self.timeouts = -math.ceil((second - now_s) / TIMEOUT_S)
        self._most_timeouts = _TIMEOUTS_OF_A_STALL
        self._losses = 0
        command = self._types.StreamCMD(self._types.StreamMode.start_cont)
        command.stream_now, command.time_spec = False, self._types.TimeSpec(second, 0.0)
        board.streamer.issue_stream_cmd(command)

    @property
    def is_about_to_stall(self) -> bool:
        """Whether one more timeout ends the burst."""
        return self.timeouts == self._most_timeouts - 1

    def wait_longer(self) -> None:
        """Put off the stall, since the silence is not the stream's fault."""
        self._most_timeouts += TIMEOUTS_OF_A_REST

    def receive(self) -> Packet | None:
        """None if nothing came in a short wait."""
        metadata, codes = self._metadata, self._codes
        buffer = self._probes[0] if self._probes else self._buffer
        count = self._board.streamer.recv(buffer, metadata, TIMEOUT_S)
        code = metadata.error_code
        if code == codes.none and count:
            # The channels' last packets differ in length. UHD counts the first's, and pads the others with rubbish.
            if metadata.end_of_burst:
                return None
            samples = self._samples if buffer is self._buffer else _pairs(buffer)
            return self._packet(samples if count == buffer.shape[1] else samples[:, :count])
        if code in (codes.none, codes.timeout):
            self.timeouts += 1
        elif code == codes.overflow and metadata.out_of_sequence:
            self._losses += 1
        elif code == codes.overflow:
            # UHD starts again by itself, but between two samples of the grid and with a new phase.
            raise StreamTrouble("its buffer overflowed, as the host did not keep up", GapCause.OVERFLOW)
        else:
            raise StreamTrouble(f"its stream broke off (UHD: {metadata.strerror()})")
        if self.timeouts >= self._most_timeouts or self._losses >= _LOSSES_OF_A_STALL:
            raise StreamTrouble(SILENCE)
        return None

    def _packet(self, samples: np.ndarray) -> Packet:
        if not self._metadata.has_time_spec:
            raise StreamTrouble("a packet had no time stamp")
        ticks = self._board.ticks(self._metadata.time_spec)
        if self._probes:
            self._take_probe(ticks)
        packet = Packet(ticks, ticks - self._next_ticks, samples, self._losses > 0, self._packets_are_full)
        self._next_ticks = ticks + samples.shape[1] * self._board.ticks_per_sample
        self.timeouts = self._losses = 0
        self._most_timeouts = _TIMEOUTS_OF_A_STALL
        return packet

    def _take_probe(self, ticks: int) -> None:
        if self._next_ticks == self.start_ticks:
            self._packets_are_full = self._metadata.more_fragments
            # A command was lost, and these samples are of a burst with another start, and so another phase.
            late_samples = (ticks - self.start_ticks) / self._board.ticks_per_sample
            if late_samples < 0 or (late_samples >= self._buffer.shape[1] and not self._losses):
                raise StreamTrouble("its stream did not begin at the time that was asked for")
        del self._probes[0]

    def drain(self) -> Iterator[None]:
        """Stop, and read until nothing is left that could be taken for the next burst."""
        packets_per_s = math.ceil(self._board.tick_rate_hz / self._board.ticks_per_sample / self._buffer.shape[1])
        for packet in range(_LONGEST_DRAIN_S * packets_per_s):
            if packet % packets_per_s == 0:
                stop_stream(self._board)
            self._board.streamer.recv(self._buffer, self._metadata, TIMEOUT_S)
            if self._metadata.error_code == self._codes.timeout:
                return
            yield
        raise DeviceTrouble("its stream does not stop")


def stop_stream(board: Board) -> None:
    for _ in range(_STOP_COMMANDS):
        board.streamer.issue_stream_cmd(board.uhd.types.StreamCMD(board.uhd.types.StreamMode.stop_cont))


def _pairs(buffer: np.ndarray) -> np.ndarray:
    return buffer.view(np.int16).reshape(*buffer.shape, 2)
