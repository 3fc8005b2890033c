"""What ``doctor`` is told of the sources of time, and what the kernel says of the host's clock."""

import math
import time

import pytest

from rxstream.errors import UserError
from rxstream.operations import time_probe
from rxstream.operations.time_probe import probe_time
from rxstream.radio import host_time
from rxstream_sim.hardware import Rack, SimulatedGps, VirtualClock, simulated_uhd
from rxstream_sim.hardware.gpsdo import simulated_octoclock
from rxstream_sim.sky import Sky
from tests.radio.bench import fault
from tests.support.sites import START_S, small_site

SITE = small_site(gps={"octoclock": "octoclock.invalid"}, acquisition={"clock_source": "gpsdo", "time_source": "gpsdo"})


def probed(monkeypatch, *faults, bound_s=0.002):
    """A site with all three receivers, in virtual time. The checks come by name."""
    rack = Rack(Sky.from_values({"start": START_S, "fault": faults}), SITE, SITE.radio[0], VirtualClock(START_S + 0.3))
    monkeypatch.setattr(time_probe, "time", rack.clock)
    monkeypatch.setattr(time_probe, "load_uhd", lambda: simulated_uhd(rack))
    monkeypatch.setattr(time_probe, "Gpsd", lambda _settings: SimulatedGps(rack))
    monkeypatch.setattr(time_probe, "open_octoclock", lambda address, _uhd: simulated_octoclock(rack, address))
    monkeypatch.setattr(time_probe, "kernel_error_bound_s", lambda: bound_s)
    checks = {found.check: found for found in probe_time(SITE)}
    assert list(checks) == ["gpsd", "octoclock", "gpsdo", "host clock"] and not rack.claims
    assert all(bool(check.cure) == (check.verdict in ("warning", "problem")) for check in checks.values())
    return checks


@pytest.mark.parametrize(
    ("faults", "options", "states"),
    [
        ([], {}, {}),
        ([], {"bound_s": math.inf}, {"host clock": "warning"}),
        (["gps_silent"], {}, {"gpsd": "problem"}),
        (["gpsdo_no_fix"], {}, {"octoclock": "problem"}),
    ],
)
def test_each_source_is_checked(monkeypatch, faults, options, states):
    checks = probed(monkeypatch, *(fault(kind, -9) for kind in faults), **options)
    assert {name: check.verdict for name, check in checks.items() if check.verdict != "ok"} == {
        "gpsdo": "skipped"
    } | states


@pytest.mark.parametrize("error_s", [1, -2])
def test_the_receiver_that_differs_from_the_host_is_named(monkeypatch, error_s):
    host = probed(monkeypatch, fault("gps_wrong_date", -9, seconds=error_s))["host clock"]
    assert host.verdict == "problem" and host.words.endswith(f"{-error_s:+d} s from the time of gpsd at 127.0.0.1:2947")


@pytest.mark.parametrize(
    ("gps", "words"),
    [
        ({"sources": ["octoclock"]}, "gps.octoclock: is missing"),
        ({"octoclock": "addr=10.0.0.1,x=y"}, "gps.octoclock: give its IP address"),
        ({"sources": ["ntp"]}, "gps.sources"),
    ],
)
def test_a_mistake_in_the_sources_is_refused(gps, words):
    with pytest.raises(UserError, match=words):
        small_site(gps=gps)


@pytest.mark.parametrize(
    ("result", "status", "bound_s"), [(0, 0x2001, 0.0125), (1, 0x10, 0.0125), (5, 0x41, math.inf), (-1, 0, math.inf)]
)
def test_the_kernel_vouches_for_the_host_only_if_it_answers_and_is_synchronised(monkeypatch, result, status, bound_s):
    def adjtimex(pointer):
        state = pointer._obj
        assert state.modes == 0
        state.status, state.maxerror = status, 12_500
        return result

    monkeypatch.setattr(host_time._LIBC, "adjtimex", adjtimex)
    assert host_time.HostTime(time).error_bound_s() == bound_s


def test_the_kernels_answer_is_read_from_the_right_fields():
    """A kernel is either synchronised to within 16 s, or says that it is not and gives just that bound."""
    state = host_time._Timex()
    if host_time._LIBC.adjtimex(host_time.ctypes.byref(state)) < 0:
        pytest.skip("this sandbox refuses adjtimex")
    assert 0 <= state.maxerror <= 16_000_000 and 0 <= state.status < 2**16
    assert state.maxerror < 16_000_000 or host_time.kernel_error_bound_s() == math.inf


def test_a_host_held_up_between_its_two_clocks_is_read_again():
    clock, hold_ups_s = VirtualClock(START_S), [0.3]
    true_time = clock.time
    clock.time = lambda: (hold_ups_s and clock.sleep(hold_ups_s.pop())) or true_time()
    assert host_time.HostTime(clock).offset == pytest.approx((START_S, 0), abs=1e-5, rel=0)
