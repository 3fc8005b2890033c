"""Gathers what each source says of a radio's clock, and remembers the time that they last agreed on."""

import math

from rxstream.config import Site
from rxstream.radio.agreement import Backing, Offset, Readings, Verdict, host_refutes, judge
from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import FIRST_REPORT_S, GpsSource, GpsTime
from rxstream.radio.gpsdo import Gpsdo
from rxstream.radio.host_time import HostTime

#: The host's monotonic clock keeps a verified time while the radio is closed. A common crystal is better than this.
_HOST_DRIFT = 100e-6


class TimeSources:
    """The host's clock and the site's GPS receivers. Call ``update`` often.

    A ``lead`` is the time of a clock whose seconds begin at the PPS, minus the host's monotonic clock.
    """

    def __init__(self, site: Site, clock: Clock, gpsd: GpsSource | None, octoclock: GpsSource | None) -> None:
        self._settings, self._clock = site.gps, clock
        self._host, self._gpsdo = HostTime(clock), Gpsdo(clock)
        self._sources = {"gpsd": gpsd, "gpsdo": self._gpsdo, "octoclock": octoclock}
        self._receivers = {
            name: GpsTime(source, site.gps, clock)
            for name in site.gps.sources_with(site.acquisition)
            if (source := self._sources[name])
        }
        self._is_attached = False
        #: What backs the second that the open radio was set to, at the strongest that it has been.
        self._backing = Backing.HOST
        #: The open radio's time minus the verified time. Its counter and its PPS keep this from changing.
        self._radio_error: Offset | None = None
        #: The verified time minus the monotonic clock, and when that was last known.
        self._verified: Offset | None = None
        self._verified_at_s = self._agreed_at_s = -math.inf
        if "octoclock" in self._receivers:
            self._receivers["octoclock"].await_fix(FIRST_REPORT_S)

    @property
    def receivers(self) -> dict[str, GpsTime]:
        """Those that can be heard, by their names in ``gps.sources``."""
        return {name: gps for name, gps in self._receivers.items() if name != "gpsdo" or self._is_attached}

    @property
    def is_awaited(self) -> bool:
        """Whether a receiver may yet give its first fix."""
        return any(gps.is_awaited for gps in self.receivers.values())

    @property
    def agreement_age_s(self) -> float:
        """Since the last fix on which the sources agreed; infinite if they have disagreed since."""
        return self._clock.monotonic() - self._agreed_at_s

    def update(self) -> None:
        self._host.update()
        for gps in self._receivers.values():
            gps.update()

    def attach(self, board: BoardTime) -> None:
        """Call when the radio has been opened."""
        self._is_attached = True
        if "gpsdo" in self._receivers:
            self._gpsdo.attach(board)
            self._receivers["gpsdo"].await_fix(FIRST_REPORT_S)

    def detach(self) -> None:
        """Call when the radio is to be closed."""
        self._is_attached, self._radio_error = False, None
        self._gpsdo.detach()

    def close(self) -> None:
        for source in filter(None, self._sources.values()):
            source.close()

    def name_edge(self, edge: Offset) -> int:
        """The best guess of the Unix second that began at a PPS edge, whose monotonic time is given."""
        self._host.update()
        # The edge is known only roughly. Without this allowance, a second that the sources agree on could be passed
        # over here, and the radio be opened again and again to correct it.
        tolerance_s = self._settings.max_pps_offset_seconds + 2 * edge.uncertainty_s
        lenient = self._settings.model_copy(update={"max_pps_offset_seconds": tolerance_s})
        # A clock that read zero at the edge is behind by just that second.
        verdict = judge(self._readings(Offset(0).minus(edge)), lenient)
        self._backing = verdict.backing
        return -verdict.ahead_seconds

    def judge_radio(self, lead: Offset) -> Verdict:
        """The verdict on the open radio's clock. What it proves or disproves is remembered."""
        readings = self._readings(lead)
        verdict = judge(readings, self._settings)
        ahead = verdict.ahead_seconds
        if not ahead:
            self._backing = max(self._backing, verdict.backing)
        if verdict.backing >= Backing.VERIFIED_EARLIER:
            # Without the host, what is left of the error is handed on, so that small steps of the PPS add up.
            is_exact = readings.host.is_surely(ahead, self._settings.max_pps_offset_seconds)
            self._radio_error = Offset(ahead) if is_exact or readings.earlier is None else readings.earlier
            self._verified, self._verified_at_s = lead.minus(self._radio_error), self._clock.monotonic()
        elif readings.earlier and host_refutes(readings, round(readings.earlier.ahead_s), self._settings):
            self._radio_error = self._verified = None
        if verdict.backing == Backing.AGREEMENT:
            self._agreed_at_s = self._clock.monotonic() - min(gps.age_s for gps in self._receivers.values())
        elif verdict.alarm and not verdict.is_undecided:
            self._agreed_at_s = -math.inf
        return verdict

    def calls_for_setting(self, verdict: Verdict) -> bool:
        """Whether to set the radio again. A guess must be better backed than the last, so guesses cannot take turns."""
        is_better = verdict.backing == Backing.AGREEMENT or verdict.backing > self._backing
        return verdict.ahead_seconds != 0 and is_better

    def _readings(self, lead: Offset) -> Readings:
        # The latest that the lead allows, since a report can be late but never early.
        latest_s = lead.ahead_s + lead.uncertainty_s
        return Readings(
            host=lead.minus(self._host.offset),
            host_error_bound_s=self._host.error_bound_s(),
            report_lags_s={name: latest_s - gps.offset_s for name, gps in self.receivers.items() if gps.has_fix},
            earlier=None if self._host.has_just_leapt else self._radio_error or self._error_by_memory(lead),
            may_hold_over=self.agreement_age_s <= self._settings.holdover_seconds,
        )

    def _error_by_memory(self, lead: Offset) -> Offset | None:
        if self._verified is None:
            return None
        drift = Offset(0, _HOST_DRIFT * (self._clock.monotonic() - self._verified_at_s))
        return lead.minus(self._verified).minus(drift)
