"""Wrong time stamps cost those seconds and no others, and the recorder's accounts balance through them."""

import errno
from unittest import mock

import digital_rf
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rxstream import Timing
from rxstream.storage.fault_log import read_faults
from rxstream.storage.level0.discovery import find_channels
from rxstream.storage.level0.states import StateReader
from tests.support.recorder import ORIGIN, RATE, Station, assert_balanced, losses_in, marks_in

YEAR_S = 365 * 86_400
TRUE, WRONG = 1, 2


@pytest.fixture(autouse=True, scope="module")
def _without_waiting_for_the_disk():
    with mock.patch("os.fsync"):
        yield


def qualities_in(level0):
    reader = StateReader(level0 / "antenna1", RATE, pytest.fail)
    starts = {second: ORIGIN + second * RATE for second in marks_in(level0)}
    return {second: next(reader.split(start, start + RATE))[2].timing_quality for second, start in starts.items()}


def test_a_repeated_block_and_stray_stamps_cost_nothing_of_the_open_second(tmp_path):
    with Station(tmp_path) as station:
        station.play(0, 1.5, TRUE)
        station.play(1, 0.5, TRUE)
        station.play(1.5, 1, TRUE)
        assert station.alarms == {}
        for stray_s, true_s in ((YEAR_S, 2.5), (0, 3.5), (4, 4.5)):
            station.play(stray_s, 0.5, WRONG)
            station.play(true_s, 1, TRUE)
            assert "stray time stamps" in station.alarms["time"]
    assert marks_in(station.level0) == dict.fromkeys(range(6), TRUE) and losses_in(tmp_path) == []
    assert station.counters["bad_blocks"] == 4 and not (station.level0 / "set-aside").exists()
    assert_balanced(tmp_path)


def test_stamps_before_1970_are_an_alarm_and_stop_nothing(tmp_path):
    with Station(tmp_path) as station:
        station.play(-100 * YEAR_S, 2, WRONG)
        station.play(0, 1, TRUE)
        assert "time" in station.alarms
    assert marks_in(station.level0) == {0: TRUE}


def test_true_seconds_displace_worse_ones_which_are_kept_with_their_metadata(tmp_path):
    with Station(tmp_path) as station:
        station.play(3, 4, WRONG, Timing.UNLOCKED)
        station.play(1, 4, TRUE)
        assert "set-aside" in station.alarms["time"]
        assert station.recorder.ring.bytes == sum(path.stat().st_size for path in tmp_path.glob("level0/*/*/rf@*"))
    aside = station.level0 / "set-aside" / "wrong-time-1"
    assert marks_in(station.level0) == {1: TRUE, 2: TRUE, 3: TRUE, 4: TRUE, 5: WRONG, 6: WRONG}
    assert list(qualities_in(station.level0).values()) == [Timing.LOCKED] * 4 + [Timing.UNLOCKED] * 2
    assert marks_in(aside) == {3: WRONG, 4: WRONG} and set(qualities_in(aside).values()) == {Timing.UNLOCKED}
    theirs = digital_rf.DigitalRFReader(str(station.level0)).get_channels()
    assert theirs == list(find_channels(station.level0)) == ["antenna0", "antenna1"]
    (step,) = read_faults(tmp_path)
    assert (step.cause, step.length_samples, step.detail) == ("time step", 0, "the time stamps went back by 6.00 s")


@pytest.mark.parametrize(("quality", "winner", "loser"), [(Timing.LOCKED, 2, 1), (Timing.HOLDOVER, 1, 2)])
def test_the_newer_seconds_win_unless_their_timing_is_worse(tmp_path, quality, winner, loser):
    with Station(tmp_path) as station:
        station.play(0, 3, 1)
        station.play(1, 3, 2, quality)
    assert marks_in(station.level0) == {0: 1, 1: winner, 2: winner, 3: 2}
    assert marks_in(station.level0 / "set-aside" / "wrong-time-1") == {1: loser, 2: loser}


@pytest.mark.parametrize("step_s", [-4.5, -YEAR_S, 20, YEAR_S])
def test_a_step_that_is_cancelled_costs_only_the_seconds_between(tmp_path, step_s):
    with Station(tmp_path) as station:
        station.play(0, 5.5, TRUE)
        station.play(5.5 + step_s, 2, WRONG)
        station.play(7.5, 2.5, TRUE)
        assert "time" in station.alarms
        assert station.recorder.ring.bytes == sum(path.stat().st_size for path in tmp_path.glob("level0/*/*/rf@*"))
    assert marks_in(station.level0) == dict.fromkeys([0, 1, 2, 3, 4, 5, 7, 8, 9], TRUE)
    assert losses_in(tmp_path) == [(5.5, 7.5, "time step")]
    kept = [mark for folder in station.level0.glob("set-aside/*") for mark in marks_in(folder).values()]
    assert len(kept) >= 2 and set(kept) == {WRONG}
    assert station.counters["samples_lost"] < 100 * RATE
    assert_balanced(tmp_path)


