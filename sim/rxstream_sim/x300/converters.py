"""One slot's ADC and DAC, as far as UHD's self-tests and its gain setting see them over SPI."""

from rxstream_sim.x300.chdr import Layout

_ADC_CHIP, _DAC_CHIP = 1 << 6, 1 << 7
_SPI_CONTROL = Layout(chips=24)
#: A transfer of 16 bits is sent from the top of its register.
_SPI_DATA = Layout(unused=16, value=8, register=7, is_read=1)

# The ADC is an ADS62P48.
_ADC_BITS = 14
_CUSTOM_PATTERN_LOW, _CUSTOM_PATTERN_HIGH, _GAIN, _PATTERN_A, _PATTERN_B = 0x51, 0x52, 0x55, 0x62, 0x75
_ALL_ONES, _CUSTOM = 2, 5
_GAIN_FIELDS = Layout(unused=4, half_decibels=4)
_SAMPLE = Layout(below_q=2, q=_ADC_BITS, below_i=2, i=_ADC_BITS)

#: What an AD9146 that is locked and synchronised reads as: event flags, PLL status, sync status, FIFO depth.
_HEALTHY_DAC = {0x06: 0b0101_0000, 0x0E: 0b1000_0000, 0x12: 0b0100_0000, 0x19: 0b1111}


class Converters:
    def __init__(self) -> None:
        self._chips = 0
        self._adc: dict[int, int] = {}
        #: What the last SPI transfer read.
        self.spi_reply = 0

    def select(self, control_word: int) -> None:
        self._chips = _SPI_CONTROL.unpack(control_word).chips

    def transfer(self, data_word: int) -> None:
        data = _SPI_DATA.unpack(data_word)
        if self._chips == _ADC_CHIP:
            self._adc[data.register] = data.value
        self.spi_reply = _HEALTHY_DAC.get(data.register, 0) if self._chips == _DAC_CHIP else 0

    @property
    def adc_gain(self) -> float:
        """In voltage. UHD gives both of the ADC's inputs the same."""
        return 10 ** (_GAIN_FIELDS.unpack(self._adc.get(_GAIN, 0)).half_decibels / 2 / 20)

    def test_sample(self) -> int:
        """The sample that the ADC's test patterns make. The board inverts input A."""
        return _SAMPLE.pack(i=~self._pattern(_PATTERN_A), q=self._pattern(_PATTERN_B))

    def _pattern(self, register: int) -> int:
        custom = self._adc.get(_CUSTOM_PATTERN_HIGH, 0) << 8 | self._adc.get(_CUSTOM_PATTERN_LOW, 0)
        return {_ALL_ONES: 2**_ADC_BITS - 1, _CUSTOM: custom}.get(self._adc.get(register, 0), 0)
