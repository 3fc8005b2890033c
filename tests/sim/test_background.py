import numpy as np
import pymap3d
import pytest

from rxstream.errors import UserError
from rxstream.timebase import to_datetime
from rxstream_sim.sky import Sky, Synthesiser, truth_rows
from tests.sim.witness import LIGHT_M_S, START_S, noiseless, small_site

SITE = small_site()
RATE_HZ = SITE.sample_rate_hz
START = START_S * RATE_HZ
#: It never sets at the small site.
SOUTHERN = {"right_ascension_deg": 200, "declination_deg": -65, "power": 0.5}
PLAIN = {"site_errors": False}


def test_a_star_has_its_power_and_each_antennas_delay_across_the_band():
    # In the year 2000 the coordinates need no precession, which pymap3d lacks.
    start = 946_728_000 * RATE_HZ
    voltages = Synthesiser(noiseless(star=[SOUTHERN], feeds=PLAIN), SITE).voltages(start, 10_000)
    assert (np.abs(voltages) ** 2).mean(axis=1) == pytest.approx(0.5 * 100**2, rel=0.04)
    azimuth_deg, elevation_deg = pymap3d.radec2azel(200, -65, -43, 170, to_datetime(start, RATE_HZ))
    towards = pymap3d.aer2enu((azimuth_deg - SITE.receiver.heading_deg) % 360, elevation_deg, 1)
    lead_s = SITE.array.positions_m @ towards / LIGHT_M_S
    spectra, frequency_hz = np.fft.fft(voltages), SITE.radar.carrier_hz + np.fft.fftfreq(10_000, 1 / RATE_HZ)
    left_deg = np.angle(spectra / spectra[0] * np.exp(-2j * np.pi * np.outer(lead_s, frequency_hz)), deg=True)
    assert np.abs(np.median(left_deg, axis=1)).max() < 0.6
    assert np.percentile(np.abs(left_deg - np.median(left_deg, axis=1, keepdims=True)), 99) < 0.01


def test_a_star_is_silent_below_the_horizon_and_has_no_truth():
    assert not Synthesiser(noiseless(star=[{"name": "Cassiopeia A", "power": 1}]), SITE).voltages(START, 100).any()
    assert truth_rows(noiseless(star=[SOUTHERN], tone={"power": 1}), SITE, START, START + RATE_HZ) == []


def test_a_tone_is_the_same_in_every_feed_and_ignores_the_transmitters_offset():
    sky = noiseless(tone={"power": 4, "offset_hz": -1250}, feeds=PLAIN, transmitter_offset_hz=30)
    voltages = Synthesiser(sky, SITE).voltages(START, 25_000)
    assert np.abs(voltages - 200 * np.exp(-2j * np.pi * 1250 * np.arange(25_000) / RATE_HZ)).max() < 0.01


def test_feeds_drift_from_the_start():
    feeds = PLAIN | {"drift_deg_per_hour": [0, 10, -5, 0], "drift_db_per_hour": [0, 0, 0, 3]}
    synthesiser = Synthesiser(noiseless(tone={"power": 1}, feeds=feeds), SITE)
    for hours in (0, 2):
        gains = synthesiser.voltages(START + hours * 3600 * RATE_HZ, 1)[:, 0] / 100
        assert -np.angle(gains, deg=True) == pytest.approx(np.array([0, 10, -5, 0]) * hours, abs=0.01)
        assert 20 * np.log10(np.abs(gains)) == pytest.approx([0, 0, 0, 3 * hours], abs=0.01)


def test_bits_do_not_depend_on_blocks_or_antennas():
    tables = {"star": [SOUTHERN], "tone": {"power": 1, "kind": "noise"}, "feeds": {"drift_deg_per_hour": [0, 9, 99, 0]}}
    sky = Sky.from_values(tables | {"start": START_S})
    whole = Synthesiser(sky, SITE).voltages(START, 30_000)
    part = Synthesiser(sky, SITE, [2, 1]).voltages(START + 9000, 12_345)
    assert part.tobytes() == whole[[2, 1], 9000:21_345].tobytes()


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"star": [{"name": "vega", "power": 1}]}, r"star\[0\].name: use cygnus-a"),
        ({"star": [{"declination_deg": 3, "power": 1}]}, r"star\[0\].right_ascension_deg: is missing"),
        ({"star": {"name": "cygnus-a", "power": 1}}, "double brackets"),
        ({"tone": {"power": 1, "offset_hz": 60_000}}, "tone.offset_hz: is outside"),
        ({"tone": {"power": 1, "offset_hz": 5, "kind": "noise"}}, "tone.offset_hz: means nothing"),
        ({"feeds": {"drift_deg_per_hour": [0, 1, 0, 0]}}, "start: is missing"),
        ({"start": START_S, "feeds": {"drift_db_per_hour": [1]}}, "feeds.drift_db_per_hour: has 1 entries"),
    ],
)
def test_mistakes_are_named(tables, complaint):
    with pytest.raises(UserError, match=complaint):
        Synthesiser(Sky.from_values(tables), SITE)
