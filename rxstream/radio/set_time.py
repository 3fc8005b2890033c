"""Sets a radio's clock to UTC at a PPS edge, in short steps. UHD's own routine would freeze every thread."""

from collections.abc import Generator, Iterator

from rxstream.radio.agreement import Offset
from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import EARLIEST_SANE_S
from rxstream.radio.time_sources import TimeSources
from rxstream.radio.time_watch import read_lead
from rxstream.radio.trouble import ClockTrouble
from rxstream.timebase import format_sample

_POLL_S = 0.02
#: Counted, not timed, so that a host that was held up does not blame the PPS.
_POLLS_FOR_AN_EDGE = 75
#: An edge must be seen this promptly, to be sure which second it began.
_PROMPT_S = 0.25
_ATTEMPTS = 5


def set_time(board: BoardTime, sources: TimeSources, clock: Clock) -> Iterator[None]:
    """Ends just after the edge that loads the time. The second is the best guess of ``sources``."""
    for _ in range(_ATTEMPTS):
        before_s, after_s = yield from _next_edge(board, clock)
        if after_s - before_s > _PROMPT_S:
            continue
        edge = Offset((before_s + after_s) / 2, (after_s - before_s) / 2)
        second = sources.name_edge(edge)
        if second < EARLIEST_SANE_S:
            raise ClockTrouble(f"the host says that it is {format_sample(second, 1)}", "set the host's clock")
        board.set_time_next_pps(second + 1)
        # The edge that loads a time cannot be watched for. An N200 latches the old time at it and the others the new,
        # and the new one is what was latched last if the radio was one second ahead.
        if (asked_at_s := clock.monotonic()) - before_s > 1 - _PROMPT_S:
            yield from _wait_until(asked_at_s + 1, clock)
            continue
        yield from _wait_until(after_s + 1, clock)
        error = read_lead(board, clock)[1].minus(Offset(second).minus(edge))
        if not error.may_be(0, _PROMPT_S):
            raise ClockTrouble(f"its clock was {error.ahead_s:+.2f} s out just after it was set")
        return
    raise ClockTrouble("the host is too busy to catch a PPS edge", "free some processor time")


def _next_edge(board: BoardTime, clock: Clock) -> Generator[None, None, tuple[float, float]]:
    """Returns monotonic times that are known to be before the edge and after it."""
    before_s, previous = clock.monotonic(), board.last_pps_ticks()
    for _ in range(_POLLS_FOR_AN_EDGE):
        clock.sleep(_POLL_S)
        asked_at_s = clock.monotonic()
        if board.last_pps_ticks() != previous:
            return before_s, clock.monotonic()
        before_s = asked_at_s
        yield
    raise ClockTrouble("no PPS arrives", "check its cable and acquisition.time_source")


def _wait_until(monotonic_s: float, clock: Clock) -> Iterator[None]:
    while clock.monotonic() < monotonic_s + _POLL_S:
        clock.sleep(_POLL_S)
        yield
