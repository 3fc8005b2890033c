"""When the real driver calls its time locked, on a simulated radio in virtual time."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.products import Timing
from rxstream.radio.board import Board
from rxstream_sim.hardware import SimulatedGps
from tests.radio.bench import Bench, at, fault
from tests.support.sites import START_S, small_site

LOCKED, HOLDOVER, UNLOCKED = Timing.LOCKED, Timing.HOLDOVER, Timing.UNLOCKED
RATE_HZ = 5000
GPSDO = {"clock_source": "gpsdo", "time_source": "gpsdo"}
OCTOCLOCK = {"sources": ["octoclock"], "octoclock": "octoclock.invalid"}


class TimeBench(Bench):
    """A slow stream, with every notice noted, and for each block the true error that its radio's clock was set with."""

    def __init__(self, *faults, bound_s=math.inf, gps=None, acquisition=None, **options):
        radar, code = {"sample_rate_hz": RATE_HZ}, {"chip_rate_hz": RATE_HZ // 2}
        site = small_site(radar=radar, code=code, gps=gps or {}, acquisition=acquisition or {})
        super().__init__(*faults, site=site, sky={"point": []}, **options)
        self.host.bound_s, self.notices, self.stamps, self._errors_s = bound_s, set(), [], {}

    def turn(self):
        count = len(self.blocks)
        super().turn()
        self.notices |= {*self.alarms, *self.warnings}
        for block in self.blocks[count:]:
            if block.opened_at not in self._errors_s:
                usrp = next(claim for claim in self.rack.claims if hasattr(claim, "get_time_now"))
                self._errors_s[block.opened_at] = round(usrp.get_time_now().get_real_secs() - self.clock.time(), 3)
            self.stamps.append((self.clock.time() - START_S, self._errors_s[block.opened_at], block.timing_quality))

    def states(self, start_s=0, stop_s=math.inf):
        """The errors and qualities of the blocks that were published between these true times."""
        return {(error_s, quality) for at_s, error_s, quality in self.stamps if start_s <= at_s < stop_s}

    def assert_ends_locked(self, reopenings, utc_step_s=0):
        assert self.stamps[-1][1:] == (utc_step_s, LOCKED) and not self.alarms and not self.warnings
        assert self.counters["reopenings"] == reopenings


@pytest.mark.parametrize(("bound_s", "stamp_error_s"), [(math.inf, 0.63), (0.01, -0.37)])
def test_a_late_pps_is_an_alarm_without_reopening_and_locks_once_it_is_mended(bound_s, stamp_error_s):
    bench = TimeBench(fault("pps_late", -9, end_s=12, seconds=0.37), bound_s=bound_s).run(11)
    assert bench.states() == {(stamp_error_s, UNLOCKED)} and not bench.counters
    assert "the PPS is 0.37 s late" in bench.alarms["time_sources"]
    assert ("either may be wrong" in bench.alarms["time_sources"]) == math.isinf(bound_s)
    bench.run(18).assert_ends_locked(reopenings=1)


@pytest.mark.parametrize(("late_s", "bound_s"), [(0.07, math.inf), (-0.07, 0.01), (0.5, 0.01), (-0.37, math.inf)])
def test_a_pps_that_moves_later_on_is_never_trusted(late_s, bound_s):
    bench = TimeBench(fault("pps_late", 5, end_s=14, seconds=late_s), bound_s=bound_s).run(13)
    assert "the PPS is" in bench.alarms["time_sources"] and bench.counters["reopenings"] == 1
    assert {quality for error_s, quality in bench.states() if error_s} == {UNLOCKED}
    bench.run(20).assert_ends_locked(reopenings=2)


@pytest.mark.parametrize(("error_s", "start_s"), [(2, -9), (-1, -9), (-2, -9), (18, -9), (1, 4), (-2, 4)])
def test_gps_that_is_whole_seconds_wrong_is_an_alarm_and_costs_no_sample(error_s, start_s):
    bench = TimeBench(fault("gps_wrong_date", start_s, end_s=11, seconds=error_s)).run(11)
    assert f"gpsd is {abs(error_s)} s {'ahead' if error_s > 0 else 'behind'}" in bench.alarms["time_sources"]
    assert bench.states(0 if start_s < 0 else 9) == {(0, UNLOCKED)}
    bench.run(17).assert_ends_locked(reopenings=0)
    assert not bench.gaps
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize(("error_s", "noticed_s"), [(1, 5.15), (2, 5.15), (-2, 5.15), (-1, 6.15)])
def test_a_receiver_that_steps_is_noticed_at_the_first_report_that_proves_it(error_s, noticed_s):
    # One second back looks like a repeated report, until the next comes.
    bench = TimeBench(fault("gps_wrong_date", 5, seconds=error_s)).run(7.5)
    assert bench.states(0, 5.15) == {(0, LOCKED)} and bench.states(noticed_s + 0.15) == {(0, UNLOCKED)}


@pytest.mark.parametrize("fast_s", [1, 2])
def test_after_a_cold_start_no_block_is_handed_over_before_its_time_and_called_locked(fast_s):
    bench = TimeBench(fault("gps_wrong_date", 0, end_s=10, seconds=fast_s)).run(17)
    for block, (handed_over_s, _, quality) in zip(bench.blocks, bench.stamps, strict=True):
        assert block.stop_sample <= at(handed_over_s, RATE_HZ) + 1
        assert quality == UNLOCKED or handed_over_s > 10
    bench.assert_ends_locked(reopenings=0)


def test_a_radio_set_by_stale_gps_is_set_again_once_gps_and_the_host_are_right():
    bench = TimeBench(fault("gps_wrong_date", -9, end_s=6, seconds=1), host_error_s=0.3).run(14)
    assert bench.states() == {(1, UNLOCKED)} and not bench.counters
    bench.host.error_s = 0
    bench.run(19).assert_ends_locked(reopenings=1)


def test_a_host_that_followed_stale_gps_loses_its_lock_when_gps_steps_to_the_right_second():
    bench = TimeBench(fault("gps_wrong_date", -9, end_s=5, seconds=1), host_error_s=1, bound_s=0.001).run(12)
    assert bench.states(0, 5) == {(1, LOCKED)} and bench.states(10.2) == {(1, UNLOCKED)}
    bench.host.error_s = 0
    bench.run(17).assert_ends_locked(reopenings=1)


def test_a_host_known_to_follow_gpsd_cannot_confirm_it():
    bench = TimeBench(fault("gps_wrong_date", -9, seconds=1), host_error_s=1, gps={"host_follows_gpsd": True}).run(5)
    assert bench.states() == {(1, UNLOCKED)} and "independent of the host" in bench.alarms["gps"]


@pytest.mark.parametrize("host_error_s", [0.2, -0.7, 1, 5.3, -3600])
def test_a_wrong_host_that_is_not_synchronised_is_named_with_gps_until_it_is_set(host_error_s):
    bench = TimeBench(host_error_s=host_error_s).run(10)
    (alarm,) = bench.alarms.values()
    assert {quality for _, quality in bench.states()} == {UNLOCKED} and not bench.counters
    assert "not synchronised, so either may be wrong; synchronise it" in alarm or "correct whichever is wrong" in alarm
    bench.host.error_s = 0
    bench.run(16).assert_ends_locked(reopenings=int(abs(host_error_s) >= 1))


@pytest.mark.parametrize("step_s", [0.3, -2, 3600])
def test_a_verified_time_outlasts_a_step_of_the_host_and_a_reopening(step_s):
    bench = TimeBench(fault("clock_reset", 7)).run(4)
    bench.host.error_s = step_s
    bench.run(13)
    assert bench.counters["reopenings"] == 1 and bench.states(0, 7) == bench.states(9) == {(0, LOCKED)}
    assert not bench.alarms and f"{step_s:+}" in bench.warnings["host_clock"]


def test_a_host_that_drifts_away_is_a_warning_and_costs_nothing():
    bench = TimeBench().run(4)
    for step in range(100):
        bench.host.error_s = step / 200
        bench.run(4 + step / 20)
    assert bench.states() == {(0, LOCKED)} and bench.notices == {"host_clock"} and not bench.gaps


def test_a_host_that_gets_synchronised_exposes_a_pps_that_it_had_agreed_with_for_good():
    bench = TimeBench(fault("pps_late", -9, seconds=-0.2), host_error_s=0.2).run(5)
    bench.host.error_s, bench.host.bound_s = 0, 0.01
    bench.run(6).host.bound_s = math.inf
    assert bench.run(8).states(5.1) == {(0.2, UNLOCKED)} and "0.20 s early" in bench.alarms["time_sources"]


def test_small_steps_of_the_pps_add_up_while_the_host_is_away():
    steps = [fault("pps_late", 5, end_s=11, seconds=0.045), fault("pps_late", 11, seconds=0.08)]
    bench = TimeBench(*steps).run(4)
    bench.host.error_s = 3600.3
    assert bench.run(18).states(8, 11) == {(-0.045, LOCKED)} and {quality for _, quality in bench.states(13)} == {
        UNLOCKED
    }


@pytest.mark.parametrize("bound_s", [math.inf, 0.01])
@pytest.mark.parametrize("step_s", [-1, 1])
def test_a_leap_second_sets_the_radio_again_and_no_stamp_after_it_is_trusted_until_then(step_s, bound_s):
    bench = TimeBench(fault("gps_wrong_date", 5, seconds=step_s), bound_s=bound_s).run(5)
    bench.host.error_s = step_s
    bench.run(16).assert_ends_locked(reopenings=1, utc_step_s=step_s)
    assert bench.states(5.05) == {(0, UNLOCKED), (step_s, LOCKED)}


def test_there_is_no_holdover_after_a_disagreement():
    bench = TimeBench(fault("gps_wrong_date", 4, end_s=6, seconds=1), fault("gps_no_fix", 6, end_s=12)).run(12)
    assert bench.states(4.3) == {(0, UNLOCKED)} and "no fix" in bench.alarms["gps"]
    bench.run(13).assert_ends_locked(reopenings=0)


@pytest.mark.parametrize(("late_s", "state"), [(0, (0, HOLDOVER)), (0.37, (-0.37, UNLOCKED))])
def test_holdover_outlasts_a_reopening_only_if_the_pps_has_stayed(late_s, state):
    faults = fault("gps_silent", 4), fault("clock_reset", 8), fault("pps_late", 8, seconds=late_s)
    assert TimeBench(*faults).run(14).states(9.5) == {state}


def test_a_fix_that_comes_and_goes_beside_a_wrong_host_reopens_the_radio_once():
    losses = [fault("gps_no_fix", start_s, end_s=start_s + 6) for start_s in (-1, 10, 20)]
    bench = TimeBench(*losses, host_error_s=0.8).run(30)
    assert bench.counters["reopenings"] == 1 and bench.states(10) == {(0, UNLOCKED)}


@pytest.mark.parametrize(
    ("options", "name"),
    [({"acquisition": GPSDO, "gps": {"sources": ["gpsdo"]}}, "the GPSDO"), ({"gps": OCTOCLOCK}, "the OctoClock")],
)
def test_a_gps_clock_names_the_second_without_gpsd_but_cannot_vouch_for_itself(options, name):
    faults = fault("gps_silent", -9), fault("gpsdo_wrong_date", 6, end_s=8, seconds=2), fault("gpsdo_no_fix", 15)
    bench = TimeBench(*faults, **options).run(6)
    assert bench.states() == {(0, LOCKED)} and not bench.notices
    assert f"{name} is 2 s ahead" in bench.run(8).alarms["time_sources"] and bench.states(6.6) == {(0, UNLOCKED)}
    assert bench.run(19).states(13, 17) == {(0, LOCKED)} and bench.states(18) == {(0, HOLDOVER)}
    assert list(bench.warnings) == ["pps"] and not bench.alarms

    late = TimeBench(fault("pps_late", -9, seconds=0.37), **options).run(6)
    assert late.states() == {(-0.37, UNLOCKED)} and "PPS is 0.37 s late" in late.alarms["time_sources"]


def test_a_site_file_that_names_only_its_gpsdo_as_the_pps_locks_and_misses_gpsd():
    bench = TimeBench(fault("gps_silent", -9), acquisition=GPSDO).run(7)
    assert bench.states() == {(0, LOCKED)} and not bench.alarms and "one source" in bench.warnings["gps"]


@pytest.mark.parametrize(("kind", "name"), [("gps_wrong_date", "gpsd"), ("gpsdo_wrong_date", "the GPSDO")])
def test_one_of_three_sources_is_outvoted_and_named(kind, name):
    bench = TimeBench(fault(kind, -9, seconds=1), acquisition=GPSDO).run(6)
    assert bench.states() == {(0, LOCKED)}
    assert bench.alarms["time_sources"].startswith(f"{name} is 1 s ahead, and is outvoted")


TIME_FAULT = st.one_of(
    st.tuples(st.just("pps_late"), st.fixed_dictionaries({"seconds": st.floats(-0.99, 0.99)})),
    st.tuples(
        st.sampled_from(["gps_wrong_date", "gpsdo_wrong_date"]),
        st.fixed_dictionaries({"seconds": st.sampled_from([1, 2, -1, -2, 3600])}),
    ),
    st.tuples(st.sampled_from(["gps_no_fix", "gps_silent", "gpsdo_no_fix", "pps_lost", "link_down"]), st.just({})),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.floats(-1, 10), st.floats(0.5, 9), TIME_FAULT), min_size=1, max_size=4),
    st.sampled_from([math.inf, 0.01]),
    st.sampled_from([{}, GPSDO]),
)
def test_beside_a_sound_host_no_mixture_of_faults_gets_a_wrong_stamp_trusted(script, bound_s, acquisition):
    faults = [fault(kind, start_s, end_s=start_s + span_s, **keys) for start_s, span_s, (kind, keys) in script]
    bench = TimeBench(*faults, bound_s=bound_s, acquisition=acquisition).run(26)
    while bench.alarms or bench.warnings or not bench.stamps or bench.stamps[-1][1:] != (0, LOCKED):
        bench.turn()
        assert bench.clock.monotonic() < 60
    assert all(quality == UNLOCKED for error_s, quality in bench.states() if abs(error_s) > 0.0505)
    assert bench.counters["clock_errors"] <= 3 * len(faults) + 1


