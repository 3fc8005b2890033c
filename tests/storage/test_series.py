"""Files that share an hour, and hours that are still journals, read as one series."""

import os
import shutil
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream import UserError, read_level1, read_level2
from rxstream.storage import stored_file, unfinished
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File
from rxstream.storage.overlap import Holding, Origin, Selection, share_out
from rxstream.storage.series import Series, span_of
from tests.support.icebear_files import write_old_level1
from tests.support.marked_hours import RADAR_LEVELS, SITE, marked, marks_read, write_hour
from tests.support.sites import START_S, assert_same_columns

each_level = pytest.mark.parametrize("layout", RADAR_LEVELS.values(), ids=RADAR_LEVELS)
#: Both levels get other file names from these.
RENAMING = SITE.with_changes(imaging={"method": "swht"}, decode={"snr_cutoff_db": 5})


@each_level
def test_each_integration_comes_from_the_newest_file_in_time_order(layout, tmp_path, caplog):
    write_hour(layout, tmp_path, range(6), 1)
    oldest = HourlyStore(layout, SITE, tmp_path).set_aside(START_S)
    middle = write_hour(layout, tmp_path, [1, 2, 4], 2, SITE.with_changes(receiver={"latitude_deg": 61}))
    write_hour(layout, tmp_path, [3600], 1)
    newest = write_hour(layout, tmp_path, [2, 6], 3, RENAMING)
    (oldest.parent / "copy").mkdir()
    # The copy of the oldest is now the latest by the file system's dates.
    os.utime(shutil.copy(oldest, oldest.parent / "copy" / "renamed.h5"), (2e9, 2e9))
    expected = [(0, 1), (1, 2), (2, 3), (3, 1), (4, 2), (5, 1), (6, 3)]
    assert marks_read(layout, tmp_path) == [*expected, (3600, 1)]
    assert f"{middle}: 1 of its integrations are taken from {newest}" in caplog.text
    assert marks_read(layout, [oldest, newest, middle, oldest.parent / "copy", newest]) == expected


def test_files_that_do_not_say_when_they_were_made_go_by_their_names(tmp_path):
    for mark in (1, 2, 3):
        with h5py.File(write_hour(LEVEL2, tmp_path, range(4 - mark), mark), "r+") as file:
            del file.attrs["created"]
            file["info/date_created"][:] = 2026, 1, 1
        if mark < 3:
            HourlyStore(LEVEL2, SITE, tmp_path).set_aside(START_S)
    assert marks_read(LEVEL2, tmp_path) == [(0, 3), (1, 2), (2, 1)]


@each_level
def test_integrations_of_another_length_do_not_give_their_samples_twice(layout, tmp_path):
    write_hour(layout, tmp_path / "short", range(5), 1)
    write_hour(layout, tmp_path / "long", [2], 2, SITE.with_changes(decode={"scans": 20}))
    assert marks_read(layout, tmp_path) == [(0, 1), (1, 1), (2, 2), (4, 1)]


def test_icebears_late_stamps_are_matched_with_ours(tmp_path):
    ours = write_hour(LEVEL1, tmp_path, range(3), 1)
    write_old_level1(ours, ours.with_name("icebear_3d_01dB_1000ms_vis_2020_12_13_05_tx_rx.h5"))
    assert [cells.timing_quality for cells in read_level1(tmp_path)] == [1, 1, 1]


@each_level
@pytest.mark.parametrize(
    "change", [{"transmitter": {"longitude_deg": 12}}, {"radar": {"name": "other"}}, {"radar": {"carrier_hz": 32e6}}]
)
def test_another_link_or_radar_is_no_repeat(layout, change, tmp_path, caplog):
    write_hour(layout, tmp_path / "one", [0], 1)
    write_hour(layout, tmp_path / "two", [0], 2, SITE.with_changes(**change))
    assert marks_read(layout, [tmp_path / "one", tmp_path / "two"]) == [(0, 1), (0, 2)] and not caplog.text
    with pytest.raises(UserError, match="of different radars or links"):
        marks_read(layout, tmp_path)


@given(st.lists(st.tuples(st.sampled_from([1, 2, 3]), st.sets(st.integers(0, 8))), min_size=1, max_size=4))
def test_the_rule_agrees_with_counting_seconds(files):
    """Each file has a length of integration and some whole multiples of it. A later one in the list is newer."""
    holdings = [
        Holding(Path(f"{age}.h5"), Origin((), (), ()), length * np.array(sorted(steps), float), length, str(age), True)
        for age, (length, steps) in enumerate(files)
    ]
    covered, expected = set(), {}
    for holding in reversed(holdings):
        seconds = {start: set(np.arange(start, start + holding.length_s)) for start in holding.times_s}
        expected[holding] = [start for start, own in seconds.items() if not own & covered]
        covered.update(*(seconds[start] for start in expected[holding]))
    for holding, given_s, taken_s in share_out(holdings):
        kept = Selection(taken_s=taken_s).keeps(holding.times_s, holding.length_s)
        assert given_s.tolist() == holding.times_s[kept].tolist() == expected[holding]


