"""A daemon's hourly files, while the disk fails and people move the files."""

import errno
import os
import shutil
import threading
import time
from pathlib import Path

import pytest

from rxstream import UserError
from rxstream.daemons.archive import Archive
from rxstream.storage import journal
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from tests.support.commands import PATIENCE_S, wait_for
from tests.support.sites import START_S
from tests.support.stored import RATE, SITE, marked, seconds_of


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr("rxstream.daemons.archive._MOST_WAIT_S", PATIENCE_S)
    monkeypatch.setattr("rxstream.storage.syncer._INTERVAL_S", 0.01)
    return SITE.with_changes(output={"directory": tmp_path / "data"})


def open_descriptors():
    return len(list(Path("/dev/fd").iterdir()))


def failing_with(number):
    def fail(*_arguments):
        raise OSError(number, os.strerror(number))

    return fail


def remove(pattern):
    return lambda output: [path.unlink() for path in output.rglob(pattern) if path.is_file()]


def swap_for_a_copy(output):
    shutil.copytree(output.rename(output.with_name("moved")), output)


@pytest.mark.parametrize(
    ("disturb", "first_kept"),
    [
        (remove("*"), 2),
        (remove("*.segment"), 2),
        (remove("*.json"), 0),
        (shutil.rmtree, 2),
        (lambda output: output.rename(output.with_name("moved")), 2),
        (lambda output: next(output.glob("level1/*")).rename(output / "level1" / "archived"), 2),
        (swap_for_a_copy, 0),
    ],
    ids=["files", "segments", "descriptions", "deleted", "moved", "day", "copied"],
)
def test_the_rest_of_the_hour_is_stored_and_locked_after_files_are_moved(site, disturb, first_kept):
    with Archive(LEVEL1, site) as archive:
        assert archive.add(marked(0)) and archive.add(marked(1))
        disturb(site.output.directory)
        assert archive.add(marked(2)) and archive.add(marked(3))
        with pytest.raises(UserError, match="another rxstream"), sole_writer(archive.store.folder):
            pass
    assert seconds_of(LEVEL1.read(archive.store.path(START_S), None)) == list(range(first_kept, 4))
    assert archive.problem is None


def test_a_run_that_takes_a_new_folder_first_is_left_alone(site):
    with Archive(LEVEL1, site) as archive:
        shutil.rmtree(site.output.directory)
        with sole_writer(archive.store.folder):
            assert not archive.add(marked(0)) and "another rxstream" in archive.problem
        assert archive.add(marked(1)) and archive.problem is None


def test_nothing_is_written_beneath_an_unmounted_disk(site, monkeypatch):
    with Archive(LEVEL1, site) as archive:
        archive.add(marked(0))
        shutil.rmtree(site.output.directory)
        monkeypatch.setattr("rxstream.storage.home_disk.HomeDisk.check", failing_with(errno.ENODEV))
        assert not archive.add(marked(1))
    assert not site.output.directory.exists()


def test_a_journal_and_its_folders_are_synced_by_another_thread(site, monkeypatch):
    synced = {}

    def note(descriptor):
        status = os.fstat(descriptor)
        synced[status.st_ino, status.st_size] = threading.current_thread().name

    monkeypatch.setattr(os, "fsync", note)
    with Archive(LEVEL1, site) as archive:
        for second in range(2):
            archive.add(marked(second))
            (segment,) = archive.store.folder.rglob("*.segment")
            wanted = [(path.stat().st_ino, path.stat().st_size) for path in (segment, *segment.parents[:3])]
            wait_for(lambda wanted=wanted: all(synced.get(key) == "sync" for key in wanted), "the sync")


def test_a_failed_sync_is_a_problem_until_syncing_has_worked_for_a_while(site, monkeypatch):
    with Archive(LEVEL1, site) as archive:
        archive.add(marked(0))
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", failing_with(errno.EIO))
            archive.add(marked(1))
            assert wait_for(lambda: archive.problem, "the problem").endswith("check the disk and the kernel's log")
        monkeypatch.setattr("rxstream.storage.syncer._RECOVERY_S", PATIENCE_S)
        assert archive.add(marked(2)) and archive.problem
        monkeypatch.setattr("rxstream.storage.syncer._RECOVERY_S", 0)
        archive.add(marked(3))
        wait_for(lambda: not archive.problem, "the problem to clear")


