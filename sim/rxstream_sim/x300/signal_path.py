"""From a daughterboard's sockets to one channel's samples, as the registers route, tune and scale them."""

import logging

import numpy as np

from rxstream.config.radios import Radio
from rxstream_sim.hardware.ddc import Channel, down_convert
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.converters import Converters
from rxstream_sim.x300.dsp_blocks import Ddc

logger = logging.getLogger(__name__)


def cabling(radio: Radio) -> dict[tuple[str, str], int]:
    """For each slot and socket that has a cable, the radio's antenna on it: where the site file says that it is."""
    cables: dict[tuple[str, str], int] = {}
    front_ends = radio.subdev.split() or [f"{'AB'[row % 2]}:{row // 2}" for row in range(len(radio.antennas))]
    for row, front_end in enumerate(front_ends):
        port = radio.ports[row] if radio.ports else "B" if front_end.endswith(":1") else "A"
        cables.setdefault((front_end[:1], port[:1]), row)
    return cables


class SignalPath:
    """``slot`` is ``A`` or ``B``, and ``channel`` counts within it."""

    def __init__(self, rack: Rack, slot: str, channel: int, converters: Converters, ddc: Ddc) -> None:
        self._rack, self._slot, self._channel, self._converters, self._ddc = rack, slot, channel, converters, ddc
        self._cables = cabling(rack.radio)
        self.name = f"front end {slot}:{channel} of {rack.radio.name}"
        #: The socket that feeds the DDC's I input.
        self.socket = "A"

    @property
    def decimation(self) -> int:
        return self._ddc.decimation(self._channel)

    def warn_if_silent(self) -> None:
        if reason := self._why_silent():
            logger.warning("%s sends zeros: %s", self.name, reason)

    def samples(self, true_tick: int, burst_cycles: int, count: int) -> np.ndarray:
        """int16 (count, 2) from a true time on, which is ``burst_cycles`` into the burst."""
        if self._why_silent():
            return np.zeros((count, 2), np.int16)
        rack = self._rack
        tuned_hz = self._ddc.tuned_turns_per_tick(self._channel) * rack.tick_rate_hz
        gain = self._converters.adc_gain * self._ddc.gain(self._channel)
        channel = Channel(self._cables[self._slot, self.socket], self.decimation, tuned_hz)
        return down_convert(rack, [channel], true_tick, burst_cycles, count, gain)[0]

    def _why_silent(self) -> str | None:
        rack = self._rack
        if (self._slot, self.socket) not in self._cables:
            return f"the site file puts no antenna on its socket {self.socket}"
        if self.decimation * rack.site.sample_rate_hz != rack.tick_rate_hz:
            return f"it is set to {rack.tick_rate_hz / self.decimation:.0f} S/s, which is not the site's rate"
        return None
