"""The simulator's wrapping DDC, against one that runs at the radio's full rate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rxstream.errors import UserError
from rxstream_sim.sky import Sky, Synthesiser, site_sky
from rxstream_sim.sky.ddc_wrap import REACH_SAMPLES, wrapped
from rxstream_sim.sky.faults import ScriptedFault
from rxstream_sim.sky.spoiler import Spoiler
from tests.radio.bench import Bench, at, fault, voltages
from tests.support.sites import small_site

SITE = small_site()
STEPS = np.arange(200)
CHIPS = np.repeat(np.random.default_rng(0).choice([-1.0, 1], 100), 2)
SIGNALS = {
    "a slow tone": np.exp(2j * np.pi * STEPS / 100),
    "a fast tone": np.exp(2j * np.pi * STEPS * 0.31),
    "a code": np.fft.ifft(np.fft.fft(CHIPS) * (abs(np.fft.fftfreq(200)) < 0.4)) * np.exp(0.4j),
}


def at_full_rate(periodic):
    """Converters at 200 MS/s that clip, an oscillator at 49.5 MHz, a CIC filter, and three half-bands."""

    def low_bits(values):
        return ((values.view(float) + 1) % 2 - 1).view(complex)

    fine = signal.resample(periodic, 1000 * len(periodic))
    oscillator = np.exp(2j * np.pi * 0.2475 * np.arange(len(fine)))
    fine = low_bits(np.clip((fine * oscillator).view(float), -1, 1).view(complex) / oscillator)
    triangle = np.convolve(np.ones(125), np.ones(125))
    fine = signal.resample_poly(fine, 1, 125, window=np.convolve(triangle, triangle) / 2**28)
    for length, edge in ((47, 0.21), (47, 0.21), (63, 0.22)):
        fine = low_bits(
            signal.resample_poly(fine, 1, 2, window=signal.remez(length, [0, edge, 0.5 - edge, 0.5], [1, 0]))
        )
    return np.clip(fine.view(float) * 2**28 / 125**4, -1, 1).view(complex)[REACH_SAMPLES:-REACH_SAMPLES]


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("size", [1.05, 1.3, 3, 30])
def test_the_model_follows_the_full_rate_chain(name, size):
    assert np.std(wrapped(size * SIGNALS[name]) - at_full_rate(size * SIGNALS[name])) < 0.04


def test_a_signal_under_full_scale_passes_unchanged():
    np.testing.assert_array_equal(
        wrapped(0.5 * SIGNALS["a code"]), 0.5 * SIGNALS["a code"][REACH_SAMPLES:-REACH_SAMPLES]
    )


@settings(max_examples=10)
@given(st.integers(1, 599))
def test_a_wrap_keeps_to_its_antenna_and_span_however_it_is_asked_for(cut):
    sky, wrap = site_sky(SITE), ScriptedFault("ddc_wrap", at(0) + 100, at(0) + 500, frozenset({1}), 54, "")
    spoiler = Spoiler(sky, SITE, Synthesiser(sky, SITE, [0, 1]), [wrap])

    def output(start, stop):
        rows = spoiler.voltages(at(0) + start, stop - start)
        for row in range(2):
            spoiler.wrap(row, at(0) + start, rows[row])
        return rows

    whole = output(0, 600)
    np.testing.assert_array_equal(np.hstack([output(0, cut), output(cut, 600)]), whole)
    assert np.argwhere(whole != spoiler.voltages(at(0), 600)).tolist() == [[1, sample] for sample in range(100, 500)]


def test_the_double_wraps_along_the_axes_of_its_ddc():
    """The DDC is tuned a little off, so its axes turn in the driver's samples, and a wrapped constant changes size."""
    table = fault("ddc_wrap", 3, gain_db=50, antennas=[0])
    bench = Bench(table, sky={"dc_offset": [{"power_db": 40}]}).run(3.9)
    sizes = abs(voltages(np.concatenate([block.samples for block in bench.blocks], axis=1))[0])
    means = sizes[:30_000].reshape(-1, 500).mean(axis=1)
    assert means.max() > 2 * means.min()


def test_a_wrap_needs_its_gain():
    with pytest.raises(UserError, match="gain_db: is missing"):
        Sky.from_values({"fault": [fault("ddc_wrap", 0)]})
