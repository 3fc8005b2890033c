"""Events as records, as a table and as a picture."""

import collections
import csv
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rxstream.storage.files import replacing
from rxstream_tools.output import cell, iso_time, table
from rxstream_tools.science.events.event import KINDS, Event

_LISTED = 15
_MOST_DRAWN = 20_000
#: Okabe and Ito's colours, and a marker besides.
_STYLES = dict(
    zip(
        KINDS,
        zip(
            ("#0072b2", "#56b4e9", "#000000", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#999999"),
            ".PxosD^*",
            strict=True,
        ),
        strict=True,
    )
)


def record(event: Event) -> dict[str, Any]:
    """Plain values for JSON, with null for what is not known."""
    values = {field.name: _plain(getattr(event, field.name)) for field in dataclasses.fields(event)}
    return {"class": values.pop("kind")} | values | {"time": iso_time(event.time)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | tuple):
        return [_plain(float(part)) for part in value]
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value


def write_csv(events: Sequence[Event], path: Path) -> None:
    """One line an event, without the spectra."""
    lists = ("kind", "bragg", "spectrum_doppler_hz", "spectrum_snr_db")
    columns = ["class", *(field.name for field in dataclasses.fields(Event) if field.name not in lists)]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, temporary.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(map(record, events))


def in_words(events: Sequence[Event], section_unit: str) -> str:
    counts = collections.Counter(event.kind for event in events)
    strongest = sorted(events, key=lambda event: -event.peak_snr_db)[:_LISTED]
    heading = ("time", "class", "s", "SNR, dB", "path, km", "altitude, km", "speed, m/s", "width, m/s", section_unit)
    rows = [
        (
            *(shown["time"], shown["class"], f"{shown['duration_s']:g}"),
            *(cell(shown[name]) for name in ("peak_snr_db", "path_km", "altitude_km")),
            *(
                "-"
                if shown[f"{name}_m_s"] is None
                else f"{shown[f'{name}_m_s']:z.0f} ± {shown[f'{name}_error_m_s']:.0f}"
                for name in ("speed", "width")
            ),
            cell(shown["cross_section_db"]),
        )
        for shown in map(record, sorted(strongest, key=lambda event: event.time))
    ]
    summary = ", ".join(f"{kind}: {counts[kind]}" for kind in KINDS if counts[kind]) or "No events."
    more = f"\nThese are the strongest {_LISTED}; --csv or --json gives all." if len(events) > _LISTED else ""
    return f"{table([heading, *rows], '<<>>>>>>>')}{more}\n\n{summary}" if events else summary


def draw(events: Sequence[Event], acoustic_speed_m_s: float) -> Figure:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["time", "time", "time"], ["plane", "height", "spectra"]])
    for kind, (colour, marker) in _STYLES.items():
        every = [event for event in events if event.kind == kind]
        if not every:
            continue
        shown = every[:: math.ceil(len(every) / _MOST_DRAWN)]
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "linestyle": "",
            "markersize": 5 if len(events) < 2000 else 2,
        }
        times = np.array([round(1000 * event.time) for event in shown], "datetime64[ms]")
        speeds = [event.speed_m_s for event in shown]
        axes["time"].plot(times, [event.path_km for event in shown], label=f"{kind} ({len(every)})", **style)
        axes["plane"].plot(speeds, [event.width_m_s for event in shown], **style)
        axes["height"].plot(speeds, [event.altitude_km for event in shown], **style)
        best = max(every, key=lambda event: event.cells)
        axes["spectra"].plot(best.spectrum_doppler_hz, best.spectrum_snr_db, color=colour, marker=marker, markersize=3)
    for multiple in (-1, 1):
        axes["plane"].axvline(multiple * acoustic_speed_m_s, color="0.8", linestyle=":", zorder=0)
    speed_label = "Speed along the Bragg vector (m/s)"
    axes["time"].set(xlabel="Time (UTC)", ylabel="Total path (km)")
    axes["plane"].set(xlabel=speed_label, ylabel="Spectral width, σ (m/s)", title="Dotted: the ion-acoustic speed")
    axes["height"].set(xlabel=speed_label, ylabel="Altitude (km)")
    axes["spectra"].set(
        xlabel="Doppler shift (Hz)", ylabel="SNR over all gates (dB)", title="The largest of each class"
    )
    if events:
        axes["time"].xaxis.set_major_formatter(ConciseDateFormatter(axes["time"].xaxis.get_major_locator()))
        figure.legend(loc="outside upper center", ncols=len(KINDS), frameon=False)
    return figure
