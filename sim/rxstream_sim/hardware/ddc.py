"""The down-converter: its rates, its tuning word, and what it makes of the sky."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rxstream_sim.hardware.models import model_of
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.sky import to_int16
from rxstream_sim.sky.timeline import oscillation

#: An RFNoC radio keeps the frequency asked for, and reads that back, when the one reached is this near.
_SAME_FREQUENCY_HZ = 0.1


@dataclass
class Channel:
    """``row`` is the antenna on its cable, counted within the radio.

    ``tuned_hz`` is the down-converter's own frequency. A local oscillator before it, at ``lo_hz``, never restarts, and
    had the phase ``lo_turns`` at the epoch.
    """

    row: int
    decimation: int = 1
    tuned_hz: Fraction = Fraction(0)
    reported_hz: float = 0.0
    lo_hz: Fraction = Fraction(0)
    lo_turns: Fraction = Fraction(0)

    def set_rate(self, rack: Rack, rate_hz: float) -> None:
        wanted, most_cic = rack.tick_rate_hz / rate_hz, 255 if model_of(rack).is_rfnoc else 128
        decimations = sorted({half_bands * cic for half_bands in (1, 2, 4) for cic in range(1, most_cic + 1)})
        self.decimation = min(decimations, key=lambda d: abs(d - wanted)) if rack.x300_limits else round(wanted)

    def tune(self, rack: Rack, wanted_hz: float) -> None:
        """A frequency beyond half the tick rate is replaced by its alias, which is also what is read back."""
        mistune, is_rfnoc = rack.active("mistune"), model_of(rack).is_rfnoc
        reached_hz = math.remainder(wanted_hz + (mistune.amount if mistune else 0), rack.tick_rate_hz)
        words = 2 ** (rack.tuning_bits if is_rfnoc else 32)
        self.tuned_hz = Fraction(round(reached_hz / rack.tick_rate_hz * words) * rack.tick_rate_hz, words)
        is_kept = is_rfnoc and abs(self.tuned_hz - wanted_hz) < _SAME_FREQUENCY_HZ
        self.reported_hz = wanted_hz if is_kept else float(self.tuned_hz)


def down_convert(
    rack: Rack, channels: list[Channel], true_tick: int, burst_cycles: int, count: int, gain: float = 1.0
) -> np.ndarray:
    """int16 (channel, count, 2). The oscillator's phase was zero ``burst_cycles`` before the first sample."""
    site, first_sample = rack.site, rack.sample_of(true_tick)
    sky_hz = Fraction(site.carrier_hz_of(rack.radio.antennas[0])) + Fraction(site.acquisition.transmitter_offset_hz)
    voltages = rack.spoiler.voltages(first_sample, count)
    output = np.empty((len(channels), count, 2), np.int16)
    for pairs, channel in zip(output, channels, strict=True):
        # The converter cannot tell frequencies apart that differ by its own rate. A mixer's filter can.
        beat = sky_hz - channel.lo_hz - channel.tuned_hz
        is_filtered = channel.lo_hz and abs(sky_hz - channel.lo_hz) > rack.tick_rate_hz / 2
        beat_hz = float(beat if is_filtered else beat - round(beat / rack.tick_rate_hz) * rack.tick_rate_hz)
        if abs(beat_hz) < site.sample_rate_hz / 2:
            carrier_turns = (sky_hz - channel.lo_hz) * true_tick / rack.tick_rate_hz - channel.lo_turns
            oscillator_turns = channel.tuned_hz * burst_cycles / rack.tick_rate_hz
            phasor = np.complex64(np.exp(2j * np.pi * float((carrier_turns - oscillator_turns) % 1)))
            phasor *= np.float32(gain)
            heard = voltages[channel.row] * (phasor * oscillation(beat_hz, site.sample_rate_hz, 0, count))
            rack.spoiler.wrap(channel.row, first_sample, heard, complex(phasor), beat_hz)
        else:
            heard = rack.spoiler.noise.voltages(first_sample, count)[channel.row] * np.float32(gain)
        pairs[:] = to_int16(heard)
        rack.spoiler.overwrite(channel.row, first_sample, pairs)
    return output
