"""``--overwrite`` never leaves less than there was."""

import dataclasses
import errno
import os
import shutil
from pathlib import Path

import distributed
import h5py
import pytest

from rxstream import read_level2
from rxstream.offline.beacon import process_passes
from rxstream.offline.jobs import image_files, process_recording
from rxstream.offline.run import RunOptions
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream_sim.sky import Sky
from tests.support.passes import sky_with, station
from tests.support.sites import START_S, samples_of, small_site, write_channels
from tests.support.stored import seconds_of

SITE = small_site(clean={"enabled": False})
#: Other settings under the same names.
CHANGED = SITE.with_changes(array={"feed_phase_deg": [0] * 6})
SWHT = SITE.with_changes(imaging={"method": "swht", "resolution_deg": 3})
RATE = SITE.sample_rate_hz
OVERWRITE = RunOptions(workers=1, overwrite=True)


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    """Three seconds of noise, which take no time to image."""
    folder = tmp_path_factory.mktemp("processed")
    write_channels(folder / "level0", RATE, START_S * RATE, samples_of(SITE, 0, 3 * RATE, Sky.from_values({"seed": 9})))
    process_recording(folder, SITE, folder, RunOptions(workers=1))
    return folder


@pytest.fixture
def out(processed, tmp_path):
    return shutil.copytree(processed, tmp_path / "out")


def stored_in(out):
    """The bytes of everything below both levels, hidden files included."""
    return {path: path.is_dir() or path.read_bytes() for path in out.glob("level[12]/*/*")}


def path_of(layout, out, site=SITE):
    return HourlyStore(layout, site, out).path(START_S)


def has_changed_settings(out):
    return [not HourlyStore(layout, CHANGED, out).has_other_settings(START_S) for layout in (LEVEL1, LEVEL2)]


def test_a_whole_new_hour_replaces_the_old_and_leaves_nothing_else(out):
    before = stored_in(out)
    summary = process_recording(out, CHANGED, out, OVERWRITE)
    assert (summary.integrations, summary.damaged, sorted(summary.files)) == (3, [], sorted(map(str, before)))
    assert stored_in(out).keys() == before.keys() and has_changed_settings(out) == [True, True]


@pytest.mark.parametrize("command", ["process", "image"])
@pytest.mark.parametrize("step", ["rxstream.stages.LocateStage.run", "rxstream.storage.level2._extend"])
def test_a_failure_leaves_the_old_files_as_they_were_throughout(out, monkeypatch, command, step):
    def fill_the_disk(*_arguments):
        # A kill now would find them too.
        assert before.items() <= stored_in(out).items()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = stored_in(out)
    monkeypatch.setattr(step, fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        if command == "process":
            process_recording(out, CHANGED, out, OVERWRITE)
        else:
            image_files([out], SITE, out, OVERWRITE)
    assert stored_in(out) == before


@pytest.mark.slow
def test_what_a_kill_left_is_neither_read_nor_used(out, monkeypatch):
    def killed(*_arguments):
        raise KeyboardInterrupt

    before = stored_in(out)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("rxstream.offline.run.discard_drafts", lambda *_arguments: None)
        patch.setattr("rxstream.storage.level2._extend", killed)
        process_recording(out, CHANGED, out, OVERWRITE)
    assert len(stored_in(out)) == 4 and HourlyStore(LEVEL2, SITE, out).unfinished() == []
    read_level2(out)
    assert process_recording(out, SITE, out, OVERWRITE).integrations == 3
    assert stored_in(out).keys() == before.keys() and has_changed_settings(out) == [False, False]


def test_an_old_level2_never_stands_beside_a_new_level1(out, monkeypatch):
    seen, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (replace(*paths), seen.append(has_changed_settings(out))))
    process_recording(out, CHANGED, out, OVERWRITE)
    assert [True, False] not in seen and seen[-1] == [True, True]


