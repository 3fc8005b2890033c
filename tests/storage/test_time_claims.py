"""Two integrations with one time stamp: which counts, and that the other is kept."""

import shutil
from concurrent.futures import wait

import pytest

from rxstream.daemons.archive_writer import ArchiveWriter
from rxstream.products import Timing
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from tests.support.commands import wait_for
from tests.support.sites import START_S
from tests.support.stored import RATE, SITE, displaced_in, marked, marks_of

TRUE, WRONG = 1, 2


@pytest.fixture
def site(tmp_path):
    return SITE.with_changes(output={"directory": tmp_path / "data"})


class Daemon(ArchiveWriter):
    """Gets one integration a second, by a clock of the test's own."""

    def __init__(self, site, monkeypatch):
        super().__init__(LEVEL1, site)
        self.now_s, self.store = 0.0, HourlyStore(LEVEL1, site, site.output.directory)
        monkeypatch.setattr("rxstream.daemons.archive_writer.time", self)

    def monotonic(self):
        return self.now_s

    def play(self, seconds, mark, timing=Timing.LOCKED, is_live=True):
        for second in seconds:
            self.now_s += is_live
            assert self.add(marked(second, mark, count=0, timing=timing), is_live, self.now_s)
            self.finish_all_but(self.store.hour_of((START_S + second) * RATE))
            wait(self._finishing.values())


def each(seconds, mark):
    return [(second, mark) for second in seconds]


def assert_after_a_kill(site, counting, displaced):
    """A copy of the folder is what a kill would leave. It must read the same before and after it is finished."""
    store = HourlyStore(LEVEL1, site, shutil.copytree(site.output.directory, site.output.directory / ".." / "killed"))
    for _ in range(2):
        assert marks_of(cells for hour in store.hours() for cells in store.read(hour)) == counting
        starts = {start for hour in store.hours() for start in store.starts(hour)}
        assert starts == {(START_S + second) * RATE for second, _ in counting}
        for path in store.unfinished():
            assert finish(LEVEL1, path) == []
    assert displaced_in(store) == displaced


def test_true_data_displace_seconds_that_were_stamped_ahead(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play(range(6, 9), WRONG)
        assert daemon.time_problem is None
        daemon.play(range(3, 8), TRUE)
        assert daemon.time_problem.endswith("check the GPS receiver and the host's clock")
        assert_after_a_kill(site, [*each(range(3, 8), TRUE), (8, WRONG)], each([6, 7], WRONG))
        daemon.now_s += 61
        assert daemon.time_problem is None


@pytest.mark.parametrize(
    ("stored", "new", "winner"),
    [(Timing.LOCKED, Timing.LOCKED, 1), (Timing.UNLOCKED, Timing.HOLDOVER, 1), (Timing.LOCKED, Timing.UNKNOWN, 0)],
)
def test_the_better_timing_and_then_the_newer_wins_against_an_earlier_runs_file(site, monkeypatch, stored, new, winner):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([0], 0, stored)
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([0], 1, new)
        assert "time stamps of stored data" in daemon.time_problem
        assert_after_a_kill(site, [(0, winner)], [(0, 1 - winner)])


def test_a_repeat_and_catching_up_are_no_event(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([5, 6], TRUE, Timing.UNLOCKED)
        daemon.play([5], TRUE, Timing.UNLOCKED)
        daemon.play([4, 5], 3, is_live=False)
        daemon.play([7], TRUE)
        assert daemon.time_problem is None
        assert_after_a_kill(site, [(4, 3), *each([5, 6, 7], TRUE)], [])


def test_a_run_stamped_behind_is_set_aside_when_the_clock_returns(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play(range(2, 10), TRUE)
        daemon.play(range(4), WRONG)
        daemon.play([14, 15], TRUE)
        assert "10 s behind" in daemon.time_problem
        assert_after_a_kill(site, each([*range(2, 10), 14, 15], TRUE), each(range(4), WRONG))


def test_a_run_stamped_far_ahead_is_set_aside_when_the_clock_returns(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([0, 1], TRUE)
        daemon.play([86_402, 86_403], WRONG)
        daemon.play([4, 5], TRUE)
        assert "s ahead for a while" in daemon.time_problem
    assert_after_a_kill(site, each([0, 1, 4, 5], TRUE), each([86_402, 86_403], WRONG))


def test_unlocked_stamps_never_take_back_a_locked_run(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([100, 101], WRONG, Timing.UNLOCKED)
        daemon.play([2, 3], TRUE)
        daemon.play([104], WRONG, Timing.UNLOCKED)
    assert_after_a_kill(site, each([2, 3], TRUE) + each([100, 101, 104], WRONG), [])


def test_a_run_across_the_end_of_an_hour_can_still_be_taken_back(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play(range(3598, 3606), TRUE)
        daemon.play(range(3597, 3603), WRONG)
        daemon.play([3612], TRUE)
    assert_after_a_kill(site, each([*range(3598, 3606), 3612], TRUE), each(range(3597, 3603), WRONG))


def test_an_hour_is_built_once_its_step_back_is_beyond_doubt(site, monkeypatch):
    with Daemon(site, monkeypatch) as daemon:
        daemon.play([3599], WRONG)
        daemon.play(range(3598, 3602), TRUE)
        daemon.now_s += 3600
        daemon.finish_all_but(START_S + 3600)
        wait_for(daemon.store.path(START_S).exists, "the hourly file")
    assert marks_of(daemon.store.read(START_S)) == each([3598, 3599], TRUE)
