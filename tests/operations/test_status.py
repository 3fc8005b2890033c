import contextlib
import dataclasses
import json
import threading

from hypothesis import given
from hypothesis import strategies as st

from rxstream.operations.status import read_status
from rxstream.operations.status_text import status_lines
from rxstream.stream.endpoints import daemon_names
from rxstream.stream.publisher import Publisher
from tests.support.commands import PATIENCE_S, rxstream
from tests.support.sites import START_S, small_site

SITE = small_site()
WELL = {
    "state": "running",
    "healthy": True,
    "pid": 7,
    "time": START_S + 1.5,
    "alarms": {},
    "warnings": {},
    "counters": {"lost_messages": 0, "blocks": 12},
    "readings": {"sample": START_S * SITE.sample_rate_hz},
}
FAULT = {"time": "2020-12-13T05:00:00Z", "cause": "overflow", "detail": "a", "antennas": [0, 1], "length_samples": 364}
KEYS = st.sampled_from(
    [*WELL, *FAULT, "sample", "recent_faults", "power_db", "floor_db", "interferers", "lost\x1b[2J", "lock\x9b"]
)
ODD_VALUES = st.recursive(
    st.none() | st.booleans() | st.sampled_from([10**400, -1, "\x1b]0;x\x07\r\n\u202e\ud800"]) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner),
    max_leaves=8,
)


@contextlib.contextmanager
def reporting(site, bodies):
    stopped = threading.Event()
    with contextlib.ExitStack() as stack:
        publishers = {name: stack.enter_context(Publisher(site, name, 10)) for name in bodies}

        def report():
            while not stopped.wait(0.02):
                for name, publisher in publishers.items():
                    publisher.publish("status", bodies[name])

        (thread := threading.Thread(target=report)).start()
        stack.callback(thread.join)
        stack.callback(stopped.set)
        yield


def test_a_healthy_site_gets_a_line_for_each_daemon(site):
    with reporting(site, dict.fromkeys(daemon_names(site), WELL)):
        lines = rxstream("status", "--config", site.source, "--timeout", PATIENCE_S)[0].splitlines()
    assert [line.split()[0] for line in lines[1:7]] == daemon_names(site)
    assert lines[5].split() == ["decode", "running", "1.5", "s", "-", "none", "blocks", "12"]
    assert lines[7:] == ["", "Healthy"]


def test_an_alarm_makes_the_exit_status_1_and_a_warning_does_not(site):
    full = WELL | {"healthy": False, "alarms": {"disk": "the disk is full"}}
    command = ["status", "--config", site.source, "--timeout", PATIENCE_S, "--daemon", "decode"]
    with reporting(site, {"record": full, "decode": WELL | {"warnings": {"gps": "in holdover"}}}):
        assert "Warnings:\n  decode: in holdover" in rxstream(*command)[0]
        assert "Alarms:\n  record: the disk is full" in rxstream(*command, "--daemon", "record", status=1)[0]
        shown = json.loads(rxstream(*command, "--daemon", "record", "--json", status=1)[0])
    assert (shown["healthy"], shown["daemons"]["decode"]["lag_s"]) == (False, 1.5)
    assert shown["daemons"]["record"]["alarms"] == full["alarms"]


def test_a_silent_daemon_is_named(site):
    printed, _ = rxstream("status", "--config", site.source, "--timeout", 0.1, "--daemon", "acquire", status=1)
    assert "acquire-b: does not answer at ipc://" in printed
    assert printed.endswith("Not healthy: acquire-a, acquire-b, acquire-c\n")


def test_losses_locks_and_faults_are_put_in_words():
    readings = {"reference_locked": True, "disk_free_gb": 3.25, "recent_faults": [FAULT]}
    body = WELL | {"counters": {"samples_lost": 364, "late_blocks": 0}, "readings": readings}
    lines = status_lines({name: read_status(SITE, name, body) for name in ("record", "decode")})
    assert lines[1].endswith("reference locked yes  samples lost 364  disk free gb 3.25")
    assert lines[4:7] == ["Recent faults:", "  2020-12-13T05:00:00Z: overflow (a), 364 samples on antennas 0, 1", ""]


@given(KEYS, ODD_VALUES)
def test_any_body_gives_plain_text_and_strict_json(key, value):
    table = {key: value}
    listed = {name: [FAULT | table, value] for name in ("recent_faults", "interferers")}
    nested = {"alarms": table, "counters": table, "readings": listed | table}
    for body in (table, WELL | table, WELL | nested, dict.fromkeys(WELL, value)):
        status = read_status(SITE, "decode", body)
        assert all(line.isprintable() for line in status_lines({"decode": status}))
        assert json.dumps(dataclasses.asdict(status), allow_nan=False).isprintable()
        assert not (status.healthy and body["alarms"])
