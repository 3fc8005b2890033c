import csv
import json
import shutil
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream_tools.science.riometer import Status, measure_absorption
from rxstream_tools.science.riometer.quiet_day import local_sidereal_hours
from tests.support import riometer_sky as sky
from tests.support.commands import refusal, rxstream


def at_hour(hour):
    return datetime.fromtimestamp(sky.START_S + 3600 * hour, UTC)


@pytest.mark.slow
def test_a_one_decibel_event_comes_back_from_two_weeks(tmp_path):
    sky.write_weeks(tmp_path, file_hours=6)
    broken = sorted((tmp_path / "level2").rglob("*.h5"))[2]
    broken.write_bytes(broken.read_bytes()[:5000])
    outputs = ("--csv", tmp_path / "minutes.csv", "--plot", tmp_path / "picture.png", "--json")
    result = json.loads(rxstream("riometer", tmp_path, "--receiver-share", sky.RECEIVER_SHARE, *outputs, status=1)[0])
    assert [line.partition(":")[0] for line in result["damaged"]] == [str(broken)]
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")

    minutes = {name: np.array(values, float) for name, values in result["minutes"].items() if name.endswith("_db")}
    time_s = np.array([datetime.fromisoformat(time).timestamp() for time in result["minutes"]["time"]])
    hour, status = (time_s - sky.START_S) / 3600, np.array(result["minutes"]["status"])
    miss_db, good = np.abs(minutes["absorption_db"] - sky.absorption_db(time_s + 30)), status == "good"
    events = {datetime.fromisoformat(event["peak"]): event for event in result["events"]}
    assert len(events) == len(sky.EVENTS)
    peak = min(events, key=lambda time: abs(time - at_hour(200.5)))
    assert abs(peak - at_hour(200.5)).total_seconds() < 600
    assert events[peak]["peak_db"] == pytest.approx(1, abs=0.1)
    during = (hour > 200) & (hour < 202)
    assert good[during].mean() > 0.8
    assert np.nanmax(miss_db[during]) < 0.1
    # As stored, the clutter hides half of it.
    assert np.nanmax((minutes["quiet_db"] - minutes["stored_db"])[during]) < 0.7

    assert good.mean() > 0.9
    assert np.isnan(miss_db[~good]).all()
    assert np.sqrt(np.mean(miss_db[good] ** 2)) < 0.03
    assert 0.85 < np.mean(miss_db[good] < 2 * minutes["error_db"][good]) < 0.995
    for first, last, expected in (
        *((first, last, {"interference"}) for first, last, _ in sky.INTERFERENCE),
        (29.3, 29.5, {"self_clutter"}),
        (*sky.ABSENCES[0][:2], {"short_setup"}),
        (*sky.OUTAGE_HOURS[0], set()),
    ):
        assert set(status[(hour > first) & (hour < last - 0.02)]) == expected

    old, new = sky.FEED_GAINS / np.square([[1, 1.2, 0.8, 1, 1.1, 0.9], sky.NEW_MAGNITUDES])
    gains_db = 10 * np.log10(np.array([old.mean(), new.mean(), new[:4].mean()]) / new.mean())
    assert [gain["gain_db"] for gain in result["gains"]] == pytest.approx(gains_db, abs=0.04)
    curve = result["quiet_day"]
    power = (1 - sky.RECEIVER_SHARE) * sky.sky_power(np.array(curve["sidereal_hours"])) + sky.RECEIVER_SHARE
    assert curve["level_db"] == pytest.approx(10 * np.log10(5e7 * new.mean() * power), abs=0.05)
    with (tmp_path / "minutes.csv").open() as file:
        written = [float(row["absorption_db"] or "nan") for row in csv.DictReader(file)]
    np.testing.assert_array_equal(written, minutes["absorption_db"])


