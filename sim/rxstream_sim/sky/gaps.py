"""The gaps that scripted faults leave in a recording, which is made without a radio."""

import dataclasses
from collections.abc import Iterable, Iterator

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream_sim.sky.faults import SAMPLE_KINDS, ScriptedFault
from rxstream_sim.sky.timeline import Span

_LOSSES = ("packet_loss", "time_jump")
_RESTARTS = ("overflow", "bad_packet", "alignment", "broken_chain")
#: What the driver takes to drain a stream and have a start accepted. It then waits for a whole second.
_RESTART_S = 0.3


def recorded_gaps(faults: Iterable[ScriptedFault], site: Site, holds_floats: bool) -> list[ScriptedFault]:
    """Raises ``UserError`` for a fault that a recording cannot show."""
    gaps, rate_hz = [], site.sample_rate_hz
    for fault in faults:
        if fault.kind == "nan" and not holds_floats:
            raise UserError(f"{fault.place}.kind: int16 cannot hold nan; record with --float, or use padding")
        if fault.kind == "gap":
            gaps.append(fault)
        elif fault.kind in _LOSSES + _RESTARTS:
            # These strike every channel of a radio.
            shared = [radio.antennas for radio in site.radio if fault.antennas.intersection(radio.antennas)]
            resumes = -(-(fault.start + round(_RESTART_S * rate_hz)) // rate_hz) * rate_hz
            stop = fault.stop if fault.kind in _LOSSES else resumes
            gaps.append(dataclasses.replace(fault, stop=stop, antennas=fault.antennas.union(*shared)))
        elif fault.kind not in SAMPLE_KINDS:
            raise UserError(f"{fault.place}.kind: {fault.kind} needs a live radio; for a recording, script a gap")
    return gaps


def kept_spans(gaps: Iterable[ScriptedFault], antenna: int, wanted: Span) -> Iterator[Span]:
    """What is left of ``wanted``. The gaps must be in order of their starts."""
    start = wanted.start
    for gap in gaps:
        if antenna in gap.antennas and gap.stop > start and gap.start < wanted.stop:
            if gap.start > start:
                yield Span(start, gap.start)
            start = gap.stop
    if start < wanted.stop:
        yield Span(start, wanted.stop)
