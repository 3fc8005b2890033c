import contextlib
import signal
import time

import pytest

from rxstream.radio import gps as gps_module
from rxstream.radio.gps import Gpsd, parse_report, probe
from rxstream.radio.gps_time import GpsTime
from tests.radio.gpsd_server import GpsdServer
from tests.support.commands import wait_for


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name in ("gps.FRESH_S", "gps_time.FRESH_S"):
        monkeypatch.setattr(f"rxstream.radio.{name}", 0.6)
    monkeypatch.setattr(gps_module, "_RECONNECT_S", 0.1)


@pytest.mark.slow
def test_every_failure_of_gpsd_is_named_and_outlived(monkeypatch):
    # gpsd-py3's times have no zone.
    monkeypatch.setenv("TZ", "CST+6")
    time.tzset()
    with GpsdServer() as server, contextlib.closing(Gpsd(server.settings)) as source:
        gps = GpsTime(source, server.settings, time)

        def await_problem(words):
            wait_for(lambda: gps.update() or words in (gps.problem or "a fix"), words)

        try:
            await_problem("a fix")
            assert gps.offset_s + time.monotonic() <= time.time()
            server.has_fix = False
            await_problem("no fix")
            assert gps.is_usable
            server.has_fix = True
            await_problem("a fix")
            server.is_silent = True
            await_problem("is silent")
            server.is_silent = False
            await_problem("a fix")
            server.process.send_signal(signal.SIGSTOP)
            await_problem("is silent")
            server.process.send_signal(signal.SIGCONT)
            await_problem("a fix")
            server.stop()
            await_problem("cannot be reached")
            server.start()
            await_problem("a fix")
        finally:
            server.process.send_signal(signal.SIGCONT)
            monkeypatch.undo()
            time.tzset()


@pytest.mark.slow
def test_probe_gives_none_or_the_problem():
    with GpsdServer() as server:
        wait_for(lambda: probe(server.settings) is None, "a fix")
    wait_for(lambda: f"127.0.0.1:{server.settings.port} cannot be reached" in probe(server.settings), "a refusal")


@pytest.mark.parametrize(
    "line",
    [
        b"",
        b"\xff\xfe",
        b"[]",
        b"3",
        b'{"class":"SKY"}',
        b'{"class":"TPV"}',
        b'{"class":"TPV","mode":"3"}',
        b'{"class":"TPV","mode":3}',
        b'{"class":"TPV","mode":3,"time":"noon"}',
    ],
)
def test_a_line_without_a_usable_time_is_passed_over(line):
    assert parse_report(line, 0) is None
