import csv
import json
import shutil

import h5py
import numpy as np
import pytest

from rxstream import Flag, load_site, read_level0, read_level1, read_level2
from rxstream.storage.fault_log import read_faults
from tests.support.commands import refusal, rxstream
from tests.support.sites import (
    DATA,
    START_S,
    STEADY,
    assert_same_columns,
    distance_km,
    samples_of,
    saved,
    small_site,
    strongest_places,
    write_channels,
)

SMALL = DATA / "small.toml"
RATE = 50_000


def process(recording, out, *options, config=SMALL):
    return json.loads(rxstream("process", recording, "--config", config, "--out", out, "--json", *options)[0])


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Twelve seconds across midnight."""
    folder = tmp_path_factory.mktemp("recording")
    rxstream("sim", "record", "--config", SMALL, "--out", folder, "--seconds", 12, "--start", "2020-12-31T23:59:53")
    return folder / "level0"


@pytest.fixture(scope="module")
def processed(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("processed")
    summary = process(recording, out)
    assert (summary["integrations"], summary["faults"], summary["scans_dropped"], len(summary["files"])) == (
        12,
        0,
        0,
        4,
    )
    return out


def test_every_second_places_the_echo_and_flags_the_direct_signal(processed):
    rows = read_level2(processed)
    errors_km = distance_km(strongest_places(rows), STEADY)
    assert len(errors_km) == 12 and errors_km.max() < 4
    assert len(rows["time"]) == sum(map(len, read_level1(processed)))
    assert (np.diff(rows["time"]) >= 0).all()
    direct = rows["rf_distance"] < 200
    assert direct.any() and (rows["flags"][direct] & Flag.NO_POSITION).all()


def test_a_quite_different_radar_works_from_its_site_file_alone(tmp_path):
    config = DATA / "southern.toml"
    rxstream("sim", "record", "--config", config, "--out", tmp_path, "--seconds", 2)
    assert process(tmp_path, tmp_path, config=config)["integrations"] == 4
    rows = read_level2(tmp_path)
    with (tmp_path / "truth.csv").open() as file:
        points = [row for row in csv.DictReader(file) if row["kind"] == "point"]
    assert len(points) == 12
    for point in points:
        own = (rows["time"] == float(point["time"])) & (np.abs(rows["rf_distance"] - float(point["path_km"])) < 10)
        true_place = [float(point[key]) for key in ("latitude_deg", "longitude_deg", "altitude_km")]
        assert true_place[0] < -45
        assert distance_km(strongest_places(rows, own), true_place)[0] < 4
        assert abs(rows["doppler_shift"][own][rows["snr_db"][own].argmax()] - float(point["doppler_hz"])) <= 4


def test_workers_and_image_give_the_same_rows(recording, processed, tmp_path):
    process(recording, tmp_path / "workers", "--workers", 2)
    rxstream("image", *processed.glob("level1/*/*.h5"), "--config", SMALL, "--out", tmp_path / "image")
    for name in ("workers", "image"):
        assert_same_columns(read_level2(tmp_path / name), read_level2(processed))


def test_a_second_run_does_only_the_rest(recording, processed, tmp_path):
    first = process(recording, tmp_path, "--start", "2020-12-31 23:59:58", "--stop", "2021-01-01T01:00:02+01:00")
    shutil.rmtree(tmp_path / "level2" / "2021_01_01")
    second = process(recording, tmp_path)
    assert (first["integrations"], second["integrations"], second["already_done"], second["faults"]) == (4, 10, 2, 0)
    assert_same_columns(read_level2(tmp_path), read_level2(processed))


def test_other_settings_are_neither_mixed_in_nor_written_over(recording, processed, tmp_path):
    out = shutil.copytree(processed, tmp_path / "out")
    command = ("process", recording, "--config", SMALL, "--out", out, "--elevation-model", "geocentral")
    assert "was made with other settings" in refusal(*command)
    assert_same_columns(read_level2(out), read_level2(processed))
    rxstream(*command, "--overwrite")
    assert np.nanmax(read_level2(out)["altitude"]) < 90


def test_two_methods_in_one_folder_are_read_as_the_newer(processed, tmp_path):
    out = shutil.copytree(processed, tmp_path / "out")
    rxstream("image", out, "--config", SMALL, "--out", out, "--method", "swht")
    swht = read_level2(next(out.glob("level2/2021*/*swht*")))
    assert distance_km(strongest_places(swht), STEADY).max() < 10 and np.isnan(swht["azimuth_error"]).all()
    assert_same_columns(read_level2(out), read_level2(sorted(out.glob("level2/*/*swht*"))))


def test_floats_under_other_names_give_the_same_places(tmp_path):
    samples = samples_of(small_site(), START_S * RATE - 100, RATE + 600)
    write_channels(tmp_path / "int", RATE, START_S * RATE - 100, samples)
    names = [f"ch{number}" for number in range(7, 13)]
    write_channels(tmp_path / "float", RATE, START_S * RATE - 100, samples / np.float32(32767), names=names)
    for name in ("int", "float"):
        process(tmp_path / name, tmp_path / name)
    for column in ("snr_db", "azimuth", "altitude"):
        np.testing.assert_allclose(*(read_level2(tmp_path / name)[column] for name in ("int", "float")), atol=0.02)


def test_seconds_far_apart_are_found_and_the_outage_is_logged(tmp_path):
    for day, name in enumerate(("first", "second")):
        start = (START_S + 86_400 * day) * RATE - 100
        write_channels(tmp_path / name, RATE, start, samples_of(small_site(), start, RATE + 600))
        shutil.copytree(tmp_path / name, tmp_path / "both", dirs_exist_ok=True)
    assert process(tmp_path / "both", tmp_path)["integrations"] == 2
    assert sum(fault.length_samples for fault in read_faults(tmp_path)) == 86_399 * RATE - 600


def test_a_masked_antenna_need_not_be_recorded(recording, site, tmp_path):
    shutil.copytree(recording, tmp_path / "five", ignore=shutil.ignore_patterns("antenna3"))
    assert "channel antenna3 is missing" in refusal("process", tmp_path / "five", "--config", SMALL, "--out", tmp_path)
    site = saved(site, array={"mask": [1, 1, 1, 0, 1, 1]})
    process(tmp_path / "five", tmp_path, "--stop", "2020-12-31T23:59:54", config=site.source)
    assert next(read_level1(tmp_path)).antennas_used.tolist() == list(site.array.mask)
    assert distance_km(strongest_places(read_level2(tmp_path)), STEADY)[0] < 4


def test_bad_recordings_are_refused_before_anything_is_written(recording, site, tmp_path):
    def refused(folder, *options):
        return refusal("process", folder, "--config", site.source, "--out", tmp_path / "out", *options)

    (tmp_path / "empty").mkdir()
    assert "holds no Digital RF channels" in refused(tmp_path / "empty")
    assert "no such folder" in refused(tmp_path / "absent")
    assert "give the folder above it" in refused(recording / "antenna0")
    assert "it runs from 2020-12-31T23:59:53Z" in refused(recording, "--start", "2022-01-01")
    assert "is not a time" in refused(recording, "--start", "noon")
    saved(site, radar={"sample_rate_hz": 100_000})
    assert "the sample rate is 50000 Hz, but" in refused(recording)
    assert not (tmp_path / "out").exists()


def test_bad_level1_is_refused(processed, tmp_path):
    def refused(path, config=SMALL):
        return refusal("image", path, "--config", config, "--out", tmp_path / "out")

    level1, level2 = (min(processed.glob(f"{level}/*/*.h5")) for level in ("level1", "level2"))
    (tmp_path / "cut.h5").write_bytes(level1.read_bytes()[:5000])
    assert "cut.h5: is not a whole HDF5 file" in refused(tmp_path / "cut.h5")
    assert "is not a Level 1 file" in refused(level2)
    assert "the number of antennas is 6" in refused(level1, DATA / "southern.toml")
    with h5py.File(shutil.copy(level1, tmp_path / "short.h5"), "a") as file:
        del next(iter(file["data"].values()))["xspectra"]
    shown = rxstream("image", tmp_path / "short.h5", "--config", SMALL, "--out", tmp_path / "out", status=1)[0]
    assert "6 integrations" in shown and "xspectra is missing" in shown


def test_level0_reads_as_windows(recording):
    site = load_site(SMALL)
    windows = list(read_level0(recording, site))
    assert len(windows) == 12
    np.testing.assert_array_equal(
        windows[7].samples, samples_of(site, windows[7].first_sample, windows[7].present.shape[1])
    )