@pytest.fixture(scope="module")
def icebear_days(tmp_path_factory):
    """Level 1 under the names of 2020, for two hours of each of six nights. The last two have 0.5 dB less gain."""
    folder, rng = tmp_path_factory.mktemp("icebear"), np.random.default_rng(2)
    for day in range(6):
        with h5py.File(folder / f"icebear_3d_01dB_1000ms_vis_2020_12_0{day + 1}_04_prelate_bakker.h5", "w") as file:
            file["date"], file["raw_recorded_sample_rate"] = [2020, 12, day + 1, 4], [200_000]
            file["center_freq"], file["rx_location_lat_lon"] = [49.5e6], [52.24, -106.45]
            for minute in range(0, 120, 2):
                time_s = sky.START_S + 86_400 * day + 4 * 3600 + 60 * minute + 30
                lost_db = 1.0 * (day == 1 and 50 <= minute < 70) + 0.5 * (day >= 4) + rng.normal(0, 0.003)
                power = sky.sky_power(sky.sidereal_hours(time_s, -106.45)) * 10 ** (-lost_db / 10)
                file[f"data/0{4 + minute // 60}{minute % 60:02d}31000/spectra_noise_value"] = np.full(
                    10, power, complex
                )
    return folder


def test_icebears_level_1_scaled_to_30_mhz(icebear_days, tmp_path):
    options = ("--stop", "2020-12-05", "--scale-to-mhz", 30, "--plot", tmp_path / "picture.svg")
    lines = rxstream("riometer", icebear_days, *options)[0].splitlines()
    assert lines[0].startswith("Absorption at 30 MHz")
    [event] = [line.split() for line in lines if line.startswith("2020")]
    assert event[:2] == ["2020-12-02T04:50:00Z", "2020-12-02T05:09:00Z"]
    assert float(event[3]) == pytest.approx((49.5 / 30) ** 2, abs=0.05)


def test_an_unrecorded_step_in_gain_reads_as_absorption_until_it_is_declared(icebear_days):
    result = measure_absorption(icebear_days)
    late = result.time_s > at_hour(96).timestamp()
    assert np.nanmedian(result.absorption_db[late]) == pytest.approx(0.5, abs=0.03)
    assert (result.status == Status.NO_CURVE).any()
    with pytest.raises(UserError, match="360 of its 360 minutes are in setups"):
        measure_absorption(icebear_days, gain_changes=[at_hour(96)])


def test_a_declared_step_gets_its_own_level(tmp_path):
    sky.write_weeks(tmp_path, step_s=30, days=5, file_hours=24)
    for path in (tmp_path / "level2" / "2020_12_01").iterdir():
        with h5py.File(path, "r+") as file:
            file["integrations/noise"][:] *= 10**-0.04
    assert measure_absorption(tmp_path).restless_days_s == [sky.START_S]
    result = measure_absorption(tmp_path, gain_changes=[at_hour(24)])
    assert result.restless_days_s == []
    assert result.gains[0].gain_db == pytest.approx(-0.4, abs=0.06)


def test_sidereal_time_is_the_almanacs():
    time_s = np.linspace(1.5e9, 1.9e9, 7)
    assert local_sidereal_hours(time_s, -106.45) == pytest.approx(sky.sidereal_hours(time_s, -106.45), abs=1e-4)


def test_refusals_say_why(icebear_days, tmp_path):
    first, second = sorted(icebear_days.iterdir())[:2]
    assert "span only 26.0 hours" in refusal("riometer", first, second)
    assert "no such file" in refusal("riometer", tmp_path / "absent")
    assert "no Level 1 or 2" in refusal("riometer", tmp_path)
    assert "in that span" in refusal("riometer", icebear_days, "--start", "2021-01-01")
    assert "--overwrite" in refusal("riometer", icebear_days, "--csv", first)
    assert "is not a time" in refusal("riometer", icebear_days, "--gain-change", "noon")

    other = shutil.copy(second, tmp_path / "other.h5")
    with h5py.File(other, "r+") as file:
        file["center_freq"][0] = 32e6
    assert "center_freq" in refusal("riometer", first, other)
    with h5py.File(other, "r+") as file:
        del file["data/040031000/spectra_noise_value"]
    assert "data/040031000/spectra_noise' is missing" in refusal("riometer", other)
    with h5py.File(other, "w") as file:
        file["data/time"] = [1.6e9]
    assert "give its Level 1" in refusal("riometer", other)

    (tmp_path / "radar_2021_06_01_00_tx_rx.h5").touch()
    assert "over the limit of 93" in refusal("riometer", first, tmp_path)
