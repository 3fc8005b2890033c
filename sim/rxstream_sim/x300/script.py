"""A rehearsal's faults: which can be done on the wire, and the lines that announce them."""

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.timebase import format_sample
from rxstream_sim.sky.faults import ScriptedFault

_ON_THE_DOUBLE = 'try it with acquisition.driver = "simulated"'
#: Why each of these kinds cannot be done on the wire, and what to do.
_REFUSED = {
    "nan": "a radio gives integers; use padding",
    "alignment": f"UHD raises it only after 1000 packets of channels that disagree; {_ON_THE_DOUBLE}",
    "broken_chain": f"no X300 causes it under UHD 4; {_ON_THE_DOUBLE}",
    "mistune": f"UHD works out the frequency that it reports, and never asks the radio; {_ON_THE_DOUBLE}",
    "wrong_stamps": f"it acts inside the driver; {_ON_THE_DOUBLE}",
}
_GPSD_KINDS = ("gps_silent", "gps_no_fix", "gps_wrong_date")


class Script:
    """Holds the faults that are still to be announced."""

    def __init__(self, site: Site, serves_gpsd: bool) -> None:
        self._site, self._serves_gpsd = site, serves_gpsd
        #: At each sample, a line.
        self._lines: list[tuple[int, str]] = []

    def add(self, fault: ScriptedFault, now_sample: int) -> None:
        """Raises ``UserError`` for a fault that this rehearsal cannot have."""
        self._check(fault)
        struck = [radio.name for radio in self._site.radio if fault.antennas.intersection(radio.antennas)]
        whom = "gpsd's receiver" if fault.kind in _GPSD_KINDS else ", ".join(struck)
        if (fault.start if fault.is_instant else fault.stop) < now_sample:
            self._lines.append((fault.start, f"{fault.kind} will not strike {whom}: its time had already passed"))
            return
        self._lines.append((fault.start, f"{fault.kind} strikes {whom}"))
        if not fault.is_open_ended:
            self._lines.append((fault.stop, f"{fault.kind} of {whom} ends"))

    def due_lines(self, now_sample: int) -> list[str]:
        """A line for each fault that has begun or ended since the last call."""
        due = sorted(entry for entry in self._lines if entry[0] <= now_sample)
        self._lines = [entry for entry in self._lines if entry[0] > now_sample]
        return [f"{format_sample(sample, self._site.sample_rate_hz)} {text}" for sample, text in due]

    def _check(self, fault: ScriptedFault) -> None:
        if reason := _REFUSED.get(fault.kind):
            raise UserError(f"{fault.place}.kind: {fault.kind} cannot be done on the wire, as {reason}")
        if fault.kind in _GPSD_KINDS:
            if not self._serves_gpsd:
                raise UserError(
                    f"{fault.place}.kind: {fault.kind} needs the simulated gpsd, which is not served; "
                    "have gpsd in gps.sources, and leave out --no-gpsd"
                )
            if not all(fault.antennas.intersection(radio.antennas) for radio in self._site.radio):
                raise UserError(f"{fault.place}: all radios share one gpsd, so remove `radio` and `antennas`")
