"""Lays out a month of a site's files, up to the present hour, in few inodes and little time.

What a daemon lists or compares is whole: every folder and hourly file, under its real name and fingerprint, with all
3,600 integrations; every ring ledger, with 3,600 entries; the metadata; and the fault logs. What is thinned:

- No integration has a cell or a row, and in Level 1 those of an hour are HDF5 links to one group.
- A beacon's seconds have one value of each field.
- Only each channel's first and last hour has all 3,600 sample files. The hours between have one.
- Sample files are hard links to the channel's last, and metadata to its last. The channels share their ledgers.
"""

import collections
import dataclasses
import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.products import Fault, IqBlock, Timing
from rxstream.storage import fault_log
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.layout import Layout
from rxstream.storage.level0.discovery import channel_names
from rxstream.storage.level0.recorder import Recorder
from rxstream.storage.level0.ring import LEDGER
from rxstream.storage.level0.writer import file_of
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.room import LAYOUTS
from rxstream.stream.endpoints import daemon_names
from rxstream.timebase import SECONDS_PER_HOUR

HOURS = 720
FAULTS_AN_HOUR = 20


def lay_out_month(site: Site, now_s: float) -> None:
    """The site's integrations must last one second."""
    stop_s = int(now_s) // SECONDS_PER_HOUR * SECONDS_PER_HOUR
    hours = range(stop_s - HOURS * SECONDS_PER_HOUR, stop_s, SECONDS_PER_HOUR)
    for stage in site.stages:
        lay_out_hours(site, LAYOUTS[stage], hours)
    lay_out_level0(site, hours)
    lay_out_faults(site, hours)


def lay_out_hours(site: Site, layout: Layout, hours: range) -> None:
    """The first day is built by rxstream's own writer. The other days are copies, with their times put right."""
    store = HourlyStore(layout, site, site.output.directory)
    for index, hour in enumerate(hours):
        path, time = store.path(hour), datetime.fromtimestamp(hour, UTC)
        if index < 24:
            build_hour(site, store, hour)
        else:
            path.parent.mkdir(exist_ok=True)
            shutil.copyfile(store.path(hours[index % 24]), path)
        with h5py.File(path, "r+") as file:
            if layout in (LEVEL1, LEVEL2):
                file["date" if layout is LEVEL1 else "info/date"][:] = [time.year, time.month, time.day]
            if layout is not LEVEL1:
                starts = (hour + np.arange(SECONDS_PER_HOUR)) * site.sample_rate_hz
                file["integrations/start_sample" if layout is LEVEL2 else "carriers/start_sample"][:] = starts
    assert len(store.starts(hours[-1])) == SECONDS_PER_HOUR and not store.has_other_settings(hours[-1])


def build_hour(site: Site, store: HourlyStore, hour: int) -> None:
    """One stored integration, repeated for each second."""
    antennas, kind = site.antenna_count, store.layout.kind
    axes = {"antenna": antennas, "baseline": antennas * (antennas - 1) // 2, "scan": site.decode.scans}
    axes |= dict.fromkeys(("cell", "row", "interferer"), 0)
    arrays = {name: np.zeros([axes.get(dim, 1) for dim in spec.dims]) for name, spec in kind.specs().items()}
    store.prepare(hour)
    store.append(dataclasses.replace(kind.from_arrays(arrays), start_sample=hour * site.sample_rate_hz))
    store.close()
    finish(store.layout, store.path(hour))
    with h5py.File(store.path(hour), "r+") as file:
        if store.layout is LEVEL1:
            data = file["data"]
            ((name, group),) = data.items()
            for second in range(1, SECONDS_PER_HOUR):
                data[f"{name[:2]}{second // 60:02}{second % 60:02}000"] = group
            return
        group = file["integrations" if store.layout is LEVEL2 else "carriers"]
        for name in list(group):
            group[name] = np.repeat(group.pop(name)[()], SECONDS_PER_HOUR, axis=0)


def lay_out_level0(site: Site, hours: range) -> None:
    """The month's last second comes from the real recorder."""
    rate_hz, last_s = site.sample_rate_hz, hours.stop - 1
    samples = np.random.default_rng(0).integers(-50, 50, (site.antenna_count, rate_hz, 2), np.int16)
    with Recorder(site, collections.Counter()) as recorder:
        for radio in site.radio:
            antennas = np.array(radio.antennas)
            recorder.write(IqBlock(last_s * rate_hz, rate_hz, Timing.LOCKED, antennas, samples[antennas]), "", 0)
    ledgers: dict[int, Path] = {}
    for channel in (site.output.directory / "level0" / name for name in channel_names(site)):
        last_file, (last_metadata,) = file_of(channel, last_s), channel.glob("metadata/*/metadata@*.h5")
        last_file.with_name(LEDGER).unlink()
        for hour in hours:
            folder, seconds = file_of(channel, hour).parent, range(hour, hour + SECONDS_PER_HOUR)
            for made in (folder, channel / "metadata" / folder.name):
                made.mkdir(exist_ok=True)
            (channel / "metadata" / folder.name / f"metadata@{hour}.h5").hardlink_to(last_metadata)
            for second in seconds if hour in (hours[0], hours[-1]) else seconds[:1]:
                if second != last_s:
                    file_of(channel, second).hardlink_to(last_file)
            if hour in ledgers:
                (folder / LEDGER).hardlink_to(ledgers[hour])
            else:
                entries = np.column_stack([seconds, np.full(len(seconds), last_file.stat().st_size)])
                ledgers[hour] = folder / LEDGER
                ledgers[hour].write_bytes(entries.astype("<i8").tobytes())


def lay_out_faults(site: Site, hours: range) -> None:
    days: dict[str, list[str]] = collections.defaultdict(list)
    for second in range(hours.start, hours.stop, SECONDS_PER_HOUR // FAULTS_AN_HOUR):
        event = Fault(second * site.sample_rate_hz, 1000, (0, 1), "packet loss").to_event(site.sample_rate_hz)
        days[f"{datetime.fromtimestamp(second, UTC):%Y_%m_%d}"].append(json.dumps(event) + "\n")
    for day, lines in days.items():
        (folder := site.output.directory / fault_log.FOLDER / day).mkdir(parents=True, exist_ok=True)
        for daemon in daemon_names(site):
            (folder / f"{daemon}.jsonl").write_text("".join(lines))
