"""Interferers against closed forms."""

import numpy as np
import pymap3d
import pytest

from rxstream.config import load_site
from rxstream.errors import UserError
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, Synthesiser, truth_rows
from tests.sim.witness import LIGHT_M_S, START_S, decibels, noiseless, small_site

SITE = small_site()
RATE_HZ = SITE.sample_rate_hz
START = START_S * RATE_HZ
EAST = {"bearing_deg": 80, "power_db": 20}
#: Of 20 dB over the default noise.
COUNTS = 1000
ALL_KINDS = {
    "carrier": [EAST | {"offset_hz": 777.7, "drift_hz_per_s": -9000, "on_s": 0.03, "off_s": 0.011}],
    "dc_offset": [{"power_db": 3, "start_s": 0.13}],
    "power_line": [EAST],
    "lightning": [EAST | {"rate_per_s": 40}],
    "noise_source": [EAST | {"end_s": 0.17}],
}


def heard(seconds, after_s=0, **tables):
    sky = noiseless(feeds={"site_errors": False}, **tables)
    return Synthesiser(sky, SITE).voltages(START + round(after_s * RATE_HZ), round(seconds * RATE_HZ))


def steering(bearing_deg, elevation_deg, offset_hz):
    """(antenna, frequency)."""
    towards = pymap3d.aer2enu((bearing_deg - SITE.receiver.heading_deg) % 360, elevation_deg, 1)
    lead_s = SITE.array.positions_m @ towards / LIGHT_M_S
    return np.exp(2j * np.pi * np.outer(lead_s, SITE.radar.carrier_hz + np.asarray(offset_hz)))


def bursts_in(voltages):
    """Rows of first sample and length."""
    edges = np.flatnonzero(np.diff(voltages != 0, prepend=False, append=False)).reshape(-1, 2)
    return edges[:, 0], edges[:, 1] - edges[:, 0]


@pytest.mark.parametrize("direction", [{"bearing_deg": 80}, {"bearing_deg": -130, "elevation_deg": 35}])
def test_a_steady_carrier_is_a_plane_wave_at_its_own_frequency(direction):
    voltages = heard(0.25, carrier=[EAST | direction | {"offset_hz": -41_234.5}], transmitter_offset_hz=30)
    tone = COUNTS * np.exp(-2j * np.pi * 41_234.5 * np.arange(25_000) / RATE_HZ)
    expected = steering(direction["bearing_deg"], direction.get("elevation_deg", 0), -41_234.5) * tone
    assert np.abs(voltages - expected).max() < 0.01


@pytest.mark.parametrize("after_s", [0, 10**8])
def test_a_drifting_carrier_sweeps_out_and_back_with_no_jump_in_phase(after_s):
    carrier = EAST | {"offset_hz": 1000, "drift_hz_per_s": -2468, "drift_span_hz": 617}
    voltages = heard(1.2, after_s, carrier=[carrier])[0].astype(complex)
    time_s = (np.arange(len(voltages) - 1) + 0.5) / RATE_HZ
    frequency_hz = np.angle(voltages[1:] / voltages[:-1]) * RATE_HZ / (2 * np.pi)
    assert np.abs(frequency_hz - (1000 - 2468 * (0.25 - np.abs(time_s % 0.5 - 0.25)))).max() < 0.1
    assert np.abs(np.abs(voltages) - COUNTS).max() < 0.01


def test_a_keyed_carrier_counts_from_its_start_in_each_loop():
    carrier = EAST | {"offset_hz": 50, "on_s": 0.07, "off_s": 0.13, "start_s": 0.25, "end_s": 0.7}
    firsts, lengths = bursts_in(heard(2.2, carrier=[carrier], repeat_s=1.5)[0])
    assert firsts.tolist() == [25_000, 45_000, 65_000, 175_000, 195_000, 215_000]
    assert lengths.tolist() == [7000, 7000, 5000] * 2


def test_offsets_are_constant_and_only_on_their_antennas():
    voltages = heard(0.2, dc_offset=[{"power_db": 20, "antennas": [1, 3]}])
    assert (voltages == voltages[:, :1]).all() and np.abs(voltages[:, 0]) == pytest.approx([0, COUNTS, 0, COUNTS])
    everywhere = heard(0.01, dc_offset=[{"power_db": 20}])[:, 0]
    assert np.abs(everywhere) == pytest.approx([COUNTS] * 4) and len(set(everywhere)) == 4


