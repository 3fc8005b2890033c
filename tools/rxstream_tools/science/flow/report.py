"""A flow in words, and as plain values."""

import dataclasses
from datetime import datetime
from typing import Any

from rxstream_tools.output import cell, table
from rxstream_tools.science.flow.measure import Flow

_REASONS = {
    "one_link": "seen by one link only",
    "too_brief": "seen too briefly (--min-integrations)",
    "ill_conditioned": "with Bragg vectors too nearly parallel (--max-dilution)",
}


def stamp(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def as_values(flow: Flow) -> dict[str, Any]:
    return {
        "bins": [dataclasses.asdict(each) | {"time": stamp(each.time)} for each in flow.bins],
        "left_out": flow.left_out,
        "links": {
            link: {"rows_used": flow.rows_used[link], "crosstalk_rows": flow.crosstalk_rows[link]}
            for link in flow.sites
        },
        "cell_km": flow.settings.cell_km,
        "seconds": flow.settings.seconds,
    }


def in_words(flow: Flow) -> list[str]:
    heading = ("Start", "Lat °N", "Lon °E", "km", "East m/s", "North m/s", "Speed m/s", "Towards °", "Dilution")
    rows = [
        (
            stamp(each.time),
            cell(each.latitude_deg, 2),
            cell(each.longitude_deg, 2),
            cell(each.altitude_km, 0),
            _with_error(each.east_m_s, each.east_error_m_s),
            _with_error(each.north_m_s, each.north_error_m_s),
            _with_error(each.speed_m_s, each.speed_error_m_s),
            _with_error(each.bearing_deg, each.bearing_error_deg),
            cell(each.dilution),
        )
        for each in flow.bins
    ]
    notes = [
        f"{link}: {flow.rows_used[link]} rows used, {flow.crosstalk_rows[link]} left out as another code's sidelobes"
        for link in flow.sites
    ]
    if reasons := [f"{count} {_REASONS[reason]}" for reason, count in flow.left_out.items() if count]:
        notes.append(f"Bins left out: {', '.join(reasons)}")
    return [table([heading, *rows], "<>>>>>>>>") if rows else "No bin has a velocity.", "\n".join(notes)]


def _with_error(value: float, error: float) -> str:
    return f"{cell(value, 0)} ± {cell(error)}"
