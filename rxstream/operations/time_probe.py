"""Asks each of a site's sources of time once, for ``doctor``. Only a running driver can check the PPS."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping

from rxstream.config import Site
from rxstream.operations.finding import Finding
from rxstream.radio.agreement import GPS_REMEDY, seconds_ahead
from rxstream.radio.gps import Gpsd
from rxstream.radio.gps_time import FIRST_REPORT_S, GpsSource, GpsTime
from rxstream.radio.host_time import kernel_error_bound_s
from rxstream.radio.octoclock import open_octoclock
from rxstream.radio.uhd_import import load_uhd

_POLL_S = 0.05
_SYNCHRONISE = "synchronise the host by NTP, with chrony or systemd-timesyncd"


def probe_time(site: Site) -> list[Finding]:
    """Check each GPS receiver, and then the host's clock against them. It opens no radio."""
    if site.acquisition.time_source == "internal":
        return [Finding("gpsd", "skipped", "acquisition.time_source is internal")]
    findings: list[Finding] = []
    host_ahead_seconds: dict[str, int] = {}
    for name, device, source in _open_sources(site):
        with contextlib.closing(source):
            gps = GpsTime(source, site.gps, time)
            gps.await_fix(FIRST_REPORT_S)
            while gps.is_awaited:
                time.sleep(_POLL_S)
                gps.update()
        if (host_error_s := gps.host_error_s) is None:
            words, _, cure = str(gps.problem).rpartition("; ")
            findings.append(Finding(name, "problem", words, cure))
        else:
            findings.append(Finding(name, "ok", f"a fresh fix from {device}"))
            host_ahead_seconds[device] = seconds_ahead(host_error_s)
    if "gpsdo" in site.gps.sources_with(site.acquisition):
        findings.append(Finding("gpsdo", "skipped", "it is read through its radio; see `rxstream status`"))
    return [*findings, _check_host(host_ahead_seconds, kernel_error_bound_s())]


def _open_sources(site: Site) -> Iterator[tuple[str, str, GpsSource]]:
    """The name, the device in words, and the source of each receiver that is not inside a radio."""
    settings, names = site.gps, site.gps.sources_with(site.acquisition)
    if "gpsd" in names:
        yield "gpsd", f"gpsd at {settings.host}:{settings.port}", Gpsd(settings)
    if "octoclock" in names:
        yield "octoclock", f"the OctoClock at {settings.octoclock}", open_octoclock(settings.octoclock, load_uhd())


def _check_host(ahead_seconds: Mapping[str, int], error_bound_s: float) -> Finding:
    is_synchronised = math.isfinite(error_bound_s)
    state = f"synchronised to {error_bound_s:.3f} s" if is_synchronised else "not synchronised"
    if errors := [f"{ahead:+d} s from the time of {device}" for device, ahead in ahead_seconds.items() if ahead]:
        cure = GPS_REMEDY if is_synchronised else f"{_SYNCHRONISE}; if this stays, {GPS_REMEDY}"
        return Finding("host clock", "problem", f"it is {state}, and {' and '.join(errors)}", cure)
    words = f"it is {state}, and {'agrees with GPS on the second' if ahead_seconds else 'no GPS was heard'}"
    if is_synchronised:
        return Finding("host clock", "ok", words)
    return Finding("host clock", "warning", f"{words}; time locks only if it also agrees with the PPS", _SYNCHRONISE)
