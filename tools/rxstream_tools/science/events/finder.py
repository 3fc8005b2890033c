"""Walks through Level 2 a block of time at a time, so that memory does not grow with the span."""

import math
import os
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Flag
from rxstream.storage.level2_reader import Rows
from rxstream.storage.reading import AnyPath
from rxstream.timebase import as_utc
from rxstream_tools.level2_rows import Cuts, Source
from rxstream_tools.science.events.event import Event, Transmission
from rxstream_tools.science.events.grouping import connect, doppler_bin_hz, is_interference, members, take, volumes
from rxstream_tools.science.events.measure import Measurer

_COLUMNS = (
    *("time", "rf_distance", "doppler_shift", "snr_db", "azimuth", "elevation"),
    *("slant_range", "latitude", "longitude", "altitude", "valid"),
)
_QUIET_PERCENTILE = 5
#: A lone cell nearer the cutoff than this may be noise.
_CLEAR_OF_NOISE_DB = 1.5
#: Past any radar's, and it keeps every sum finite.
_MOST_SNR_DB = 200


def find_events(
    paths: AnyPath | Iterable[AnyPath] | Source,
    start: datetime | None = None,
    stop: datetime | None = None,
    block_s: float = 10,
    volume_km: float = 50,
    acoustic_speed_m_s: float = 360,
    transmission: Transmission | None = None,
) -> Iterator[Event]:
    """The events in Level 2 files or folders, ours or ICEBEAR's, block by block.

    A lasting echo gives an event for each ``block_s``, and a wide one for each part of at most ``volume_km``.
    """
    source = paths if isinstance(paths, Source) else open_source(paths, start, stop)
    site, measurer = source.site, Measurer(source.site, acoustic_speed_m_s, transmission)
    carried: list[Rows] = []
    for end_s, rows in _blocks(_usable_batches(source), block_s):
        if (foreign := is_interference(site, rows)).any():
            yield measurer.event(take(rows, foreign), is_interference=True)
        # What cleaning left behind counts towards the stripes above, but must not join or make an echo.
        rows = _joined([*carried, take(rows, ~foreign & ~rows["doubtful"] & np.isfinite(rows["azimuth"]))])
        groups = members(connect(site, rows)) if len(rows["time"]) else []
        carried, finished = [], []
        for group in (take(rows, chosen) for chosen in groups):
            reaches_end = group["time"] > end_s - 1.5 * site.integration_seconds
            if reaches_end.any() and group["since"].min() > end_s - block_s:
                carried.append(group)
                continue
            finished.append(group)
            # Its last rows stay behind, only to tell what follows how old it is.
            trace = take(group, reaches_end)
            carried.append(trace | {"power": 0 * trace["power"], "since": 0 * trace["since"] + group["since"].min()})
        yield from _events(site, finished, measurer, volume_km)
    yield from _events(site, carried, measurer, volume_km)


def open_source(paths: AnyPath | Iterable[AnyPath], start: datetime | None, stop: datetime | None) -> Source:
    """All rows of a span. The files must be of one link."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    start, stop = start and as_utc(start), stop and as_utc(stop)
    source = Source([Path(path) for path in listed], Cuts(start, stop, allowed_flags=None))
    for path, own_site in source.sites.items():
        ends = [(site.receiver, site.transmitter) for site in (own_site, source.site)]
        for one, other in zip(*ends, strict=True):
            if math.hypot(one.latitude_deg - other.latitude_deg, one.longitude_deg - other.longitude_deg) > 0.1:
                raise UserError(f"{path}: is of another link than the other files; give one link's files at a time")
    return source


def _events(site: Site, groups: list[Rows], measurer: Measurer, volume_km: float) -> list[Event]:
    events: list[Event] = []
    for group in groups:
        rows = take(
            group | {"since": np.minimum(group["since"], group["since"].min(initial=np.inf))}, group["power"] > 0
        )
        if len(rows["time"]) <= 2 and not (rows["snr_db"] > site.decode.snr_cutoff_db + _CLEAR_OF_NOISE_DB).any():
            continue
        # Rows that are all doubtful are no event, but those on the direct path can never be valid.
        if (rows["valid"] == 1).any() or (len(rows["time"]) > 1 and not (rows["altitude"] > 30).any()):
            events += map(measurer.event, volumes(rows, volume_km))
    return sorted(events, key=lambda event: (event.time, event.path_km))


def _usable_batches(source: Source) -> Iterator[Rows]:
    site, (noise_times, noise) = source.site, _noise_over_quiet(source)
    for rows in source.batches():
        if site.imaging.max_sources > 1 and "source_snr_db" in rows:
            rows["snr_db"] = np.fmin(rows["snr_db"], rows["source_snr_db"])
        is_direct = np.isnan(rows["altitude"]) & (np.abs(rows["doppler_shift"]) < 1.5 * doppler_bin_hz(site))
        flags = rows.get("flags", np.zeros(len(is_direct))).astype(int)
        is_sidelobe = flags & Flag.SIDELOBE > 0
        is_sane = (np.abs(rows["snr_db"]) < _MOST_SNR_DB) & (np.abs(rows["doppler_shift"]) <= site.sample_rate_hz)
        kept = is_sane & np.isfinite(rows["rf_distance"]) & ~is_direct & ~is_sidelobe
        rows = {name: rows[name][kept].astype(float) for name in _COLUMNS}
        yield rows | {
            "power": 10 ** (rows["snr_db"] / 10),
            "noise": np.interp(rows["time"], noise_times, noise),
            "since": rows["time"],
            "doubtful": flags[kept] & Flag.INTERFERENCE > 0,
        }


def _noise_over_quiet(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Self-clutter that is not cancelled raises the noise, and so lowers every SNR. ICEBEAR's files lack the noise."""
    parts = source.series.read(lambda file: [np.array(file.integrations() or [[], []])])
    times, noise = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    order = np.argsort(times)
    times, noise = times[order], noise[order]
    if not (known := noise > 0).any():
        return np.zeros(1), np.ones(1)
    return times[known], noise[known] / np.percentile(noise[known], _QUIET_PERCENTILE)


def _blocks(batches: Iterable[Rows], block_s: float) -> Iterator[tuple[float, Rows]]:
    """Each block's end and its rows, whichever batches and files they came in."""
    waiting: list[Rows] = []
    number = math.nan
    for rows in batches:
        numbers = np.floor(rows["time"] / block_s)
        for chosen in members(numbers):
            if waiting and numbers[chosen[0]] != number:
                yield (number + 1) * block_s, _joined(waiting)
                waiting = []
            number = numbers[chosen[0]]
            waiting.append(take(rows, chosen))
    if waiting:
        yield (number + 1) * block_s, _joined(waiting)


def _joined(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
