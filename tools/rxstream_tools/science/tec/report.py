"""Passes as records, as a table and as a picture."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rxstream.storage.files import replacing
from rxstream_tools.output import cell, csv_text, iso_time, table
from rxstream_tools.science.tec.measure import Pass

_MOST_DRAWN = 8
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_PANELS = {
    "faraday_deg": "Faraday angle, lower band (°)",
    "slant_tec_tecu": "Slant TEC (TECU)",
    "vertical_tec_tecu": "Vertical TEC (TECU)",
    "fade_rate_hz": "Fade rate, lower band (Hz)",
    "s4_low": "S4, lower band",
    "sigma_phi_low_rad": "σφ, lower band (rad)",
}


def _station(found: Pass) -> dict[str, Any]:
    place = found.station
    return {
        "station": place.name,
        "station_latitude_deg": place.latitude_deg,
        "station_longitude_deg": place.longitude_deg,
        "station_altitude_km": place.altitude_m / 1000,
    }


def _listed(found: Pass) -> dict[str, list]:
    columns = {
        name: [round(value, 5) if np.isfinite(value) else None for value in values.tolist()]
        for name, values in found.columns.items()
    }
    return columns | {"time": [iso_time(round(time, 3)) for time in found.columns["time"].tolist()]}


def record(found: Pass) -> dict[str, Any]:
    counts = ("half_turns", "half_turns_from_stations", "half_turns_from_phase")
    return _station(found) | {name: getattr(found, name) for name in counts} | _listed(found)


def write_csv(passes: Sequence[Pass], path: Path) -> None:
    """A line for each second of each pass."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*_station(passes[0]), *passes[0].columns])
        for found in passes:
            name, *place = _station(found).values()
            writer.writerows([csv_text(name), *place, *row] for row in zip(*_listed(found).values(), strict=True))


def in_words(passes: Sequence[Pass]) -> str:
    rows = [
        ("station", "from", "s", "highest, deg", "half turns", "by stations", "by phase", "vertical TEC there, TECU")
    ]
    for found in passes:
        columns, top = found.columns, found.columns["elevation_deg"].argmax()
        tecu, error = columns["vertical_tec_tecu"][top], columns["vertical_tec_error_tecu"][top]
        rows.append(
            (
                found.station.name,
                iso_time(int(columns["time"][0])),
                str(len(columns["time"])),
                cell(columns["elevation_deg"][top]),
                cell(found.half_turns, 0),
                cell(found.half_turns_from_stations, 0),
                cell(found.half_turns_from_phase, 0),
                f"{tecu:.2f} ± {error:.2f}" if np.isfinite(tecu) else "-",
            )
        )
    advice = (
        "\n\nA pass with no count of half turns has no TEC. Add a station to its north or south, or more of the pass."
    )
    return table(rows, "<<>>>>>>") + advice * any(found.half_turns is None for found in passes)


def draw(passes: Sequence[Pass]) -> Figure:
    """The longest tracks around the longest of all."""
    longest = sorted(passes, key=lambda found: -len(found.columns["time"]))
    shown = [found for found in longest if abs(found.columns["time"][0] - longest[0].columns["time"][0]) < 1800]
    figure = Figure(figsize=(13, 7), layout="constrained")
    for axes, (name, label) in zip(figure.subplots(2, 3).flat, _PANELS.items(), strict=True):
        by_latitude = name == "vertical_tec_tecu"
        for found, colour in zip(shown[:_MOST_DRAWN], _COLOURS, strict=False):
            columns = found.columns
            across = columns["shell_latitude_deg"] if by_latitude else (1000 * columns["time"]).astype("datetime64[ms]")
            axes.plot(across, columns[name], ".", color=colour, markersize=2)
            if (error := columns.get(name.replace("_tecu", "_error_tecu"))) is not None and "tec" in name:
                axes.fill_between(across, columns[name] - error, columns[name] + error, color=colour, alpha=0.2, lw=0)
        axes.set(xlabel="Latitude at the shell (°N)" if by_latitude else "Time (UTC)", ylabel=label)
        if not by_latitude:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    names = [found.station.name.replace("$", r"\$") for found in shown[:_MOST_DRAWN]]
    figure.legend(
        figure.axes[0].lines, names, loc="outside upper center", ncols=_MOST_DRAWN, markerscale=6, frameon=False
    )
    return figure
