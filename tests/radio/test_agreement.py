"""The vote on a radio's time, against sources whose true errors are known."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.config.gps import Gps
from rxstream.products import Timing
from rxstream.radio.agreement import RECEIVER_NAMES, Backing, Offset, Readings, judge

TOLERANCE_S = Gps().max_pps_offset_seconds
WHOLE_S = st.sampled_from([0, 0, 0, 1, -1, 2, -2, 18])
FRACTION_S = st.one_of(st.sampled_from([0, 0, 0.37, -0.37, 0.06]), st.floats(-0.5, 0.5))
ERROR_S = st.builds(lambda whole, fraction: whole + fraction, WHOLE_S, FRACTION_S)
DELAY_S = st.floats(0, 0.89)
NAMES = st.sampled_from(list(RECEIVER_NAMES))
BOUND_S = st.sampled_from([math.inf, 0.001, 0.3, 2])


def readings(radio_s=0, host_s=0, receivers=None, bound_s=math.inf, earlier_s=None, blur=(0, 0), may_hold_over=True):
    """From each clock's true error, and each receiver's error and delay. ``blur`` is a slow answer and its skew."""
    uncertainty_s, skew = blur
    seen_s = radio_s + skew * uncertainty_s
    return Readings(
        Offset(seen_s - host_s, uncertainty_s),
        bound_s,
        {name: radio_s - error_s + delay_s for name, (error_s, delay_s) in (receivers or {}).items()},
        None if earlier_s is None else Offset(seen_s - earlier_s, uncertainty_s),
        may_hold_over,
    )


@pytest.mark.slow
@settings(max_examples=600)
@given(
    ERROR_S,
    ERROR_S,
    st.dictionaries(NAMES, st.tuples(WHOLE_S, DELAY_S)),
    BOUND_S,
    st.none() | ERROR_S,
    st.tuples(st.sampled_from([0, 0.01, 0.2, 1.5]), st.floats(-1, 1)),
    st.booleans(),
    st.sampled_from(["host", "earlier", "neither"]),
)
def test_a_wrong_stamp_is_trusted_only_if_independent_sources_are_wrong_alike(
    radio_s, host_s, receivers, bound_s, earlier_s, blur, follows, alike
):
    # Chance alone would seldom make two clocks wrong alike.
    host_s, earlier_s = radio_s if alike == "host" else host_s, radio_s if alike == "earlier" else earlier_s
    verdict = judge(readings(radio_s, host_s, receivers, bound_s, earlier_s, blur), Gps(host_follows_gpsd=follows))
    if verdict.quality == Timing.UNLOCKED:
        return
    # The PPS is one source, and a clock that is as wrong as the radio is a second.
    assert any(error_s is not None and abs(error_s - radio_s) <= TOLERANCE_S + 1e-9 for error_s in (host_s, earlier_s))
    assert abs(radio_s - host_s) <= bound_s + TOLERANCE_S + 2 * blur[0] + 1e-9
    alike_receivers = {name for name, (error_s, _) in receivers.items() if abs(error_s - radio_s) < 1}
    if verdict.quality == Timing.LOCKED:
        assert alike_receivers - ({"gpsd"} if follows else set())
        assert verdict.alarm or alike_receivers == set(receivers)
    else:
        assert earlier_s is not None and abs(earlier_s - radio_s) < 1 and alike_receivers == set(receivers)


@given(st.floats(-0.04, 0.04), st.dictionaries(NAMES, DELAY_S, min_size=1), BOUND_S, st.none() | st.just(0), WHOLE_S)
def test_sound_sources_lock_without_a_word_or_say_how_far_the_radio_is_out(host_s, delays, bound_s, earlier_s, radio_s):
    receivers = {name: (0, delay_s) for name, delay_s in delays.items()}
    verdict = judge(readings(radio_s, host_s, receivers, bound_s, earlier_s), Gps())
    assert (verdict.ahead_seconds, verdict.backing) == (radio_s, Backing.AGREEMENT)
    assert (verdict.quality == Timing.LOCKED) == (radio_s == 0)
    assert (verdict.alarm, verdict.host_warning) == (None, None)


@given(st.floats(0.06, 0.49), st.sampled_from([1, -1]), WHOLE_S, DELAY_S, BOUND_S, st.none() | st.just(0))
def test_a_pps_off_the_second_is_named_with_its_offset(size_s, sign, whole_s, delay_s, bound_s, earlier_s):
    size_s = round(size_s, 2)
    verdict = judge(readings(whole_s - sign * size_s, 0, {"gpsd": (0, delay_s)}, bound_s, earlier_s), Gps())
    assert verdict.quality == Timing.UNLOCKED
    assert f"the PPS is {size_s:.2f} s {'late' if sign > 0 else 'early'}" in verdict.alarm
    assert "gpsd" not in verdict.alarm
    assert ("either may be wrong" in verdict.alarm) == (size_s <= bound_s + TOLERANCE_S)


@given(st.permutations(list(RECEIVER_NAMES)), st.integers(0, 2), WHOLE_S.filter(bool), DELAY_S, st.none() | st.just(0))
def test_one_wrong_receiver_is_named_and_is_outvoted_only_by_two(names, sound_count, error_s, delay_s, earlier_s):
    wrong, *sound = names[: 1 + sound_count]
    receivers = {wrong: (error_s, delay_s)} | dict.fromkeys(sound, (0, delay_s))
    verdict = judge(readings(0, 0, receivers, earlier_s=earlier_s), Gps())
    assert (verdict.quality, verdict.ahead_seconds) == (Timing.LOCKED if sound else Timing.UNLOCKED, 0)
    assert f"{RECEIVER_NAMES[wrong]} is {abs(error_s)} s {'ahead' if error_s > 0 else 'behind'}" in verdict.alarm
    assert ("outvoted" in verdict.alarm) == bool(sound)


def test_receivers_never_outvote_the_host_since_a_cold_start_misleads_them_all():
    verdict = judge(readings(1, 0, dict.fromkeys(RECEIVER_NAMES, (1, 0.15))), Gps())
    assert (verdict.quality, verdict.ahead_seconds) == (Timing.UNLOCKED, 1)
    assert all(f"{name} is 1 s ahead" in verdict.alarm for name in RECEIVER_NAMES.values())


@pytest.mark.parametrize(("gpsdo_s", "quality"), [(None, Timing.UNLOCKED), (1, Timing.UNLOCKED), (0, Timing.LOCKED)])
def test_a_host_that_follows_gpsd_is_one_source_with_it(gpsdo_s, quality):
    receivers = {"gpsd": (0, 0.15)} | ({} if gpsdo_s is None else {"gpsdo": (gpsdo_s, 0.15)})
    assert judge(readings(0, 0, receivers), Gps(host_follows_gpsd=True)).quality == quality


def test_a_report_that_comes_before_its_second_is_wrong():
    assert "gpsd is 1 s ahead" in judge(readings(receivers={"gpsd": (0, -0.1)}), Gps()).alarm


@pytest.mark.parametrize(
    ("host_s", "bound_s", "ahead_seconds", "backing"),
    [
        (0.9, math.inf, 0, Backing.GPS),
        (5.3, math.inf, -5, Backing.HOST),
        (1, math.inf, -1, Backing.HOST_ON_THE_PPS),
        (0.9, 0.01, -1, Backing.SYNCHRONISED_HOST),
    ],
)
def test_the_best_guess_between_gps_and_the_host(host_s, bound_s, ahead_seconds, backing):
    verdict = judge(readings(0, host_s, {"gpsd": (0, 0.15)}, bound_s), Gps())
    assert (verdict.quality, verdict.ahead_seconds, verdict.backing) == (Timing.UNLOCKED, ahead_seconds, backing)


def test_a_reading_too_slow_to_judge_by_blames_no_source():
    verdict = judge(readings(receivers={"gpsd": (0, 0.15)}, blur=(0.1, 0.8)), Gps())
    assert verdict.quality == Timing.UNLOCKED and verdict.is_undecided and "too slowly" in verdict.alarm
