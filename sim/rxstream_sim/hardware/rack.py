"""What outlasts any opening of a simulated radio: its sky, its cables, its faults and its command queue."""

import math
import weakref

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.radio.clock import Clock
from rxstream.timebase import to_sample
from rxstream_sim.sky import Sky, Synthesiser
from rxstream_sim.sky.faults import ScriptedFault, script_faults
from rxstream_sim.sky.spoiler import Spoiler, Voltages


def fault_origin(sky: Sky, site: Site, clock: Clock) -> int:
    """The sample that a live radio's faults count from: the sky's start, or else the next second."""
    rate_hz = site.sample_rate_hz
    return to_sample(sky.start, rate_hz) if sky.start else math.ceil(clock.time()) * rate_hz


class Rack:
    """``clock`` gives true time. With ``x300_limits`` the radio makes only the rates that a real one can.

    Faults count from ``origin_sample``, which is the ``fault_origin`` if left out.
    A ``source`` gives the antennas' voltages in place of the sky, as a recording does.
    """

    def __init__(
        self,
        sky: Sky,
        site: Site,
        radio: Radio,
        clock: Clock,
        x300_limits: bool = False,
        tuning_bits: int = 24,
        origin_sample: int | None = None,
        source: Voltages | None = None,
    ) -> None:
        self.site, self.radio, self.clock = site, radio, clock
        self.x300_limits, self.tuning_bits = x300_limits, tuning_bits
        rate_hz, nominal_hz = site.sample_rate_hz, site.acquisition.master_clock_hz
        self.tick_rate_hz: int = nominal_hz if x300_limits else rate_hz * round(nominal_hz / rate_hz)
        if origin_sample is None:
            origin_sample = fault_origin(sky, site, clock)
        self._faults: dict[str, list[ScriptedFault]] = {}
        self._spoiling: list[ScriptedFault] = []
        for fault in script_faults(sky.fault, sky.source, site, origin_sample):
            self.add_fault(fault)
        self.source = source or Synthesiser(sky, site, radio.antennas)
        self.spoiler = Spoiler(sky, site, self.source, self._spoiling)
        #: Timed commands that wait for samples to pass. Only a new rack, like a power cycle, empties a full queue.
        self.queued_commands = 0
        self.command_time_is_set = False
        self.is_streaming = False
        #: The true time of each attempt to open the radio.
        self.open_attempts_s: list[float] = []
        #: Whatever holds the radio open.
        self.claims: weakref.WeakSet[object] = weakref.WeakSet()

    def add_fault(self, fault: ScriptedFault) -> None:
        """Script a fault, if it strikes this radio. A running ``Timekeeper`` must then ``follow_faults``."""
        if fault.antennas.intersection(self.radio.antennas):
            if fault.kind == "nan":
                raise UserError(f"{fault.place}.kind: a radio gives integers, so nan needs `sim record --float`")
            self._faults.setdefault(fault.kind, []).append(fault)
            self._spoiling.append(fault)

    def now_tick(self) -> int:
        """True time, in ticks of the master clock since the epoch."""
        whole_s, fraction_s = divmod(self.clock.time(), 1)
        return int(whole_s) * self.tick_rate_hz + int(fraction_s * self.tick_rate_hz)

    def tick_of(self, sample: int) -> int:
        return sample * self.tick_rate_hz // self.site.sample_rate_hz

    def sample_of(self, tick: int) -> int:
        return tick * self.site.sample_rate_hz // self.tick_rate_hz

    def faults(self, *kinds: str) -> list[ScriptedFault]:
        return [fault for kind in kinds for fault in self._faults.get(kind, ())]

    def began(self, kind: str, after_tick: int, until_tick: int) -> bool:
        """Whether a fault of this kind began between two true times."""
        return any(after_tick < self.tick_of(fault.start) <= until_tick for fault in self._faults.get(kind, ()))

    def active(self, kind: str, tick: int | None = None, cured_at_tick: int | None = None) -> ScriptedFault | None:
        """The fault in force at a true time. ``cured_at_tick`` ends any open-ended one that began before it."""
        sample = self.sample_of(self.now_tick() if tick is None else tick)
        for fault in self._faults.get(kind, ()):
            cured = cured_at_tick is not None and fault.is_open_ended and self.tick_of(fault.start) < cured_at_tick
            if fault.start <= sample < fault.stop and not cured:
                return fault
        return None
