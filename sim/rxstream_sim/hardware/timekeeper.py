"""A radio's oscillator, and the time that it counts. All values are ticks; "true" ones count from the epoch."""

import bisect
import math
from collections.abc import Iterator
from fractions import Fraction

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.sky.faults import ScriptedFault


class Timekeeper:
    """Opening the radio makes one, which starts from zero.

    At a PPS edge that loads a time, an RFNoC radio latches the time loaded. Older radios latch the time replaced.
    """

    def __init__(self, rack: Rack, latches_loaded_time: bool = True) -> None:
        self._rack, self._latches_loaded_time = rack, latches_loaded_time
        self.opened_tick = rack.now_tick()
        #: At each true tick, the time is either loaded with a value or moved by it.
        self._steps = [(self.opened_tick, True, 0)]
        self._stepping_faults: set[ScriptedFault] = set()
        self.follow_faults()

    def follow_faults(self) -> None:
        """Take in the rack's faults of the clock, those added since the last call included."""
        rack = self._rack
        #: From each true tick on: the cycles counted by then, and the cycles in a true tick.
        self._stretches: list[tuple[int, int, Fraction | int]] = [(self.opened_tick, self.opened_tick, 1)]
        edges = {rack.tick_of(edge) for fault in rack.faults("clock_drift") for edge in (fault.start, fault.stop)}
        for edge in sorted({max(edge, self.opened_tick) for edge in edges}):
            drift = rack.active("clock_drift", edge, self.opened_tick)
            self._stretches.append((edge, self.cycles(edge), 1 + Fraction(drift.amount) / 10**6 if drift else 1))
        for fault in set(rack.faults("clock_reset", "clock_jump", "reboot")) - self._stepping_faults:
            self._stepping_faults.add(fault)
            if (tick := rack.tick_of(fault.start)) > self.opened_tick:
                bisect.insort(self._steps, (tick, fault.kind != "clock_jump", round(fault.amount * rack.tick_rate_hz)))

    def cycles(self, true_tick: int) -> int:
        """The oscillator's count, which paces the samples. Setting the time does not touch it."""
        since, cycles, speed = self._stretches[max(0, bisect.bisect(self._stretches, (true_tick, math.inf)) - 1)]
        return cycles + math.floor((true_tick - since) * speed)

    def true_tick(self, cycles: int) -> int:
        index = bisect.bisect(self._stretches, cycles, key=lambda stretch: stretch[1])
        since, counted, speed = self._stretches[max(0, index - 1)]
        return since - (counted - cycles) // speed

    def offset(self, true_tick: int) -> int:
        """The radio's time minus its oscillator's count."""
        offset = 0
        for tick, loads, value in self._steps:
            if tick > true_tick:
                break
            offset = value - self.cycles(tick) if loads else offset + value
        return offset

    def time(self, true_tick: int) -> int:
        return self.cycles(true_tick) + self.offset(true_tick)

    def last_pps(self) -> int:
        """The radio's time at the latest PPS edge, or zero if there has been none since it was opened."""
        rack = self._rack
        edge = self._edge_until(rack.now_tick())
        while lost := rack.active("pps_lost", edge):
            edge = self._edge_until(rack.tick_of(lost.start) - 1)
        if edge <= self.opened_tick:
            return 0
        was_loaded = any(step[:2] == (edge, True) for step in self._steps)
        return self.time(edge) if was_loaded and self._latches_loaded_time else self.time(edge - 1) + 1

    def load_now(self, value: int) -> None:
        bisect.insort(self._steps, (self._rack.now_tick(), True, value))

    def load_at_next_pps(self, value: int) -> None:
        rack = self._rack
        edge = self._edge_after(rack.now_tick())
        while lost := rack.active("pps_lost", edge):
            edge = self._edge_after(rack.tick_of(lost.stop) - 1)
        self._steps = [step for step in self._steps if step[:2] != (edge, True)]
        bisect.insort(self._steps, (edge, True, value))

    def _edge_until(self, true_tick: int) -> int:
        return max(edge for edge in self._edges_around(true_tick) if edge <= true_tick)

    def _edge_after(self, true_tick: int) -> int:
        return min(edge for edge in self._edges_around(true_tick) if edge > true_tick)

    def _edges_around(self, true_tick: int) -> Iterator[int]:
        """The true ticks of the PPS edges of the nearest seconds. A ``pps_late`` fault moves them."""
        rate_hz = self._rack.tick_rate_hz
        for second in range(true_tick // rate_hz - 1, true_tick // rate_hz + 3):
            late = self._rack.active("pps_late", second * rate_hz)
            yield second * rate_hz + (round(late.amount * rate_hz) if late else 0)
