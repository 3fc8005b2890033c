"""The radio block of one daughterboard slot. It passes each register on to a channel or to the converters."""

from collections.abc import Sequence

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.converters import Converters
from rxstream_sim.x300.image import CHANNELS_PER_SLOT
from rxstream_sim.x300.motherboard import HALVES, Motherboard, TimeLatch
from rxstream_sim.x300.receiver import Receiver

_VERSION, _TIME_LOW, _TIME_HIGH = 0x00, 0x04, 0x08
_CHANNELS, _CHANNEL_BYTES = 0x1000, 128
_SAMPLE_FORMAT, _LATEST_SAMPLE = _CHANNELS + 0x04, _CHANNELS + 0x3C

_BOARD = 0x80000
_ADC_CHECKERS, _SPI_REPLY = _BOARD + 8 * 16 + 4, _BOARD + 8 * 17
_SPI_CONTROL, _SPI_DATA = _BOARD + 8 * 169, _BOARD + 8 * 170
#: For each channel, the register that routes the ADC's two inputs to I and Q.
_INPUT_ROUTING = (_BOARD + 8 * 228, _BOARD + 8 * 244)
_SWAP_INPUTS = 1 << 0
_ALL_LOCKED_WITHOUT_ERRORS = 0b1111


class RadioBlock:
    noc_id, ports = 0x12AD1000, CHANNELS_PER_SLOT

    def __init__(
        self, rack: Rack, motherboard: Motherboard, converters: Converters, receivers: Sequence[Receiver]
    ) -> None:
        self._rack, self._motherboard, self._converters, self._receivers = rack, motherboard, converters, receivers
        self._time = TimeLatch()

    def peek(self, address: int) -> int:
        if address == _TIME_LOW:
            return self._time.read_low(self._motherboard.timekeeper.time(self._rack.now_tick()))
        if address == _LATEST_SAMPLE:
            return self._converters.test_sample()
        return {
            _VERSION: HALVES.pack(high=0, low=1),
            _TIME_HIGH: self._time.high,
            # Samples of 32 bits, one in each tick.
            _SAMPLE_FORMAT: HALVES.pack(high=32, low=1),
            _ADC_CHECKERS: _ALL_LOCKED_WITHOUT_ERRORS,
            _SPI_REPLY: self._converters.spi_reply,
        }.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        channel, offset = divmod(address - _CHANNELS, _CHANNEL_BYTES)
        if 0 <= channel < len(self._receivers):
            self._receivers[channel].poke(offset, value)
        elif address in _INPUT_ROUTING:
            self._receivers[_INPUT_ROUTING.index(address)].path.socket = "B" if value & _SWAP_INPUTS else "A"
        elif address == _SPI_CONTROL:
            self._converters.select(value)
        elif address == _SPI_DATA:
            self._converters.transfer(value)

    def reset(self) -> None:
        for receiver in self._receivers:
            receiver.reset()
