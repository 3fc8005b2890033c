"""Weighs a radio's clock against the other sources of time. This is arithmetic alone: it reads no clock.

The radio's seconds begin at its PPS, so two things can be wrong: where in the second the PPS falls, and which second
it was given. Only the host's clock is fine enough to check the first, since a GPS report comes at some unknown point
in the second that it names. The host and the GPS receivers all vote on the second.
"""

import enum
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rxstream.config.gps import Gps
from rxstream.products import Timing

#: A report is taken to come from this long before the second that it names until this long before the next.
_EARLY_REPORT_S = 0.05
#: A clock that is known to better than this can tell one second from the next.
_HALF_SECOND_S = 0.5
RECEIVER_NAMES = {"gpsd": "gpsd", "gpsdo": "the GPSDO", "octoclock": "the OctoClock"}
_PPS_REMEDY = "check that the PPS comes from a clock that is locked to GPS"
GPS_REMEDY = "give GPS 13 minutes after a cold start to learn the leap seconds, and then restart its receiver"


class Offset(NamedTuple):
    """How far one clock is ahead of another, and the most by which that figure can be out."""

    ahead_s: float
    uncertainty_s: float = 0.0

    def minus(self, other: "Offset") -> "Offset":
        return Offset(self.ahead_s - other.ahead_s, self.uncertainty_s + other.uncertainty_s)

    def is_surely(self, ahead_s: float, tolerance_s: float) -> bool:
        return abs(self.ahead_s - ahead_s) + self.uncertainty_s <= tolerance_s

    def may_be(self, ahead_s: float, tolerance_s: float) -> bool:
        return abs(self.ahead_s - ahead_s) - self.uncertainty_s <= tolerance_s


class Backing(enum.IntEnum):
    """What stands behind a choice of the second, from the weakest to the strongest."""

    HOST = 0
    GPS = 1
    #: A host whose seconds begin with the PPS is seldom that way by chance, while GPS does err by whole seconds.
    HOST_ON_THE_PPS = 2
    SYNCHRONISED_HOST = 3
    VERIFIED_EARLIER = 4
    AGREEMENT = 5


@dataclass(frozen=True)
class Readings:
    """The radio's clock, as each source sees it."""

    #: The radio's time minus the host's.
    host: Offset
    #: The kernel's bound on the error of the host's clock; infinite if that clock is not synchronised.
    host_error_bound_s: float
    #: For each receiver that has a fix: the radio's time when a report came, minus the time in the report.
    report_lags_s: Mapping[str, float]
    #: The radio's time minus a time that was verified earlier and has been counted on since, if there is one.
    earlier: Offset | None = None
    #: Whether the sources last agreed within the holdover limit, and have not disagreed since.
    may_hold_over: bool = False


@dataclass(frozen=True)
class Verdict:
    """What the sources make of a radio's clock."""

    quality: Timing
    #: The best guess of the whole seconds by which the radio is ahead, and what backs it.
    ahead_seconds: int
    backing: Backing
    #: Which sources disagree, and the remedy.
    alarm: str | None = None
    #: Set if the host's clock has moved away from a time that was verified.
    host_warning: str | None = None
    #: Whether the alarm says only that the radio's time could not be read closely enough.
    is_undecided: bool = False


def seconds_ahead(report_lag_s: float) -> int:
    """The whole seconds by which a clock is ahead of GPS, given how long after its own time a report came."""
    return math.floor(report_lag_s + _EARLY_REPORT_S)


def host_refutes(readings: Readings, ahead_seconds: int, settings: Gps) -> bool:
    """Whether the host is synchronised well enough to prove that the radio is not this far ahead."""
    return not readings.host.may_be(ahead_seconds, settings.max_pps_offset_seconds + readings.host_error_bound_s)


def judge(readings: Readings, settings: Gps) -> Verdict:
    """Time is locked if the host agrees with the PPS, or once did, and a majority with a receiver in it agrees."""
    host, tolerance_s = readings.host, settings.max_pps_offset_seconds
    votes = {name: seconds_ahead(lag_s) for name, lag_s in readings.report_lags_s.items()}
    ahead, backing = _best_guess(readings, votes, settings)
    if backing < Backing.VERIFIED_EARLIER:
        if not host.is_surely(ahead, tolerance_s) and host.uncertainty_s > tolerance_s / 2 and host.may_be(ahead, 0):
            slow = "time is unlocked: the radio answers too slowly to check its clock; free some processor time"
            return Verdict(Timing.UNLOCKED, ahead, backing, slow, is_undecided=True)
        return Verdict(Timing.UNLOCKED, ahead, backing, _against_the_host(readings, votes, settings))

    dissent = {name: ahead - vote for name, vote in votes.items() if vote != ahead}
    alarm = host_warning = None
    if not host.may_be(ahead, tolerance_s):
        error_s = ahead - host.ahead_s
        host_warning = (
            f"the host's clock is {error_s:+.{0 if abs(error_s) >= 10 else 2}f} s from GPS time as it was verified; "
            "synchronise it by NTP before the next start"
        )
    if backing == Backing.AGREEMENT:
        quality = Timing.LOCKED
        if dissent:
            majority = [RECEIVER_NAMES[name] for name in votes if name not in dissent]
            alarm = f"{_errors(dissent)}, and is outvoted by {_listed([*majority, 'the host'])}; {GPS_REMEDY}"
    elif dissent:
        quality = Timing.UNLOCKED
        alarm = (
            f"time is unlocked: by the time that was verified earlier, {_errors(dissent)}; {GPS_REMEDY}"
            if host_warning
            else _against_the_host(readings, votes, settings)
        )
    else:
        quality = Timing.HOLDOVER if readings.may_hold_over else Timing.UNLOCKED
    return Verdict(Timing.UNLOCKED if ahead else quality, ahead, backing, alarm, host_warning)


