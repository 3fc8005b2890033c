"""Asks each of a site's sources of time once, for ``doctor``. Only a running driver can check the PPS."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.radio.agreement import GPS_REMEDY, seconds_ahead
from rxstream.radio.board import Board
from rxstream.radio.gps import Gpsd
from rxstream.radio.gps_time import FIRST_REPORT_S, GpsSource, GpsTime
from rxstream.radio.gpsdo import Gpsdo
from rxstream.radio.host_time import kernel_error_bound_s
from rxstream.radio.octoclock import open_octoclock
from rxstream.radio.trouble import DeviceTrouble, explain
from rxstream.radio.uhd_import import load_uhd

_POLL_S = 0.05
_SYNCHRONISE = "synchronise the host by NTP, with chrony or systemd-timesyncd"


class Check(NamedTuple):
    """What was found of one source of time."""

    name: str
    state: Literal["ok", "skipped", "warning", "problem"]
    finding: str
    cure: str = ""


def probe_time(site: Site, radios: Sequence[Radio] = ()) -> list[Check]:
    """Check each GPS receiver, and then the host's clock against them. A GPSDO is read by opening these ``radios``."""
    if site.acquisition.time_source == "internal":
        return [Check("gpsd", "skipped", "acquisition.time_source is internal")]
    checks: list[Check] = []
    host_ahead_seconds: dict[str, int] = {}
    for name, device, source in _open_sources(site, radios, checks):
        with contextlib.closing(source):
            gps = GpsTime(source, site.gps, time)
            gps.await_fix(FIRST_REPORT_S)
            while gps.is_awaited:
                time.sleep(_POLL_S)
                gps.update()
        if (host_error_s := gps.host_error_s) is None:
            finding, _, cure = str(gps.problem).rpartition("; ")
            checks.append(Check(name, "problem", f"{device}: {finding}" if name == "gpsdo" else finding, cure))
        else:
            checks.append(Check(name, "ok", f"a fresh fix from {device}"))
            host_ahead_seconds[device] = seconds_ahead(host_error_s)
    return [*checks, _check_host(host_ahead_seconds, kernel_error_bound_s())]


def _open_sources(site: Site, radios: Sequence[Radio], checks: list[Check]) -> Iterator[tuple[str, str, GpsSource]]:
    """Each source's name, its device in words, and the source. One that cannot be opened is noted in ``checks``."""
    settings, names = site.gps, site.gps.sources_with(site.acquisition)
    if "gpsd" in names:
        yield "gpsd", f"gpsd at {settings.host}:{settings.port}", Gpsd(settings)
    if "octoclock" in names:
        yield "octoclock", f"the OctoClock at {settings.octoclock}", open_octoclock(settings.octoclock, load_uhd())
    if "gpsdo" not in names:
        return
    if not radios:
        checks.append(Check("gpsdo", "skipped", "it is read through its radio; see `rxstream status`"))
    for radio in radios:
        gpsdo = Gpsdo(time)
        try:
            gpsdo.attach(Board(load_uhd(), site, radio))
        except (DeviceTrouble, RuntimeError) as trouble:
            problem, remedy = explain(trouble)
            checks.append(Check("gpsdo", "problem", f"radio {radio.name}: {problem}", remedy))
        else:
            yield "gpsdo", f"the GPSDO of radio {radio.name}", gpsdo


def _check_host(ahead_seconds: Mapping[str, int], error_bound_s: float) -> Check:
    is_synchronised = math.isfinite(error_bound_s)
    state = f"synchronised to {error_bound_s:.3f} s" if is_synchronised else "not synchronised"
    if errors := [f"{ahead:+d} s from the time of {device}" for device, ahead in ahead_seconds.items() if ahead]:
        cure = GPS_REMEDY if is_synchronised else f"{_SYNCHRONISE}; if this stays, {GPS_REMEDY}"
        return Check("host clock", "problem", f"it is {state}, and {' and '.join(errors)}", cure)
    finding = f"it is {state}, and {'agrees with GPS on the second' if ahead_seconds else 'no GPS was heard'}"
    if is_synchronised:
        return Check("host clock", "ok", finding)
    return Check("host clock", "warning", f"{finding}; time locks only if it also agrees with the PPS", _SYNCHRONISE)
