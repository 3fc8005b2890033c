"""The real UHD names the second from a simulated GPSDO or OctoClock-G. No gpsd is served."""

import contextlib
import threading
import time

import pytest

from rxstream.products import Timing
from rxstream.radio.octoclock import open_octoclock
from rxstream.radio.uhd_import import load_uhd
from rxstream.radio.usrp_clock import UsrpClock, load_libuhd
from rxstream_sim.hardware import Rack
from rxstream_sim.hardware.gpsdo import SENTENCE_DELAY_S, OctoClockPanel, SimulatedUsrpClock
from rxstream_sim.sky import Sky
from rxstream_sim.x300.addresses import bind_udp
from rxstream_sim.x300.loop import Loop
from rxstream_sim.x300.octoclock import OctoClockService
from tests.radio.bench import fault
from tests.real_uhd.station import Station
from tests.real_uhd.wire import RATE_HZ, wire_site
from tests.support.commands import wait_for
from tests.support.sites import small_site


def await_lock(station, after_s=0):
    station.listen_until(
        lambda block, status: (
            block.timing_quality == Timing.LOCKED and block.start_sample > after_s * RATE_HZ and status["healthy"]
        )
    )


def await_dispute(station, words):
    station.listen_until(
        lambda block, status: (
            block.timing_quality != Timing.LOCKED and words in status["alarms"].get("time_sources", "")
        )
    )


def assert_unbroken_and_true_to_the_sky(station):
    for radio, blocks in station.blocks.items():
        assert not any(block.gap_cause for block in blocks[1:])
        station.assert_true_to_the_sky(radio)


def test_a_gpsdo_alone_gives_locked_samples_and_its_silence_costs_none(tmp_path, new_addresses):
    sources = {"clock_source": "gpsdo", "time_source": "gpsdo"}
    site = wire_site(tmp_path, new_addresses(1), acquisition=sources, gps={"sources": ["gpsdo"]})
    with Station(site, "--no-gpsd") as station:
        await_lock(station)
        silent_s = station.wire.strike("gpsdo_silent", end_s=5)
        station.listen_until(lambda _, status: "its GPSDO is silent" in status["warnings"].get("pps", ""))
        await_lock(station, silent_s + 5)
        station.wire.strike("gpsdo_wrong_date", seconds=1)
        await_dispute(station, "the GPSDO is 1 s ahead")
        station.stop()
    assert_unbroken_and_true_to_the_sky(station)


def test_two_daemons_share_one_octoclock_and_both_see_its_wrong_second(tmp_path, new_addresses):
    *radios, octoclock = new_addresses(3)
    site = wire_site(tmp_path, radios, gps={"sources": ["octoclock"], "octoclock": octoclock})
    with Station(site, "--no-gpsd") as station:
        await_lock(station)
        await_lock(station, time.time() + 1)
        station.wire.strike("gpsdo_wrong_date", seconds=-2)
        await_dispute(station, "the OctoClock is 2 s behind")
        station.stop()
    assert_unbroken_and_true_to_the_sky(station)


def rack_with(*faults):
    site = small_site()
    return Rack(Sky.from_values({"fault": faults}), site, site.radio[0], time)


@contextlib.contextmanager
def served_octoclock(rack, address, panel):
    """In a thread of this process, which can answer only because libuhd's calls release the GIL."""
    loop, service = Loop(), OctoClockService(rack, address, panel)
    with contextlib.ExitStack() as stack:
        loop.serve(service, {port: stack.enter_context(bind_udp(address, port, "test")) for port in service.ports})
        thread = threading.Thread(target=loop.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(loop.stop)
        yield


def test_an_octoclock_is_followed_as_it_is_plugged_in_switched_and_unplugged(new_addresses):
    (address,), panel = new_addresses(1), OctoClockPanel()

    def await_problem(words):
        wait_for(lambda: any(words in report.problem for report in source.reports()), words)

    with contextlib.closing(open_octoclock(address, load_uhd())) as source:
        await_problem("is not found on the network")
        with served_octoclock(rack_with(), address, panel):
            report, *_ = wait_for(lambda: [report for report in source.reports() if report.utc_s], "a second")
            assert SENTENCE_DELAY_S - 0.01 < report.heard_at_s + time.time() - time.monotonic() - report.utc_s < 0.9
            panel.uses_external = True
            await_problem("set its switch to INTERNAL")
        await_problem("has stopped answering")


def outcome(device, sensor):
    """A sentence is given without its time and checksum, as two readings may fall in different seconds."""
    try:
        fields = device.sensor_text(sensor).split(",")
    except RuntimeError as error:
        return str(error)
    return fields[:1] + fields[2:9]


@pytest.mark.parametrize(
    ("faults", "panel"),
    [
        ([fault("gpsdo_no_fix", -9)], OctoClockPanel(uses_external=True)),
        ([fault("gpsdo_silent", -9)], OctoClockPanel()),
        ([], OctoClockPanel(has_gpsdo=False)),
    ],
    ids=["unlocked", "silent", "no GPSDO"],
)
def test_the_double_of_an_octoclock_has_the_sensors_and_the_errors_of_the_real_library(new_addresses, faults, panel):
    (address,), rack = new_addresses(1), rack_with(*faults)
    with served_octoclock(rack, address, panel):
        real, double = UsrpClock(load_libuhd(load_uhd()), address), SimulatedUsrpClock(rack, panel, address)
        for sensor in ("using_ref", "gps_detected", "gps_gprmc", "gps_gpgga", "gps_locked"):
            assert outcome(real, sensor) == outcome(double, sensor), sensor
