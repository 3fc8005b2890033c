"""Winds as records, as a table and as a picture."""

import dataclasses
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rxstream_tools.output import iso_time, table
from rxstream_tools.science.winds.solve import Wind


def record(wind: Wind) -> dict[str, Any]:
    return {name: round(value, 2) for name, value in dataclasses.asdict(wind).items()} | {"time": iso_time(wind.time)}


def in_words(winds: Sequence[Wind]) -> str:
    rows = [
        (
            *(iso_time(wind.time), f"{wind.altitude_km:g}", str(wind.count)),
            f"{wind.zonal_m_s:z.0f} ± {wind.zonal_error_m_s:2.0f}",
            f"{wind.meridional_m_s:z.0f} ± {wind.meridional_error_m_s:2.0f}",
        )
        for wind in winds
    ]
    return table([("time", "altitude, km", "meteors", "eastward, m/s", "northward, m/s"), *rows], "<>>>>")


def draw(winds: Sequence[Wind], bin_km: float, bin_hours: float) -> Figure:
    """Each component, with its error beside it."""
    time_edges, columns = _edges([wind.time for wind in winds], 3600 * bin_hours)
    height_edges, rows = _edges([wind.altitude_km for wind in winds], bin_km)
    times = [datetime.fromtimestamp(edge, UTC) for edge in time_edges]
    limit_m_s = max(20, np.percentile([np.abs([wind.zonal_m_s, wind.meridional_m_s]) for wind in winds], 97))
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for pair, (name, word) in zip(panels, (("zonal", "Eastward"), ("meridional", "Northward")), strict=True):
        styles = (
            (f"{name}_m_s", f"{word} wind (m/s)", {"cmap": "RdBu_r", "vmin": -limit_m_s, "vmax": limit_m_s}),
            (f"{name}_error_m_s", "Its standard error (m/s)", {"cmap": "viridis", "vmin": 0}),
        )
        for axes, (field, label, style) in zip(pair, styles, strict=True):
            grid = np.full((len(height_edges) - 1, len(times) - 1), np.nan)
            grid[rows, columns] = [getattr(wind, field) for wind in winds]
            figure.colorbar(axes.pcolormesh(times, height_edges, grid, **style), label=label)
            axes.set(facecolor="0.8", xlabel="Time (UTC)", ylabel="Altitude (km)")
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
            axes.label_outer()
    return figure


def _edges(centres: list[float], step: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the bins that occur, with one bin for each gap between them, and each centre's bin."""
    numbers = np.floor(np.array(centres) / step).astype(int)
    edges = np.unique([numbers, numbers + 1])
    return edges * step, np.searchsorted(edges, numbers)
