"""Prints a solution, draws it, and adds it to the site's table when asked."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure

from rxstream.config import Site
from rxstream_tools.calibrate.solution import Solution
from rxstream_tools.calibrate.table import add_feeds
from rxstream_tools.plots.saving import save_figure

_LISTS = ("phase_deg", "phase_error_deg", "change_deg", "magnitude", "magnitude_error")


def report(
    site: Site, solution: Solution, plot: Path | None, apply: bool, valid_from: datetime | None, as_json: bool
) -> None:
    """The last four arguments are the options of every ``rxstream calibrate`` command that solves for feeds."""
    picture = save_figure(draw_solution(solution, site.calibration.tolerance_deg), plot, f"calibrate-{solution.method}")
    if apply:
        add_feeds(site, solution, valid_from or solution.start.replace(microsecond=0))
    print_solution(site, solution, picture, apply, as_json)
    if not apply and not as_json:
        click.echo(f"Nothing was changed. --apply adds this to {site.calibration_table}")


def print_solution(site: Site, solution: Solution, picture: Path | None, applied: bool, as_json: bool) -> None:
    tolerance_deg = site.calibration.tolerance_deg
    if as_json:
        click.echo(
            json.dumps(summary_of(solution, tolerance_deg) | {"plot": picture and str(picture), "applied": applied})
        )
        return
    click.echo(f"{'antenna':>7}{'phase, deg':>20}{'change':>9}{'magnitude':>21}")
    rows = zip(*(getattr(solution, name) for name in _LISTS), strict=True)
    for antenna, (phase, error, change, magnitude, magnitude_error) in enumerate(rows):
        line = f"{antenna:7d}{phase:12.2f} ± {error:5.2f}{change:+9.2f}{magnitude:12.4g} ± {magnitude_error:<6.2g}"
        remark = "not measured" if np.isnan(error) else "OUT OF TOLERANCE" if abs(change) > tolerance_deg else ""
        click.echo(f"{line}  {remark}".rstrip())
    click.echo("\n".join(["", *solution.notes]))
    if picture:
        click.echo(f"Plot: {picture}")


def summary_of(solution: Solution, tolerance_deg: float) -> dict[str, Any]:
    """As plain JSON values, with null for what was not measured."""
    lists = {
        name: [value if np.isfinite(value) else None for value in getattr(solution, name).tolist()] for name in _LISTS
    }
    rest = {"drifted": solution.drifted(tolerance_deg), "tolerance_deg": tolerance_deg, "notes": solution.notes}
    return {"method": solution.method, "start": solution.start.isoformat(), **lists, **rest}


def draw_solution(solution: Solution, tolerance_deg: float) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    phase_axes, magnitude_axes = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    measured = np.flatnonzero(np.isfinite(solution.phase_error_deg))
    old_magnitude = np.array(solution.before.magnitude)[measured]
    phase_axes.axhspan(-tolerance_deg, tolerance_deg, color="0.9", label=f"tolerance, ±{tolerance_deg:g}°")
    phase_axes.errorbar(measured, solution.change_deg[measured], solution.phase_error_deg[measured], fmt="o", capsize=3)
    phase_axes.set(
        ylabel="Change of phase (°)", title=f"Calibration by {solution.method}, {solution.start:%Y-%m-%d %H:%M} UTC"
    )
    phase_axes.legend()
    ratios = (values[measured] / old_magnitude for values in (solution.magnitude, solution.magnitude_error))
    magnitude_axes.errorbar(measured, *ratios, fmt="o", capsize=3)
    magnitude_axes.set(xlabel="Antenna", ylabel="Magnitude, new over old", xticks=measured[:: 1 + len(measured) // 25])
    for axes in (phase_axes, magnitude_axes):
        axes.grid(alpha=0.25)
    return figure
