"""The drift watch: solves on the latest meteors, keeps the history, charts it, and leaves word for the daemons."""

import contextlib
import json
import math
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.drift import DriftVerdict, drift_folder
from rxstream.storage.files import replacing
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.timebase import SECONDS_PER_HOUR
from rxstream_tools.calibrate.level1_span import Level1Span
from rxstream_tools.calibrate.meteors import solve_meteors
from rxstream_tools.calibrate.report import summary_of
from rxstream_tools.calibrate.solution import Solution

HISTORY = "drift.jsonl"
CHART = "drift.png"
_MARKERS = "osD^vP*X"


def watch(site: Site, output: Path, hours: int) -> Solution:
    """A day that cannot be solved raises ``UserError``, leaves a warning, and clears no alarm."""
    folder = drift_folder(output)
    try:
        solution = solve_meteors(site, _latest_span(site, output, hours))
    except UserError as refusal:
        if output.is_dir():
            DriftVerdict.read(output).model_copy(update={"problem": str(refusal)}).write(output)
        raise
    tolerance_deg = site.calibration.tolerance_deg
    drifts_deg = {antenna: float(solution.change_deg[antenna]) for antenna in solution.drifted(tolerance_deg)}
    newest_data_s = min(time.time(), _finished_hours(site, output)[-1] + SECONDS_PER_HOUR)
    DriftVerdict(data_until_s=newest_data_s, drifts_deg=drifts_deg, against_phase_deg=solution.before.phase_deg).write(
        output
    )
    history = _read_history(folder / HISTORY) | {solution.start.isoformat(): summary_of(solution, tolerance_deg)}
    days = [history[start] for start in sorted(history)]
    with replacing(folder / HISTORY) as temporary:
        temporary.write_text("".join(json.dumps(day) + "\n" for day in days))
    with replacing(folder / CHART) as temporary:
        draw_history([day for day in days if len(day["change_deg"]) == site.antenna_count], tolerance_deg).savefig(
            temporary, format="png", dpi=120
        )
    return solution


def _finished_hours(site: Site, output: Path) -> list[int]:
    store = HourlyStore(LEVEL1, site, output)
    return [hour for hour in store.hours() if store.path(hour).exists()]


def _latest_span(site: Site, output: Path, hours: int) -> Level1Span:
    """The last hours of finished files, but nothing from before the latest calibration among them."""
    store, stored = HourlyStore(LEVEL1, site, output), _finished_hours(site, output)
    if not stored:
        raise UserError(
            f"{store.folder}: has no finished Level 1 file of this site; wait for the hour to end, or give --out"
        )
    end_s = stored[-1] + SECONDS_PER_HOUR
    paths = [store.path(hour) for hour in stored if hour >= end_s - hours * SECONDS_PER_HOUR]
    return Level1Span(paths, start=site.correction_at(datetime.fromtimestamp(end_s - 1, UTC)).valid_from)


def _read_history(path: Path) -> dict[str, dict[str, Any]]:
    history = {}
    for line in path.read_text(errors="replace").splitlines() if path.exists() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            day = json.loads(line)
            history[day["start"]] = day
    return history


def draw_history(days: list[dict[str, Any]], tolerance_deg: float) -> Figure:
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    axes = figure.subplots()
    times = np.array([datetime.fromisoformat(day["start"]) for day in days])
    changes, errors = (np.array([day[name] for day in days], float).T for name in ("change_deg", "phase_error_deg"))
    axes.axhspan(-tolerance_deg, tolerance_deg, color="0.92", label=f"±{tolerance_deg:g}°")
    for antenna, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, len(changes)))):
        measured_deg = np.where(np.isfinite(errors[antenna]), changes[antenna], np.nan)
        style = {"color": colour, "marker": _MARKERS[antenna % len(_MARKERS)], "markersize": 5, "linewidth": 1}
        axes.errorbar(times, measured_deg, errors[antenna], label=f"antenna {antenna}", **style)
        if abs(measured_deg[-1]) > tolerance_deg:
            axes.annotate(
                str(antenna),
                (times[-1], measured_deg[-1]),
                xytext=(7, 0),
                textcoords="offset points",
                va="center",
                weight="bold",
            )
    if len(days) == 1:
        axes.set_xlim(times[0] - timedelta(days=7), times[0] + timedelta(days=1))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(xlabel="Time (UTC)", ylabel="Drift from the correction in force (°)", title="Feed phases, from meteors")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", ncols=math.ceil(len(changes) / 18), frameon=False)
    return figure
