"""The on-board GPSDO and the OctoClock-G as sources of reports, on the simulated hardware in virtual time."""

import calendar
import functools
import gc
import itertools
import operator
from datetime import datetime
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.products import Timing
from rxstream.radio.board import Board
from rxstream.radio.gpsdo import LONGEST_DELAY_S, Gpsdo, GpsProblem, NmeaSensors, Poller, parse_rmc
from rxstream.radio.octoclock import OctoClock
from rxstream_sim.hardware import Rack, VirtualClock, simulated_uhd
from rxstream_sim.hardware.gpsdo import (
    SENTENCE_DELAY_S,
    GpsdoSensors,
    OctoClockPanel,
    SimulatedGpsdo,
    SimulatedUsrpClock,
    simulated_octoclock,
)
from rxstream_sim.sky import Sky
from tests.radio.bench import Bench, fault
from tests.radio.usrps import usrp_site
from tests.support.sites import START_S, small_site

GPSDO_SITE = {"clock_source": "gpsdo", "time_source": "gpsdo"}
KINDS = ("x300", "n310", "octoclock")
RMC = "$GPRMC,010203.00,A,5200.0000,N,10600.0000,W,0.0,0.0,131220,,*00"
GGA = "$GPGGA,010203.00,5200.0000,N,10600.0000,W,1,09,0.9,500.0,M,-20.0,M,,*00"


def rack_with(*faults, acquisition=GPSDO_SITE):
    site = small_site(acquisition=acquisition)
    sky = Sky.from_values({"start": START_S, "fault": faults})
    return Rack(sky, site, site.radio[0], VirtualClock(START_S + 0.3))


def source_on(rack, kind):
    if kind == "octoclock":
        return simulated_octoclock(rack)
    source = Gpsdo(rack.clock)
    if kind == "n310":
        sensors = GpsdoSensors(rack, rack.clock.sleep, True, is_n310=True)
        board = SimpleNamespace(
            sensor_names=lambda: list(sensors.names),
            sensor=lambda name: sensors.read(name).to_bool(),
            sensor_text=lambda name: sensors.read(name).value,
        )
    else:
        board = Board(simulated_uhd(rack), rack.site, rack.radio)
    source.attach(board)
    return source


def listen(source, clock, until_s, steps_s=(0.03,)):
    """The seconds reported and the problems, each with when it was heard, all from the sky's origin."""
    heard = SimpleNamespace(seconds=[], problems=[], waits_s=[])
    for step_s in itertools.cycle(steps_s):
        if clock.time() >= START_S + until_s:
            return heard
        began_s = clock.monotonic()
        for report in source.reports():
            if report.utc_s is None:
                heard.problems.append((report.problem, report.heard_at_s + 0.3))
            else:
                heard.seconds.append((report.utc_s - START_S, report.heard_at_s + 0.3))
        heard.waits_s.append(clock.monotonic() - began_s)
        clock.sleep(step_s)


def named(heard):
    return [second for second, _ in heard.seconds]


def only_problem(heard):
    (text,) = {text for text, _ in heard.problems}
    return text


@pytest.mark.parametrize("kind", KINDS)
def test_each_second_is_reported_once_and_promptly_without_waiting(kind):
    rack = rack_with()
    heard = listen(source_on(rack, kind), rack.clock, 6)
    # Second 0 was already in the cache, at an age that nobody knows.
    assert named(heard) == [1, 2, 3, 4, 5] and not heard.problems
    assert all(0 <= at_s - second - SENTENCE_DELAY_S <= 0.13 for second, at_s in heard.seconds)
    assert max(heard.waits_s) == 0


@given(st.sampled_from(KINDS), st.lists(st.floats(0.02, 2.5), min_size=1, max_size=8))
def test_however_the_host_is_held_up_a_report_is_never_early_nor_late_enough_to_misname_a_second(kind, steps_s):
    rack = rack_with()
    heard = listen(source_on(rack, kind), rack.clock, 12, steps_s)
    assert all(-1e-6 <= at_s - second - SENTENCE_DELAY_S <= LONGEST_DELAY_S + 1e-6 for second, at_s in heard.seconds)
    if max(steps_s) < 0.39:
        assert named(heard)[:10] == list(range(1, 11))


def test_a_host_that_is_always_too_slow_is_told_so():
    rack = rack_with()
    heard = listen(source_on(rack, "x300"), rack.clock, 6, [0.7])
    assert not heard.seconds and "free some processor time" in only_problem(heard)


