"""The absorption as JSON, as CSV and as text."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from rxstream_tools.output import cell, table
from rxstream_tools.science.riometer.absorption import Absorption
from rxstream_tools.science.riometer.minutes import Status

_MOST_EVENTS_SHOWN = 20


def _iso(time_s: int) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _numbers(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]


def _record(fields: dict[str, Any]) -> dict[str, Any]:
    """Times as ISO 8601, under names without their unit."""
    return {
        name.removesuffix("_s"): _iso(value) if name.endswith("_s") else round(value, 4)
        for name, value in fields.items()
    }


def _minute_columns(result: Absorption) -> dict[str, list[Any]]:
    names = ("absorption_db", "error_db", "sidereal_hours", "stored_db", "quiet_db", "clutter_db")
    return {
        "time": [_iso(time_s) for time_s in result.time_s.tolist()],
        "status": [Status(status).name.lower() for status in result.status.tolist()],
    } | {name: _numbers(getattr(result, name)) for name in names}


def _counts(result: Absorption) -> dict[str, int]:
    return {status.name.lower(): int((result.status == status).sum()) for status in Status}


def as_dict(result: Absorption) -> dict[str, Any]:
    curve = result.quiet_day
    return {
        "carrier_hz": result.carrier_hz,
        "frequency_hz": result.frequency_hz,
        "receiver_share": result.receiver_share,
        "minute_counts": _counts(result),
        "events": [_record(event._asdict()) for event in result.events],
        "gains": [_record(gain._asdict()) for gain in result.gains],
        "restless_days": [_iso(day_s)[:10] for day_s in result.restless_days_s],
        "damaged": result.damaged,
        "quiet_day": {"scatter_db": round(curve.scatter_db, 4)}
        | {name: _numbers(getattr(curve, name)) for name in ("sidereal_hours", "level_db", "error_db", "quiet_days")},
        "minutes": _minute_columns(result),
    }


def as_csv(result: Absorption) -> str:
    columns = _minute_columns(result) | {"frequency_hz": [round(result.frequency_hz)] * len(result.time_s)}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join("" if value is None else str(value) for value in row) + "\n" for row in rows)


def as_paragraphs(result: Absorption) -> list[str]:
    curve = result.quiet_day
    counts = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in _counts(result).items() if count)
    lines = [
        f"Absorption at {result.frequency_hz / 1e6:g} MHz, {_iso(result.time_s[0])} to {_iso(result.time_s[-1])}",
        f"Minutes: {counts}",
        f"Quiet-day curve: {24 * np.isfinite(curve.level_db).mean():.1f} of 24 sidereal hours, "
        f"{np.nanmax(curve.level_db) - np.nanmin(curve.level_db):.2f} dB from lowest to highest; "
        f"quiet days scatter by {curve.scatter_db:.3f} dB",
    ]
    notes = []
    if not result.receiver_share:
        notes.append("All the noise is taken to be the sky's, so absorption reads low; --receiver-share corrects that.")
    if result.restless_days_s:
        days = ", ".join(_iso(day_s)[:10] for day_s in result.restless_days_s)
        notes.append(f"Never quiet: {days}. That is lasting absorption, or a step in gain that needs --gain-change.")
    return ["\n".join(lines), _gain_table(result), _event_table(result), "\n".join(notes)]


def _gain_table(result: Absorption) -> str:
    rows = [
        (_iso(gain.start_s), _iso(gain.stop_s), str(gain.antennas), cell(gain.gain_db, 2), cell(gain.error_db, 2))
        for gain in result.gains
    ]
    return table([("Setup from", "to", "Antennas", "Gain dB", "Error"), *rows], "<<>>>") if len(rows) > 1 else ""


def _event_table(result: Absorption) -> str:
    if not result.events:
        return "No absorption events."
    shown = sorted(sorted(result.events, key=lambda event: -event.peak_db)[:_MOST_EVENTS_SHOWN])
    rows = [
        (*map(_iso, event[:3]), cell(event.peak_db, 2), cell(event.peak_error_db, 2), f"{event.coverage:.0%}")
        for event in shown
    ]
    rest = f"\nand {weaker} weaker ones, which --json lists" if (weaker := len(result.events) - len(shown)) else ""
    return table([("Event from", "to", "Peak at", "dB", "Error", "Measured"), *rows], "<<<>>>") + rest
