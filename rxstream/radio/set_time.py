"""Sets a radio's clock to UTC at a PPS edge, in short steps. UHD's own routine would freeze every thread."""

import math
from collections.abc import Generator, Iterator

from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import EARLIEST_SANE_S, GpsTime
from rxstream.radio.trouble import ClockTrouble
from rxstream.timebase import format_sample

_POLL_S = 0.02
#: Counted, not timed, so that a host that was held up does not blame the PPS.
_POLLS_FOR_AN_EDGE = 75
#: An edge must be seen this promptly, to be sure which second it began.
_PROMPT_S = 0.25
_ATTEMPTS = 5


def set_time(board: BoardTime, gps: GpsTime | None, clock: Clock) -> Iterator[None]:
    """Ends just after the edge that loads the time. GPS names the second if it can, and otherwise the host."""
    for _ in range(_ATTEMPTS):
        before_s = yield from _next_edge(board, clock)
        if clock.monotonic() - before_s > _PROMPT_S:
            continue
        second = _second_of_edge(before_s, gps, clock)
        board.set_time_next_pps(second + 1)
        if clock.monotonic() - before_s > 1 - _PROMPT_S:
            continue
        yield from _next_edge(board, clock)
        earliest_s = second + clock.monotonic() - before_s - _PROMPT_S
        radio_s = board.now_ticks() / board.tick_rate_hz
        if not earliest_s - _PROMPT_S <= radio_s <= second + clock.monotonic() - before_s + _PROMPT_S:
            raise ClockTrouble(f"its clock was {radio_s - earliest_s - _PROMPT_S:+.2f} s out just after it was set")
        return
    raise ClockTrouble("the host is too busy to catch a PPS edge", "free some processor time")


def _next_edge(board: BoardTime, clock: Clock) -> Generator[None, None, float]:
    """Returns the last monotonic time that is known to be before the edge."""
    before_s, previous = clock.monotonic(), board.last_pps_ticks()
    for _ in range(_POLLS_FOR_AN_EDGE):
        clock.sleep(_POLL_S)
        asked_at_s = clock.monotonic()
        if board.last_pps_ticks() != previous:
            return before_s
        before_s = asked_at_s
        yield
    raise ClockTrouble("no PPS arrives", "check its cable and acquisition.time_source")


def _second_of_edge(before_s: float, gps: GpsTime | None, clock: Clock) -> int:
    if gps and gps.is_usable:
        # A report follows the edge that it names, so time by the reports is a fraction of a second slow.
        return math.ceil(before_s + gps.offset_s - _POLL_S)
    second = round(clock.time() - clock.monotonic() + before_s)
    if second < EARLIEST_SANE_S:
        raise ClockTrouble(f"GPS gives no date, and the host says {format_sample(second, 1)}", "set the host's clock")
    return second
