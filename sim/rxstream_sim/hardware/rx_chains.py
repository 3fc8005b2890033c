"""The calls of ``MultiUSRP`` that set up its receive channels. Like UHD's, they coerce a setting without an error."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rxstream_sim.hardware.daughterboards import Daughterboard
from rxstream_sim.hardware.ddc import Channel
from rxstream_sim.hardware.models import Model
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.streamer import COMMAND_QUEUE_DEPTH
from rxstream_sim.hardware.types import MetaRange, SubdevSpec, TuneRequest, TuneResult

#: UHD's value for every board or every channel.
ALL = 2**64 - 1
_DOWN_CONVERTERS_WITHOUT_RFNOC = 2


@dataclass
class _Chain:
    front_end: str
    board: Daughterboard
    channel: Channel
    port: str
    gain_db: float = 0.0


class RxChains:
    """A method that defaults to channel 0 leaves the other channels as they were. Gain does not scale the samples."""

    def __init__(self, rack: Rack, model: Model) -> None:
        self._rack, self._model = rack, model
        self._front_ends = [f"{slot}:{name}" for slot, board in model.slots.items() for name in board.front_ends]
        # A local oscillator locks with another phase at each opening. A slot's front ends share theirs.
        random = np.random.default_rng([rack.now_tick(), *rack.radio.antennas])
        self._lo_turns = {slot: Fraction(random.random()) for slot in model.slots}
        self.set_rx_subdev_spec(SubdevSpec(" ".join(self._front_ends[: 1 if model.uhd_type == "usrp2" else None])))

    def set_rx_subdev_spec(self, spec: SubdevSpec, mboard: int = ALL) -> None:
        """The radio's antennas are cabled to the model's inputs in turn. A spare input hears one of them."""
        model, wanted, cables = self._model, spec.to_string().split(), len(self._rack.radio.antennas)
        if not model.is_rfnoc and len(wanted) > _DOWN_CONVERTERS_WITHOUT_RFNOC:
            raise RuntimeError(f'ValueError: The subdevice specification "{spec.to_string()}" is too long.')
        for front_end in wanted:
            if front_end not in self._front_ends:
                raise RuntimeError(
                    f"LookupError: Could not find radio on mboard 0 that matches subdev {front_end}"
                    if model.is_rfnoc
                    else f"AssertionError: assertion failed:\n  {front_end} is not a valid rx subdevice specification"
                )
        self._chains = []
        for front_end in wanted:
            row = model.inputs.index(front_end) if front_end in model.inputs else 0
            board = model.slots[front_end.partition(":")[0]]
            channel = Channel(row if row < cables else row % 2 % cables)
            self._chains.append(_Chain(front_end, board, channel, board.ports[0]))

    def get_rx_subdev_spec(self, mboard: int = 0) -> SubdevSpec:
        return SubdevSpec(" ".join(chain.front_end for chain in self._chains))

    def get_rx_subdev_name(self, chan: int = 0) -> str:
        return self._chain(chan).board.name.format(self._chain(chan).front_end.partition(":")[2])

    def get_rx_num_channels(self) -> int:
        return len(self._chains)

    def get_rx_antennas(self, chan: int = 0) -> list[str]:
        return list(self._chain(chan).board.ports)

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        if ant not in self.get_rx_antennas(chan):
            raise RuntimeError(f"LookupError: Invalid antenna mode: {ant}")
        self._chain(chan).port = ant

    def get_rx_antenna(self, chan: int = 0) -> str:
        return self._chain(chan).port

    def get_rx_gain_range(self, chan: int = 0) -> MetaRange:
        board = self._chain(chan).board
        if not self._rack.x300_limits:
            return MetaRange(-math.inf, math.inf)
        return MetaRange(0, board.max_gain_db, board.gain_step_db)

    def set_rx_gain(self, gain: float, chan: int = 0) -> None:
        """It rounds down to a step."""
        chain, gain_db = self._chain(chan), self.get_rx_gain_range(chan).clip(gain)
        step_db = chain.board.gain_step_db if self._rack.x300_limits else 0
        chain.gain_db = step_db * math.floor(gain_db / step_db + 0.001) if step_db else gain_db

    def get_rx_gain(self, chan: int = 0) -> float:
        return self._chain(chan).gain_db

    def get_rx_bandwidth(self, chan: int = 0) -> float:
        chain = self._chain(chan)
        # Both sockets together, as I and Q, cover twice as much.
        return chain.board.bandwidth_hz * (2 if {chain.port, chain.front_end[2:]} & {"AB", "BA"} else 1)

    def set_rx_rate(self, rate: float, chan: int = ALL) -> None:
        for chain in self._chains if chan == ALL else [self._chain(chan)]:
            chain.channel.set_rate(self._rack, rate)

    def get_rx_rate(self, chan: int = 0) -> float:
        return self._rack.tick_rate_hz / self._chain(chan).channel.decimation

    def get_rx_freq_range(self, chan: int = 0) -> MetaRange:
        """The board's range, and as far beyond it as its filter and the down-converter reach."""
        if not (self._rack.x300_limits or self._chain(chan).board.lo):
            return MetaRange(0, math.inf)
        (low_hz, high_hz), beyond_hz = self._chain(chan).board.range_hz, self._reach_hz(chan)
        return MetaRange(max(0, low_hz - beyond_hz), high_hz + beyond_hz)

    def set_rx_freq(self, tune_request: TuneRequest, chan: int = 0) -> TuneResult:
        rack, chain = self._rack, self._chain(chan)
        if rack.queued_commands >= COMMAND_QUEUE_DEPTH:
            raise RuntimeError("RfnocError: OpTimeout: Control operation timed out waiting for space in command buffer")
        rack.queued_commands += rack.command_time_is_set
        result = TuneResult()
        result.clipped_rf_freq = result.target_rf_freq = self.get_rx_freq_range(chan).clip(tune_request.target_freq)
        if tune_request._has_lo_offset:
            result.target_rf_freq = MetaRange(*chain.board.range_hz).clip(tune_request.rf_freq)
        if chain.board.lo:
            slot = chain.front_end.partition(":")[0]
            result.actual_rf_freq = chain.board.lo(MetaRange(*chain.board.range_hz).clip(result.target_rf_freq))
            for channel in (other.channel for other in self._chains if other.front_end.startswith(slot)):
                channel.lo_hz, channel.lo_turns = Fraction(result.actual_rf_freq), self._lo_turns[slot]
        elif result.clipped_rf_freq > chain.board.range_hz[1] + self._reach_hz(chan):
            # Without its limits, a BasicRX hears any frequency, as if an ideal mixer stood before it.
            result.actual_rf_freq = round(result.clipped_rf_freq / rack.tick_rate_hz) * rack.tick_rate_hz
            chain.channel.lo_hz = Fraction(result.actual_rf_freq)
        result.target_dsp_freq = result.actual_rf_freq - result.clipped_rf_freq
        chain.channel.tune(rack, -result.target_dsp_freq)
        result.actual_dsp_freq = -chain.channel.reported_hz
        return result

    def get_rx_freq(self, chan: int = 0) -> float:
        channel = self._chain(chan).channel
        return float(channel.lo_hz) + channel.reported_hz

    def _reach_hz(self, chan: int) -> float:
        return min(self._rack.tick_rate_hz, self.get_rx_bandwidth(chan)) / 2

    def _chain(self, index: int) -> _Chain:
        if not 0 <= index < len(self._chains):
            raise RuntimeError(f"LookupError: KeyError: Invalid RX channel: {index}")
        return self._chains[index]
