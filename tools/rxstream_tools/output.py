"""How the tools hand over their results."""

import json
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure

from rxstream.storage.files import replacing
from rxstream_tools.plots.saving import save_figure

#: Stands for no power at all, since JSON has no infinity.
FLOOR_DB = -200.0

# From Okabe and Ito's palette, which every kind of colour vision tells apart.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"


def decibels(power_ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(power_ratio, 10 ** (FLOOR_DB / 10)))


def table(rows: Iterable[Sequence[str]], align: str) -> str:
    """``align`` has ``<`` or ``>`` for each column."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)).rstrip()
        for row in rows
    )


def cell(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def write_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def deliver(
    result: dict[str, Any], paragraphs: list[str], figure: Figure, plot: Path | None, stem: str, as_json: bool
) -> None:
    """Save the picture, and print the result for a script or the paragraphs for a person."""
    picture = save_figure(figure, plot, stem)
    if as_json:
        result = result | {"picture": picture and str(picture)}
        click.echo(json.dumps(result, allow_nan=False, default=lambda numpy_value: numpy_value.tolist()))
    else:
        click.echo("\n\n".join(filter(None, [*paragraphs, f"Picture: {picture}" if picture else ""])))


def iso_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat().replace("+00:00", "Z")


def csv_text(text: str) -> str:
    """The apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
