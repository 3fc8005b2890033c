"""What an operator sees while a radio loses samples, with the real driver in virtual time."""

import dataclasses
import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest

from rxstream.daemons.acquire import background_fault_log
from rxstream.monitor.health import Health
from rxstream.monitor.metrics import exposition
from rxstream.operations.status import read_status
from rxstream.operations.status_text import status_lines
from rxstream.products import Fault, GapCause, IqBlock, Timing
from rxstream.storage.fault_log import FaultLog, read_faults
from tests.radio.bench import RATE_HZ, at, fault
from tests.radio.daemon_bench import DaemonBench
from tests.support.commands import wait_for
from tests.support.sites import START_S, small_site


def test_an_outage_shows_everywhere_while_it_lasts_and_is_counted_once(caplog):
    bench = DaemonBench(fault("stall", 4, end_s=36), fault("reopen_fails", 4, end_s=36)).run(34)
    statuses = {"acquire-a": read_status(bench.site, "acquire-a", bench.status)}
    lost = bench.status["counters"]["samples_lost"]
    assert 25 * RATE_HZ < lost < 30 * RATE_HZ

    row, page = status_lines(statuses)[1], Health(statuses).summary()
    metrics = exposition(bench.site, Health(statuses), START_S).decode()
    assert f"samples lost {lost}" in row and "outage s 30" in row and "reference" not in row
    assert "reference_locked" not in page["daemons"][0] and "rxstream_reference_lock{" not in metrics
    assert page["faults"] == [
        f"2020-12-13T05:00:04Z: restart (its samples stopped coming), {lost} samples on antennas 0, 1, and going on"
    ]
    assert float(metrics.split('rxstream_samples_lost_total{daemon="acquire-a"}')[1].split()[0]) == lost
    assert sum(piece.length_samples for piece in bench.logged) > lost - 5 * RATE_HZ
    (cause,) = [line for line in caplog.messages if "is not found on the network" in line]
    assert "cleared" not in cause and cause.endswith("that no other program holds it")

    bench.run(45)
    ((start, stop, _),) = bench.gaps
    edges = [(piece.start_sample, piece.stop_sample) for piece in bench.logged]
    assert (edges[0][0], edges[-1][1]) == (start, stop) and all(a[1] == b[0] for a, b in itertools.pairwise(edges))
    assert (bench.status["counters"]["samples_lost"], bench.status["counters"]["gaps"]) == (stop - start, 1)
    (event,) = bench.status["readings"]["recent_faults"]
    assert event["length_samples"] == stop - start and "ongoing" not in event
    assert bench.healthy_between(5.2, 45) == {False}


def test_a_stop_during_an_outage_logs_all_that_was_counted():
    bench = DaemonBench(fault("stall", 4, end_s=99), fault("reopen_fails", 4, end_s=99)).run(16)
    bench.daemon.finish(bench.logged.append)
    assert sum(piece.length_samples for piece in bench.logged) == bench.status["counters"]["samples_lost"] > 0


def test_blocks_that_are_only_held_back_are_not_counted_as_lost():
    bench = DaemonBench(site=small_site(acquisition={"hold_for_pps": True})).run(5.5)
    bench.clock.sleep(6)
    bench.run(13)
    assert not bench.gaps and not bench.logged and bench.status["counters"]["samples_lost"] == 0