def test_a_step_that_is_cancelled_while_the_disk_fails_is_undone_when_it_works(tmp_path):
    with Station(tmp_path) as station:
        station.play(0, 4, TRUE)
        station.play(0, 2, WRONG)
        with mock.patch("os.rename", side_effect=OSError(errno.EROFS, "Read-only file system")):
            station.play(6, 2, TRUE)
        station.play(8, 1, TRUE)
    assert marks_in(station.level0) == dict.fromkeys([0, 1, 2, 3, 8], TRUE)
    assert_balanced(tmp_path)


@pytest.mark.parametrize("witness", ["timing", "host"])
def test_a_clock_that_goes_wrong_again_does_not_cost_the_true_seconds(tmp_path, witness):
    wrong_quality = Timing.UNLOCKED if witness == "timing" else Timing.LOCKED
    with Station(tmp_path) as station:
        station.host_s = ORIGIN // RATE if witness == "host" else 0
        station.play(YEAR_S, 1, WRONG, wrong_quality)
        station.play(1, 2, TRUE)
        station.play(YEAR_S + 3, 1, WRONG, wrong_quality)
    assert marks_in(station.level0) == {1: TRUE, 2: TRUE, YEAR_S: WRONG, YEAR_S + 3: WRONG}
    assert_balanced(tmp_path)


def test_a_small_gap_does_not_pass_for_the_return_from_a_small_step(tmp_path):
    with Station(tmp_path) as station:
        station.play(0, 3, WRONG)
        station.play(1, 3, TRUE)
        station.play(4.1, 1, TRUE, cause="overflow")
    assert marks_in(station.level0) == {0: WRONG} | dict.fromkeys(range(1, 6), TRUE)


def test_outages_are_logged_although_files_are_stamped_a_year_ahead(tmp_path):
    with Station(tmp_path) as station:
        station.play(YEAR_S, 1, WRONG)
        station.restart()
        station.play(0, 2, TRUE)
        station.restart()
        station.play(5, 1.5, TRUE)
        station.kill_and_start()
        station.play(9, 1, TRUE)
    stopped = [(2, 5, "recorder stopped"), (6, 9, "recorder stopped")]
    assert losses_in(tmp_path) == [*stopped, (10, YEAR_S, "later files are stamped ahead")]
    assert_balanced(tmp_path)


def test_a_logged_gap_is_taken_back_as_it_is_filled_also_through_a_kill(tmp_path):
    with Station(tmp_path) as station:
        station.play(0, 1, TRUE)
        station.play(9, 1, WRONG)
        station.kill_and_start()
        station.play(3, 2, TRUE)
        station.kill_and_start()
        station.play(11, 1, TRUE)
    assert [loss[:2] for loss in losses_in(tmp_path)] == [(1, 3), (5, 9), (10, 11)]
    assert_balanced(tmp_path)


EVENTS = st.one_of(
    st.sampled_from(["kill", "restart", "return", "failing disk", "silence"]),
    st.sampled_from([0.25, 2.5, 9, YEAR_S, -0.75, -2, -5.25, -YEAR_S]),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.tuples(EVENTS, st.sampled_from([0.5, 1, 2.5]), st.sampled_from([0, 0, 3])), min_size=2, max_size=7))
@example([(-YEAR_S, 2.5, 0), ("kill", 1, 0), ("return", 1, 0)])
@example([(YEAR_S, 2.5, 0), ("kill", 1, 0), ("return", 1, 0), ("failing disk", 2.5, 0), ("restart", 1, 0)])
def test_every_sample_is_in_a_file_or_in_the_log_and_never_both(tmp_path_factory, script):
    output, true_s, error_s = tmp_path_factory.mktemp("steps"), 3.0, 0.0
    with Station(output) as station:
        station.play(0, true_s)
        for mark, (event, seconds, quality) in enumerate(script, 1):
            if event == "kill":
                station.kill_and_start()
            elif event == "restart":
                station.restart()
            elif event == "silence":
                station.wait(3)
            error_s = 0 if event == "return" else error_s + (0 if isinstance(event, str) else event)
            failure = OSError(errno.EIO, "Input/output error") if event == "failing disk" else None
            with mock.patch("os.fsync", side_effect=failure):
                station.play(true_s + error_s, seconds, mark, quality)
            true_s += seconds
    assert_balanced(output)
