"""Checks that a host can run its part of a site. It opens no radio, and leaves nothing behind."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.operations import daemon_costs, usb
from rxstream.operations.buffers import needed_limits
from rxstream.operations.cpu import judge_costs
from rxstream.operations.finding import Finding
from rxstream.operations.headroom import StageCosts, measure_stages
from rxstream.operations.host import require_reachable_sources, usrps_of
from rxstream.operations.time_probe import probe_time
from rxstream.processes import usable_cores
from rxstream.radio import uhd_import
from rxstream.radio.models import check_radio
from rxstream.storage import fault_log
from rxstream.storage.data_rates import QUIET_CELLS, level0_bytes_per_s, storm_cells
from rxstream.storage.room import LAYOUTS, Room, days_words, folder_of, recorded_bytes
from rxstream.stream.endpoints import address_of, senders_of, sources_of
from rxstream.stream.keys import key_directory
from rxstream.stream.security import CurveClient, CurveServer, uses_curve
from rxstream.timebase import SECONDS_PER_HOUR

KERNEL_SETTINGS = Path("/proc/sys")


def examine(site: Site | None, daemons: Sequence[str]) -> Iterator[Finding]:
    """Without a site, only what any host of a USRP needs."""
    if site is None:
        yield from (check_uhd(), check_socket_buffers())
        yield from _skipped("it depends on the site; give --config", "gpsd", "streams", "disk", "cpu")
        return
    if not set(daemons) & set(senders_of(site, "iq")):
        yield from _skipped("no radio is on this host", "uhd", "gpsd", "buffers")
    elif not site.acquisition.uses_uhd:
        yield from _skipped(f"the driver is {site.acquisition.driver}", "uhd", "gpsd", "buffers")
    else:
        yield from (check_uhd(site, daemons), *check_time(site), check_socket_buffers(site, daemons))
    if usb.usb_radios(site, daemons):
        yield check_usb(site, daemons)
    yield check_streams(site, daemons)
    yield with_days_of_room(check_disk(site, "record" in daemons), site, daemons)
    costs = measure_stages(site) if {"decode", "locate"} & set(daemons) else StageCosts(0, 0, 0)
    findings = list(judge_costs(site, daemons, costs, usable_cores(), daemon_costs.host_slowness()))
    yield from findings or _skipped("no daemon of this host has a known cost", "cpu")


def check_uhd(site: Site | None = None, daemons: Sequence[str] = ()) -> Finding:
    """Also finds the mistakes in the radios' settings for which their daemons would refuse to start."""
    try:
        uhd_import.load_uhd()
        if site:
            for radio in usrps_of(site, daemons):
                check_radio(site, radio)
    except UserError as error:
        return _problem("uhd", error)
    return Finding("uhd", "ok", f"UHD loads, with NumPy {np.__version__}")


def check_usb(site: Site, daemons: Sequence[str]) -> Finding:
    try:
        usb.require_devices(len(usb.usb_radios(site, daemons)))
        usb.require_images(site, uhd_import.load_uhd())
    except UserError as error:
        return _problem("usb", error)
    return Finding("usb", "ok", "this user may open the radios on USB, and read their images")


def check_time(site: Site) -> list[Finding]:
    """Each GPS receiver that can be asked without opening a radio, and the host's clock against them."""
    try:
        return probe_time(site)
    except UserError as error:
        # An OctoClock is read through UHD, which may be missing.
        return [_problem("octoclock", error)]


def check_gpsd(site: Site) -> Finding:
    """gpsd's own finding among those of ``check_time``."""
    unused = Finding("gpsd", "skipped", "gps.sources does not name it")
    return next((finding for finding in check_time(site) if finding.check == "gpsd"), unused)


def check_socket_buffers(site: Site | None = None, daemons: Sequence[str] = ()) -> Finding:
    if site and all(radio.is_usb for radio in usrps_of(site, daemons)):
        return Finding("buffers", "skipped", "no radio of this host is on Ethernet")
    try:
        wanted = needed_limits(site, daemons)
        found = {name: int((KERNEL_SETTINGS / name.replace(".", "/")).read_text()) for name in wanted}
    except UserError as error:
        return _problem("buffers", error)
    except OSError:
        return Finding("buffers", "skipped", "the kernel does not show its limits here")
    if small := [name for name in wanted if found[name] < wanted[name]]:
        settings = " ".join(f"{name}={wanted[name]}" for name in small)
        words = " and ".join(f"{name} is {found[name]}" for name in small) + ", so a short stall loses packets"
        return Finding("buffers", "warning", words, f"run `sysctl -w {settings}`; `rxstream install` makes that last")
    return Finding("buffers", "ok", f"sockets may have {min(found.values()) / 2**20:.0f} MiB")


