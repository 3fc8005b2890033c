import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.products import Timing
from rxstream.storage.retention.locked_time import LockedTime
from tests.support.sites import START_S, small_site

SITE = small_site()
YEAR_S = 365 * 86_400


def play(clock, seconds, errors_s=(0,), timing=Timing.LOCKED):
    """Each second, one block from each radio. ``errors_s`` holds how wrong each radio's stamps are."""
    for second in seconds:
        for error_s in errors_s:
            clock.see((START_S + second + error_s) * SITE.sample_rate_hz, timing, 500.0 + second)


@pytest.mark.parametrize("timing", Timing)
def test_only_a_minute_of_locked_data_gives_a_time(timing):
    clock = LockedTime(SITE)
    play(clock, range(59), errors_s=(0,) * 5, timing=timing)
    assert clock.latest_s is None
    play(clock, range(59, 70), timing=timing)
    assert clock.latest_s == (START_S + 69 if timing in (Timing.LOCKED, Timing.HOLDOVER) else None)


@pytest.mark.parametrize("true_s", [0, 100])
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(200, 20 * YEAR_S), st.booleans()), max_size=6))
def test_seconds_that_are_stamped_wrongly_never_put_the_time_ahead(true_s, spells):
    clock, second = LockedTime(SITE), true_s
    play(clock, range(true_s))
    for length_s, error_s, is_ahead in spells:
        for errors_s, count in (((error_s if is_ahead else -error_s,), length_s), ((0,), 25)):
            play(clock, range(second, second + count), errors_s)
            second += count
            assert (clock.latest_s or 0) <= START_S + second
    play(clock, range(second, second + 62))
    assert clock.latest_s == START_S + second + 61


def test_one_radio_that_is_ahead_for_hours_changes_nothing():
    clock = LockedTime(SITE)
    play(clock, range(100))
    play(clock, range(100, 8000), errors_s=(0, YEAR_S))
    assert clock.latest_s == START_S + 7999


def test_a_leap_is_believed_after_an_hour_but_an_outage_at_once():
    clock = LockedTime(SITE)
    play(clock, [*range(100), 90_000])
    assert clock.latest_s == START_S + 90_000
    play(clock, range(90_001, 93_500), errors_s=(YEAR_S,))
    assert clock.latest_s == START_S + 90_000
    play(clock, range(93_500, 93_700), errors_s=(YEAR_S,))
    assert clock.latest_s == START_S + 93_699 + YEAR_S


def test_a_first_time_that_is_ahead_of_the_hosts_needs_an_hour():
    clock = LockedTime(SITE, host_clock=lambda: START_S - YEAR_S)
    play(clock, range(3500))
    assert clock.latest_s is None
    play(clock, range(3500, 3700))
    assert clock.latest_s == START_S + 3699


def test_two_wrong_stamps_far_apart_are_no_minute_of_data():
    clock = LockedTime(SITE)
    play(clock, [0, 600, 1200], errors_s=(YEAR_S,))
    assert clock.latest_s is None


def test_the_present_runs_on_while_the_lock_is_lost():
    clock = LockedTime(SITE)
    play(clock, range(100))
    assert (clock.latest_s, clock.present_s(500.0 + 90_000)) == (START_S + 99, START_S + 90_000)
