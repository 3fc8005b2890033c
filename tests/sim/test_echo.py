"""Points, meteors and the direct signal against closed forms."""

import numpy as np
import pymap3d
import pytest

from rxstream_sim.sky import Sky, Synthesiser, truth_rows
from tests.sim.witness import (
    LIGHT_M_S,
    PLACE,
    START_S,
    decibels,
    decode,
    doppler_axis_hz,
    look,
    noiseless,
    path_m,
    place_at,
    power,
    small_site,
)

SITE = small_site()
RATE = SITE.sample_rate_hz
START = START_S * RATE
DELAY = 345
ON_GATE = place_at(SITE, DELAY)


@pytest.mark.parametrize("chip_samples", [1, 2, 5])
@pytest.mark.parametrize("fraction", [0, 0.25, 0.5, 0.875])
def test_samples_are_the_smoothed_code_at_a_fractional_delay(chip_samples, fraction):
    site = small_site(code={"chip_rate_hz": RATE / chip_samples})
    sky = noiseless(point=[place_at(site, DELAY + fraction) | {"snr_db": 20}])
    voltages = Synthesiser(sky, site, [0]).voltages(START, 1000)[0]
    fine, width = 16, 18 * chip_samples
    chips = np.repeat(site.chips, chip_samples * fine)
    middles = np.arange(1000) * fine + fine // 2 - round((DELAY + fraction) * fine)
    expected = chips.take(middles[:, None] + np.arange(-width // 2, width // 2), mode="wrap").mean(axis=1)
    np.testing.assert_allclose(voltages / (voltages @ expected / (expected @ expected)), expected, atol=1e-4)


@pytest.mark.parametrize("doppler_hz", [0, 60, -400])
def test_a_centred_echo_peaks_symmetrically_with_its_snr(doppler_hz):
    sky = noiseless(point=[ON_GATE | {"snr_db": 23, "doppler_hz": doppler_hz}])
    spectra = decode(sky, SITE, [DELAY - 1, DELAY, DELAY + 1])
    assert decibels(power(spectra).max()) == pytest.approx(23, abs=0.05)
    before, peak, after = power(spectra[:1])
    assert doppler_axis_hz(SITE)[peak.argmax()] == doppler_hz
    assert before.max() == pytest.approx(after.max(), rel=0.01) and before.max() < 0.6 * peak.max()


def test_a_shortening_path_gives_positive_doppler():
    velocity_m_s = [300, 400, -20]
    sky = noiseless(point=[PLACE | {"snr_db": 20, "velocity_m_s": velocity_m_s}])
    later = pymap3d.enu2geodetic(*np.multiply(velocity_m_s, 0.01), PLACE["latitude_deg"], PLACE["longitude_deg"], 1e5)
    moved = {"latitude_deg": later[0], "longitude_deg": later[1], "altitude_km": later[2] / 1000}
    expected_hz = (path_m(SITE, PLACE) - path_m(SITE, moved)) / 0.01 / SITE.wavelength_m
    assert expected_hz > 50
    (row,) = truth_rows(sky, SITE, START, START + 1)
    assert row.doppler_hz == pytest.approx(expected_hz, abs=0.01)
    cells = power(decode(sky, SITE, [round(row.path_km / SITE.gate_km)]))
    assert doppler_axis_hz(SITE)[cells.argmax()] == pytest.approx(expected_hz, abs=10)


@pytest.mark.parametrize("extra_deg", [[0, 0, 0, 0], [0, 25, 0, -40]])
def test_an_antenna_nearer_the_source_leads_in_phase(extra_deg):
    sky = noiseless(point=[ON_GATE | {"snr_db": 20}], feeds={"extra_phase_deg": extra_deg})
    azimuth, elevation = np.radians(np.subtract(look(SITE.receiver, ON_GATE)[:2], [SITE.receiver.heading_deg, 0]))
    towards = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    expected = 2 * np.pi / SITE.wavelength_m * SITE.array.positions_m @ towards - np.radians(extra_deg)
    cell = decode(sky, SITE, [DELAY], scans=1)[:, 0, 0, 0]
    np.testing.assert_allclose(cell / cell[0], np.exp(1j * expected), atol=0.01)


def test_phase_stays_smooth_from_an_origin_at_the_epoch_and_across_the_loop():
    sky = noiseless(start=None, repeat_s=1, point=[ON_GATE | {"snr_db": 20, "doppler_hz": 61.37}])
    scans = decode(sky, SITE, [DELAY], scans=20, after_s=0.5)[0, 0, :, 3]
    np.testing.assert_allclose(scans[1:] / scans[:-1], np.exp(2j * np.pi * 61.37 / 20), atol=1e-4)


def test_a_trail_starts_on_time_and_decays_exponentially():
    sky = noiseless(meteor=[ON_GATE | {"snr_db": 30, "start_s": 0.1, "decay_s": 0.25}])
    amplitudes = np.abs(decode(sky, SITE, [DELAY])[0, 0, :, 0])
    assert not amplitudes[:2].any()
    expected = 10**1.5 * np.exp(-0.2 * np.arange(8)) * -np.expm1(-0.2) / 0.2
    np.testing.assert_allclose(amplitudes[2:], expected, rtol=0.005)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("point", {"doppler_hz": 307}),
        ("point", {"doppler_hz": -740}),
        ("point", {"doppler_hz": 33, "start_s": 0.12, "end_s": 0.33}),
        ("meteor", {"doppler_hz": -28, "start_s": 0.07, "decay_s": 0.06}),
        ("meteor", {"start_s": -0.2, "decay_s": 0.3}),
    ],
)
def test_truth_gives_the_decoded_snr_off_gate_and_off_bin(kind, keys):
    place = place_at(SITE, DELAY + 0.4)
    sky = noiseless(**{kind: [place | {"snr_db": 30} | keys]})
    (row,) = truth_rows(sky, SITE, START, START + 1)
    assert row.snr_db == pytest.approx(decibels(power(decode(sky, SITE, [DELAY, DELAY + 1])).max()), abs=0.25)
    assert (row.kind, row.start_sample, row.time) == (kind, START, START_S)
    assert (row.azimuth_deg, row.elevation_deg) == pytest.approx(look(SITE.receiver, place)[:2])
    assert row.path_km == pytest.approx(path_m(SITE, place) / 1000)


