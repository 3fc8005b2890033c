"""The fault log through long faults, kills, a failing disk, moved files and damaged bytes."""

import errno
import json
import os
import shutil
import threading
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.products import Fault
from rxstream.storage.fault_log import FaultLog, read_faults
from rxstream.storage.home_disk import HomeDisk
from rxstream.storage.line_files import LineFiles
from tests.support.commands import PATIENCE_S, wait_for
from tests.support.recorder import ORIGIN, RATE
from tests.support.sites import small_site

SITE = small_site()


def gap(second, length_samples=100, antennas=(0,)):
    return Fault(ORIGIN + second * RATE, length_samples, antennas, "gap")


def only_file(folder):
    (path,) = folder.glob("faults/*/*.jsonl")
    return path


def test_a_fault_that_goes_on_shows_at_once_counts_once_and_a_kill_costs_under_5_s(tmp_path, caplog):
    with FaultLog(SITE, tmp_path, "decode") as log:
        for second in range(123):
            log.add([gap(second, RATE), gap(second, 7, (3,))], ORIGIN + (second + 1) * RATE)
            latest = log.recent[-1]
            assert (latest["ongoing"], latest["length_samples"], log.count) == (True, (second + 1) * RATE, second + 2)
            on_disk = sum(fault.length_samples for fault in read_faults(tmp_path) if fault.antennas == (0,))
            assert on_disk > (second - 4) * RATE
    pieces = [fault for fault in read_faults(tmp_path) if fault.antennas == (0,)]
    assert pieces == [gap(second, min(5, 123 - second) * RATE) for second in range(0, 123, 5)]
    assert log.count == 124 and not any("ongoing" in event for event in log.recent)
    told = [line for line in caplog.messages if "antenna 0" in line]
    assert len(told) == 6 and told[0].endswith("and going on") and told[-1].endswith("6150000 samples on antenna 0")


def test_parts_that_are_given_one_by_one_are_one_loss(tmp_path):
    with FaultLog(SITE, tmp_path, "record") as log:
        for second in range(3):
            for antenna in range(6):
                log.add([gap(second, RATE, (antenna,))])
    assert log.count == 6 and {event["length_samples"] for event in log.recent} == {3 * RATE}
    assert sum(fault.length_samples for fault in read_faults(tmp_path)) == 18 * RATE


def test_files_may_be_moved_or_deleted_while_it_runs(tmp_path):
    with FaultLog(SITE, tmp_path / "out", "decode") as log:
        log.add([gap(0)])
        shutil.move(tmp_path / "out", tmp_path / "archive")
        log.add([gap(1)])
        assert list(read_faults(tmp_path / "out")) == [gap(1)]
        only_file(tmp_path / "out").unlink()
        log.add([gap(2)])
    assert log.problem is None
    assert [list(read_faults(tmp_path / name)) for name in ("archive", "out")] == [[gap(0)], [gap(2)]]


def test_nothing_is_written_beneath_an_unmounted_disk_and_nothing_is_forgotten(tmp_path, monkeypatch):
    def unmounted(_disk):
        raise OSError(errno.ENODEV, "no longer mounted")

    with FaultLog(SITE, tmp_path, "decode") as log:
        with monkeypatch.context() as patch:
            patch.setattr(HomeDisk, "check", unmounted)
            for second in range(3):
                log.add([gap(second)])
                assert "no longer mounted" in log.problem
            assert not list(tmp_path.iterdir())
        log.add([])
        assert log.problem is None
    assert list(read_faults(tmp_path)) == [gap(second) for second in range(3)]


def test_lines_are_synced_without_holding_up_the_writer_and_a_failed_sync_is_a_problem(tmp_path, monkeypatch):
    synced, released, is_failing = [], threading.Event(), [True]

    def slow_sync(descriptor):
        synced.append(os.fstat(descriptor).st_ino)
        assert released.wait(PATIENCE_S)
        if is_failing:
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr("rxstream.storage.line_files._TEND_INTERVAL_S", 0.01)
    monkeypatch.setattr(os, "fsync", slow_sync)
    with FaultLog(SITE, tmp_path, "decode") as log:
        log.add([gap(0)])
        wait_for(lambda: synced, "a sync")
        log.add([gap(1)])
        assert len(list(read_faults(tmp_path))) == 2
        released.set()
        wait_for(lambda: "Input/output error" in (log.problem or ""), "the problem")
        is_failing.clear()
        wait_for(lambda: log.problem is None, "the problem to clear")
        assert only_file(tmp_path).stat().st_ino in synced


def test_a_daemon_does_not_load_a_long_log_and_a_resumed_run_repeats_no_line(tmp_path):
    for reporter in ("decode", "process"):
        for attempt in range(2):
            with FaultLog(SITE, tmp_path / reporter, reporter) as log:
                tracemalloc.start()
                log.add([gap(0)])
                peak_bytes = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            with only_file(tmp_path / reporter).open("a") as file:
                file.write("" if attempt else ("x" * 199 + "\n") * 10_000)
        assert reporter == "process" or peak_bytes < 500_000
    assert list(read_faults(tmp_path / "process")) == [gap(0)]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    with FaultLog(SITE, folder, "decode") as log:
        log.add(map(gap, range(4)))
    return folder, only_file(folder).read_bytes()


@settings(max_examples=60)
@given(st.data())
def test_a_damaged_byte_or_a_cut_costs_only_its_line(written, data):
    folder, whole = written
    offset = data.draw(st.integers(0, len(whole) - 1) | st.just(whole.index(b"\n")))
    line, is_cut = whole.count(b"\n", 0, offset), data.draw(st.booleans())
    rest = b"" if is_cut else whole[offset + 1 :]
    only_file(folder).write_bytes(whole[:offset] + data.draw(st.binary(min_size=1, max_size=1)) + rest)
    with FaultLog(SITE, folder, "decode") as log:
        log.add([gap(9)])
    undamaged = {gap(number) for number in range(4) if number < line or (number > line and not is_cut)}
    assert undamaged | {gap(9)} <= set(read_faults(folder))
    # Other programs read it a line at a time.
    assert json.loads(only_file(folder).read_bytes().splitlines()[-1])["start_sample"] == gap(9).start_sample


def test_a_disk_that_hangs_does_not_hold_up_a_daemon(site, tmp_path, monkeypatch):
    may_write, write = threading.Event(), LineFiles._write
    monkeypatch.setattr(LineFiles, "_write", lambda *arguments: may_write.wait(240) and write(*arguments))
    faults = [Fault(10**14 + 100 * index, 10, (0,), "gap") for index in range(3)]
    with FaultLog(site, tmp_path, "decode") as log:
        for fault in faults:
            log.add([fault])
        assert log.count == 3 and not list(read_faults(tmp_path))
        may_write.set()
    assert list(read_faults(tmp_path)) == faults
