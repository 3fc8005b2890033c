"""Reading an hour while it is written, and building it from a journal and a file that may be damaged."""

import dataclasses
import errno
import os
import shutil

import h5py
import pytest

from rxstream import LocateStage, UserError
from rxstream.storage import journal
from rxstream.storage.files import replacing
from rxstream.storage.hourly import HourlyStore, finish, read_hour
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.sites import START_S
from tests.support.stored import RATE, SITE, journalled, marked, marks_of, seconds_of


def finished(output, seconds):
    store = journalled(output, map(marked, seconds))
    finish(LEVEL1, store.path(START_S))
    return store.path(START_S)


def test_an_open_hour_is_read_whole_although_it_is_finished_meanwhile(tmp_path):
    path = finished(tmp_path, [1, 4])
    journalled(tmp_path, map(marked, [3, 0, 1, 2, 5]))
    before = sorted(tmp_path.rglob("*"))
    attributes, site, products = read_hour(LEVEL1, path)
    first = [next(products), next(products)]
    assert sorted(tmp_path.rglob("*")) == before
    finish(LEVEL1, path)
    assert seconds_of([*first, *products]) == [0, 1, 2, 3, 4, 5]
    assert (attributes["format_version"], site.resolved()) == (1, SITE.resolved())


def test_reading_again_scans_only_what_was_appended(tmp_path, monkeypatch):
    writer, reader = journalled(tmp_path, []), HourlyStore(LEVEL1, SITE, tmp_path)
    for second in range(200):
        writer.append(marked(second))
    assert len(reader.starts(START_S)) == 200
    writer.append(marked(200))
    reads, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *arguments: reads.append(arguments) or pread(*arguments))
    assert seconds_of(reader.read(START_S, {(START_S + second) * RATE for second in (7, 200)})) == [7, 200]
    assert len(reads) < 10
    writer.close()


def test_hours_include_the_future_and_pass_over_what_is_not_ours(tmp_path):
    store, next_year = journalled(tmp_path, [marked(0)]), START_S + 365 * 86_400
    store.prepare(next_year)
    shutil.copytree(store.path(START_S).parent, store.folder / "2020_12_13 (copy)")
    (store.folder / "2020_12_14").write_text("a file with a day's name")
    assert store.hours() == [START_S, next_year] and store.hours(START_S + 1) == [next_year]
    assert store.unfinished() == [store.path(START_S), store.path(next_year)]


def test_a_damaged_integration_of_a_finished_file_costs_no_other(tmp_path):
    path = finished(tmp_path, range(4))
    with h5py.File(path) as file:
        address = h5py.h5o.get_info(file["data/050001000"].id).addr
    content = bytearray(path.read_bytes())
    content[address : address + 16] = b"\xff" * 16
    path.write_bytes(content)
    store = journalled(tmp_path, [marked(4)])
    assert seconds_of(store.read(START_S)) == [0, 2, 3, 4]
    (problem,) = finish(LEVEL1, path)
    assert seconds_of(LEVEL1.read(path, None)) == [0, 2, 3, 4]
    assert f"{path}.damaged1" in problem and path.with_suffix(".h5.damaged1").read_bytes() == content


def test_a_file_whose_list_of_integrations_is_damaged_gives_those_that_can_be_read(tmp_path):
    def fail(path):
        raise UserError(f"{path}: one name cannot be read; restore it")

    path = finished(tmp_path, range(2))
    journalled(tmp_path, [marked(2)])
    assert "(one name cannot be read)" in finish(dataclasses.replace(LEVEL1, starts=fail), path)[0]
    assert seconds_of(LEVEL1.read(path, None)) == [0, 1, 2]


@pytest.mark.parametrize("layout", [LEVEL1, LEVEL2], ids=["level1", "level2"])
def test_a_file_that_cannot_be_opened_is_kept_and_the_hour_is_built_anew(tmp_path, layout):
    product = marked(0) if layout is LEVEL1 else LocateStage(SITE).run(marked(0, count=0))[0]
    store = journalled(tmp_path, [product], layout)
    path = store.path(START_S)
    path.write_bytes(b"\x89HDF")
    assert not store.has_other_settings(START_S) and "kept aside" in finish(layout, path)[0]
    assert seconds_of(layout.read(path, None)) == [0] and path.with_suffix(".h5.damaged1").read_bytes() == b"\x89HDF"


def test_a_file_of_a_later_version_is_not_taken_for_damaged(tmp_path):
    path = finished(tmp_path, [0])
    journalled(tmp_path, [marked(1)])
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(UserError, match="upgrade rxstream"):
        finish(LEVEL1, path)


def test_a_file_of_other_settings_that_is_copied_in_is_not_mixed_with_the_journal(tmp_path):
    other = journalled(tmp_path / "other", [marked(0)], site=SITE.with_changes(array={"feed_phase_deg": [0] * 6}))
    finish(LEVEL1, other.path(START_S))
    store = journalled(tmp_path, [marked(1)])
    shutil.copy(other.path(START_S), store.path(START_S))
    finish(LEVEL1, store.path(START_S))
    assert (seconds_of(store.read(START_S)), store.set_aside_starts(START_S)) == ([1], {START_S * RATE})


def test_a_kill_while_the_journal_is_retired_leaves_the_same_winner(tmp_path, monkeypatch):
    store = journalled(tmp_path, [])
    for mark in range(12):
        store.append(marked(0, mark), is_live=True)
        store.close()
    folder, unlink = journal.segments(next(tmp_path.rglob("*.journal")))[0].parent, os.unlink

    def killed_with_one_left(path, **options):
        if len(journal.segments(folder)) == 1:
            raise KeyboardInterrupt
        unlink(path, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "unlink", killed_with_one_left)
        finish(LEVEL1, store.path(START_S))
    finish(LEVEL1, store.path(START_S))
    assert marks_of(store.read(START_S)) == [(0, 11)]


def test_no_build_begins_without_room_for_it(tmp_path, monkeypatch):
    store = journalled(tmp_path, [marked(0)])
    before, usage = sorted(tmp_path.rglob("*")), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _path: usage._replace(free=2**20))
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        finish(LEVEL1, store.path(START_S))
    assert sorted(tmp_path.rglob("*")) == before


def test_a_build_asks_hdf5_for_no_lock(tmp_path, monkeypatch):
    path, locking, opened = journalled(tmp_path, [marked(0)]).path(START_S), [], h5py.File
    monkeypatch.setattr(h5py, "File", lambda *own, **options: locking.append(options.get("locking")) or opened(*own))
    finish(LEVEL1, path)
    assert locking == [False]


def test_a_file_is_on_the_disk_before_it_has_its_name_and_its_name_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "whole", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, path.exists())))
    with replacing(path) as temporary:
        temporary.write_text("content")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
