import errno
import logging
import os
import shutil
from pathlib import Path

import digital_rf
import h5py
import pytest
from matplotlib.figure import Figure

from rxstream.config import Site
from rxstream.products import Fault
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.state_writer import StateWriter
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.retention.hourly_files import HourlyFiles
from rxstream.storage.retention.pruner import Pruner
from rxstream.storage.retention.small_files import DailyPlots, FaultLogs, Level0Metadata
from tests.support.passes import station
from tests.support.sites import START_S
from tests.support.stored_hours import DAY_S, HOUR_S, files_below, store_hour

MUCH_LATER_S = START_S + 100 * DAY_S


def pruned(series, now_s=MUCH_LATER_S, locate_hours=0):
    """The files that one pass deletes, and its problem."""
    top, pruner = series.site.source.parent, Pruner(series, locate_hours)
    before = files_below(top)
    list(pruner.steps(now_s, now_s))
    return before - files_below(top), pruner.problem


def level1(site, **limits):
    return HourlyFiles(site.with_changes(retention={f"level1_{key}": value for key, value in limits.items()}), LEVEL1)


def gb_of(paths):
    return (sum(path.stat().st_size for path in paths) + 1) / 1e9


@pytest.mark.parametrize("layout", [LEVEL1, LEVEL2, CARRIERS], ids=lambda layout: layout.folder)
def test_an_hour_goes_once_all_of_it_is_too_old(site, tmp_path, caplog, layout):
    site = station(tmp_path / "station") if layout is CARRIERS else site
    paths = [store_hour(site, hour, layout) for hour in (-24, 0, 1)]
    assert pruned(HourlyFiles(site, layout)) == (set(), None)
    series = HourlyFiles(site.with_changes(retention={f"{layout.folder}_max_days": 2}), layout)
    assert pruned(series, now_s=None) == (set(), None)
    with caplog.at_level(logging.INFO):
        assert pruned(series, START_S + 2 * DAY_S + 2 * HOUR_S - 1) == (set(paths[:2]), None)
    assert f"deleted {paths[0]}" in caplog.text and f"retention.{layout.folder}_max_days = 2" in caplog.text
    assert not paths[0].parent.exists()


def test_a_size_limit_keeps_the_newest_and_needs_no_time(site):
    paths = [store_hour(site, hour) for hour in range(4)]
    assert pruned(level1(site, max_gb=gb_of(paths)), None)[0] == set()
    assert pruned(level1(site, max_gb=gb_of(paths[2:])), None)[0] == set(paths[:2])
    assert pruned(level1(site, max_gb=1e-9), None)[0] == {paths[2]}


def test_files_from_the_future_go_before_true_ones(site):
    true, future = ([store_hour(site, hour) for hour in hours] for hours in ((0, 1), (9000, 9001)))
    assert pruned(level1(site, max_gb=gb_of(true)), START_S + 2 * HOUR_S)[0] == set(future)


@pytest.mark.parametrize("limit", [{"max_days": 1}, {"max_gb": 1e-9}], ids=str)
def test_only_the_sites_own_files_go(site, tmp_path, limit):
    site = Site.from_values(
        site.resolved() | {"link": [{"name": "east", "latitude_deg": 59, "longitude_deg": 14, "code": code(site, 8)}]},
        site.source,
    )
    output, first, east = site.output.directory, store_hour(site, 0), site.links()["east"]
    ours = {
        first,
        Path(shutil.copy(first, first.with_suffix(".earlier1.h5"))),
        store_hour(site.with_changes(decode={"snr_cutoff_db": 9}), 0),
        store_hour(east, 0, output=output / "links/east"),
    }
    store_hour(site, 5, finished=False)
    store_hour(east, 0, output=output / "links/west")
    store_hour(east, 0)
    store_hour(site.with_changes(radar={"name": "other"}), 0)
    store_hour(site.with_changes(receiver={"latitude_deg": 61}), 1)
    for name in (
        first.name + ".bak",
        first.name + ".damaged1",
        first.stem + " (copy).h5",
        first.name.replace("1000ms", "1000ms-copy"),
        first.name.replace("_05_", "_07_"),
        "notes.txt",
    ):
        shutil.copy(first, first.with_name(name))
    first.with_name(first.name.replace("_05_", "_08_")).write_text("no HDF5")
    h5py.File(first.with_name(first.name.replace("_05_", "_09_")), "w").close()
    for folder in (first.with_name(first.name + ".unreadable"), output / "level1/2020_12_13 copy", output / "kept"):
        folder.mkdir()
        shutil.copy(first, folder)
    linked_file, linked_day = (store_hour(site, hour, output=tmp_path / "archive") for hour in (-1, -24))
    first.with_name(linked_file.name).symlink_to(linked_file)
    (output / "level1" / linked_day.parent.name).symlink_to(linked_day.parent)
    assert pruned(level1(site, **limit)) == (ours, None)


def code(site, seed):
    return {"seed": seed, "length": len(site.chips), "chip_rate_hz": site.code.chip_rate_hz}


def test_files_of_others_use_up_none_of_the_limit(site):
    paths = [store_hour(site, hour) for hour in (0, 2)]
    store_hour(site.with_changes(receiver={"latitude_deg": 61}), 1, cells=100)
    assert pruned(level1(site, max_gb=gb_of(paths)))[0] == set()


def test_a_level_behind_a_symbolic_link_is_left_with_a_warning(site, tmp_path):
    store_hour(site, 0, output=tmp_path / "archive")
    site.output.directory.mkdir()
    (site.output.directory / "level1").symlink_to(tmp_path / "archive/level1")
    gone, problem = pruned(level1(site, max_days=1))
    assert not gone and "level1 is a symbolic link" in problem