def _best_guess(readings: Readings, votes: Mapping[str, int], settings: Gps) -> tuple[int, Backing]:
    host, tolerance_s = readings.host, settings.max_pps_offset_seconds
    by_host, by_earlier = round(host.ahead_s), _carried_on(readings, settings)
    host_agrees = host.is_surely(by_host, tolerance_s)
    for ahead in (by_host if host_agrees else None, by_earlier):
        if ahead is None:
            continue
        backers = [name for name, vote in votes.items() if vote == ahead]
        independent = sum(not (name == "gpsd" and settings.host_follows_gpsd) for name in backers)
        if independent and independent + (host_agrees and ahead == by_host) > len(votes) - len(backers):
            return ahead, Backing.AGREEMENT
    if by_earlier is not None:
        return by_earlier, Backing.VERIFIED_EARLIER
    if readings.host_error_bound_s < _HALF_SECOND_S:
        return by_host, Backing.SYNCHRONISED_HOST
    if host.may_be(by_host, tolerance_s):
        return by_host, Backing.HOST_ON_THE_PPS
    by_gps = min(votes.values(), key=lambda vote: abs(vote - host.ahead_s), default=None)
    if by_gps is not None and abs(by_gps - host.ahead_s) <= settings.max_host_offset_seconds:
        return by_gps, Backing.GPS
    return by_host, Backing.HOST


def _carried_on(readings: Readings, settings: Gps) -> int | None:
    """The seconds by which the radio is ahead of the time that was verified earlier, if that time still counts."""
    earlier, tolerance_s = readings.earlier, settings.max_pps_offset_seconds
    if earlier is None or host_refutes(readings, ahead := round(earlier.ahead_s), settings):
        return None
    # After a long outage it can still name the second, but needs the host to place the PPS.
    names_the_second = earlier.uncertainty_s < _HALF_SECOND_S and earlier.may_be(ahead, tolerance_s)
    places_the_pps = earlier.is_surely(ahead, tolerance_s) or readings.host.is_surely(ahead, tolerance_s)
    return ahead if names_the_second and places_the_pps else None


def _against_the_host(readings: Readings, votes: Mapping[str, int], settings: Gps) -> str | None:
    """The alarm for sources that differ from the host's clock, if any does."""
    host, tolerance_s, bound_s = readings.host, settings.max_pps_offset_seconds, readings.host_error_bound_s
    by_host = round(host.ahead_s)
    # With the PPS off the second, a sound receiver can differ from the host by nearly one.
    errors_s = {name: host.ahead_s - vote for name, vote in votes.items()}
    dissent = {name: round(error_s) for name, error_s in errors_s.items() if abs(error_s) >= 1 - tolerance_s}
    facts, remedies, host_is_sure = [], [], bound_s < _HALF_SECOND_S
    if not host.is_surely(by_host, tolerance_s):
        late_s = by_host - host.ahead_s
        facts.append(f"the PPS is {abs(late_s):.2f} s {'late' if late_s > 0 else 'early'}")
        remedies.append(_PPS_REMEDY)
        host_is_sure = host_refutes(readings, by_host, settings)
    if dissent:
        facts.append(_errors(dissent))
        remedies.append(GPS_REMEDY)
    if not facts:
        return None
    if host_is_sure:
        blame = "the host is synchronised, so"
    else:
        state = "not synchronised" if math.isinf(bound_s) else f"synchronised only to {bound_s:.2f} s"
        blame = f"the host is {state}, so either may be wrong; synchronise it by NTP, and if this stays,"
    return f"time is unlocked: by the host's clock, {_listed(facts)}; {blame} {'; '.join(remedies)}"


def _errors(errors_seconds: Mapping[str, int]) -> str:
    return _listed(
        f"{RECEIVER_NAMES[name]} is {abs(error)} s {'ahead' if error > 0 else 'behind'}"
        for name, error in errors_seconds.items()
    )


def _listed(phrases: Iterable[str]) -> str:
    return " and ".join(phrases)