def test_the_direct_signal_comes_from_the_transmitter():
    sky = noiseless(direct={"snr_db": 20})
    azimuth_deg, _, baseline_m = look(SITE.receiver, SITE.transmitter.model_dump() | {"altitude_km": 0})
    cells = power(decode(sky, SITE, range(50, 60), scans=1))
    assert 50 + cells[:, 0].argmax() == round(baseline_m / LIGHT_M_S * RATE)
    (row,) = truth_rows(sky, SITE, START, START + 1)
    assert (row.kind, row.azimuth_deg, row.path_km) == (
        "direct",
        pytest.approx(azimuth_deg),
        pytest.approx(baseline_m / 1e3),
    )


def test_events_loop_and_run_on_past_the_end_of_the_loop():
    sky = noiseless(repeat_s=2, point=[ON_GATE | {"snr_db": 20, "start_s": 1.5, "end_s": 2.5}])
    rows = truth_rows(sky, SITE, START - 2 * RATE, START + 2 * RATE)
    assert [row.time - START_S for row in rows] == [-2, -0.5, 0, 1.5]
    peaks = [power(decode(sky, SITE, [DELAY], after_s=after_s)).max() for after_s in (-2, -1.5, 1, 1.5, 4)]
    assert peaks == pytest.approx([100, 0, 0, 100, 100], rel=0.01)


def test_a_shower_has_its_rate_its_region_and_its_truth():
    shower = PLACE | {"radius_km": 100, "rate_per_s": 3, "wind_m_s": [80, 60, 0], "snr_db": [25, 30]}
    sky = noiseless(shower=[shower])
    rows = truth_rows(sky, SITE, START, START + 30 * RATE)
    trails = {row.name: row for row in rows}.values()
    assert 65 < len(trails) < 115
    assert np.mean([row.altitude_km for row in trails]) == pytest.approx(100, abs=2)
    assert all(abs(row.latitude_deg - PLACE["latitude_deg"]) < 0.9 and 12 < row.doppler_hz < 22 for row in trails)
    best = max(rows, key=lambda row: row.snr_db)
    cells = power(decode(sky, SITE, [round(best.path_km / SITE.gate_km)], after_s=best.time - START_S))
    assert decibels(cells.max()) == pytest.approx(best.snr_db, abs=0.5)


def test_noise_has_its_level_and_is_independent_between_antennas():
    sky = Sky.from_values({"noise": {"rms_counts": 40}, "feeds": {"extra_magnitude": [1, 1, 3, 1]}})
    voltages = Synthesiser(sky, SITE).voltages(START, 50_000)
    np.testing.assert_allclose(voltages.std(axis=1), [40, 80, 60, 240], rtol=0.01)
    assert np.abs(np.corrcoef(voltages) - np.eye(4)).max() < 0.02
    assert power(decode(Sky(), SITE, [0, 50, 100])).mean() == pytest.approx(1, rel=0.05)
