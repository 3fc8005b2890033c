import pytest

from rxstream.storage.time_steps import Step, TimeSteps

RATE_HZ = 1000


def steps_of(*runs, speed=1, piece=50):
    """Each run is (first second, seconds, pause before it). The result is the step at the start of each later run."""
    steps, now_s, found = TimeSteps(RATE_HZ), 0.0, []
    for first_s, seconds, pause_s in runs:
        now_s += pause_s
        seen = []
        for start in range(first_s * RATE_HZ, (first_s + seconds) * RATE_HZ, piece):
            now_s += piece / RATE_HZ / speed
            seen.append(steps.see(start, start + piece, now_s))
        assert set(seen[1:]) <= {Step.ONWARD}
        found.append(seen[0])
    return found[1:]


@pytest.mark.parametrize("speed", [1, 3])
@pytest.mark.parametrize("piece", [50, RATE_HZ])
@pytest.mark.parametrize("error_s", [1, 2, 15, 86_400])
def test_a_step_back_that_is_cancelled_was_wrong(error_s, piece, speed):
    runs = [(100_000, 20, 0), (100_020 - error_s, 5, 0), (100_025, 5, 0)]
    assert steps_of(*runs, speed=speed, piece=piece) == [Step.BACK, Step.RETURNED]


def test_the_radio_may_be_away_during_either_step():
    assert steps_of((1000, 20, 0), (1004, 5, 4), (1036, 5, 7)) == [Step.BACK, Step.RETURNED]


def test_an_outage_after_a_step_back_cancels_nothing():
    assert steps_of((1000, 20, 0), (1010, 5, 0), (1025, 5, 10)) == [Step.BACK, Step.ONWARD]


def test_a_lost_second_does_not_cancel_a_larger_step():
    assert steps_of((1000, 20, 0), (1017, 5, 0), (1023, 5, 0.01)) == [Step.BACK, Step.ONWARD]


def test_a_step_back_that_corrects_a_step_ahead_stays_right():
    runs = [(1000, 5, 0), (1025, 5, 0), (1010, 5, 0), (1035, 5, 0)]
    assert steps_of(*runs) == [Step.ONWARD, Step.BACK, Step.ONWARD]