def slow_down(monkeypatch, bench, delays_s):
    """Each call to the radio's clock waits before and after it. As on a real host, GPS is heard only afterwards."""
    held_up = []

    def wait():
        began_s = bench.clock.monotonic()
        bench.clock.sleep(delays_s())
        held_up.append((began_s, bench.clock.monotonic()))

    def slowly(call):
        return lambda *arguments: (wait(), call(*arguments), wait())[1]

    def reports(gps, prompt=SimulatedGps.reports):
        return [
            type(report)(next((b for a, b in held_up if a <= report.heard_at_s < b), report.heard_at_s), report.utc_s)
            for report in prompt(gps)
        ]

    for name in ("now_ticks", "last_pps_ticks", "set_time_next_pps", "sensor"):
        monkeypatch.setattr(Board, name, slowly(getattr(Board, name)))
    monkeypatch.setattr(SimulatedGps, "reports", reports)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 330), st.sampled_from([1, 2.2, 3]), st.sampled_from([0.15, 0.8]))
def test_one_call_that_blocks_for_seconds_raises_nothing(index, blocked_s, gps_delay_s):
    bench, delays_s = TimeBench(gps_delay_s=gps_delay_s), iter([0] * index + [blocked_s])
    with pytest.MonkeyPatch.context() as monkeypatch:
        slow_down(monkeypatch, bench, lambda: next(delays_s, 0))
        bench.run(13)
    assert bench.states() == {(0, LOCKED)} and not bench.notices - {"radio"} and not bench.counters["reopenings"]


@pytest.mark.parametrize("seed", range(2))
def test_a_loaded_host_raises_no_false_alarm(monkeypatch, seed):
    bench, chance = TimeBench(host_error_s=0.02), random.Random(seed)
    slow_down(monkeypatch, bench, lambda: chance.choices([0.001, 0.02, 0.1, 0.6], [60, 30, 9, 1])[0])
    bench.run(30)
    assert bench.states() == {(0, LOCKED)} and not bench.notices - {"radio"} and not bench.counters["reopenings"]


def test_the_radio_is_asked_for_its_last_pps_once_a_second(monkeypatch):
    bench, calls, ask = TimeBench().run(4.5), [], Board.last_pps_ticks
    monkeypatch.setattr(Board, "last_pps_ticks", lambda board: calls.append(1) or ask(board))
    assert bench.run(9.5).blocks[-1].stop_sample > at(9.4, RATE_HZ) and len(calls) == 5
