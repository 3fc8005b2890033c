"""Tunes a channel, and finds exactly which frequency its local oscillator and its down-converter have reached."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.radio.models import mistake

#: The narrowest and the widest tuning word of any USRP under UHD 4. A step of the first is also one of the second.
_COARSE_BITS, _FINE_BITS = 24, 32
#: A local oscillator leaks into its own mixer, and the radio's DC filter removes what lies there. This many sample
#: rates above the carrier, both are outside the band, and what the filters leave of the leak folds to the band's edge.
_LO_OFFSET_RATES = 1.5


@dataclass(frozen=True)
class Tuning:
    """``tuned_hz`` is brought to 0 Hz. The local oscillator does ``lo_hz`` of that, which is 0 on a BasicRX."""

    tuned_hz: Fraction
    lo_hz: Fraction


def center_frequency_hz(site: Site, radio: Radio) -> Fraction:
    """What 0 Hz stands for in the published samples."""
    return Fraction(site.carrier_hz_of(radio.antennas[0])) + Fraction(site.acquisition.transmitter_offset_hz)


def tune(uhd: Any, usrp: Any, site: Site, radio: Radio, channel: int, tick_rate_hz: int) -> Tuning:
    """Tunes one channel to within a step of the site's centre frequency."""
    center_hz, rate_hz = center_frequency_hz(site, radio), site.sample_rate_hz
    step_hz, fine_step_hz = (Fraction(tick_rate_hz, 2**bits) for bits in (_COARSE_BITS, _FINE_BITS))
    room_hz = max(0, min(usrp.get_rx_bandwidth(channel), tick_rate_hz) - rate_hz) / 2
    request = uhd.types.TuneRequest(float(center_hz), min(_LO_OFFSET_RATES * rate_hz, room_hz))
    result = usrp.set_rx_freq(request, channel)
    key, asked = "beacon.band" if site.beacon else "radar.carrier_hz", f"was asked for {float(center_hz):.3f} Hz"
    if result.clipped_rf_freq != request.target_freq:
        limits = usrp.get_rx_freq_range(channel)
        reach = f"{usrp.get_rx_subdev_name(channel)} reaches {limits.start() / 1e6:g} to {limits.stop() / 1e6:g} MHz"
        raise mistake(site, radio, key, f"{asked}, but its {reach}; correct the frequency, or fit another board")

    # UHD reads back the request itself when the tuning word is within 0.1 Hz of it, which would leave a slow turn of
    # phase. So ask again, with the local oscillator where it is, for a frequency that the word meets exactly.
    lo_hz = Fraction(result.actual_rf_freq)
    request.target_freq = float(lo_hz + round((center_hz - lo_hz) / step_hz) * step_hz)
    result = usrp.set_rx_freq(request, channel)
    # UHD counts the down-converter's shift the other way: it receives at actual_rf_freq - actual_dsp_freq.
    lo_hz = Fraction(result.actual_rf_freq)
    tuned_hz = lo_hz - round(Fraction(result.actual_dsp_freq) / fine_step_hz) * fine_step_hz
    # UHD names the alias nearest to 0 Hz, such as -50 MHz for 150 MHz. At the converter's ticks the two oscillators
    # are the same, so the spectrum is upright and the phase is right in every Nyquist zone.
    tuned_hz += round((center_hz - tuned_hz) / tick_rate_hz) * tick_rate_hz
    if abs(tuned_hz - center_hz) > step_hz:
        problem = f"{asked} and tuned to {float(tuned_hz):.3f} Hz; check the range of its daughterboards"
        raise mistake(site, radio, key, problem)
    return Tuning(tuned_hz, lo_hz)


def mirror_warning(tuning: Tuning, tick_rate_hz: int, rate_hz: int) -> str | None:
    """A warning if a directly sampled carrier is so near the edge of a Nyquist zone that its mirror is in the band."""
    edge_hz = round(2 * tuning.tuned_hz / tick_rate_hz) * tick_rate_hz / 2
    if tuning.lo_hz or abs(tuning.tuned_hz - edge_hz) >= rate_hz / 4:
        return None
    return (
        f"its converter folds the spectrum at {edge_hz / 1e6:g} MHz, so each signal has a mirror image in the band; "
        "change its master clock, or use a daughterboard with a local oscillator"
    )