def test_an_hour_stays_if_it_gets_a_journal_even_during_the_pass(site):
    paths = [store_hour(site, hour) for hour in range(2)]
    steps = Pruner(level1(site, max_days=1)).steps(MUCH_LATER_S, MUCH_LATER_S)
    next(steps)
    store_hour(site, 0, seconds=[1], finished=False)
    list(steps)
    assert [path.exists() for path in paths] == [True, False]


def test_an_hour_does_not_count_twice_at_the_end_of_its_build(site):
    paths = [store_hour(site, hour) for hour in range(2)]
    store_hour(site, 1, finished=False)
    assert pruned(level1(site, max_gb=gb_of(paths)))[0] == set()


def test_level1_waits_for_locate_while_locate_would_still_take_it(site):
    paths = [store_hour(site, hour, seconds=(0, 1)) for hour in range(4)]
    store_hour(site, 1, LEVEL2, seconds=(0, 1))
    store_hour(site, 2, LEVEL2, seconds=(0,))
    store_hour(site.with_changes(imaging={"method": "swht"}), 3, LEVEL2, seconds=(0, 1))
    gone, problem = pruned(level1(site, max_days=1), locate_hours=3)
    assert gone == {paths[0], paths[1], paths[3]} and "is not located yet" in problem
    # Level 2 that was made now would be deleted at once.
    both = level1(site.with_changes(retention={"level2_max_days": 1}), max_days=1)
    assert pruned(both, locate_hours=3) == ({paths[2]}, None)


def test_a_file_that_cannot_be_deleted_is_a_warning_and_costs_no_other(site, monkeypatch):
    paths, unlink = [store_hour(site, hour) for hour in range(4)], Path.unlink

    def refuse_the_first(path):
        if path == paths[0]:
            raise PermissionError(errno.EACCES, "Permission denied")
        unlink(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", refuse_the_first)
        gone, problem = pruned(level1(site, max_gb=gb_of(paths[2:])))
    assert gone == {paths[1]} and problem.startswith(f"{paths[0]} cannot be deleted (Permission denied)")
    assert pruned(level1(site, max_gb=gb_of(paths[2:]))) == ({paths[0]}, None)


def test_a_day_that_cannot_be_listed_holds_up_no_other(site, monkeypatch, caplog):
    paths, scandir = [store_hour(site, hour) for hour in (0, 24, 48)], os.scandir

    def refuse_the_second(folder):
        if folder == paths[1].parent:
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refuse_the_second)
        list(Pruner(level1(site, max_days=1)).steps(MUCH_LATER_S, MUCH_LATER_S))
    assert [path.exists() for path in paths] == [False, True, False]
    assert f"{paths[1].parent}: cannot be read" in caplog.text


@pytest.mark.parametrize("limit", [{"logs_max_days": 1}, {"logs_max_gb": 1e-9}], ids=str)
def test_fault_logs_of_past_days_go(site, limit):
    output = site.output.directory
    for reporter in ("decode", "process", "decode-copy"):
        with FaultLog(site, output, reporter) as log:
            log.add([Fault((START_S + day * DAY_S) * site.sample_rate_hz, 5, (0,), "gap") for day in (0, 2)])
    old = output / "faults/2020_12_13"
    (old / "locate.jsonl").write_text('{"note": "a storm"}\n')
    shutil.copytree(old, output / "faults/2020_12_01")
    series = FaultLogs(site.with_changes(retention=limit), ["decode", "locate"])
    assert pruned(series, START_S + 2 * DAY_S)[0] == {old / "decode.jsonl", old / "process.jsonl"}


def test_daily_plots_go(site):
    (folder := site.output.directory / "plots").mkdir(parents=True)
    Figure((1, 1)).savefig(folder / "2020_12_13.png")
    for name in ("2020_12_13-storm.png", "2020_12_1.png", "2021_12_13.png"):
        shutil.copy(folder / "2020_12_13.png", folder / name)
    (folder / "2020_12_14.png").write_text("a photograph")
    assert pruned(DailyPlots(site.with_changes(retention={"plots_max_days": 1})))[0] == {folder / "2020_12_13.png"}


def test_metadata_go_only_after_their_samples(site):
    channel, rate_hz = site.output.directory / "level0/antenna0", site.sample_rate_hz
    writer = StateWriter(channel, rate_hz)
    for hour in (0, 1, 2, 3, 24):
        writer.note((START_S + hour * HOUR_S) * rate_hz, RadioState(), 0, "")
    writer.flush()
    theirs = digital_rf.DigitalMetadataWriter(str(channel / "metadata"), HOUR_S, 1, rate_hz, 1, "metadata")
    theirs.write((START_S + 4 * HOUR_S) * rate_hz, {"center_frequencies": [40e6]})
    (channel / "2020-12-13T06-00-00").mkdir()
    (channel / "2020-12-13T07-00-00").mkdir()
    (channel / f"2020-12-13T07-00-00/rf@{START_S + 3 * HOUR_S - 1}.000.h5").touch()
    (channel / "2020-12-13T08-00-00").symlink_to("on-a-disk-that-is-away")
    gone, _ = pruned(Level0Metadata(site.with_changes(retention={"metadata_max_days": 1})), START_S + 2 * DAY_S)
    assert {path.name for path in gone} == {f"metadata@{START_S}.h5", f"metadata@{START_S + HOUR_S}.h5"}
    reader = digital_rf.DigitalMetadataReader(str(channel / "metadata"))
    assert reader.get_bounds()[0] == (START_S + 2 * HOUR_S) * rate_hz
