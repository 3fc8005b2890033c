"""Finds what lies at a path, and describes each part of it in plain values."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rxstream.errors import UserError
from rxstream.storage.fault_log import read_faults
from rxstream.storage.layout import find_hours, has_journal
from rxstream.storage.level0.channel import PROPERTIES, Channel
from rxstream.storage.level0.discovery import find_channels
from rxstream_tools.archive.inspect_files import describe_files
from rxstream_tools.archive.inspect_level0 import describe_channel


def inspect_path(path: Path, quick: bool) -> dict[str, Any]:
    """``parts`` has an entry for a recording and for each HDF5 file, and ``damaged`` a line for each bad file."""
    if not (path.exists() or has_journal(path)):
        raise UserError(f"{path}: no such file or folder; check the path")
    damaged: dict[str, None] = {}
    parts = list(_recordings(path, quick, damaged)) if path.exists() else []
    files = [] if parts and not (path / "level0").is_dir() else _hdf5_files(path)
    nested = {file.parent.parent for file in files if file.name == PROPERTIES}
    parts += [part for folder in sorted(nested) for part in _recordings(folder, quick, damaged)]
    channels = {file.parent for file in files if file.name == PROPERTIES}
    files = [file for file in files if channels.isdisjoint(file.parents)]
    journals = [f"{file}.journal" for file in files if has_journal(file)]
    problems: list[str] = []
    parts += describe_files(files, quick, problems)
    if files == [path] and not parts:
        raise UserError(problems[0])
    damaged |= dict.fromkeys(problems)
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
    return [file for folder in folders for file in find_hours(folder, "any")]


def _recordings(path: Path, quick: bool, damaged: dict[str, None]) -> Iterator[dict[str, Any]]:
    folder = path / "level0" if (path / "level0").is_dir() else path
    found = find_channels(folder)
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