@pytest.mark.parametrize(("number", "remedy"), [(errno.ENOSPC, "free space on that disk"), (errno.EROFS, "writing")])
def test_a_full_or_read_only_disk_is_one_standing_problem_and_nothing_piles_up(site, monkeypatch, number, remedy):
    usage = shutil.disk_usage(".")
    with Archive(LEVEL1, site) as archive:
        archive.add(marked(0))
        files, descriptors, problems = set(archive.store.folder.rglob("*")), open_descriptors(), set()
        with monkeypatch.context() as patch:
            patch.setattr(journal.SegmentWriter, "append", failing_with(number))
            for second in range(1, 30):
                assert not archive.add(marked(second))
                problems.add(archive.problem)
        (problem,) = problems
        assert problem.endswith(remedy) and set(archive.store.folder.rglob("*")) == files
        assert open_descriptors() <= descriptors + 1
        assert archive.add(marked(0), is_live=False) and archive.problem == problem
        with monkeypatch.context() as patch:
            # A write now succeeds, but the disk is not well yet.
            if number == errno.ENOSPC:
                patch.setattr(shutil, "disk_usage", lambda _path: usage._replace(free=10**5))
            else:
                patch.setattr("rxstream.daemons.archive_writer.sync", failing_with(number))
            assert not archive.add(marked(30)) and archive.problem == problem
        assert archive.add(marked(31)) and archive.problem is None and archive.not_stored == 30


def test_nothing_stays_open_on_a_failed_disk_so_that_it_can_be_mounted_again(site, monkeypatch):
    with Archive(LEVEL1, site) as archive:
        archive.add(marked(0))
        with monkeypatch.context() as patch:
            patch.setattr(journal.SegmentWriter, "append", failing_with(errno.EROFS))
            assert not archive.add(marked(1))
            with sole_writer(archive.store.folder):
                pass
        assert archive.add(marked(2))
        with pytest.raises(UserError, match="another rxstream"), sole_writer(archive.store.folder):
            pass


def test_a_hanging_disk_holds_nothing_up_and_costs_only_what_cannot_wait(site, monkeypatch):
    monkeypatch.setattr("rxstream.daemons.archive._MOST_WAIT_S", 0)
    answers, append = threading.Event(), journal.SegmentWriter.append
    monkeypatch.setattr(journal.SegmentWriter, "append", lambda *own: answers.wait(PATIENCE_S) and append(*own))
    with Archive(LEVEL1, site) as archive:
        try:
            caught_up = [archive.add(marked(second), is_live=False) for second in range(15)]
            live = [archive.add(marked(second)) for second in range(15, 40)]
            archive.finish_all_but(START_S)
            assert (caught_up, live) == ([True] * 10 + [False] * 5, [True] * 10 + [False] * 15)
            assert "too slow or hangs" in archive.problem
        finally:
            answers.set()
        wait_for(lambda: not archive.problem, "the queue to empty")
    assert seconds_of(archive.store.read(START_S)) == [*range(10), *range(15, 25)] and archive.not_stored == 20


def test_an_hour_that_cannot_be_built_is_a_problem_until_it_is(site, monkeypatch):
    def turn():
        archive.finish_all_but()
        return archive.problem

    usage = shutil.disk_usage(".")
    monkeypatch.setattr("rxstream.daemons.archive_writer._RETRY_AFTER_S", 0)
    with Archive(LEVEL1, site) as archive:
        archive.add(marked(0))
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _path: usage._replace(free=0))
            assert wait_for(turn, "the build to fail").endswith("free space on that disk")
            assert archive.add(marked(3600)) and "stays a journal" in archive.problem
        wait_for(lambda: not turn(), "the build")
        assert archive.store.path(START_S).exists()


def test_a_file_that_cannot_be_opened_is_named_at_once_and_storing_goes_on(site):
    path = HourlyStore(LEVEL1, site, site.output.directory).path(START_S)
    path.parent.mkdir(parents=True)
    path.write_bytes(bytes(1000))
    with Archive(LEVEL1, site) as archive:
        assert archive.add(marked(0)) and f"{path}.damaged1" in archive.problem
    assert seconds_of(LEVEL1.read(path, None)) == [0] and path.with_suffix(".h5.damaged1").stat().st_size == 1000


def test_changed_settings_set_the_hour_so_far_aside(site):
    for second, own_site in enumerate([site, site.with_changes(array={"feed_phase_deg": [0] * 6})]):
        with Archive(LEVEL1, own_site) as archive:
            archive.add(marked(second))
            assert archive.store.starts(START_S) == {(START_S + second) * RATE}
            assert not archive.store.has_other_settings(START_S)
    assert archive.store.set_aside_starts(START_S) == {START_S * RATE}


def test_a_slow_disk_shows_before_anything_is_lost(site, monkeypatch):
    monkeypatch.setattr("rxstream.daemons.archive._MOST_WAIT_S", 0)
    answers = threading.Event()
    monkeypatch.setattr(journal.SegmentWriter, "append", lambda *_own: answers.wait(PATIENCE_S))
    with Archive(LEVEL1, site) as archive, monkeypatch.context() as patch:
        archive.add(marked(0))
        later_s = time.monotonic() + 6
        patch.setattr(time, "monotonic", lambda: later_s)
        problem = archive.problem
        answers.set()
    assert "too slow" in problem and archive.not_stored == 0
