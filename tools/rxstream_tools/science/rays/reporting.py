"""What the three reports share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rxstream_tools.output import BLUE, ORANGE

MODE_STYLES: dict[str, dict[str, Any]] = {
    "O": {"color": BLUE, "linestyle": "-"},
    "X": {"color": ORANGE, "linestyle": "--"},
}


def records(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Rows for JSON, with None in place of NaN."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [
        {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)} for row in rows
    ]


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    lines = [",".join("" if value is None else f"{value:.12g}" for value in row.values()) for row in rows]
    return "\n".join([",".join(rows[0]), *lines, ""]).encode()


def plot_modes(axes: Axes, along: np.ndarray, by_mode: Mapping[str, np.ndarray], label: str) -> None:
    for mode, values in by_mode.items():
        axes.plot(along, values, label=mode, marker="." if len(along) < 30 else "", **MODE_STYLES[mode])
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
