"""Pulse shapes that the receiver is not told."""

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream_sim.sky import Synthesiser, truth_rows
from rxstream_sim.sky.description import Pulse
from rxstream_sim.sky.scene import Scene
from rxstream_sim.sky.waveform import Waveform
from tests.sim.witness import START_S, decibels, decode, noiseless, place_at, power, small_site

SITE = small_site()
START = START_S * SITE.sample_rate_hz
DELAY = 345
PULSES = [{"smoothing_chips": 0.4}, {"smoothing_chips": 2}, {"smoothing_chips": 0.8, "cutoff_hz": 15_000}]


@pytest.mark.parametrize("delay_samples", [0, 0.3, 7.75])
def test_a_chip_has_the_spectrum_of_two_means_and_a_low_pass_filter(delay_samples):
    waveform = Waveform(SITE, Pulse(smoothing_chips=0.7, cutoff_hz=30_000, ringing_samples=32))
    lags, heights = waveform.taps(np.asarray(delay_samples))
    per_sample = np.array([0, 0.1, 0.25, 0.3, 0.35, 0.45])
    spectrum = np.exp(-2j * np.pi * np.outer(per_sample, lags + 0.5 - delay_samples - 1)) @ heights
    expected = 2 * np.sinc(2 * per_sample) * np.sinc(1.4 * per_sample) * [1, 1, 1, 0.5, 0, 0]
    assert spectrum == pytest.approx(expected, abs=0.003)
    assert heights.min() < -0.02


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("fraction", [0, 0.4])
def test_snr_db_and_the_truth_hold_under_any_pulse(pulse, fraction):
    point = place_at(SITE, DELAY + fraction) | {"snr_db": 23}
    sky = noiseless(point=[point], pulse=pulse)
    peak_db = decibels(power(decode(sky, SITE, [DELAY], scans=1)).max())
    assert peak_db == pytest.approx(truth_rows(sky, SITE, START, START + 1)[0].snr_db, abs=0.05)
    assert fraction or peak_db == pytest.approx(23, abs=0.1)
    shaped, usual = (Synthesiser(each, SITE, [0]).voltages(START, 500) for each in (sky, noiseless(point=[point])))
    assert np.abs(shaped - usual).max() > 0.1 * np.abs(usual).max()


def test_the_range_response_follows_a_filters_ringing():
    sky = noiseless(point=[place_at(SITE, DELAY) | {"snr_db": 0}], pulse={"cutoff_hz": 12_500, "ringing_samples": 32})
    heard = power(decode(sky, SITE, [DELAY, DELAY + 6], scans=1)[:1])[:, 0]
    expected = Scene(sky, SITE, None).response.range_gain([0, -6])
    assert heard[1] / heard[0] == pytest.approx(expected[1] / expected[0], rel=0.05) and heard[1] > 0.01


def test_a_volume_keeps_its_snr_under_a_wide_pulse():
    volume = place_at(SITE, DELAY) | {"type": "I", "snr_db": 20, "doppler_hz": 0, "doppler_width_hz": 60}
    sky = noiseless(aurora=[volume], pulse={"smoothing_chips": 2, "cutoff_hz": 15_000})
    by_bin = power(decode(sky, SITE, [DELAY], scans=200))[0]
    assert decibels(by_bin[[-1, 0, 1]].mean()) == pytest.approx(19.85, abs=0.5)


@pytest.mark.parametrize(
    ("pulse", "complaint"),
    [({"cutoff_hz": 80}, "pulse.cutoff_hz: .* give 12500 to 50000"), ({"ringing_samples": 8}, "cutoff_hz: is missing")],
)
def test_mistakes_are_named(pulse, complaint):
    with pytest.raises(UserError, match=complaint):
        Synthesiser(noiseless(pulse=pulse), SITE)
