"""`rxstream sim x300` without UHD: what it refuses, what it prints, its gpsd, and how it stops."""

import contextlib
import json
import os
import signal
import socket
import struct
import subprocess
import time

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.errors import UserError
from rxstream.radio.gps import probe
from rxstream.timebase import parse_time
from rxstream_sim.x300.script import Script
from rxstream_sim.x300.typed_faults import typed_fault
from tests.real_uhd.wire import Wire, simulated_x300s, wire_site
from tests.support.commands import PATIENCE_S, refusal, started, wait_for
from tests.support.sites import small_site

#: A radio's ports are fixed, so each run of the tests takes addresses of its own.
ADDRESSES = [f"127.{100 + os.getpid() // 256 % 128}.{os.getpid() % 256}.{host}" for host in (2, 3)]
SMALL_SITE = small_site()


def refused(folder, *arguments, addresses=ADDRESSES, faults=(), **changes):
    site = wire_site(folder, addresses, **{"gps": {"host": ADDRESSES[0]}} | changes)
    (folder / "sky.toml").write_text(tomli_w.dumps({"fault": list(faults)}))
    return refusal("sim", "x300", "--config", site.source, "--sky", folder / "sky.toml", *arguments)


def is_free(address):
    with socket.socket(type=socket.SOCK_DGRAM) as udp, contextlib.suppress(OSError):
        udp.bind((address, 49152))
        return True
    return False


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"addresses": [ADDRESSES[0], "192.0.2.2"]}, "radio[1].address: 192.0.2.2 is not a loopback address"),
        ({"addresses": ["radio.invalid"]}, "write one such as 127.0.0.2"),
        ({"addresses": [ADDRESSES[0], ""]}, "radio[1].address: is missing"),
        ({"addresses": 2 * ADDRESSES[:1]}, "is given to two radios"),
        ({"radio": {"model": "n210"}}, "radio[0].model: only an X300 or X310"),
        ({"gps": {"host": "192.0.2.1"}}, "gps.host: 192.0.2.1 is not a loopback address"),
        ({"gps": {"octoclock": "192.0.2.3"}}, "gps.octoclock: 192.0.2.3 is not a loopback address"),
        ({"acquisition": {"options": {"daughterboards": ["ubx", "ubx"]}}}, "options.daughterboards: on the wire"),
        ({"faults": [{"kind": "gps_silent", "start_s": 1, "radio": "b"}]}, "all radios share one gpsd"),
        ({"faults": [{"kind": "mistune", "start_s": 1, "hz": 5}]}, "fault[0].kind: mistune cannot be done on the wire"),
        ({"faults": [{"kind": "alignment", "start_s": 1}]}, "alignment cannot be done on the wire"),
    ],
)
def test_what_cannot_be_served_is_refused(tmp_path, changes, words):
    assert words in refused(tmp_path, **changes)


def test_an_address_or_a_port_in_use_is_refused_and_nothing_stays_bound(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind((ADDRESSES[1], 49153))
        assert f"radio[1].address: port 49153 of {ADDRESSES[1]} is in use" in refused(tmp_path)
    with socket.create_server((ADDRESSES[0], 2947)):
        assert "add --no-gpsd" in refused(tmp_path)
    assert all(map(is_free, ADDRESSES))


def test_a_fault_of_gpsd_needs_the_simulated_one(tmp_path):
    assert "needs the simulated gpsd" in refused(tmp_path, "--no-gpsd", faults=[{"kind": "gps_no_fix", "start_s": 1}])


def test_each_fault_is_announced_once_when_it_strikes_and_when_it_ends():
    site = SMALL_SITE
    script, origin = Script(site, serves_gpsd=True), 1_600_000_000 * site.sample_rate_hz
    for line in ('kind = "overflow"', 'kind = "reboot", start_s = 2, radio = "b"'):
        script.add(typed_fault(line, site, origin), origin + 1)
    assert [script.due_lines(origin + second * site.sample_rate_hz) for second in (1, 2, 3, 8)] == [
        ["2020-09-13T12:26:40Z overflow will not strike a, b, c: its time had already passed"],
        ["2020-09-13T12:26:42Z reboot strikes b"],
        [],
        ["2020-09-13T12:26:47Z reboot of b ends"],
    ]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([*',=}{[]"\n\0', ", end_s = ", ", radio = ", ", antennas = ", "1", "-1", "nan", '"b"']))
)
def test_a_typed_line_is_a_fault_or_a_users_mistake(parts):
    with contextlib.suppress(UserError):
        assert typed_fault('kind = "gap"' + "".join(parts), SMALL_SITE, 0).kind == "gap"


@pytest.mark.slow
def test_it_serves_a_site_until_sigterm(tmp_path):
    site = wire_site(tmp_path, ADDRESSES)
    sky = {"fault": [{"kind": "link_down", "start_s": -1, "radio": "b"}]}
    with simulated_x300s(site, sky=sky) as wire, socket.socket(type=socket.SOCK_DGRAM) as udp:
        assert wire.lines[:3] == [
            f"a: an X300 at {ADDRESSES[0]}, with antennas 0, 1",
            f"b: an X300 at {ADDRESSES[1]}, with antennas 2, 3",
            f"gpsd: at {ADDRESSES[0]}:2947",
        ]
        assert wire.await_line("2").endswith("link_down strikes b")
        udp.settimeout(PATIENCE_S)
        discovery = struct.pack(">4I", 1, 2, 0, 0)
        for address in reversed(ADDRESSES):
            for payload in (b"", b"junk", discovery):
                udp.sendto(payload, (address, 49152))
        assert udp.recvfrom(100) == (discovery, (ADDRESSES[0], 49152))

        with socket.create_connection((ADDRESSES[0], 2947)) as rude, contextlib.suppress(OSError):
            rude.sendall(bytes(range(256)) + 5000 * b"?")
        assert probe(site.gps) is None
        with socket.create_connection((ADDRESSES[0], 2947), PATIENCE_S) as gpsd, gpsd.makefile() as lines:
            gpsd.sendall(b'?WATCH={"enable":true,"json":true};?POLL;\n')
            classes = [json.loads(next(lines))["class"] for _ in range(4)]
            assert classes == ["VERSION", "DEVICES", "WATCH", "POLL"]
            print("not a fault", file=wire.process.stdin, flush=True)
            assert "type one such as" in wire.await_line("Refused")
            wire.strike("gps_wrong_date", seconds=1000)
            reports = (json.loads(next(lines)) for _ in range(10))
            assert any(parse_time(report["time"]).timestamp() > time.time() + 900 for report in reports)
    assert all(map(is_free, ADDRESSES))


@pytest.mark.slow
@pytest.mark.parametrize(("send", "ending", "status"), [(os.killpg, signal.SIGINT, 0), (os.kill, signal.SIGKILL, -9)])
def test_no_radio_outlives_ctrl_c_or_a_kill(tmp_path, send, ending, status):
    arguments = ("sim", "x300", "--config", wire_site(tmp_path, ADDRESSES).source, "--no-gpsd")
    with started(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as process:
        assert not any("gpsd:" in line for line in Wire(process).lines)
        send(process.pid, ending)
        assert process.wait(PATIENCE_S) == status and "Traceback" not in process.stderr.read()
    wait_for(lambda: all(map(is_free, ADDRESSES)), "the radios' processes to end")
