"""What cannot be read of a journal is kept and reported, and costs no other record."""

import dataclasses
import json
import shutil

import pytest

from rxstream import load_site, read_level1
from rxstream.daemons.archive import Archive
from rxstream.storage import journal
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from tests.support.commands import refusal, rxstream
from tests.support.release import unpacked
from tests.support.sites import START_S

RATE = 4000
#: A byte of each part of a record.
PLACES = {"magic": 0, "start": 5, "count": 12, "size": 19, "checksum": 24, "lengths": 30, "body": 1500}


@pytest.fixture
def top(tmp_path):
    return unpacked(tmp_path)


@pytest.fixture
def site(top):
    return load_site(top / "sites" / "radar.toml").with_changes(output={"directory": top / "new"})


@pytest.fixture
def store(top, site):
    """Three records of one size in one segment."""
    cells, store = next(read_level1(top / "radar")), HourlyStore(LEVEL1, site, top / "new")
    store.prepare(START_S)
    for second in range(3):
        store.append(dataclasses.replace(cells, start_sample=(START_S + second) * RATE))
    store.close()
    return store


def spoil(folder, position):
    (segment,) = folder.glob("*/*.journal/*.segment")
    content = bytearray(segment.read_bytes())
    content[position] ^= 1
    segment.write_bytes(content)
    return bytes(content)


def seconds_in(store):
    return [cells.start_sample // RATE - START_S for cells in store.read(START_S)]


def kept_in(store):
    return b"".join(path.read_bytes() for path in store.folder.glob("*/*.h5.unreadable/*.segment"))


@pytest.mark.parametrize("record", [1, 2])
@pytest.mark.parametrize("place", PLACES)
def test_a_damaged_record_is_kept_and_the_others_are_read(store, caplog, record, place):
    size = next(store.folder.rglob("*.segment")).stat().st_size // 3
    content = spoil(store.folder, record * size + PLACES[place])
    (problem,) = finish(LEVEL1, store.path(START_S))
    assert f".h5.unreadable: holds {size} bytes" in problem and problem in caplog.text
    assert seconds_in(store) == [second for second in range(3) if second != record]
    assert kept_in(store) == content[record * size : (record + 1) * size]
    assert store.unfinished() == []


@pytest.mark.parametrize("left", [1, 4, 27, 28, 40, 1000])
def test_a_torn_last_record_makes_no_noise(store, caplog, left):
    (segment,) = store.folder.rglob("*.segment")
    segment.write_bytes(segment.read_bytes()[: segment.stat().st_size // 3 * 2 + left])
    assert finish(LEVEL1, store.path(START_S)) == []
    assert (seconds_in(store), kept_in(store), caplog.text) == ([0, 1], b"", "")


@pytest.mark.parametrize("name", ["0.segment", "z.segment"])
def test_a_good_copy_stands_in_for_a_damaged_one(store, name):
    (segment,) = store.folder.rglob("*.segment")
    good = segment.read_bytes()
    spoil(store.folder, PLACES["body"])
    segment.with_name(name).write_bytes(good)
    finish(LEVEL1, store.path(START_S))
    assert seconds_in(store) == [0, 1, 2]


def test_records_of_a_later_version_are_kept_as_a_journal_that_it_can_finish(store, monkeypatch):
    path = store.path(START_S)
    with monkeypatch.context() as older:
        older.setattr("rxstream.products.packing.VERSION", 0)
        assert "not of version 0" in finish(LEVEL1, path)[0] and not path.exists()
    shutil.move(f"{path}.unreadable", f"{path}.journal")
    assert finish(LEVEL1, path) == [] and seconds_in(store) == [0, 1, 2]


@pytest.mark.parametrize("place", ["magic", "body"])
def test_overwriting_an_hour_keeps_what_cannot_be_read(store, place):
    content = spoil(store.folder, PLACES[place])
    store.discard(START_S)
    assert kept_in(store) == content[: len(content) // 3]


@pytest.mark.parametrize("content", [b"", b"{", bytes(4096), None])
def test_one_sound_copy_of_the_description_is_enough(store, site, content):
    description = next(store.folder.rglob("description.json"))
    description.unlink() if content is None else description.write_bytes(content)
    assert not store.has_other_settings(START_S)
    assert finish(LEVEL1, store.path(START_S)) == [] and seconds_in(store) == [0, 1, 2]


def test_records_without_any_description_get_a_file_of_their_own_and_the_daemon_goes_on(store, site):
    cells = next(store.read(START_S))
    for description in store.folder.rglob("description*.json"):
        description.write_text("")
    with Archive(LEVEL1, site) as archive:
        assert archive.add(dataclasses.replace(cells, start_sample=(START_S + 3) * RATE))
    assert "description.json is missing or damaged" in archive.problem
    assert (len(store.set_aside_starts(START_S)), seconds_in(store), kept_in(store)) == (3, [3], b"")


def test_a_released_journal_with_an_empty_description_keeps_its_records(top, site):
    site = site.with_changes(output={"directory": top / "radar"})
    store = HourlyStore(LEVEL1, site, top / "radar")
    before = seconds_in(store)
    store.path(START_S).unlink()
    journalled = seconds_in(store)
    next(store.folder.rglob("description.json")).write_text("")
    command = ("process", top / "radar", "--config", site.source, "--out", top / "radar", "--link", "tx")
    assert "its settings were lost" in refusal(*command)
    with Archive(LEVEL1, site):
        pass
    assert before != journalled == seconds_in(store) != [] == store.unfinished()


def test_a_daemon_raises_an_alarm_for_a_while(store, site, monkeypatch):
    spoil(store.folder, PLACES["body"])
    with Archive(LEVEL1, site) as archive:
        pass
    assert "checksum is wrong" in archive.problem
    monkeypatch.setattr("time.monotonic", lambda: 1e12)
    assert archive.problem is None


def test_process_lists_it_as_damaged_and_fills_the_gap_when_run_again(top, site):
    spoil(top / "radar" / "level1", PLACES["body"])
    command = ("process", top / "radar", "--config", site.source, "--out", top / "radar", "--link", "tx", "--json")
    (problem,) = json.loads(rxstream(*command, status=1)[0])["damaged"]
    assert ".h5.unreadable" in problem
    assert json.loads(rxstream(*command)[0])["integrations"] == 1
    assert len(list(read_level1(top / "radar"))) == 3
    assert len(journal.segments(next(top.glob("radar/level1/*/*.unreadable")))) == 1
