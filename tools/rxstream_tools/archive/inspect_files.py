"""Describes Level 1, Level 2 and beacon files in plain values. An integration counts in one file only."""

import collections
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rxstream.products import Carriers, Flag
from rxstream.storage.carriers import BeaconFile
from rxstream.storage.kinds import series_by_kind
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import Level2File
from rxstream.storage.series import Series, Share
from rxstream.storage.stored_file import StoredFile
from rxstream.timebase import format_sample
from rxstream_tools.archive.inspect_cleaning import CleaningTally

_SETTINGS = (
    *(
        "version",
        "radar_config",
        "experiment_name",
        "center_freq",
        "rx_sample_rate",
        "rx_site_name",
        "rx_site_lat_long",
    ),
    *("rx_heading", "tx_site_name", "tx_site_lat_long", "decimation_rate", "incoherent_averages", "number_ranges"),
    *("snr_cutoff_db", "image_method", "imaging_method", "elevation_model"),
)
_RANGED = ("snr_db", "doppler_shift", "rf_distance", "altitude")


def describe_files(files: list[Path], quick: bool, damaged: list[str]) -> list[dict[str, Any]]:
    """One entry for each file that can be read, in the order given. ``damaged`` gets a line for each bad one."""
    parts = {}
    for series in series_by_kind(files, damaged):
        for share in (share for period in series.periods() for shares in period for share in shares):
            if description := _describe(series, share, quick):
                repeats = {"in_newer_files": share.repeats} if share.repeats else {}
                parts[share.path] = {"path": str(share.path)} | description | repeats
        damaged += series.damaged
    return [parts[file] for file in files if file in parts]


def _describe(series: Series, share: Share, quick: bool) -> dict[str, Any]:
    """An unfinished hour comes in several pieces, which one tally sums up."""
    kind = series.kind
    tally = _Level1Tally(quick) if kind is Level1File else _Level2Tally() if kind is Level2File else _BeaconTally()

    def add(file: Any) -> Iterator[dict[str, Any]]:
        tally.add(file)
        yield _settings(file)

    settings = list(series.read_share(share, add))
    if not settings:
        return {}
    description = tally.description()
    is_empty = not any(description.get(count) for count in ("integrations", "rows", "seconds"))
    return {} if is_empty and series.is_damaged(share.path) else description | {"settings": settings[0]}


def _settings(file: StoredFile) -> dict[str, Any]:
    if isinstance(file, BeaconFile):
        return {name: file.site.resolved()[name] for name in ("receiver", "beacon")}
    values = {name: file.setting(name) for name in _SETTINGS}
    listed = {
        name: np.squeeze(value).tolist() for name, value in values.items() if value is not None and 0 < value.size < 4
    }
    text = json.dumps(
        listed, default=lambda value: value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    )
    return json.loads(text, parse_constant=lambda _word: None)


class _BeaconTally:
    def __init__(self) -> None:
        self._seconds: list[Carriers] = []

    def add(self, file: BeaconFile) -> None:
        self._site = file.site
        self._seconds += file.seconds()

    def description(self) -> dict[str, Any]:
        site, seconds = self._site, self._seconds
        if not seconds:
            return {"kind": "Beacon", "seconds": 0}
        return {
            "kind": "Beacon",
            "start": format_sample(seconds[0].start_sample, site.sample_rate_hz),
            "stop": format_sample(seconds[-1].start_sample + site.integration_samples, site.sample_rate_hz),
            "seconds": len(seconds),
            "with_both_carriers": sum(bool(np.isfinite(second.residual).all()) for second in seconds),
            "highest_deg": round(max(second.elevation for second in seconds), 1),
        }


class _Level1Tally:
    def __init__(self, quick: bool) -> None:
        self._quick, self._cleaning = quick, CleaningTally()
        self._times_s: list[float] = []
        self._seconds: list[tuple[float, ...]] = []

    def add(self, file: Level1File) -> None:
        self._kind = "Level 1" + ", with ICEBEAR's old names" * file.is_old
        if self._quick:
            self._times_s += [start / file.sample_rate_hz for start in file.starts]
            return
        for cells in file.integrations():
            noise_power, highest_db = cells.avg_spectra_noise.real, cells.snr_db.max(initial=-99)
            self._seconds.append((len(cells), cells.scans_used, cells.antennas_used.sum(), noise_power, highest_db))
            self._times_s.append(cells.start_sample / file.sample_rate_hz)
            self._cleaning.add(cells)

    def description(self) -> dict[str, Any]:
        description = {"kind": self._kind} | _span(np.array(self._times_s))
        if not self._seconds:
            return description
        counts, scans, antennas, noise, strongest_db = np.array(self._seconds, float).T
        return description | {
            "antennas": int(antennas.max()),
            "cells": int(counts.sum()),
            "with_scans_dropped": int((scans < scans.max()).sum()),
            "with_antennas_left_out": int((antennas < antennas.max()).sum()),
            "median_noise": _finite(np.median(noise)),
            "strongest_snr_db": _finite(strongest_db.max()) if counts.any() else None,
            **self._cleaning.description(),
        }


class _Level2Tally:
    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter(rows=0, valid_rows=0)
        self._flags: collections.Counter[str] = collections.Counter()
        self._extremes: dict[str, list[float]] = {name: [] for name in _RANGED}
        self._times_s: set[float] = set()
        self._all_times_s: list[float] = []

    def add(self, file: Level2File) -> None:
        self._layout = file.layout
        for rows in file.batches():
            self._counts.update(rows=len(rows["time"]), valid_rows=int(rows["valid"].sum()))
            self._times_s.update(np.unique(rows["time"][np.isfinite(rows["time"])]).tolist())
            # An export stores the flags as floats.
            flags = np.nan_to_num(rows.get("flags", 0)).astype(int)
            self._flags.update({str(flag.name): int(np.count_nonzero(flags & flag.value)) for flag in Flag})
            for name, values in self._extremes.items():
                finite = rows[name][np.isfinite(rows[name]) & (rows["valid"] == 1)]
                values += [finite.min(), finite.max()] if len(finite) else []
        if integrations := file.integrations():
            self._all_times_s += integrations[0].tolist()

    def description(self) -> dict[str, Any]:
        is_ours = self._layout == "rxstream"
        span = _span(np.array(self._all_times_s if is_ours else sorted(self._times_s)), are_all=is_ours)
        ranges = {name: [float(min(values)), float(max(values))] for name, values in self._extremes.items() if values}
        kind = "Level 2" if is_ours else f"Level 2, ICEBEAR's {self._layout} layout"
        return {"kind": kind} | span | self._counts | {"flags": dict(+self._flags), "ranges_of_valid_rows": ranges}


def _span(times_s: np.ndarray, are_all: bool = True) -> dict[str, Any]:
    """Gaps can be told only where empty integrations are stored too."""
    if not len(times_s):
        return {"integrations": 0}
    span: dict[str, Any] = {
        name: format_sample(round(1000 * time_s), 1000)
        for name, time_s in (("start", times_s[0]), ("last", times_s[-1]))
    }
    steps_s = np.diff(times_s)
    gaps = int(np.count_nonzero(steps_s > 1.5 * steps_s.min())) if len(steps_s) else 0
    return span | (
        {"integrations": len(times_s), "gaps": gaps} if are_all else {"integrations_with_echoes": len(times_s)}
    )


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
