"""The ring deletes only this site's files, only by the operator's limits, and only by time that is locked."""

import errno
import math
import os
import shutil
import struct
from unittest import mock

import pytest

from rxstream import Timing
from rxstream.config.outputs import Record
from rxstream.storage.level0.ring import KEEP_LIST, LEDGER, Ring
from rxstream.storage.level0.writer import file_of
from tests.support.recorder import Station, losses_in, seconds_on_disk
from tests.support.sites import START_S

HOUR_S, WEEK_S = 3600, 7 * 86_400
NO_AGE = -math.inf


def ring_of(folder, site_name="ours", **limits):
    return Ring(folder, Record(**limits), ["antenna0"], site_name)


def fill(ring, folder, offsets):
    """Files of 1,000 bytes. Returns the last one's folder."""
    for offset in offsets:
        path = file_of(folder / "antenna0", START_S + offset)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(1000))
        ring.add(folder / "antenna0", START_S + offset)
    return path.parent


def left_in(folder):
    return sorted(int(path.name[3:-7]) - START_S for path in folder.rglob("rf@*.h5"))


@pytest.mark.parametrize(("quality", "seconds"), [(Timing.UNLOCKED, 5), (Timing.UNKNOWN, 5), (Timing.LOCKED, 3)])
def test_stamps_and_a_host_clock_a_week_ahead_do_not_age_the_ring(tmp_path, quality, seconds):
    with Station(tmp_path, max_hours=4 / HOUR_S) as station:
        station.play(0, 2)
        station.play(WEEK_S, seconds, quality=quality)
    assert seconds_on_disk(tmp_path)[:2] == [0, 1]


def test_time_in_holdover_ages_the_ring(tmp_path):
    with Station(tmp_path, max_hours=2 / HOUR_S) as station:
        station.play(0, 5, quality=Timing.HOLDOVER)
    assert seconds_on_disk(tmp_path) == [3, 4]


def test_copies_and_another_sites_hours_are_left_alone(tmp_path):
    restored = fill(ring_of(tmp_path), tmp_path, [0])
    shutil.copytree(tmp_path / "antenna0", tmp_path / "saved")
    shutil.copytree(restored, tmp_path / "copy")
    shutil.rmtree(restored)
    (tmp_path / "copy").rename(restored)
    fill(ring_of(tmp_path, "theirs"), tmp_path, [HOUR_S])
    ours = fill(ring_of(tmp_path), tmp_path, [2 * HOUR_S, 2 * HOUR_S + 1])
    file_of(ours.parent, START_S + 2 * HOUR_S + 1).write_bytes(b"someone else's")
    assert ring_of(tmp_path, max_hours=1).trim(START_S + WEEK_S) == 1
    assert left_in(tmp_path / "antenna0") == [0, HOUR_S, 2 * HOUR_S + 1] and left_in(tmp_path / "saved") == [0]


def test_a_recording_that_was_copied_whole_to_another_disk_stays_in_the_ring(tmp_path):
    fill(ring_of(tmp_path / "old"), tmp_path / "old", [0, 1])
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    assert ring_of(tmp_path / "new", max_gb=1e-6).trim(NO_AGE) == 1


def test_the_first_releases_ledger_and_a_kept_list_edited_meanwhile_are_followed(tmp_path):
    hour = fill(mock.Mock(), tmp_path, range(5))
    (hour / LEDGER).write_bytes(b"".join(struct.pack("<qq", START_S + second, 1000) for second in range(4)))
    ring = ring_of(tmp_path, max_hours=1)
    assert ring.bytes == 4000
    (tmp_path / KEEP_LIST).write_text(f"a meteor:\n{START_S + 1} {START_S + 3}")
    ring.keep_around(START_S + HOUR_S)
    assert ring.trim(START_S + WEEK_S) == 2 and left_in(tmp_path) == [1, 2, 4] and ring.bytes == 0


def test_files_that_people_remove_stop_counting(tmp_path):
    ring = ring_of(tmp_path, max_gb=1)
    hours = [fill(ring, tmp_path, [hour * HOUR_S, hour * HOUR_S + 1]) for hour in range(3)]
    shutil.rmtree(hours[0])
    next(hours[1].glob("rf@*")).unlink()
    os.utime(hours[1] / LEDGER, (0, 0))
    for _ in range(250):
        ring.trim(NO_AGE)
    assert ring.bytes == 3000


def test_hours_stamped_ahead_make_room_before_true_ones(tmp_path):
    ring = ring_of(tmp_path, max_gb=3e-6)
    fill(ring, tmp_path, [WEEK_S, WEEK_S + 1, WEEK_S + 2, 0])
    ring.trim(NO_AGE)
    fill(ring, tmp_path, [HOUR_S])
    ring.trim(NO_AGE, locked_s=START_S + HOUR_S)
    assert left_in(tmp_path) == [0, HOUR_S, WEEK_S + 2]


def test_a_folder_that_refuses_is_a_warning_and_is_tried_again(tmp_path):
    def refuse_one_folder(path, **options):
        if "antenna0/2020-12-13T04" in str(path):
            raise OSError(errno.EACCES, "Permission denied")
        unlink(path, **options)

    unlink = os.unlink
    with Station(tmp_path, max_hours=2 / HOUR_S) as station:
        with mock.patch("os.unlink", refuse_one_folder):
            station.play(-2, 6)
        assert seconds_on_disk(tmp_path) == [-2, -1, 2, 3] and station.alarms == {}
        assert "antenna0/2020-12-13T04-00-00 (Permission denied)" in station.recorder.ring_warning
        for _ in range(120):
            station.wait(0)
        assert seconds_on_disk(tmp_path) == [2, 3] and station.recorder.ring_warning is None


@pytest.mark.parametrize(("limits", "left"), [({"max_gb": 1}, [0, 3, 4, 5]), ({}, [0, 1, 2, 3, 4, 5])])
def test_only_a_ring_gives_way_to_a_disk_that_fills_and_spares_what_is_kept(tmp_path, monkeypatch, limits, left):
    usage = shutil.disk_usage(tmp_path)

    def usage_of_a_small_disk(_path):
        # The reserve is 6 MB, and the ring keeps as much again free. A second of two antennas takes 0.41 MB.
        return usage._replace(free=13_700_000 - sum(path.stat().st_size for path in tmp_path.rglob("rf@*")))

    monkeypatch.setattr(shutil, "disk_usage", usage_of_a_small_disk)
    with Station(tmp_path, **limits) as station:
        (station.level0 / KEEP_LIST).write_text(f"{START_S} {START_S + 1}\n")
        station.play(0, 6)
        assert ("nearly full" in (station.recorder.ring_warning or "")) == bool(limits)
    assert seconds_on_disk(tmp_path) == left and losses_in(tmp_path) == []


def test_ledgers_that_are_slow_to_read_are_counted_while_recording(tmp_path):
    fill(ring_of(tmp_path), tmp_path, range(0, 5 * HOUR_S, HOUR_S))
    with mock.patch("time.monotonic", side_effect=[1.5 * tick for tick in range(9)]):
        ring = ring_of(tmp_path, max_gb=1)
    assert ring.bytes == 1000
    for _ in range(5):
        ring.trim(NO_AGE)
    assert ring.bytes == 5000
