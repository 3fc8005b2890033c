"""The motherboard's registers, which the firmware reaches: the image's version, the reference clock and the time."""

import enum

from rxstream_sim.hardware.models import X300
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.x300 import chdr
from rxstream_sim.x300.chdr import Layout

_BASE, _SIZE = 0xA000, 0x1000
_SFP_1_GBE, _SFP_10_GBE = 0, 1
_INTERNAL_REFERENCE = 2
_LOAD_NOW, _LOAD_AT_PPS = 1, 2

_CLOCK_CONTROL = Layout(reference=2)
_CLOCK_STATUS = Layout(pll_status=2, pll_locked=1, holdover=1, pps_toggle=1, radio_clock_locked=1, delay_locked=1)
#: A version's two numbers, or any other pair in one register.
HALVES = Layout(low=16, high=16)


class Read(enum.IntEnum):
    """Register numbers. A number means one thing when it is read, and another when it is written."""

    CLOCK_STATUS = 3
    SFP0_TYPE = 4
    SFP1_TYPE = 5
    FPGA_COMPAT = 6
    RFNOC_INFO = 7
    TIMEKEEPERS = 12
    TIME_LOW = 100
    TIME_HIGH = 104
    LAST_PPS_LOW = 120
    LAST_PPS_HIGH = 124


class Write(enum.IntEnum):
    CLOCK_CONTROL = 2
    DEVICE_ID = 3
    SPI_DIVIDER = 32
    NEW_TIME_LOW = 108
    NEW_TIME_HIGH = 112
    TIME_CONTROL = 116


class TimeLatch:
    """A 64-bit time, read as two words. Reading the low word holds the high one, so that they belong together."""

    def __init__(self) -> None:
        self.high = 0

    def read_low(self, ticks: int) -> int:
        self.high, low = divmod(ticks % 2**64, 2**32)
        return low


class Motherboard:
    """That of an HG image, which has 1 GbE on its first port."""

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self.timekeeper = Timekeeper(rack)
        self._written = {int(Write.CLOCK_CONTROL): _CLOCK_CONTROL.pack(reference=_INTERNAL_REFERENCE)}
        self._time, self._last_pps = TimeLatch(), TimeLatch()

    @property
    def device_id(self) -> int:
        return self._written.get(Write.DEVICE_ID, 0)

    def owns(self, address: int) -> bool:
        return _BASE <= address < _BASE + _SIZE

    def hangs_at(self, address: int) -> bool:
        """Whether a ``sensor_hang`` keeps a read of this address from being answered."""
        is_sensor = address == _BASE + 4 * Read.CLOCK_STATUS
        return is_sensor and bool(self._rack.active("sensor_hang", cured_at_tick=self.timekeeper.opened_tick))

    def peek(self, address: int) -> int:
        match (address - _BASE) // 4:
            case Read.CLOCK_STATUS:
                return _CLOCK_STATUS.pack(pll_locked=self._is_locked(), radio_clock_locked=True, delay_locked=True)
            case Read.SFP0_TYPE:
                return _SFP_1_GBE
            case Read.SFP1_TYPE:
                return _SFP_10_GBE
            case Read.FPGA_COMPAT:
                other_image = self._rack.active("fpga_image")
                return HALVES.pack(high=other_image.amount if other_image else X300.fpga_compat)
            case Read.RFNOC_INFO:
                return HALVES.pack(low=chdr.PROTOCOL_VERSION, high=8 * chdr.WORD_BYTES)
            case Read.TIMEKEEPERS:
                return 1
            case Read.TIME_LOW:
                return self._time.read_low(self.timekeeper.time(self._rack.now_tick()))
            case Read.TIME_HIGH:
                return self._time.high
            case Read.LAST_PPS_LOW:
                return self._last_pps.read_low(self.timekeeper.last_pps())
            case Read.LAST_PPS_HIGH:
                return self._last_pps.high
        return 0

    def poke(self, address: int, value: int) -> None:
        register = (address - _BASE) // 4
        self._written[register] = value
        if register == Write.SPI_DIVIDER:
            # UHD writes this once, early in each opening. Opening the radio is what cures some faults.
            self.timekeeper = Timekeeper(self._rack)
        elif register == Write.TIME_CONTROL:
            ticks = self._written.get(Write.NEW_TIME_HIGH, 0) << 32 | self._written.get(Write.NEW_TIME_LOW, 0)
            if value & _LOAD_NOW:
                self.timekeeper.load_now(ticks)
            elif value & _LOAD_AT_PPS:
                self.timekeeper.load_at_next_pps(ticks)

    def _is_locked(self) -> bool:
        reference = _CLOCK_CONTROL.unpack(self._written[Write.CLOCK_CONTROL]).reference
        return reference == _INTERNAL_REFERENCE or not self._rack.active("reference_unlock")
