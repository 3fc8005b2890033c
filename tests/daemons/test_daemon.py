"""The alarms that every daemon shares, on a clock that the test turns."""

import collections
import json
import logging
import math
import threading
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from rxstream.daemons.daemon import Daemon
from rxstream.stream.subscriber import Subscriber
from tests.support.commands import wait_for


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    clock.time = clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr("rxstream.daemons.daemon.time", clock)
    return clock


@pytest.fixture
def daemon(site, clock):
    with mock.patch("rxstream.daemons.daemon.Publisher"):
        daemon = Daemon(site, "decode", 10)
    daemon.ready()
    return daemon


def status_of(daemon):
    daemon._report()
    return daemon.publisher.publish.call_args.args[1]


def test_an_alarm_for_an_event_clears_a_minute_after_the_last_one(daemon, clock):
    healthy = {}
    for clock.now_s in range(120):
        if clock.now_s in (10, 40):
            daemon.alarm_for("loss", "a block was lost")
        daemon.progressed()
        healthy[clock.now_s] = status_of(daemon)["healthy"]
    assert [second for second in healthy if not healthy[second]] == list(range(10, 100))


@pytest.mark.parametrize(
    ("heard_at_s", "now_s", "level"), [(None, 100, "INFO"), (None, 130, "ERROR"), (50, 52, "INFO"), (50, 54, "ERROR")]
)
def test_silence_is_no_error_while_the_senders_start_but_is_never_healthy(
    daemon, clock, caplog, heard_at_s, now_s, level
):
    if heard_at_s:
        clock.now_s = heard_at_s
        next(daemon.batches(SimpleNamespace(receive=lambda _: ["a block"], lost=0, malformed=0, behind_s=0)))
    clock.now_s = now_s
    daemon.progressed()
    with caplog.at_level(logging.INFO):
        daemon.alarm_of_silence("silence", "no samples come from radio b; check it")
    assert [record.levelname for record in caplog.records] == [level]
    assert list(status_of(daemon)["alarms"]) == ["silence"]


def test_a_standing_alarm_does_not_inherit_an_earlier_expiry(daemon, clock):
    daemon.alarm_for("disk", "a write failed", 5)
    daemon.alarm("disk", "the disk is full")
    clock.now_s = 6
    daemon.progressed()
    assert status_of(daemon)["alarms"] == {"disk": "the disk is full"}


@pytest.mark.parametrize(
    ("count", "loss_is_alarm", "expected"),
    [("lost", True, ["lost_messages"]), ("lost", False, []), ("malformed", False, ["malformed_messages"])],
)
def test_a_dropped_message_is_an_alarm_for_a_minute(daemon, clock, count, loss_is_alarm, expected):
    subscriber = SimpleNamespace(lost=0, malformed=0, behind_s=0, receive=lambda _wait_s: None)
    batches = daemon.batches(subscriber, loss_is_alarm=loss_is_alarm)
    next(batches)
    assert status_of(daemon)["healthy"]
    setattr(subscriber, count, 1)
    for clock.now_s, keys in ((1, expected), (60, expected), (62, [])):
        next(batches)
        assert list(status_of(daemon)["alarms"]) == keys
    assert status_of(daemon)["counters"][f"{count}_messages"] == 1


@pytest.mark.parametrize(
    ("name", "changes", "sound_s", "stalled_s"),
    [
        ("record", {"decode": {"scans": 100}}, 3.9, 4.4),
        ("decode", {}, 3.9, 4.4),
        ("locate", {}, 3.9, 4.4),
        ("decode", {"decode": {"scans": 30}}, 11, 13),
        ("decode", {"decode": {"scans": 100}}, 13, 15),
        ("locate", {"imaging": {"method": "swht"}}, 40, 61),
    ],
)
def test_a_loop_that_makes_no_progress_is_an_alarm_until_it_does(
    site, clock, caplog, name, changes, sound_s, stalled_s
):
    with mock.patch("rxstream.daemons.daemon.Publisher"):
        daemon = Daemon(site.with_changes(**changes), name, 10)
    clock.now_s = 100
    assert status_of(daemon)["alarms"] == {}, "a long start-up is no stall"
    daemon.ready()
    clock.now_s = 100 + sound_s
    assert status_of(daemon)["healthy"]
    for clock.now_s in (100 + stalled_s, 200):
        assert not status_of(daemon)["healthy"] and "restart this daemon" in status_of(daemon)["alarms"]["stalled"]
    assert [record.levelname for record in caplog.records if "no progress" in record.message] == ["ERROR"]
    daemon.progressed()
    assert status_of(daemon)["healthy"]