@each_level
def test_an_unfinished_hour_reads_as_it_will_when_finished(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(unfinished, "_PIECE_BYTES", 15_000)
    write_hour(layout, tmp_path, [0, 2], 1)
    paths = [write_hour(layout, tmp_path, own, 2, is_finished=False) for own in ([1, 3, 4], [3600])]
    for aside in (f"{paths[0]}.unreadable", f"{paths[0]}.displaced", paths[0].parent / ".hidden"):
        shutil.copy(write_hour(layout, tmp_path / "other", [9], 9), shutil.copytree(f"{paths[0]}.journal", aside))
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert marks_read(layout, tmp_path) == [(0, 1), (1, 2), (2, 1), (3, 2), (4, 2), (3600, 2)]
    assert marks_read(layout, paths[1]) == marks_read(layout, [f"{paths[1]}.journal", paths[1]]) == [(3600, 2)]
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before

    def tables():
        return [cells.to_arrays() for cells in read_level1(tmp_path)] if layout is LEVEL1 else [read_level2(tmp_path)]

    unfinished_tables = tables()
    for path in paths:
        finish(layout, path)
    for early, late in zip(unfinished_tables, tables(), strict=True):
        assert_same_columns(early, late)


@each_level
def test_an_hour_that_has_only_begun_is_empty(layout, tmp_path, caplog):
    HourlyStore(layout, SITE, tmp_path).prepare(START_S)
    assert marks_read(layout, tmp_path) == [] and not caplog.text


def test_a_journal_of_another_level_is_named(tmp_path):
    write_hour(LEVEL1, tmp_path, [0], 1, is_finished=False)
    with pytest.raises(UserError, match="is an unfinished level1 file"):
        read_level2(tmp_path)


def test_an_hour_may_grow_and_be_finished_under_the_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(unfinished, "_PIECE_BYTES", 1)
    path = write_hour(LEVEL1, tmp_path, range(4), 1, is_finished=False)
    reader = read_level1(tmp_path)
    first = next(reader)
    write_hour(LEVEL1, tmp_path, [4], 1)
    assert not Path(f"{path}.journal").exists()
    seconds = [cells.start_sample // SITE.sample_rate_hz - START_S for cells in (first, *reader)]
    assert seconds in ([0, 1, 2, 3], [0, 1, 2, 3, 4])


@pytest.mark.slow
def test_an_unfinished_hour_is_never_all_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(unfinished, "_PIECE_BYTES", 2**19)
    write_hour(LEVEL1, tmp_path, range(30), 1, rows=1000, is_finished=False)
    hour_bytes = 30 * sum(array.nbytes for array in marked(LEVEL1.kind, 0, 1, rows=1000).to_arrays().values())
    tracemalloc.start()
    try:
        found = list(
            Series(Level1File, [tmp_path]).read(lambda file: [(len(file.starts), file.hdf5.id.get_filesize())])
        )
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    counts, sizes_bytes = np.array(found).T
    assert counts.sum() == 30 and max(peak_bytes, sizes_bytes.max()) < hour_bytes / 3


def test_a_month_is_not_opened_to_read_its_first_or_last_hour(tmp_path, monkeypatch):
    first, last = (write_hour(LEVEL2, tmp_path, [3600 * hour], 1) for hour in (0, 719))
    for hour in range(1, 719):
        path = tmp_path / LEVEL2.relative_path(SITE, datetime.fromtimestamp(START_S + 3600 * hour, UTC))
        path.parent.mkdir(exist_ok=True)
        path.touch()
    opened, open_hdf5 = [], stored_file.open_hdf5
    monkeypatch.setattr(stored_file, "open_hdf5", lambda path: opened.append(path) or open_hdf5(path))
    next(Series(Level2File, [tmp_path]).read(Level2File.batches))
    assert opened == [first]
    span_s = span_of(datetime.fromtimestamp(START_S + 3600 * 719, UTC).replace(tzinfo=None), None)
    assert list(Series(Level2File, [tmp_path], span_s).read(lambda file: [file.path])) == [last]
    assert len(opened) <= 25
