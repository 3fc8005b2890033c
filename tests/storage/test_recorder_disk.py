"""The recorder on a disk that loses power, fails, hangs, or has its files moved."""

import dataclasses
import errno
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import digital_rf
import h5py
import numpy as np
import pytest

from rxstream import Timing, UserError
from rxstream.storage.level0 import disk_thread
from rxstream.storage.level0.checksum import verify
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.writer import ChannelWriter, file_of
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import site_sky
from tests.support.commands import wait_for
from tests.support.recorder import ORIGIN, RATE, Station, assert_balanced, block, losses_in, marks_in, recorded
from tests.support.sites import START_S, write_channels


def test_a_file_has_all_that_digital_rf_itself_would_write(tmp_path):
    present = np.ones((2, RATE), bool)
    present[:, 100:300] = False
    write_channels(tmp_path / "theirs", RATE, ORIGIN, block(0, RATE).samples, present)
    with Station(tmp_path) as station:
        station.recorder.write(block(0, 100), "", 0)
        station.recorder.write(block(300, RATE - 300), "", 0)
    paths = [file_of(top / "antenna1", START_S) for top in (station.level0, tmp_path / "theirs")]
    with h5py.File(paths[0]) as ours, h5py.File(paths[1]) as theirs:
        assert list(ours) == list(theirs)
        for name, dataset in theirs.items():
            assert ours[name].dtype == dataset.dtype and np.array_equal(ours[name], dataset)
            assert sorted(ours[name].attrs) == sorted(dataset.attrs)
            for key, value in dataset.attrs.items():
                assert type(ours[name].attrs[key]) is type(value)
                assert key in ("computer_time", "uuid_str") or ours[name].attrs[key] == value


def test_every_file_has_a_true_checksum_however_often_it_was_rewritten(tmp_path):
    with Station(tmp_path) as station:
        for second in range(3):
            station.play(second, 1, quality=second)
    files = [*station.level0.rglob("rf@*.h5"), *station.level0.rglob("metadata@*.h5")]
    assert len(files) == 12 and all(map(verify, files))


def test_a_simulated_recording_has_checksums_too(site, tmp_path):
    files = list(write_recording(site_sky(site), site, tmp_path, 1).level0.rglob("rf@*.h5"))
    assert files and all(map(verify, files))