def test_a_daemon_that_is_stopping_is_neither_healthy_nor_stalled(daemon, clock):
    daemon.stopping, clock.now_s = True, 600
    status = status_of(daemon)
    assert (status["state"], status["healthy"], status["alarms"]) == ("stopping", False, {})


def test_an_alarm_is_logged_for_each_cause_and_not_for_each_number(daemon, caplog):
    caplog.set_level(logging.INFO)
    texts = ["0.25 GB free", "-3 GB free", "read-only", "12 GB free", "read-only", None, None, "read-only"]
    for text in texts:
        daemon.alarm("disk", text)
        assert status_of(daemon)["alarms"].get("disk") == text
    assert caplog.messages == [
        f"decode: {text}" for text in ("0.25 GB free", "read-only", "cleared: read-only", "read-only")
    ]


class Unprintable:
    def __str__(self):
        raise RuntimeError


def test_any_counter_or_reading_gives_a_status_in_strict_json(daemon):
    loop = []
    loop.append(loop)
    daemon.counters.update(samples=np.int64(7), flags=np.bool_(True))
    daemon.readings.update(
        noise=np.float32("nan"),
        peak=math.inf,
        huge=10**5000,
        levels=np.array([1.5, np.nan]),
        table={(1, 2): collections.deque([np.uint8(3)])},
        odd=Unprintable(),
        loop=loop,
        long=["x" * 10**7],
    )
    sent = json.dumps(status_of(daemon), allow_nan=False)
    readings = json.loads(sent)["readings"]
    assert len(sent) < 10_000 and json.loads(sent)["counters"] == {"samples": 7, "flags": 1}
    assert [readings[key] for key in ("noise", "peak", "huge", "odd")] == [None] * 4
    assert (readings["levels"], readings["table"]) == ([1.5, None], {"(1, 2)": [3]})


@pytest.fixture
def reporting(site, clock, monkeypatch):
    """A daemon that is not yet entered, and a function that waits for a status of a given kind on its socket."""
    monkeypatch.setattr("rxstream.daemons.daemon.STATUS_INTERVAL_S", 0.01)
    monkeypatch.setattr("rxstream.daemons.daemon.signal.signal", lambda *_: None)
    with Subscriber(site, "status", senders=["decode"]) as subscriber:

        def expect(condition):
            wait_for(lambda: any(condition(message.body) for message in subscriber.receive(0.05) or ()), "a status")

        yield Daemon(site, "decode", 10), expect


def test_statuses_go_on_after_one_could_not_be_sent(reporting, monkeypatch):
    daemon, expect = reporting
    publish, failures = daemon.publisher.publish, [MemoryError()]

    def fail_once(topic, body):
        if failures:
            raise failures.pop()
        publish(topic, body)

    monkeypatch.setattr(daemon.publisher, "publish", fail_once)
    with daemon:
        expect(lambda status: "MemoryError" in status["alarms"].get("status", ""))


def test_a_blocked_log_holds_up_neither_the_loop_nor_the_statuses(reporting, clock, monkeypatch):
    (daemon, expect), unblocked, lines = reporting, threading.Event(), []
    handler = logging.Handler()
    handler.emit = lambda record: unblocked.wait(60) and lines.append(record.getMessage())
    monkeypatch.setattr(logging.getLogger(), "handlers", [handler])
    with daemon:
        daemon.ready()
        for number in range(1100):
            logging.getLogger("rxstream").error("line %d", number)
        clock.now_s = 5
        expect(lambda status: "stalled" in status["alarms"] and status["counters"]["log_lines_dropped"] >= 99)
        assert not lines
        unblocked.set()
        wait_for(lambda: len(lines) >= 1000, "the log")
    assert lines[:1000] == [f"line {number}" for number in range(1000)] and logging.getLogger().handlers == [handler]
