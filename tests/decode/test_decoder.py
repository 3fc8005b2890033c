import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma

from rxstream.decode import Decoder
from rxstream.decode.plain import PlainDecoder
from rxstream.decode.threshold import snr_threshold_db
from rxstream.products import Window
from tests.support.sites import small_site, window_of


def sized_site(samples_per_chip, decimation, bins, gates, antennas, scans, **decode):
    period = decimation * bins
    rng = np.random.default_rng(period)
    site = small_site().model_copy(update={"radio": ()})
    return site.with_changes(
        radar={"sample_rate_hz": 50 * period},
        code={
            "chips": rng.choice([-1, 1], period // samples_per_chip).tolist(),
            "chip_rate_hz": 50 * period / samples_per_chip,
        },
        array={key: rng.uniform(0.5, 50, antennas).tolist() for key in ("x_m", "y_m", "z_m", "feed_phase_deg")}
        | {"feed_magnitude": rng.uniform(0.5, 2, antennas).tolist(), "mask": [True] * antennas},
        decode={
            "decimation": decimation,
            "gates": gates,
            "scans": scans,
            "clutter_gates": 3,
            "noise_gates": 3,
            "lead_gates": 2,
        }
        | decode,
    )


def noise_window(site, dtype=np.int16):
    window = Window.empty(site, 0, dtype)
    window.samples[:] = np.random.default_rng(1).normal(0, 3000 if dtype is np.int16 else 1e-3, window.samples.shape)
    return window


def decode_all(site, window):
    return Decoder(site).decode(window, np.array(site.array.mask), np.ones(site.decode.scans, bool))


def assert_matches_plain(site, window):
    cells, expected = decode_all(site, window), PlainDecoder(site).decode(window.decoded)
    assert len(cells) == len(expected["snr_db"])
    for name, values in expected.items():
        np.testing.assert_allclose(
            getattr(cells, name), values, atol=5e-5 * np.abs(values).max(initial=1e-30), rtol=1e-4, err_msg=name
        )
    return cells


@pytest.mark.parametrize(
    ("samples_per_chip", "decimation", "bins", "gates", "antennas", "scans", "dtype"),
    [
        (2, 200, 100, 700, 3, 2, np.int16),
        (1, 37, 16, 33, 1, 3, np.int16),
        (3, 125, 42, 500, 4, 2, np.float32),
        (4, 6, 250, 1000, 2, 1, np.int16),
        (8, 64, 32, 64, 12, 4, np.float32),
        (5, 1, 200, 90, 2, 2, np.int16),
        (2, 600, 1, 300, 2, 5, np.int16),
    ],
)
def test_equals_the_plain_decoder(samples_per_chip, decimation, bins, gates, antennas, scans, dtype):
    site = sized_site(samples_per_chip, decimation, bins, gates, antennas, scans, snr_cutoff_db=-6)
    assert len(assert_matches_plain(site, noise_window(site, dtype))) > 5


@given(st.integers(1, 4), st.integers(1, 40), st.integers(2, 20), st.floats(0.05, 1))
def test_equals_the_plain_decoder_at_any_size(samples_per_chip, decimation, bins, gate_share):
    bins *= samples_per_chip * 2
    site = sized_site(samples_per_chip, decimation, bins, max(4, int(gate_share * decimation * bins) % 300), 2, 2)
    assert_matches_plain(site, noise_window(site))


@pytest.mark.parametrize(("level", "dtype"), [(20, np.int16), (32_767, np.int16), (1e-3, np.float32)])
@pytest.mark.parametrize("decimation", [7, 200, 600])
def test_int16_sums_never_overflow(level, dtype, decimation):
    site = sized_site(2, decimation, 20, 130, 2, 2)
    window, decoder = Window.empty(site, 0, dtype), Decoder(site)
    # The code itself, at full strength in both I and Q, makes the largest sum that there can be.
    window.decoded[:] = level * np.resize(np.roll(np.repeat(site.chips, 2), 70), site.window_samples)[:, None].astype(
        float
    )
    looks = decoder.looks(window, np.ones(2, bool), np.ones(2, bool))
    exact, quick = (decoder.first_pass(dataclasses.replace(looks, exact=flag)).power for flag in (True, False))
    np.testing.assert_allclose(quick, exact, rtol=0.03, atol=1e-6 * exact.max())


@pytest.mark.parametrize("changes", [{"array": {"mask": [1, 0, 1, 1, 0, 1]}}, {"decode": {"noise": "median"}}])
def test_options_equal_the_plain_decoder(changes):
    site = small_site(**changes)
    cells = assert_matches_plain(site, window_of(site))
    assert (cells.spectra.real.min(axis=0) > 0).tolist() == list(site.array.mask)


def test_a_tone_on_the_code_has_its_closed_form():
    site = small_site(array={"feed_magnitude": [2] * 6, "feed_phase_deg": [0, 30, 0, 0, 0, 0]})
    window = Window.empty(site, 0, np.float32)
    samples = window.first_sample + np.arange(window.present.shape[1])
    voltage = np.repeat(site.chips, 2)[(samples - 123) % 5000] * np.exp(2j * np.pi * 40 * samples / 50_000)
    window.samples[:] = voltage.astype("c8").view("f4").reshape(-1, 2)
    cells = decode_all(site, window)
    peak = cells.snr_db.argmax()
    assert (cells.doppler_shift[peak], cells.rf_distance[peak]) == (40, pytest.approx(123 * 5.99584916))
    power = (5000 / 2 * np.sinc(40 * 100 / 50_000)) ** 2
    assert cells.spectra[peak, 0] == pytest.approx(power, rel=1e-4)
    assert cells.xspectra[peak, 0] == pytest.approx(power * np.exp(-1j * np.radians(30)), rel=1e-4)


def test_scans_and_antennas_left_out_are_never_read():
    site = small_site()
    window, antennas, scans = window_of(site), np.arange(6) != 2, np.arange(10) != 4
    clean = Decoder(site).decode(window, antennas, scans)
    window.samples[2] = 30_000
    window.decoded[:, 4 * 5000 + 399 : 5 * 5000] = 30_000
    spoilt = Decoder(site).decode(window, antennas, scans)
    assert (spoilt.scans_used, len(spoilt)) == (9, len(clean))
    np.testing.assert_array_equal(spoilt.xspectra, clean.xspectra)


def test_the_cell_limit_keeps_the_strongest():
    site = small_site()
    everything = decode_all(site, window_of(site))
    few = decode_all(site.with_changes(decode={"max_cells": 2}), window_of(site))
    assert sorted(few.snr_db) == sorted(everything.snr_db)[-2:]
    assert few.cells_over_limit == len(everything) - 2


def test_silence_gives_no_cell():
    assert len(decode_all(small_site(), Window.empty(small_site(), 0))) == 0


@pytest.mark.parametrize("terms", [1, 8, 50, 99])
def test_the_threshold_holds_the_false_alarm_rate(terms):
    def log_chance(snr_db, count):
        return gamma.logsf(count * (1 + 10 ** (snr_db / 10)), count)

    assert log_chance(snr_threshold_db(1.0, 100, terms), terms) == pytest.approx(log_chance(1.0, 100), rel=1e-6)


def test_a_high_cutoff_still_rises():
    assert 30 < snr_threshold_db(30.0, 100, 50) < 33.1
