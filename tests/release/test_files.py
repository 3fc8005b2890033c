"""What the first release wrote opens whole, and an upgrade carries on from it."""

import dataclasses
import json
import shutil
import struct
import zlib

import h5py
import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage, load_site, read_level0, read_level1, read_level2
from rxstream.daemons.archive import Archive
from rxstream.daemons.catch_up import Level0Backlog, Level1Backlog
from rxstream.storage.carriers import CARRIERS, site_of
from rxstream.storage.fault_log import read_faults
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File
from rxstream.stream import keys, wire
from tests.support.commands import refusal, rxstream
from tests.support.release import EXPECTED, MADE_IN, RELEASE, assert_as_released, unpacked
from tests.support.sites import START_S

RATE = 4000
STORES = {"level1": (LEVEL1, "radar", 2), "level2": (LEVEL2, "radar", 2), "beacon": (CARRIERS, "beacon", 3)}


@pytest.fixture
def top(tmp_path):
    return unpacked(tmp_path.resolve())


@pytest.fixture
def radar(top):
    return load_site(top / "sites" / "radar.toml")


def seconds_in(path):
    return [cells.start_sample // RATE - START_S for cells in read_level1(path)]


def cleaned_in(folder):
    """Whether each file's stored site had cleaning on, by the end of the file's name."""
    found = {}
    for path in folder.glob("*/*.h5"):
        with h5py.File(path) as file:
            found[path.name.partition(".")[2]] = "clean" in json.loads(file.attrs["site"])
    return found


def assert_holds(found, expected):
    for key, value in expected.items():
        assert_holds(found[key], value) if isinstance(value, dict) else assert_equal(found[key], value, key)


def assert_equal(found, expected, key):
    if isinstance(expected, list) and expected and isinstance(expected[0], dict):
        for own, entry in zip(found, expected, strict=True):
            assert_holds(own, entry)
    else:
        assert found == expected, key


@pytest.mark.parametrize("name", EXPECTED["sites"])
def test_site_files_and_the_calibration_table_mean_what_they_did(top, name):
    site = load_site(top / "sites" / name)
    assert_holds(json.loads(json.dumps(site.resolved()).replace(str(top), MADE_IN)), EXPECTED["sites"][name])
    assert site.clean.enabled == (name == "radar.toml")
    assert ("clean" in site.resolved()) == (name != "beacon.toml")


def test_level0_and_the_fault_log_open_whole(top, radar):
    for window, expected in zip(read_level0(top / "radar", radar), EXPECTED["windows"], strict=True):
        assert expected == {
            "start_sample": window.start_sample,
            "present": window.present.sum(axis=1).tolist(),
            "crc32": zlib.crc32(window.samples[window.present].tobytes()),
            "timing_quality": window.timing_quality.tolist(),
        }
    faults = json.loads(json.dumps([dataclasses.asdict(fault) for fault in read_faults(top / "radar")]))
    assert_equal(faults, EXPECTED["faults"], "faults")


def test_the_public_readers_open_unfinished_hours(top):
    for index, cells in zip(range(2), read_level1(top / "radar"), strict=True):
        assert_as_released(cells.to_arrays(), f"level1/{index}")
    rows = read_level2(top / "radar")
    with np.load(RELEASE / "expected.npz") as recorded:
        np.testing.assert_array_equal(rows["altitude"], np.hstack([recorded[f"level2/{i}/altitude"] for i in range(2)]))


def test_the_public_readers_open_finished_files(top):
    for journal in list(top.glob("radar/*/*/*.journal")):
        shutil.rmtree(journal)
    (cells,) = read_level1(top / "radar")
    assert_as_released(cells.to_arrays(), "level1/0")
    assert (cells.cleaned, cells.blanked_share, cells.interferers) == (0, 0, [])
    assert_as_released(read_level2(top / "radar"), "columns")
    with Level2File(next(top.glob("radar/level2/*/*.h5"))) as file:
        assert not file.site.clean.enabled
    assert site_of(next(top.glob("beacon/*/*/*.h5"))).receiver.name == "saskatoon"


@pytest.mark.parametrize("level", STORES)
def test_an_open_journal_is_finished_with_no_record_lost(top, level):
    layout, name, count = STORES[level]
    store = HourlyStore(layout, load_site(top / "sites" / f"{name}.toml").cleaning_switched(False), top / name)
    assert not store.has_other_settings(START_S)
    (path,) = store.unfinished()
    assert finish(layout, path) == [] and list(path.parent.iterdir()) == [path]
    products = list(layout.read(path, None))
    assert len(products) == count
    for index, product in enumerate(products):
        assert_as_released(product.to_arrays(), f"{level}/{index}")


@pytest.mark.parametrize("topic", ["iq", "level1", "map", "levels", "level2", "beacon", "status"])
def test_messages_are_understood(top, topic):
    content, frames = (top / "wire" / f"{topic}.bin").read_bytes(), []
    while content:
        stop = 4 + struct.unpack_from("<I", content)[0]
        frames.append(content[4:stop])
        content = content[stop:]
    message = wire.decode(frames)
    assert (message.topic, message.sender, message.sequence) == (topic, "sender", 7)
    if topic == "status":
        assert message.body == {"state": "running"}
    else:
        assert_as_released(message.body.to_arrays(), f"wire/{topic}")


def test_keys_are_accepted_and_kept(radar):
    for name in ("acquire-a", "decode", "locate", "record", "subscriber"):
        assert keys.read_pair(radar, name)[0] == keys.public_path(radar, name).read_bytes().strip()
    assert keys.make_keys(radar) == []


def test_process_resumes_without_cleaning_and_says_so_once(top, radar, caplog):
    command = ("process", top / "radar", "--config", radar.source, "--out", top / "radar")
    assert "other settings (cleaning was off); use another --out, or --overwrite" in refusal(*command, "--clean")
    links = json.loads(rxstream(*command, "--json")[0])["links"]
    assert [(link["already_done"], link["integrations"]) for link in links.values()] == [(2, 1), (1, 2)]
    assert caplog.text.count("resumes without; to clean, use another --out or --overwrite") == 1
    for folder in (top / "radar", top / "radar" / "links" / "east"):
        assert seconds_in(folder) == [0, 1, 2]
        assert cleaned_in(folder / "level1") == cleaned_in(folder / "level2") == {"h5": False}
    assert_as_released(list(read_level1(top / "radar"))[1].to_arrays(), "level1/1")
    rxstream(*command, "--clean", "--overwrite")
    assert cleaned_in(top / "radar" / "level1") == {"h5": True}


def test_icebears_site_file_resumes_as_it_was(top, caplog):
    command = ("process", top / "radar", "--config", top / "sites" / "icebear.yml", "--out", top / "icebear")
    assert "1 more were already done" in rxstream(*command)[0]
    assert "cleaning" not in caplog.text


def test_image_carries_on_whatever_the_site_says_of_cleaning(top, radar):
    finish(LEVEL1, next(top.glob("radar/level1/*/*.h5")))
    summary = json.loads(
        rxstream("image", top / "radar", "--config", radar.source, "--out", top / "radar", "--json")[0]
    )
    assert (summary["already_done"], summary["integrations"]) == (3, 0)


def test_a_live_beacon_station_carries_on_in_the_same_file(top):
    site = load_site(top / "sites" / "beacon.toml")
    with Archive(CARRIERS, site) as archive:
        *_, last = archive.store.read(START_S)
        assert archive.add(dataclasses.replace(last, start_sample=last.start_sample + site.sample_rate_hz))
    (path,) = top.glob("beacon/beacon/*/*")
    assert len(CARRIERS.starts(path)) == 4


@pytest.mark.parametrize(("is_on", "files"), [(False, {"h5": False}), (True, {"earlier1.h5": False, "h5": True})])
def test_a_live_radar_upgraded_in_mid_hour_loses_nothing(top, radar, is_on, files):
    site = radar.cleaning_switched(is_on)
    cells = DecodeStage(site).run(list(read_level0(top / "radar", site))[2])[0]
    cells = dataclasses.replace(cells, cleaned=int(is_on))
    for layout, product in ((LEVEL1, cells), (LEVEL2, LocateStage(site).run(cells)[0])):
        with Archive(layout, site) as archive:
            assert archive.add(product) and archive.problem is None
        assert cleaned_in(archive.store.folder) == files
        assert len(archive.store.starts(START_S) | archive.store.set_aside_starts(START_S)) == 3


def test_an_upgraded_decoder_catches_up_on_the_seconds_of_its_restart(top, radar):
    backlog = Level0Backlog(radar, HourlyStore(LEVEL1, radar, top / "radar"))
    backlog.live_from((START_S + 4) * RATE)
    assert backlog.ends() == [(START_S + 2) * RATE, (START_S + 3) * RATE]


def test_an_upgraded_imager_adds_its_backlog_to_the_uncleaned_file(top, radar):
    next(top.glob("radar/level2/*/*.journal/*.segment")).unlink()
    with Archive(LEVEL2, radar) as archive:
        backlog = Level1Backlog(radar, archive.store)
        backlog.look_back()
        while backlog:
            if (cells := backlog.pop()) is not None:
                assert archive.add(LocateStage(radar).run(cells)[0])
    assert cleaned_in(archive.store.folder) == {"h5": False}
    assert len(archive.store.starts(START_S)) == 2
