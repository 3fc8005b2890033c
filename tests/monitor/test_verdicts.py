"""The page, the health check, the metrics and `status` give one verdict, and idle connections keep none from it."""

import contextlib
import json
import socket
import subprocess
import threading

import pytest
import uvicorn
from click.testing import CliRunner

from rxstream.cli.operations import status as status_command
from rxstream.monitor.connections import evicting_protocol
from rxstream.monitor.health import Reports
from rxstream.monitor.sky import RecentSky
from rxstream.monitor.web import make_app
from rxstream.operations.status import read_status
from rxstream.stream.endpoints import daemon_names
from tests.monitor.test_routes import fetch, samples_in
from tests.operations.test_status import WELL, reporting
from tests.support.browser import chromium_path, opened_page
from tests.support.commands import PATIENCE_S, started, wait_for
from tests.support.sites import small_site

SITE = small_site()
MOST_CONNECTIONS = 8
REMEDY = "free some space"


@pytest.fixture(scope="module")
def served():
    """The real routes in this process, and the reports that they show."""
    reports = Reports(SITE)
    app = make_app(SITE, reports, RecentSky(SITE), ["*"])
    protocol = evicting_protocol(MOST_CONNECTIONS)
    server = uvicorn.Server(uvicorn.Config(app, http=protocol, log_config=None, lifespan="off", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield listener.getsockname()[1], reports, server
        server.should_exit = server.force_exit = True
        thread.join()


@pytest.mark.parametrize(
    ("recorder", "is_healthy"),
    [
        (WELL | {"warnings": {"gap": "one gap"}}, True),
        (WELL | {"alarms": {"disk": f"{'/long/path' * 200} is full; {REMEDY}"}}, False),
        (WELL | {"state": "starting", "healthy": False}, False),
        (WELL | {"state": "stopping", "healthy": False}, False),
        (None, False),
    ],
)
def test_all_four_agree_and_give_the_least_room(served, monkeypatch, recorder, is_healthy):
    port, reports, _ = served
    days = {"decode": 41.26, "locate": 7.26, "acquire-a": None}
    bodies = {name: WELL | {"readings": {"days_of_room": days.get(name)}} for name in daemon_names(SITE)}
    # A daemon that was killed said that it was well, 4 s ago.
    for name, body in (bodies | {"record": recorder}).items():
        reports.add(name, body or WELL, 100 if body else 96)
    monkeypatch.setattr("rxstream.monitor.web.time", type("Clock", (), {"monotonic": lambda: 100, "time": lambda: 0}))
    statuses = {name: read_status(SITE, name, body) for name, body in (bodies | {"record": recorder}).items()}
    monkeypatch.setattr("rxstream.operations.status.gather_statuses", lambda *_: statuses)
    text, as_json = (
        CliRunner().invoke(status_command, ["--config", str(SITE.source), *flags], standalone_mode=False)
        for flags in ([], ["--json"])
    )
    page, metrics = json.loads(fetch(port, "/state")[1])["health"], samples_in(fetch(port, "/metrics")[1])
    verdicts = [
        fetch(port, "/healthz")[0] == 200,
        page["healthy"],
        not page["alarms"],
        metrics["rxstream_site_healthy", None] == 1,
        text.return_value == 0,
        json.loads(as_json.stdout)["healthy"],
    ]
    assert verdicts == [is_healthy] * 6
    assert page["warnings"] == (["record: one gap"] if is_healthy else [])
    assert not (recorder and recorder["alarms"]) or page["alarms"][0].endswith(REMEDY)
    assert metrics["rxstream_days_of_room", None] == json.loads(as_json.stdout)["days_of_room"] == 7.26
    assert "room for 7.3 more days" in text.stdout and "room for 7.3 more days" in page["room"]


@pytest.mark.parametrize("sent", [b"", b"GET /sta", b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5])
def test_idle_and_frozen_connections_make_way_and_hold_little(served, sent):
    port, _, server = served
    with contextlib.ExitStack() as stack:
        for _ in range(2 * MOST_CONNECTIONS):
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(sent)
            assert fetch(port, "/metrics")[0] == 200
        connections = list(server.server_state.connections)
        assert len(connections) <= MOST_CONNECTIONS
        assert max(connection.transport.get_write_buffer_size() for connection in connections) < 200_000


def test_a_file_sent_in_parts_arrives_whole(served):
    assert fetch(served[0], "/plotly.min.js")[1].rstrip().endswith((";", ")"))
    assert fetch(served[0], "/")[1].endswith("</html>\n")


@pytest.mark.slow
def test_the_real_monitor_answers_past_its_limit_of_idle_connections(site):
    with started("monitor", "--config", site.source, "--port", 0, stdout=subprocess.PIPE) as monitor:
        port = int(monitor.stdout.readline().rstrip("/\n").rpartition(":")[2])
        with contextlib.ExitStack() as stack:
            idle = [stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S)) for _ in range(320)]
            assert fetch(port, "/metrics")[0] == 200
            assert idle[0].recv(1) == b""


@pytest.mark.slow
def test_the_badge_follows_alarms_warnings_and_silence(site):
    chromium_path()
    bodies = dict.fromkeys(daemon_names(site), WELL)
    with (
        started("monitor", "--config", site.source, "--port", 0, stdout=subprocess.PIPE) as monitor,
        opened_page(monitor.stdout.readline().split()[-1]) as (page, errors, _),
    ):
        with reporting(site, bodies):
            page.wait_for_selector("#verdict:text('All is well')")
            bodies["record"] = WELL | {"warnings": {"room": "the disk fills"}, "readings": {"days_of_room": 2}}
            page.wait_for_selector("#verdict:text('with warnings')")
            page.wait_for_selector("#room:text('room for 2.0 more days')")
            bodies["acquire-a"] = WELL | {"alarms": {"no_samples": "none"}, "readings": {"outage_s": 30}}
            page.wait_for_selector("#verdict:text('1 alarm')")
            page.wait_for_selector("#daemons td:text('NO SAMPLES for 30 s')")
        wait_for(lambda: page.text_content("#verdict") == "6 alarms", "silence to show")
        assert errors == []
