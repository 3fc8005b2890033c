"""Setting and watching the clock of any USRP, through nothing but ``BoardTime``."""

import math

import pytest

from rxstream.radio.set_time import set_time
from rxstream.radio.time_sources import TimeSources
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import ClockTrouble
from rxstream_sim.hardware import VirtualClock
from tests.support.sites import START_S, small_site


class Counter:
    """A radio's clock that keeps its time from before the opening, as all but an X300's and an N310's do."""

    def __init__(self, clock, tick_rate_hz, is_n200, ahead_s):
        self.tick_rate_hz, self.ticks_per_sample, self.ahead_s = tick_rate_hz, 100, ahead_s
        self.delay_s = 0
        self._clock, self._is_n200 = clock, is_n200
        self._loaded_at = self._ahead_before_s = self._pending = None

    def _second(self):
        self._clock.sleep(self.delay_s)
        second = math.floor(self._clock.time())
        if self._pending and second >= self._pending[0]:
            (self._loaded_at, value), self._pending = self._pending, None
            self._ahead_before_s, self.ahead_s = self.ahead_s, value - self._loaded_at
        return second

    def now_ticks(self):
        second = self._second()
        return (second + self.ahead_s) * self.tick_rate_hz + round((self._clock.time() - second) * self.tick_rate_hz)

    def last_pps_ticks(self):
        second = self._second()
        ahead_s = self._ahead_before_s if self._is_n200 and second == self._loaded_at else self.ahead_s
        return (second + ahead_s) * self.tick_rate_hz - self._is_n200

    def set_time_next_pps(self, second):
        self._pending = (self._second() + 1, second)


def watched(tick_rate_hz=200_000_000, is_n200=False, ahead_s=0):
    clock = VirtualClock(START_S + 0.3)
    board = Counter(clock, tick_rate_hz, is_n200, ahead_s)
    list(set_time(board, TimeSources(small_site(), clock, None, None), clock))
    watch = TimeWatch(board, clock, holds_for_pps=False)
    for _ in range(25):
        clock.sleep(0.1)
        watch.check()
        assert watch.has_pps
    return clock, board, watch


@pytest.mark.parametrize("ahead_s", [-START_S, -1, 0, 1, 2])
@pytest.mark.parametrize(
    ("tick_rate_hz", "is_n200"), [(100_000_000, True), (61_440_000, False), (153_600_000, False), (500_000, True)]
)
def test_any_radio_is_set_and_trusted_whatever_time_it_had(tick_rate_hz, is_n200, ahead_s):
    _, board, watch = watched(tick_rate_hz, is_n200, ahead_s)
    assert board.ahead_s == 0 and not watch.in_doubt
    assert watch.trusted_sample == pytest.approx(board.now_ticks() / 100, abs=tick_rate_hz / 1e6)


def test_slow_answers_do_not_hide_a_step_of_a_whole_second():
    clock, board, watch = watched()
    board.delay_s = 3
    watch.check()
    board.delay_s, board.ahead_s = 0, -1
    with pytest.raises(ClockTrouble, match="stepped by -1 s"):
        for _ in range(20):
            watch.check()
            clock.sleep(0.1)


def test_a_doubt_stands_though_the_call_that_began_it_failed(monkeypatch):
    clock, board, watch = watched()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(board, "last_pps_ticks", lambda: 1 / 0)
        watch.stamps_jumped(watch.trusted_sample, 0.5)
    clock.sleep(6)
    watch.check()
    assert watch.in_doubt
    clock.sleep(1)
    watch.check()
    assert not watch.in_doubt