def check_streams(site: Site, daemons: Sequence[str]) -> Finding:
    """Reads the keys as the daemons will, and opens no socket."""
    sources = {source for daemon in daemons for source in sources_of(site, daemon)}
    involved = sorted({*daemons, *sources})
    secured = [daemon for daemon in involved if uses_curve(site, daemon)]
    try:
        require_reachable_sources(site, daemons)
        for daemon in secured:
            if daemon in daemons:
                CurveServer(site, daemon)
            if daemon in sources:
                CurveClient(site, daemon)
    except UserError as error:
        return _problem("streams", error)
    if secured:
        return Finding("streams", "ok", f"the CURVE keys in {key_directory(site)} serve {', '.join(secured)}")
    if exposed := [daemon for daemon in involved if not address_of(site, daemon).is_local]:
        words = f"anyone on the network can read, or pose as, {', '.join(exposed)}"
        return Finding("streams", "warning", words, "remove stream.security, and run `rxstream keys`")
    return Finding("streams", "ok", "every address is local, so no keys are needed")


def check_disk(site: Site, records: bool) -> Finding:
    folder, record = site.output.directory, site.record
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        written = [place for place in (*folder.glob("level[012]"), *folder.glob(fault_log.FOLDER)) if place.is_dir()]
        for place in (existing, *written):
            with tempfile.TemporaryFile(dir=place):
                pass
        free_gb = shutil.disk_usage(existing).free / 1e9
        held_gb = recorded_bytes(folder_of(site, "record").glob("*/????-??-??T*")) / 1e9 if records else 0
    except OSError as error:
        cure = "give the folder and all in it to the user of the daemons, or change output.directory"
        return Finding("disk", "problem", f"{folder} cannot be written: {error.strerror}", cure)
    room = f"{folder} has {free_gb:.1f} GB free"
    if free_gb <= record.min_free_gb:
        cure = "free some space, or change output.directory"
        return Finding("disk", "problem", f"{room}, under record.min_free_gb = {record.min_free_gb:g}", cure)
    if not records:
        return Finding("disk", "ok", room)
    gb_per_hour = level0_bytes_per_s(site) * SECONDS_PER_HOUR / 1e9
    # What the ring already holds is room for it too.
    usable_gb = free_gb - record.min_free_gb + held_gb
    room += f", and room for {usable_gb / gb_per_hour:.1f} hours of Level 0 at {gb_per_hour:.1f} GB an hour"
    limits_gb = [limit for limit in (record.max_gb, (record.max_hours or 0) * gb_per_hour) if limit]
    cure = f"set record.max_gb well under {usable_gb:.0f}, to leave room for Levels 1 and 2"
    if not limits_gb:
        return Finding("disk", "warning", f"{room}; with no ring, recording pauses after that", cure)
    if min(limits_gb) > usable_gb:
        return Finding("disk", "problem", f"{room}; the ring needs {min(limits_gb):.1f} GB", cure)
    return Finding("disk", "ok", f"{room}; the ring needs {min(limits_gb):.1f} GB")


def with_days_of_room(disk: Finding, site: Site, daemons: Sequence[str]) -> Finding:
    """The disk's finding, with how long the daemons can go on storing. Of several disks, the first to fill counts."""
    storing = [name for name in daemons if name == "record" or name in LAYOUTS]
    try:
        rooms = [Room(site, folder_of(site, name), storing) for name in storing]
    except OSError as error:
        unknown = Finding("disk", "warning", f"the days of room are unknown: {error}", "check the disk")
        return _joined(disk, unknown)
    if not rooms:
        return disk
    fullest = min(rooms, key=_days_or_inf)
    recent, days = _days_or_inf(fullest), {}
    if {"decode", "locate"} & set(storing):
        for sky, cells in (("under a quiet sky", QUIET_CELLS), ("in a storm", storm_cells(site))):
            days[sky] = min(_days_or_inf(room, cells) for room in rooms)
    if recent not in days.values():
        days["at the present rate"] = recent
    words = "days of room: " + ", ".join(f"{days_words(count)} {sky}" for sky, count in days.items())
    if recent < site.retention.warn_days:
        return _joined(disk, Finding("disk", "warning", words, fullest.remedy))
    return _joined(disk, Finding("disk", "ok", words))


def _days_or_inf(room: Room, cells: int | None = None) -> float:
    days = room.days(cells)
    return math.inf if days is None else days


def _joined(first: Finding, second: Finding) -> Finding:
    """One finding with the words of both. The first keeps its verdict and cure unless all is well with it."""
    return replace(second if first.verdict == "ok" else first, words=f"{first.words}; {second.words}")


def _problem(check: str, error: UserError) -> Finding:
    """A user's error gives its cure after a semicolon."""
    words, _, cure = str(error).partition("; ")
    return Finding(check, "problem", words, cure)


def _skipped(reason: str, *checks: str) -> Iterator[Finding]:
    return (Finding(check, "skipped", reason) for check in checks)
