"""A GPS receiver that needs no gpsd."""

import math

from rxstream.radio.gps_time import Report
from rxstream_sim.hardware.rack import Rack

_KEPT_REPORTS = 64


class SimulatedGps:
    """Reports each second ``delay_s`` after its edge, as over a serial line."""

    def __init__(self, rack: Rack, delay_s: float = 0.15) -> None:
        self._rack, self._delay_s = rack, delay_s
        self._next_second = math.floor(rack.clock.time() - delay_s)

    def reports(self) -> list[Report]:
        rack = self._rack
        # In this order, a hold-up between the two readings makes a report seem late and never early.
        now_s, monotonic_s = rack.clock.time(), rack.clock.monotonic()
        stop = math.floor(now_s - self._delay_s) + 1
        seconds, self._next_second = range(self._next_second, stop)[-_KEPT_REPORTS:], stop
        reports = []
        for second in seconds:
            tick, heard_at_s = second * rack.tick_rate_hz, monotonic_s - (now_s - second - self._delay_s)
            if rack.active("gps_silent", tick):
                continue
            if rack.active("gps_no_fix", tick):
                reports.append(Report(heard_at_s, problem="GPS has no fix; check its antenna"))
            else:
                wrong = rack.active("gps_wrong_date", tick)
                reports.append(Report(heard_at_s, second + (wrong.amount if wrong else 0)))
        return reports

    def close(self) -> None:
        """Nothing is held open."""