def test_a_noise_source_is_white_and_has_each_antennas_delay_across_the_band():
    spectra = np.fft.fft(heard(0.1, noise_source=[EAST]), norm="ortho")
    for quarter in np.split(spectra, 4, axis=1):
        assert decibels(np.mean(np.abs(quarter) ** 2) / 100**2) == pytest.approx(20, abs=0.3)
    expected = steering(80, 0, np.fft.fftfreq(10_000, 1 / RATE_HZ)) * spectra[0]
    assert np.abs(spectra - expected).max() < 0.02
    assert not np.allclose(*np.split(heard(0.2, noise_source=[EAST]), 2, axis=1))


def test_sparks_come_at_their_rate_with_their_length_power_and_direction():
    voltages = heard(1, power_line=[EAST | {"duration_s": 0.002}])
    firsts, lengths = bursts_in(voltages[0])
    assert firsts.tolist() == np.rint(np.arange(120) * RATE_HZ / 120).tolist() and set(lengths) == {200}
    on = voltages[:, voltages[0] != 0]
    assert np.abs(on @ on[0].conj() / on.shape[1] / COUNTS**2 - steering(80, 0, 0)[:, 0]).max() < 0.03


def test_a_burst_runs_on_into_the_next_frame():
    firsts, lengths = bursts_in(heard(0.2, power_line=[EAST | {"start_s": 0.0999, "rate_per_s": 1}])[0])
    assert (firsts.tolist(), lengths.tolist()) == ([9990], [30])
    lengths = bursts_in(heard(20, lightning=[EAST | {"rate_per_s": 1, "duration_s": 0.5}])[0])[1]
    assert lengths[1:-1].min() == 50_000


def test_lightning_is_a_poisson_process():
    voltages = heard(10, lightning=[EAST | {"rate_per_s": 30, "duration_s": 0.0005}])[0]
    firsts, lengths = bursts_in(voltages)
    assert len(firsts) == pytest.approx(300, abs=3 * 300**0.5) and np.median(lengths) == lengths[1:-1].min() == 50
    assert np.diff(firsts).std() == pytest.approx(np.diff(firsts).mean(), rel=0.2)
    assert decibels(np.mean(np.abs(voltages[voltages != 0]) ** 2) / 100**2) == pytest.approx(20, abs=0.2)


def test_bits_do_not_depend_on_blocks_or_antennas_and_there_is_no_truth():
    sky = Sky.from_values(ALL_KINDS | {"start": START_S})
    whole = Synthesiser(sky, SITE).voltages(START, 30_000)
    part = Synthesiser(sky, SITE, [2, 1]).voltages(START + 11_000, 12_345)
    assert part.tobytes() == whole[[2, 1], 11_000:23_345].tobytes()
    assert truth_rows(sky, SITE, START, START + RATE_HZ) == []


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"carrier": EAST}, "double brackets"),
        ({"carrier": [EAST | {"offset_hz": 50_001}]}, r"carrier\[0\].offset_hz: is outside"),
        ({"carrier": [EAST | {"offset_hz": 49_500, "drift_hz_per_s": 1}]}, r"drift_span_hz: takes it outside"),
        ({"carrier": [EAST | {"offset_hz": 0, "drift_hz_per_s": 1e-3}]}, r"drift_span_hz: takes over a day"),
        ({"carrier": [EAST | {"offset_hz": 0, "on_s": 1}]}, r"carrier\[0\].off_s: is missing"),
        ({"dc_offset": [{"power_db": 0, "antennas": [4]}]}, r"dc_offset\[0\].antennas: the site has no antenna 4"),
        ({"power_line": [EAST | {"duration_s": 0.3}]}, r"power_line\[0\].duration_s: leaves no pause"),
        ({"lightning": [EAST | {"duration_s": 1e-6}]}, r"lightning\[0\].duration_s: is under one sample"),
        ({"noise_source": [{"power_db": 0}]}, r"noise_source\[0\].bearing_deg: is missing"),
        ({"noise_source": [EAST] * 21}, "over the limit of 20"),
        ({"repeat_s": 2, "lightning": [EAST | {"start_s": 3}]}, r"lightning\[0\].start_s: must be from 0"),
    ],
)
def test_mistakes_are_named(tables, complaint):
    with pytest.raises(UserError, match=complaint):
        Synthesiser(Sky.from_values(tables), SITE)


def test_a_beacon_station_refuses_a_plane_wave():
    with pytest.raises(UserError, match=r"noise_source\[0\]: needs a radar's single band"):
        Synthesiser(Sky.from_values({"noise_source": [EAST]}), load_site(bundled("configs") / "beacon.toml"))
