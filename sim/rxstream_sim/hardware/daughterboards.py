"""What stands before the converter: a BasicRX, a UBX, the transceiver of a B210 or an N310, or an empty slot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Daughterboard:
    """``name`` is UHD's, with a place for the front end. ``lo`` gives the frequency reached for one asked for."""

    name: str
    front_ends: tuple[str, ...]
    #: The first is chosen when the radio opens.
    ports: tuple[str, ...]
    range_hz: tuple[float, float]
    bandwidth_hz: float
    #: From 0 dB, with the converter's own gain.
    max_gain_db: float
    gain_step_db: float = 0.5
    lo: Callable[[float], float] | None = None


def _fractional_n(reference_hz: float, modulus: int, lowest_vco_hz: float) -> Callable[[float], float]:
    """A synthesiser whose oscillator spans an octave and is divided by a power of two. It misses whole hertz."""

    def reached_hz(wanted_hz: float) -> float:
        step_hz = reference_hz / modulus / 2 ** max(0, math.ceil(math.log2(lowest_vco_hz / wanted_hz)))
        return math.floor(wanted_hz / step_hz) * step_hz

    return reached_hz


BASIC_RX = Daughterboard("BasicRX ({})", ("0", "1"), ("AB", "BA", "A", "B"), (-250e6, 250e6), 250e6, 6)
#: On an N210 the front ends are named for the sockets, and there are no ports.
N210_BASIC_RX = replace(BASIC_RX, front_ends=("AB", "BA", "A", "B"), ports=("",), max_gain_db=6.5, gain_step_db=0.05)
EMPTY = Daughterboard("Unknown (0xffff) - {}", ("0",), ("",), (0, 0), 0, 6)
# Below 500 MHz a UBX, and below 300 MHz an N310, mixes twice. UHD reports the two oscillators as one, as here.
UBX = Daughterboard(
    "UBX RX", ("0",), ("RX2", "TX/RX", "CAL"), (10e6, 6e9), 160e6, 37.5, lo=_fractional_n(50e6, 4095, 3e9)
)
AD9361 = Daughterboard(
    "FE-RX", ("A", "B"), ("RX2", "TX/RX"), (50e6, 6e9), 56e6, 76, 1, lo=_fractional_n(80e6, 8_388_593, 6e9)
)
#: UHD's source does not hold the AD9371's step, so this has the AD9361's.
MAGNESIUM = Daughterboard(
    "Magnesium", ("0", "1"), ("RX2", "TX/RX", "CAL", "LOCAL"), (1e6, 6e9), 100e6, 75, lo=AD9361.lo
)