def test_a_file_its_metadata_and_the_gap_before_it_are_synced_before_it_is_named(tmp_path, monkeypatch):
    synced, named, rename = {}, [], os.rename

    def is_synced(path):
        return synced.get(Path(path).stat().st_ino) == Path(path).stat().st_size

    def note_sync(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    def check_and_rename(source, target):
        channel = Path(target).parents[1]
        assert is_synced(source) and all(
            map(is_synced, [*channel.rglob("*_properties.h5"), *tmp_path.rglob("*.jsonl")])
        )
        assert [is_synced(path) for path in channel.rglob("metadata@*")] == [True] * (1 + len(named) // 2)
        assert losses_in(tmp_path) == ([(1, 2, "overflow")] if len(named) >= 2 else [])
        rename(source, target)
        synced.pop(Path(target).parent.stat().st_ino, None)
        named.append(Path(target))

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(os, "rename", check_and_rename)
    with Station(tmp_path) as station:
        station.play(0, 1)
        station.play(2, 1, cause="overflow")
        assert len(named) == 4 and all(is_synced(path.parent) for path in named)


def test_what_a_power_cut_tore_is_kept_aside_named_and_logged(tmp_path, caplog):
    with Station(tmp_path) as station:
        station.play(0, 6)
    channel = station.level0 / "antenna1"
    torn = [file_of(channel, START_S + second) for second in (1, 4, 5)]
    os.truncate(torn[0], 9000)
    torn[1].write_bytes(torn[1].read_bytes()[:20_000] + bytes(4096) + torn[1].read_bytes()[24_096:])
    torn += [*channel.rglob("*_properties.h5"), *channel.rglob("metadata@*"), channel / f"tmp.rf@{START_S + 6}.000.h5"]
    for path in torn[2:]:
        path.write_bytes(b"")
    with Station(tmp_path) as station:
        station.play(9, 1)
    assert list(marks_in(station.level0)) == [0, 2, 3, 9]
    assert losses_in(tmp_path) == [(1, 2, "damaged file"), (4, 6, "damaged file"), (6, 9, "recorder stopped")]
    kept = {path.name for path in (station.level0 / "set-aside").rglob("*.damaged1")}
    assert kept == {f"{path.name}.damaged1" for path in torn} and all(str(path) in caplog.text for path in torn)
    metadata = digital_rf.DigitalRFReader(str(station.level0)).get_digital_metadata("antenna1")
    assert list(metadata.read(ORIGIN, ORIGIN + 10 * RATE)) == [ORIGIN, ORIGIN + 9 * RATE]
    assert station.counters["damaged_files"] == len(torn)


def test_lost_properties_are_not_written_over_files_of_another_rate(tmp_path):
    write_channels(tmp_path / "level0", 1000, 10**12, block(0, 10).samples)
    (tmp_path / "level0/antenna0/drf_properties.h5").unlink()
    with pytest.raises(UserError, match="antenna0: holds a recording of another rate"):
        Station(tmp_path)


def test_a_second_recorder_is_refused_also_after_the_folder_was_moved(tmp_path):
    with Station(tmp_path) as station:
        for name in ("first", "second"):
            station.play(station.now_s, 1)
            with pytest.raises(UserError, match="another rxstream is writing here"):
                Station(tmp_path)
            station.level0.rename(tmp_path / name)


@pytest.mark.parametrize("pattern", ["level0", "level0/*", "level0/*/2020*", "level0/*/metadata"])
def test_recording_goes_on_afresh_when_its_files_are_moved_away(tmp_path, pattern):
    with Station(tmp_path) as station:
        station.play(0, 1.5)
        for number, path in enumerate(list(tmp_path.glob(pattern))):
            path.rename(tmp_path / f"moved{number}")
        station.play(1.5, 1.5)
        assert station.alarms == {}
        assert station.recorder.ring.bytes == sum(path.stat().st_size for path in tmp_path.glob("level0/*/*/rf@*"))
    assert {1, 2} <= set(marks_in(station.level0)) and losses_in(tmp_path) == []
    metadata = digital_rf.DigitalRFReader(str(station.level0)).get_digital_metadata("antenna1")
    assert [entry["timing_quality"] for entry in metadata.read(ORIGIN, ORIGIN + RATE).values()] == [Timing.LOCKED]


def test_a_move_in_the_midst_of_a_write_costs_nothing(tmp_path, monkeypatch):
    def move_once(_descriptor):
        if not (tmp_path / "moved").exists():
            station.level0.rename(tmp_path / "moved")

    with Station(tmp_path) as station:
        station.play(0, 1)
        monkeypatch.setattr(os, "fsync", move_once)
        station.play(1, 1)
        assert station.alarms == {}
    assert list(marks_in(station.level0)) == [1] and losses_in(tmp_path) == []


def test_the_disk_alarm_stands_until_a_write_succeeds_and_the_loss_shows_meanwhile(tmp_path, caplog):
    with Station(tmp_path) as station:
        station.play(0, 1)
        with mock.patch("os.rename", side_effect=OSError(errno.EROFS, "Read-only file system")):
            for second in range(1, 8):
                station.play(second, 1)
                assert "Read-only file system" in station.alarms["disk"]
                assert station.counters["samples_lost"] == 2 * second * RATE
                assert station.recorder.recent_faults(station.now_s)[-1]["length_samples"] == second * RATE
        assert losses_in(tmp_path)[0][::2] == (1, "write failed") and caplog.text.count("not recorded") == 1
        station.wait(100)
        assert "disk" in station.alarms
        station.play(8, 1)
        assert station.alarms == {}
    assert losses_in(tmp_path) == [(1, 8, "write failed")] and not list(tmp_path.rglob("tmp.*"))
    assert_balanced(tmp_path)


def test_a_disk_that_hangs_holds_up_nothing_and_its_loss_shows_at_once(tmp_path, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _descriptor: answers.wait())
    monkeypatch.setattr(disk_thread, "_PATIENCE_S", 0)
    monkeypatch.setattr(disk_thread, "_QUEUE_SECONDS", 1)
    with Station(tmp_path, background=True) as station:
        try:
            # The queue has room for one second of six antennas, and two are playing.
            station.play(0, 7)
            assert "disk too slow" in station.alarms["loss"]
            assert station.counters["samples_lost"] == 2 * 4 * RATE
            assert station.recorder.recent_faults(station.now_s)[-1]["length_samples"] == 4 * RATE
        finally:
            answers.set()
        wait_for(lambda: not station.recorder.recent_faults(station.now_s)[-1].get("ongoing"), "the disk")
        station.play(7, 1)
    assert losses_in(tmp_path) == [(3, 7, "disk too slow")] and station.counters["samples_lost"] == 2 * 4 * RATE
    assert_balanced(tmp_path)


def test_float32_blocks_are_recorded_if_int16_holds_them_and_are_an_alarm_if_not(tmp_path):
    with Station(tmp_path) as station:
        for second, spoiler in enumerate([0, 0.5, np.nan, 70_000, 0]):
            item = block(second * RATE, RATE)
            samples = item.samples.astype(np.float32)
            samples[0, 5, 1] += spoiler
            station.recorder.write(dataclasses.replace(item, samples=samples), "", second)
            assert ("float32" in station.alarms.get("loss", "")) == (spoiler != 0)
    assert list(marks_in(station.level0)) == [0, 4] and losses_in(tmp_path) == [(1, 4, "float32 samples")]
    assert station.counters["samples_lost"] == 2 * 3 * RATE


@pytest.mark.parametrize(("cause", "is_alarm"), [("overflow", False), ("blocks lost in transit", True), ("", True)])
def test_a_gap_is_an_alarm_unless_the_radio_reported_it(tmp_path, cause, is_alarm):
    with Station(tmp_path) as station:
        station.play(0, 0.5)
        station.play(1, 1, cause=cause)
        assert ("loss" in station.alarms) == is_alarm and station.counters["samples_lost"] == RATE


def test_silence_is_an_alarm_for_each_radio_and_from_the_start(tmp_path):
    with Station(tmp_path) as station:
        station.wait(0)
        assert station.recorder.alarms(2)["silence"] is None
        station.wait(4)
        assert "radio a, b, c," in (text := station.recorder.alarms(station.now_s)["silence"]) and "keys" in text
        station.play(0, 0.5)
        assert "radio b, c," in station.recorder.alarms(station.now_s)["silence"]
        station.wait(4)
        assert "radio a, b, c," in station.recorder.alarms(station.now_s)["silence"]
        assert station.recorder.recent_faults(station.now_s)[-1]["length_samples"] == 4 * RATE


def test_a_channel_can_be_written_without_a_site(tmp_path):
    gaps, files = [], []
    for offsets in ([0, 20_000], [90_000, 100_000]):
        writer = ChannelWriter(tmp_path / "level0/antenna1", RATE, lambda *gap: gaps.append(gap), files.append)
        for offset in offsets:
            writer.write(ORIGIN + offset, block(offset, 30_000).samples[1], RadioState(), "")
        writer.close()
    assert recorded(tmp_path) == {*range(50_000), *range(90_000, 130_000)}
    assert gaps == [(ORIGIN + 50_000, ORIGIN + 90_000, "recorder stopped")] and len(files) == 3


_UNMOUNT_AND_MOUNT = """
import os, pathlib, subprocess, sys
from tests.support.recorder import Station, losses_in, marks_in

os.chdir(sys.argv[1])
shell = lambda command: subprocess.run(command, shell=True, check=True)
shell("mkdir disk real && mount -t tmpfs none real && mount --bind real disk")
with Station(pathlib.Path("disk/data").absolute()) as station:
    station.play(0, 2)
    shell("umount --lazy disk")
    station.play(2, 7)
    assert "mount it again" in station.alarms["disk"] and not os.listdir("disk")
    shell("mount --bind real disk")
    station.play(9, 1)
    assert station.alarms == {}, station.alarms
assert list(marks_in(station.level0)) == [0, 1, 9] and losses_in(station.output) == [(2, 9, "write failed")]
"""


@pytest.mark.slow
def test_nothing_is_written_beneath_an_unmounted_disk(tmp_path):
    probe = ["unshare", "-m", "mount", "-t", "tmpfs", "none", str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("mounting needs root")
    command = ["unshare", "-m", sys.executable, "-c", _UNMOUNT_AND_MOUNT, tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