def scripted(change, until_s):
    """A plug-in driver gives a block each 0.5 s. ``change`` takes its time and the block, and returns what is sent."""
    bench, numbers = DaemonBench(), itertools.count()

    def read():
        bench.clock.sleep(0.5)
        start_s = next(numbers) / 2
        samples = np.broadcast_to(np.int16(1), (2, RATE_HZ // 2, 2))
        return change(start_s, IqBlock(at(start_s), RATE_HZ, Timing.LOCKED, np.arange(2), samples))

    bench.driver = SimpleNamespace(read=read)
    return bench.run(until_s)


def shortened(block):
    changes = {"start_sample": block.start_sample + 10, "gap_cause": GapCause.PACKET_LOSS}
    return dataclasses.replace(block, samples=block.samples[:, 10:], **changes)


@pytest.mark.parametrize(("gaps_s", "alarm_s"), [([10], None), ([10, 12], None), ([10, 15], 15), ([10, 11, 12], 12)])
def test_one_brief_gap_is_a_warning_and_repeated_ones_are_an_alarm(gaps_s, alarm_s):
    bench = scripted(lambda start_s, block: shortened(block) if start_s in gaps_s else block, 20)
    assert "check the network cable" in bench.status["alarms" if alarm_s else "warnings"]["gap"]
    assert bench.healthy_between(0.5, alarm_s or 20) == {True}
    bench.run(80)
    assert bench.healthy_between((alarm_s or 10) + 1, 70) == {alarm_s is None}
    assert bench.status["healthy"] and not bench.status["warnings"]


@pytest.mark.parametrize("step_s", [-3600, -0.001, 1, 604_800])
def test_stamps_that_step_are_an_alarm_and_time_that_never_passed_is_no_loss(step_s):
    def step(start_s, block):
        return dataclasses.replace(block, start_sample=at(start_s + step_s * (start_s >= 5)))

    bench = scripted(step, 20)
    assert f"stepped by {step_s:+.3f}" in bench.status["alarms"]["time"]
    assert (bench.healthy_between(0.5, 5.5), bench.healthy_between(6, 20)) == ({True}, {False})
    assert bench.status["counters"]["time_steps"] == 1 and bench.status["counters"]["samples_lost"] <= RATE_HZ


def test_unlocked_samples_from_any_driver_are_an_alarm():
    def unlock(start_s, block):
        return dataclasses.replace(block, timing_quality=Timing.UNLOCKED if 2 <= start_s < 4 else Timing.HOLDOVER)

    bench = scripted(unlock, 6)
    assert [bench.healthy_between(*span) for span in ((0.5, 2.5), (2.5, 4.5), (4.5, 6))] == [{True}, {False}, {True}]


def test_a_read_that_hangs_is_a_stall_but_an_opening_is_given_time(monkeypatch):
    bench = DaemonBench(fault("stall", 5, end_s=99), fault("reopen_fails", 5, end_s=99))
    for until_s, is_stalled in ((1, False), (4.5, True), (12, False)):
        bench.run(until_s)
        with monkeypatch.context() as patch:
            patch.setattr("rxstream.daemons.daemon.time.monotonic", lambda: bench.daemon._progressed_at + 4.4)
            bench.daemon._report()
        assert ("stalled" in bench.status["alarms"]) == is_stalled


@pytest.mark.parametrize("integer", [np.int64, np.uint64])
def test_numpy_integers_and_an_unknown_cause_stop_neither_status_nor_fault_log(tmp_path, integer):
    def from_numpy(start_s, block):
        block = shortened(block) if start_s == 1 else block
        return dataclasses.replace(block, start_sample=integer(block.start_sample), gap_cause=np.uint8(99))

    bench = scripted(from_numpy, 3)
    status = json.loads(json.dumps(bench.status))
    assert status["readings"]["sample"] == bench.blocks[-1].stop_sample and status["counters"]["samples_lost"] == 10
    with FaultLog(bench.site, tmp_path, "acquire-a") as log:
        log.add([*bench.logged, Fault(integer(at(2)), integer(5), tuple(np.arange(2)), "gap")])
    assert list(read_faults(tmp_path)) == [Fault(at(1), 10, (0, 1), "time jump"), Fault(at(2), 5, (0, 1), "gap")]


def test_a_fault_log_that_is_refused_is_an_alarm_until_it_is_written(site, monkeypatch):
    monkeypatch.setattr("rxstream.daemons.acquire._IDLE_WRITER_S", 0.01)
    monkeypatch.setattr("rxstream.storage.line_files._TEND_INTERVAL_S", 0.01)
    daemon, obstacle, gap = DaemonBench().daemon, site.output.directory / "faults", Fault(at(1), 5, (0,), "overflow")
    obstacle.parent.mkdir(parents=True, exist_ok=True)
    obstacle.touch()
    with background_fault_log(site, daemon) as log_fault:
        log_fault(gap)
        wait_for(lambda: "fault_log" in daemon._alarms.standing, "the alarm")
        obstacle.unlink()
        wait_for(lambda: "fault_log" not in daemon._alarms.standing, "the alarm to clear")
        assert list(read_faults(site.output.directory)) == [gap]
