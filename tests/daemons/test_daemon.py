"""The alarms that every daemon shares, on a clock that the test turns."""

from types import SimpleNamespace
from unittest import mock

import pytest

from rxstream.daemons.daemon import Daemon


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
    subscriber = SimpleNamespace(lost=0, malformed=0, receive=lambda _wait_s: None)
    batches = daemon.batches(subscriber, loss_is_alarm=loss_is_alarm)
    next(batches)
    assert status_of(daemon)["healthy"]
    setattr(subscriber, count, 1)
    for clock.now_s, keys in ((1, expected), (60, expected), (62, [])):
        next(batches)
        assert list(status_of(daemon)["alarms"]) == keys
    assert status_of(daemon)["counters"][f"{count}_messages"] == 1
