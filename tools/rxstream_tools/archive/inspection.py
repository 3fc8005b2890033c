"""Finds what lies at a path, and describes each part of it in plain values."""

import collections
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rxstream.errors import UserError
from rxstream.products import Flag
from rxstream.storage.carriers import CARRIERS, site_of
from rxstream.storage.fault_log import read_faults
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.layout import find_files
from rxstream.storage.level0.channel import PROPERTIES, Channel
from rxstream.storage.level0.discovery import find_channels
from rxstream.storage.level1 import Level1File
from rxstream.storage.level2_reader import Level2File, layout_of
from rxstream.storage.metadata import open_hdf5
from rxstream.timebase import format_sample
from rxstream_tools.archive.inspect_cleaning import CleaningTally
from rxstream_tools.archive.inspect_level0 import describe_channel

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


def inspect_path(path: Path, quick: bool) -> dict[str, Any]:
    """``parts`` has an entry for a recording and for each HDF5 file, and ``damaged`` a line for each bad file."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder; check the path")
    damaged: dict[str, None] = {}
    parts = list(_recordings(path, quick, damaged))
    files = [] if parts and not (path / "level0").is_dir() else _hdf5_files(path)
    nested = {file.parent.parent for file in files if file.name == PROPERTIES}
    parts += [part for folder in sorted(nested) for part in _recordings(folder, quick, damaged)]
    channels = {file.parent for file in files if file.name == PROPERTIES}
    for file in (file for file in files if channels.isdisjoint(file.parents)):
        try:
            parts.append({"path": str(file)} | _describe_hdf5(file, quick))
        except UserError as error:
            if file == path:
                raise
            damaged[str(error)] = None
    journals = [str(journal) for journal in sorted(path.glob("level[12]/*/*.journal"))]
    if not (parts or damaged or journals):
        raise UserError(f"{path}: holds no Digital RF, SigMF, Level 1 or Level 2; check the path")
    logged: dict[str, dict[str, int]] = {"logged_faults": {}, "logged_interference": {}}
    for fault in read_faults(path):
        by_cause = logged["logged_faults" if fault.is_loss else "logged_interference"]
        by_cause[fault.cause] = by_cause.get(fault.cause, 0) + 1
    return {"parts": parts, "unfinished": journals, **logged, "damaged": list(damaged)}


def _hdf5_files(path: Path) -> list[Path]:
    levels = [path / name for name in ("level1", "level2", "beacon") if (path / name).is_dir()]
    folders = levels or ([] if (path / "level0").is_dir() else [path])
    return [file for folder in folders for file in find_files(folder, "none")]


def _recordings(path: Path, quick: bool, damaged: dict[str, None]) -> Iterator[dict[str, Any]]:
    folder = path / "level0" if (path / "level0").is_dir() else path
    found = {folder.name: lambda: Channel(folder)} if (folder / PROPERTIES).exists() else find_channels(folder)
    channels = {}
    for name, opener in found.items():
        try:
            channel = opener()
            channels[name] = describe_channel(channel, quick, damaged.setdefault)
            kind = "Digital RF" if isinstance(channel, Channel) else "SigMF"
        except UserError as error:
            if len(found) == 1:
                raise
            damaged[str(error)] = None
    if channels:
        leftovers = sum(1 for _ in folder.glob("**/tmp.rf@*"))
        yield {"path": str(folder), "kind": f"Level 0, {kind}", "temporary_files": leftovers, "channels": channels}


def _describe_hdf5(path: Path, quick: bool) -> dict[str, Any]:
    with open_hdf5(path) as file:
        try:
            if "carriers" in file:
                return _describe_beacon(path)
            layout, settings = layout_of(file), _settings(file)
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise UserError(f"{path}: cannot be read ({error}); restore it") from None
    return (_describe_level2(path) if layout else _describe_level1(path, quick)) | {"settings": settings}


def _describe_beacon(path: Path) -> dict[str, Any]:
    site, seconds = site_of(path), list(CARRIERS.read(path, None))
    return {
        "kind": "Beacon",
        "start": format_sample(seconds[0].start_sample, site.sample_rate_hz),
        "stop": format_sample(seconds[-1].start_sample + site.integration_samples, site.sample_rate_hz),
        "seconds": len(seconds),
        "with_both_carriers": sum(bool(np.isfinite(second.residual).all()) for second in seconds),
        "highest_deg": round(max(second.elevation for second in seconds), 1),
        "settings": {name: site.resolved()[name] for name in ("receiver", "beacon")},
    }


def _settings(file: h5py.File) -> dict[str, Any]:
    values = {name: read_dataset(file.get("info", file), name) for name in _SETTINGS}
    listed = {
        name: np.squeeze(value).tolist() for name, value in values.items() if value is not None and 0 < value.size < 4
    }
    text = json.dumps(
        listed, default=lambda value: value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    )
    return json.loads(text, parse_constant=lambda _word: None)


def _describe_level1(path: Path, quick: bool) -> dict[str, Any]:
    with Level1File(path) as file:
        description = {"kind": "Level 1" + ", with ICEBEAR's old names" * file.is_old} | _span(
            np.array(file.starts) / file.sample_rate_hz
        )
        if quick or not file.starts:
            return description
        seconds, cleaning = [], CleaningTally()
        for cells in map(file.read, file.starts):
            noise_power, highest_db = cells.avg_spectra_noise.real, cells.snr_db.max(initial=-99)
            seconds.append((len(cells), cells.scans_used, cells.antennas_used.sum(), noise_power, highest_db))
            cleaning.add(cells)
    counts, scans, antennas, noise, strongest_db = np.array(seconds, float).T
    return description | {
        "antennas": int(antennas.max()),
        "cells": int(counts.sum()),
        "with_scans_dropped": int((scans < scans.max()).sum()),
        "with_antennas_left_out": int((antennas < antennas.max()).sum()),
        "median_noise": _finite(np.median(noise)),
        "strongest_snr_db": _finite(strongest_db.max()) if counts.any() else None,
        **cleaning.description(),
    }


def _describe_level2(path: Path) -> dict[str, Any]:
    counts: collections.Counter[str] = collections.Counter(rows=0, valid_rows=0)
    flags: collections.Counter[str] = collections.Counter()
    extremes: dict[str, list[float]] = {name: [] for name in _RANGED}
    times: set[float] = set()
    with Level2File(path) as file:
        for rows in file.batches():
            counts.update(rows=len(rows["time"]), valid_rows=int(rows["valid"].sum()))
            times.update(np.unique(rows["time"][np.isfinite(rows["time"])]).tolist())
            flags.update({str(flag.name): int(np.count_nonzero(rows.get("flags", 0) & flag.value)) for flag in Flag})
            for name, values in extremes.items():
                finite = rows[name][np.isfinite(rows[name]) & (rows["valid"] == 1)]
                values += [finite.min(), finite.max()] if len(finite) else []
        integrations = file.integrations()
    span = _span(integrations[0]) if integrations else _span(np.array(sorted(times)), are_all=False)
    ranges = {name: [float(min(values)), float(max(values))] for name, values in extremes.items() if values}
    whose = "" if file.layout == "rxstream" else f", ICEBEAR's {file.layout} layout"
    return {"kind": f"Level 2{whose}"} | span | counts | {"flags": dict(+flags), "ranges_of_valid_rows": ranges}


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


def as_lines(values: dict[str, Any], indent: str = "") -> Iterable[str]:
    """Nested values as an indented list."""
    for key, value in values.items():
        label = f"{indent}{key}:"
        if isinstance(value, dict) and value:
            yield label
            yield from as_lines(value, indent + "  ")
        elif isinstance(value, list) and value and isinstance(value[0], dict | str):
            yield label
            yield from (f"{indent}  {_shown(item)}" for item in value)
        elif value not in (None, {}, []):
            yield f"{label} {_shown(value)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return ", ".join(map(_shown, value.values() if isinstance(value, dict) else value))
    text = (
        f"{value:,}"
        if isinstance(value, int)
        else f"{value:.10g}"
        if isinstance(value, float) and value > 1e4
        else f"{value:.6g}"
        if isinstance(value, float)
        else str(value)
    )
    return "".join(char if char.isprintable() else "?" for char in text)
