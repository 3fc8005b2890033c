import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.config import load_site
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, Synthesiser, builtin_sky, load_sky, site_sky, to_int16, truth_rows
from tests.sim.witness import PLACE, START_S, small_site

SITE = small_site()
START = START_S * SITE.sample_rate_hz
BUSY = Sky.from_values(
    {
        "repeat_s": 1,
        "direct": {"snr_db": 20},
        "point": [PLACE | {"snr_db": 20, "doppler_hz": 17.3, "start_s": 0.05, "end_s": 0.12}],
        "meteor": [PLACE | {"snr_db": 25, "start_s": 0.9}],
        "shower": [PLACE | {"radius_km": 50, "rate_per_s": 3}],
        "aurora": [PLACE | {"snr_db": 15, "type": "I", "horizontal_extent_km": 4}],
    }
)
WHOLE = Synthesiser(BUSY, SITE).voltages(START - 20_000, 50_000)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    antennas=st.lists(st.integers(0, 3), min_size=1, unique=True),
    blocks=st.lists(st.tuples(st.integers(0, 35_000), st.integers(0, 15_000)), min_size=1, max_size=3),
)
def test_bits_do_not_depend_on_blocks_order_or_antennas(antennas, blocks):
    synthesiser = Synthesiser(BUSY, SITE, antennas)
    for offset, count in blocks:
        block = synthesiser.voltages(START - 20_000 + offset, count)
        assert block.tobytes() == WHOLE[antennas, offset : offset + count].tobytes()
        block[:] = 0


def test_another_process_makes_the_same_bits_without_the_receiver():
    config = bundled("configs") / "demo.toml"
    script = """
import sys
from rxstream.config import load_site
from rxstream_sim.sky import Synthesiser, site_sky
site = load_site(sys.argv[1])
sys.stdout.buffer.write(Synthesiser(site_sky(site), site, [7]).voltages(-500, 1000).tobytes())
assert not {"numba", "pymap3d", "rxstream.decode", "rxstream.imaging", "rxstream.geo"} & set(sys.modules)
"""
    theirs = subprocess.run([sys.executable, "-c", script, config], capture_output=True, check=True).stdout
    site = load_site(config)
    assert theirs == Synthesiser(site_sky(site), site).voltages(-500, 1000)[7].tobytes()


def test_the_seed_changes_the_samples():
    assert not np.any(Synthesiser(BUSY.with_seed(9), SITE).voltages(START - 20_000, 100) == WHOLE[:, :100])


@pytest.mark.parametrize(
    ("keys", "origin_s"), [({}, START_S), ({"repeat_s": 7}, 0), ({"repeat_s": 7, "start": "1970-01-02"}, 86_400)]
)
def test_the_default_origin(keys, origin_s):
    assert Synthesiser(Sky.from_values(keys), SITE).origin_sample == origin_s * SITE.sample_rate_hz


def test_int16_rounds_and_never_gives_the_padding_value():
    voltages = np.array([[1.4 - 1.6j, 1e6 - 1e6j]], np.complex64)
    assert to_int16(voltages).tolist() == [[[1, -2], [32767, -32767]]]
    assert to_int16(voltages).dtype == np.int16


@pytest.mark.parametrize("name", ["demo", "quiet", "storm"])
def test_bundled_skies_are_in_view_and_do_not_clip_with_strong_feeds(name):
    site = load_site(bundled("configs") / "demo.toml").with_changes(array={"feed_magnitude": [7] * 10})
    sky, start = load_sky(bundled("configs") / f"{name}-sky.toml"), START_S * site.sample_rate_hz
    rows = [row for row in truth_rows(sky, site, start, start + 15 * site.sample_rate_hz) if row.kind != "direct"]
    assert rows and all(4 < row.elevation_deg < 20 and abs((row.azimuth_deg + 173) % 360 - 180) < 45 for row in rows)
    assert np.abs(Synthesiser(sky, site, [0]).voltages(start, 20_000)).max() < 16_000


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"imaging": {"azimuth_deg": [100, 130], "elevation_deg": [60, 90]}},
        {"decode": {"gates": 100}},
        {"receiver": {"latitude_deg": -90}, "transmitter": {"latitude_deg": -90, "altitude_m": 300}},
        {"receiver": {"longitude_deg": 179.9, "heading_deg": 90}, "transmitter": {"longitude_deg": -179}},
        {"radar": {"sample_rate_hz": 1_000_000}, "decode": {"gates": 2000, "scans": 1}},
    ],
)
def test_the_builtin_sky_is_in_any_sites_view_and_gates(changes):
    site = small_site(**changes)
    sky = builtin_sky(site)
    rows = truth_rows(sky, site, 0, round(sky.repeat_s * site.sample_rate_hz))
    assert len({row.name for row in rows}) == 7
    (left_deg, right_deg), (low_deg, high_deg) = site.imaging.azimuth_deg, site.imaging.elevation_deg
    for row in (row for row in rows if row.kind != "direct"):
        assert (row.azimuth_deg - site.receiver.heading_deg - left_deg) % 360 < right_deg - left_deg
        assert low_deg < row.elevation_deg < high_deg
    assert 100 < np.abs(Synthesiser(sky, site).voltages(0, 1000)).max() < 16_000
