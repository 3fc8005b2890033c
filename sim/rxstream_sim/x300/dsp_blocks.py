"""The registers of the down-converter (DDC), and of the up-converter (DUC), which UHD expects to find beside it."""

from fractions import Fraction

from rxstream_sim.x300.chdr import Layout
from rxstream_sim.x300.image import CHANNELS_PER_SLOT
from rxstream_sim.x300.motherboard import HALVES

#: By address: the block's version, its half-band filters, and the largest rate change of its CIC filter.
_CAPABILITIES = {0: HALVES.pack(high=0, low=1), 8: 3, 16: 255}
_CHANNEL_BYTES = 2048
_DECIMATION, _TUNING_WORD, _SCALE, _FILTERS = (8 * number for number in (128, 132, 133, 134))
_FILTER_FIELDS = Layout(cic_decimation=8, half_bands=2)
_CIC_STAGES = 4
_MIXER_GAIN = 2
_UNIT_SCALE = 2**15


class Duc:
    """Nothing is transmitted, so it only says what it is."""

    noc_id, ports = 0xD0C00000, 1

    def peek(self, address: int) -> int:
        return _CAPABILITIES.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        """Its settings change nothing."""

    def reset(self) -> None:
        """It holds nothing."""


class Ddc:
    """Keeps what UHD writes, and says what that means for each channel."""

    noc_id, ports = 0xDDC00000, CHANNELS_PER_SLOT

    def __init__(self) -> None:
        self._written: dict[int, int] = {}

    def peek(self, address: int) -> int:
        return _CAPABILITIES.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        self._written[address] = value

    def reset(self) -> None:
        self._written.clear()

    def decimation(self, channel: int) -> int:
        return max(1, self._setting(channel, _DECIMATION))

    def tuned_turns_per_tick(self, channel: int) -> Fraction:
        """The frequency that it brings to 0 Hz, within half the tick rate. The word is the shift: its negative."""
        word = self._setting(channel, _TUNING_WORD)
        return -Fraction(word - 2**32 if word >= 2**31 else word, 2**32)

    def gain(self, channel: int) -> float:
        """The CIC filter's gain is shifted down to at most 1. UHD sets the scale that undoes what is left."""
        cic_gain = max(1, _FILTER_FIELDS.unpack(self._setting(channel, _FILTERS)).cic_decimation) ** _CIC_STAGES
        shift = (cic_gain - 1).bit_length()
        return _MIXER_GAIN * cic_gain / 2**shift * self._setting(channel, _SCALE) / _UNIT_SCALE

    def _setting(self, channel: int, offset: int) -> int:
        return self._written.get(_CHANNEL_BYTES * channel + offset, 0)
