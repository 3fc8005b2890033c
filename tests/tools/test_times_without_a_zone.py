"""A time without a zone is UTC, wherever the computer stands."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from rxstream_sim.sky import Sky
from rxstream_tools.science.events import find_events
from rxstream_tools.science.flow import FlowSettings, measure_flow
from rxstream_tools.science.tec import measure_tec
from tests.support.commands import rxstream
from tests.support.known_events import write_level2
from tests.support.links import AURORA, write_example
from tests.support.passes import sky_with, station, write_pass
from tests.support.sites import START_S, STEADY, small_site


@pytest.fixture(autouse=True)
def six_hours_west(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CST6")
        time.tzset()
        yield
    time.tzset()


def plain(unix_s):
    return datetime.fromtimestamp(unix_s, UTC).replace(tzinfo=None)


def test_the_calibration_in_force():
    site = small_site(calibration={"entries": [{"valid_from": START_S, "range_offset_km": 3}]})
    assert [site.range_offset_km_at(plain(START_S + second)) for second in (-1, 0)] == [0, 3]


def test_events(tmp_path):
    place = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), STEADY, strict=True))
    sky = Sky.from_values({"point": [place | {"snr_db": 14}]})
    write_level2(small_site(clean={"enabled": False}), tmp_path, [(second, sky) for second in range(3)])
    (event,) = find_events(tmp_path, plain(START_S + 1), plain(START_S + 2))
    assert (event.time, event.duration_s) == (START_S + 1, 1)


@pytest.mark.slow
def test_tec(tmp_path):
    folder = write_pass(station(tmp_path), sky_with(), range(200, 215))
    times_s = measure_tec(folder)[0].columns["time"]
    (part,) = measure_tec(folder, start=plain(times_s[2] // 1), stop=plain(times_s[0]) + timedelta(minutes=1))
    assert part.columns["time"].tolist() == times_s[2:].tolist()


@pytest.mark.slow
def test_flow(tmp_path):
    config = write_example(tmp_path, {"aurora": [AURORA]})
    rxstream("sim", "record", "--config", config, "--out", tmp_path, "--seconds", 2)
    rxstream("process", tmp_path, "--config", config, "--out", tmp_path, "--no-clean", "--workers", 1)
    stop = datetime.fromtimestamp(START_S + 1, UTC)
    used = [
        measure_flow(tmp_path, FlowSettings(start=plain(START_S), stop=own)).rows_used
        for own in (stop, plain(START_S + 1))
    ]
    assert used[0] == used[1] and all(used[0].values())