@pytest.mark.parametrize("kind", KINDS)
def test_a_gpsdo_without_a_lock_names_no_second_though_it_gives_a_time(kind):
    rack = rack_with(fault("gpsdo_no_fix", 3, end_s=6))
    heard = listen(source_on(rack, kind), rack.clock, 12)
    assert named(heard)[:2] == [1, 2] and named(heard)[-3:] == [9, 10, 11] and not {3, 4, 5} & set(named(heard))
    assert "is not locked to GPS; check its antenna" in only_problem(heard)


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_date_and_a_late_pps_are_passed_on_as_they_are(kind):
    rack = rack_with(fault("gpsdo_wrong_date", 2, end_s=4, seconds=-2), fault("pps_late", 5, seconds=0.37))
    heard = listen(source_on(rack, kind), rack.clock, 7)
    # The first late sentence can be overdue, and is then passed over.
    assert named(heard) in ([1, 0, 1, 4, 5, 6], [1, 0, 1, 4, 6])
    assert heard.seconds[-1][1] == pytest.approx(6.37 + SENTENCE_DELAY_S + 0.06, abs=0.07)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("x300", "is silent"), ("n310", "has stopped giving the time"), ("octoclock", "hears nothing from its GPSDO")],
)
def test_a_silent_gpsdo_holds_the_daemon_up_only_briefly_and_is_heard_again(kind, words):
    rack = rack_with(fault("gpsdo_silent", 3, end_s=30))
    heard = listen(source_on(rack, kind), rack.clock, 40)
    assert named(heard)[:2] == [1, 2] and named(heard)[2] >= 30 and named(heard)[-2:] == [38, 39]
    assert words in only_problem(heard) and heard.problems[0][1] < 5.5
    assert max(heard.waits_s) < 0.21 and sum(heard.waits_s) < 0.12 * 27


@pytest.mark.parametrize("usrp", ["n210", "b210", "n310"])
def test_the_gpsdo_of_each_other_model_gives_locked_samples_without_gpsd(usrp):
    site = usrp_site(usrp, acquisition=GPSDO_SITE | {"block_seconds": 0.01}).with_changes(gps={"sources": ["gpsdo"]})
    bench = Bench(fault("gps_silent", -9), site=site, x300_limits=True)
    while not bench.blocks:
        bench.turn()
        assert bench.clock.monotonic() < 20, bench.alarms
    assert bench.blocks[0].timing_quality == Timing.LOCKED and not bench.alarms and not bench.warnings
    assert 0 < bench.clock.time() - bench.blocks[0].start_sample / site.sample_rate_hz < 0.5


def test_the_longest_blocks_leave_the_gpsdo_read_often_enough():
    site = small_site(acquisition=GPSDO_SITE | {"block_seconds": 1, "hold_for_pps": True}, gps={"sources": ["gpsdo"]})
    bench = Bench(fault("gps_silent", -9), site=site).run(9.5)
    assert [block.timing_quality for block in bench.blocks] == [Timing.LOCKED] * 5
    bench.assert_true_to_the_sky(bench.blocks[:1])


def test_a_radio_without_a_gpsdo_says_what_to_do():
    rack = rack_with(acquisition={})
    assert only_problem(listen(source_on(rack, "x300"), rack.clock, 3)).startswith("its GPSDO is not found; fit one")


def test_a_detached_radio_is_released_at_once_even_after_a_failure():
    rack = rack_with(fault("gpsdo_silent", 1))
    source = source_on(rack, "x300")
    gc.disable()
    try:
        assert listen(source, rack.clock, 3).problems and rack.claims
        source.detach()
        assert not rack.claims and source.reports() == []
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("panel", "words"),
    [
        ({"has_gpsdo": False}, "has no GPSDO; only an OctoClock-G"),
        ({"has_gpsdo": False, "uses_external": True}, "has no GPSDO; only an OctoClock-G"),
        ({"uses_external": True}, "set its switch to INTERNAL"),
    ],
)
def test_an_octoclock_that_cannot_vouch_for_its_pps_names_no_second(panel, words):
    rack = rack_with()
    heard = listen(simulated_octoclock(rack, "10.1.2.3", OctoClockPanel(**panel)), rack.clock, 5)
    assert not heard.seconds
    assert only_problem(heard).startswith("the OctoClock at 10.1.2.3 ") and words in only_problem(heard)


def test_the_switch_of_an_octoclock_is_watched_while_it_runs():
    rack, panel = rack_with(), OctoClockPanel()
    source = simulated_octoclock(rack, panel=panel)
    assert named(listen(source, rack.clock, 3)) == [1, 2]
    panel.uses_external = True
    assert named(listen(source, rack.clock, 8)) in ([], [3])
    panel.uses_external = False
    assert named(listen(source, rack.clock, 13))[-2:] == [11, 12]


class UnpluggedOctoClock:
    """Opens a simulated OctoClock that does not answer in a span of time."""

    def __init__(self, rack, start_s, end_s, message="LookupError: KeyError: No devices found for ----->"):
        self.openings, self._rack, self._span_s, self._message = 0, rack, (start_s, end_s), message

    def __call__(self, address):
        self._answer(self._message)
        self.openings += 1
        self._device = SimulatedUsrpClock(self._rack, OctoClockPanel(), address)
        return self

    def sensor_text(self, name):
        self._answer("RuntimeError: Failed to retrieve state information from OctoClock.")
        return self._device.sensor_text(name)

    def _answer(self, message):
        if self._span_s[0] <= self._rack.clock.time() - START_S < self._span_s[1]:
            raise RuntimeError(message)


