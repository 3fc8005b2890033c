import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.products import Window
from rxstream.screen import screen
from tests.support.sites import START_S, small_site

SITE = small_site()
START = START_S * SITE.sample_rate_hz
EVERY = np.ones(6, bool)


def noise(sigma=30, dtype=np.int16, seed=0):
    window = Window.empty(SITE, START, dtype)
    values = np.random.default_rng(seed).normal(0, sigma, window.samples.shape)
    window.samples[:] = np.rint(values) if dtype is np.int16 else values
    window.present[:] = True
    return window


def span(window, offset, count):
    return slice(START + offset - window.first_sample, START + offset + count - window.first_sample)


def touched(offset, count):
    """Scan n reads from 10 samples before its start, for its 5000 samples and 399 more."""
    return [offset < 5000 * scan + 5389 and offset + count > 5000 * scan - 10 for scan in range(10)]


@given(
    st.sampled_from(["gap", "fill", "padding"]),
    st.integers(-70, 50_400),
    st.integers(24, 12_000),
    st.integers(0, 5),
    st.tuples(st.integers(-32767, 32767), st.integers(-32767, 32767)) | st.sampled_from([(0, 0), (1, 0), (32767, 0)]),
)
def test_any_loss_costs_exactly_the_scans_that_it_touches(cause, offset, count, antenna, value):
    window = noise(sigma=3000)
    if cause == "gap":
        window.present[antenna, span(window, offset, count)] = False
    else:
        window.samples[antenna, span(window, offset, count)] = value if cause == "fill" else -32768
    verdict = screen(SITE, window)
    assert (~verdict.clean[antenna]).tolist() == touched(offset, count)
    assert np.delete(verdict.clean, antenna, axis=0).all()
    start, stop = max(offset, 0), min(offset + count, 50_000)
    found = [
        (fault.start_sample - START, fault.stop_sample - START, fault.antennas, fault.cause) for fault in verdict.faults
    ]
    assert found == ([(start, stop, (antenna,), cause)] if start < stop else [])


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "not finite"), (np.inf, "not finite"), (1.0, "fill"), (0, "fill")]
)
def test_floats_are_screened_too(value, cause):
    window = noise(1e-3, np.float32)
    window.samples[2:4, span(window, 21_000, 30)] = (value, 0)
    (fault,) = screen(SITE, window).faults
    assert (fault.start_sample - START, fault.length_samples, fault.antennas, fault.cause) == (
        21_000,
        30,
        (2, 3),
        cause,
    )


@pytest.mark.parametrize(
    ("dtype", "ceiling"), [(np.int16, 32767), (np.int16, 8191), (np.float32, 1.0), (np.float32, 0.37)]
)
def test_clipping_at_any_ceiling(dtype, ceiling):
    window = noise(ceiling / 100, dtype)
    burst = span(window, 31_000, 2000)
    window.samples[1, burst] = np.clip(window.samples[1, burst] * 150.0, -ceiling, ceiling)
    verdict = screen(SITE, window)
    assert {(fault.antennas, fault.cause) for fault in verdict.faults} == {((1,), "clipping")}
    assert (~verdict.clean[1]).tolist() == touched(31_000, 2000)


def test_a_dead_channel_that_still_flickers():
    window = noise(sigma=100)
    window.samples[4] = noise(sigma=1, seed=1).samples[4] + 40
    verdict = screen(SITE, window)
    assert [(fault.antennas, fault.cause, fault.length_samples) for fault in verdict.faults] == [((4,), "dead", 50_000)]
    antennas, scans = verdict.choose(EVERY)
    assert np.flatnonzero(~antennas).tolist() == [4] and scans.all()


@pytest.mark.parametrize("sigma", [0.3, 0.6, 2, 10, 60, 600, 6000])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_noise_of_any_coarseness_is_no_fault(sigma, dtype):
    for seed in range(3):
        window = noise(sigma, seed=seed)
        window.samples = window.samples if dtype is np.int16 else window.samples / np.float32(32767)
        assert screen(SITE, window).faults == []


def test_a_strong_tone_is_no_fault():
    window = noise(sigma=3)
    phase = 0.013 * np.arange(window.present.shape[1])
    window.samples[:] += np.rint(20_000 * np.stack([np.cos(phase), np.sin(phase)], -1)).astype(np.int16)
    assert screen(SITE, window).faults == []


@pytest.mark.parametrize(
    ("losses", "antennas_left", "scans_left"),
    [
        ([(0, 1000, 12_000)], 6, 7),
        ([(0, 1000, 40_000)], 4, 10),
        ([(0, 1000, 40_000), (2, 46_000, 100)], 4, 9),
        ([(0, 1000, 40_000), (2, 1000, 40_000), (4, 1000, 40_000)], 6, 1),
        ([(0, 0, 50_000), (2, 0, 50_000), (4, 0, 50_000)], 0, 0),
    ],
)
def test_scans_go_before_antennas_until_half_are_lost(losses, antennas_left, scans_left):
    window = noise()
    for first, offset, count in losses:
        window.present[first : first + 2, span(window, offset, count)] = False
    verdict = screen(SITE, window)
    antennas, scans = verdict.choose(EVERY)
    assert (antennas.sum(), scans.sum()) == (antennas_left, scans_left)
    assert verdict.clean[antennas][:, scans].all()