@pytest.mark.parametrize("antennas", ["0", "?"], ids=["one antenna", "all antennas"])
def test_level1_that_damaged_samples_cannot_remake_is_kept(out, antennas):
    before = stored_in(out)
    for file in out.glob(f"level0/antenna{antennas}/*/rf@{START_S + 1}.000.h5"):
        file.write_bytes(b"")
    summary = process_recording(out, SITE, out, OVERWRITE)
    assert f"{path_of(LEVEL1, out)}.replaced1: is the old file" in summary.damaged[-1]
    assert {path: Path(f"{path}.replaced1").read_bytes() for path in before} == before


def test_level2_is_kept_in_the_same_way_where_its_level1_is_gone(out):
    before = path_of(LEVEL2, out).read_bytes()
    shutil.rmtree(out / "level1")
    next(out.glob(f"level0/antenna0/*/rf@{START_S + 1}.000.h5")).unlink()
    assert "replaced1" in process_recording(out, SITE, out, OVERWRITE).damaged[-1]
    assert Path(f"{path_of(LEVEL2, out)}.replaced1").read_bytes() == before


def test_an_hour_of_which_nothing_can_be_remade_stays(out, monkeypatch):
    before = stored_in(out)
    monkeypatch.setattr("rxstream.stages.DecodeStage.run", lambda *_arguments: (None, []))
    assert "is left as it was" in process_recording(out, SITE, out, OVERWRITE).damaged[0]
    assert stored_in(out) == before


def test_level2_that_a_damaged_level1_cannot_remake_is_kept(out):
    with h5py.File(path_of(LEVEL1, out), "r+") as file:
        del file["data/050001000/spectra_noise"]
    assert "replaced1" in image_files([out], SITE, out, OVERWRITE).damaged[-1]
    assert seconds_of(LEVEL2.read(Path(f"{path_of(LEVEL2, out)}.replaced1"), None)) == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("change", ["none", "settings", "samples"])
def test_level2_of_another_method_is_set_aside_only_if_its_level1_has_changed(out, caplog, change):
    image_files([out], SWHT, out, RunOptions(workers=1))
    if change == "samples":
        shutil.rmtree(out / "level0")
        samples = samples_of(SITE, 0, 3 * RATE, Sky.from_values({"seed": 10}))
        write_channels(out / "level0", RATE, START_S * RATE, samples)
    process_recording(out, CHANGED if change == "settings" else SITE, out, OVERWRITE)
    path, is_stale = path_of(LEVEL2, out, SWHT), change != "none"
    assert (path.exists(), Path(f"{path}.replaced1").exists()) == (not is_stale, is_stale)
    assert ("run rxstream image again" in caplog.text) == is_stale


@pytest.mark.slow
def test_a_cluster_overwrites_in_the_same_way(out, tmp_path):
    before = stored_in(out)
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, protocol="tcp://", local_directory=str(tmp_path)) as cluster:
        process_recording(out, CHANGED, out, dataclasses.replace(OVERWRITE, scheduler=cluster.scheduler_address))
    assert stored_in(out).keys() == before.keys() and has_changed_settings(out) == [True, True]


@pytest.mark.slow
def test_a_beacons_file_is_replaced_only_when_whole_and_kept_if_it_was_better(tmp_path, monkeypatch):
    site = station(tmp_path)
    first = (START_S + 200) * site.sample_rate_hz
    samples = samples_of(site, first, 3 * site.sample_rate_hz, sky_with())
    write_channels(tmp_path / "level0", site.sample_rate_hz, first, samples)
    (path,) = map(Path, process_passes(tmp_path, site, tmp_path, RunOptions()).files)
    assert process_passes(tmp_path, site, tmp_path, OVERWRITE).damaged == []
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("rxstream.beacon.stage.BeaconStage.run", lambda *_arguments: 1 / 0)
        process_passes(tmp_path, site, tmp_path, OVERWRITE)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before
    next(tmp_path.glob(f"level0/antenna0/*/rf@{START_S + 201}.000.h5")).unlink()
    assert "replaced1" in process_passes(tmp_path, site, tmp_path, OVERWRITE).damaged[-1]
    assert Path(f"{path}.replaced1").read_bytes() == before