@pytest.mark.parametrize(
    ("end_s", "openings", "last_words"), [(2.65, 1, "answering"), (9, 2, "is not found on the network")]
)
def test_an_octoclock_is_opened_again_after_an_outage_but_not_after_one_lost_packet(end_s, openings, last_words):
    rack = rack_with()
    device = UnpluggedOctoClock(rack, 2.5, end_s)
    heard = listen(OctoClock("10.1.2.3", device, rack.clock), rack.clock, 15)
    assert device.openings == openings and last_words in heard.problems[-1][0]
    assert all("network cable" in text for text, _ in heard.problems)
    assert named(heard)[-3:] == [12, 13, 14]


def test_an_octoclock_with_other_firmware_gets_its_cure():
    rack = rack_with()
    device = UnpluggedOctoClock(rack, 0, 9, "Expected firmware compatibility number 4, but got 1")
    problem = only_problem(listen(OctoClock("10.1.2.3", device, rack.clock), rack.clock, 3))
    assert "but got 1" in problem and "uhd_image_loader" in problem


@pytest.mark.parametrize(
    ("rmc", "gga"),
    [(RMC.replace(",A,", ",V,"), GGA), *((RMC, GGA.replace(",W,1,", f",W,{quality},")) for quality in ("0", "6", ""))],
)
def test_either_sentence_can_deny_the_lock(rmc, gga):
    assert NmeaSensors({"gps_gprmc": RMC, "gps_gpgga": GGA}.get).second() == START_S - 5 * 3600 + 3723
    with pytest.raises(GpsProblem, match="not locked"):
        NmeaSensors({"gps_gprmc": rmc, "gps_gpgga": gga}.get).second()


def test_a_leap_second_is_passed_over_without_a_problem():
    clock = VirtualClock(START_S + 0.3)
    stamps = [("235958", "311216"), ("235959", "311216"), ("235960", "311216"), ("000000", "010117")]
    sentences = [RMC.replace("010203", time).replace("131220", date) for time, date in stamps]
    heard = listen(Poller("it", lambda: parse_rmc(sentences[int(clock.time() - START_S)]), clock), clock, 3.9)
    assert [second + START_S for second in named(heard)] == [1_483_228_799, 1_483_228_800] and not heard.problems


@given(st.datetimes(datetime(2000, 1, 1), datetime(2099, 12, 31)), st.sampled_from(["", ".0", ".00", ".000"]))  # noqa: DTZ001
def test_any_date_of_the_century_is_read(time, decimals):
    sentence = f"$GPRMC,{time:%H%M%S}{decimals},A,0000.0000,S,00000.0000,E,,,{time:%d%m%y},,*00"
    assert parse_rmc(sentence) == calendar.timegm(time.timetuple())


@given(st.integers(0, len(RMC)), st.integers(0, 8), st.lists(st.sampled_from("01269,.AV-+*$ ٣\0\n"), max_size=8))
def test_a_damaged_sentence_gives_a_whole_second_of_the_century_or_nothing(start, length, insert):
    second = parse_rmc(RMC[:start] + "".join(insert) + RMC[start + length :])
    assert second is None or (second.is_integer() and 946_684_800 <= second < 4_102_444_800)


def test_the_simulated_sentences_have_their_checksums_and_a_second_of_them_fits_the_firmware_buffer():
    rack = rack_with()
    gpsdo = SimulatedGpsdo(rack)
    gpsdo.receive()
    rack.clock.sleep(1)
    gga, rmc, _ = (text := gpsdo.receive()).splitlines()
    assert len(text) < 256 and rmc.startswith(b"$GPRMC,050001.00,A,")
    assert all(functools.reduce(operator.xor, line[1:-3]) == int(line[-2:], 16) for line in (gga, rmc))


def test_the_obvious_sensors_keep_their_traps_in_the_simulator():
    rack = rack_with(fault("gpsdo_no_fix", -9), fault("gpsdo_silent", 2))
    usrp = simulated_uhd(rack).usrp.MultiUSRP()
    assert usrp.get_mboard_sensor("gps_time").to_int() == START_S + 1
    assert rack.clock.monotonic() == pytest.approx(0.7 + SENTENCE_DELAY_S, abs=0.02)
    assert not usrp.get_mboard_sensor("gps_locked").to_bool()
    rack.clock.sleep(3)
    began_s = rack.clock.monotonic()
    with pytest.raises(RuntimeError):
        usrp.get_mboard_sensor("gps_locked")
    assert rack.clock.monotonic() - began_s == pytest.approx(3.9, abs=0.02)
