"""Whole pictures of Level 2."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from rxstream_tools.plots import panels
from rxstream_tools.plots.colours import SPEED_LABEL
from rxstream_tools.plots.digest import Digest

_VIEWS = (("longitude", "latitude"), ("altitude", "latitude"), ("longitude", "altitude"))
_FRAMES_A_SECOND = 8


def _titled(digest: Digest, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(panels.span_words(digest), parse_math=False, fontsize="medium", wrap=True)
    return figure


def _single(panel: Callable[[Axes, Digest], None], size: tuple[float, float]) -> Callable[[Digest], Figure]:
    def draw(digest: Digest) -> Figure:
        figure = _titled(digest, size)
        panel(figure.subplots(), digest)
        return figure

    return draw


def _three_views(digest: Digest) -> tuple[Figure, list[PathCollection]]:
    figure = _titled(digest, (10.5, 8.2))
    (plan, side), (front, corner) = figure.subplots(2, 2, width_ratios=(3, 1), height_ratios=(3, 1.1))
    collections = [
        panels.dots(axes, digest, digest.sample, *view) for axes, view in zip((plan, side, front), _VIEWS, strict=True)
    ]
    panels.ground(plan, digest)
    corner.remove()
    figure.colorbar(collections[0], ax=side, label=SPEED_LABEL, extend="both", aspect=30)
    # The plan's limits follow from its proportions, so the sections can take them only once it is laid out.
    figure.draw_without_rendering()
    side.set(xlim=panels.ALTITUDE_LIMITS_KM, ylim=plan.get_ylim())
    front.set(xlim=plan.get_xlim(), ylim=panels.ALTITUDE_LIMITS_KM)
    figure.set_layout_engine("none")
    return figure, collections


def _summary(digest: Digest) -> Figure:
    figure = _titled(digest, (13, 12.5))
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.7, 1)).ravel()
    rows = upper.subplots(3, 1, sharex=True, height_ratios=(3, 2, 1))
    for axes, panel in zip(rows, (panels.range_time, panels.doppler_time, panels.noise_time), strict=True):
        panel(axes, digest)
        axes.label_outer()
    columns = lower.subplots(1, 3, width_ratios=(2.1, 1.4, 0.9), gridspec_kw={"wspace": 0.06})
    for axes, panel in zip(columns, (panels.density, panels.range_doppler, panels.altitude), strict=True):
        panel(axes, digest)
    return figure


SHEETS: dict[str, Callable[[Digest], Figure]] = {
    "range-doppler": _single(panels.range_doppler, (7.5, 6)),
    "range-time": _single(panels.range_time, (11, 4.8)),
    "position": lambda digest: _three_views(digest)[0],
    "altitude": _single(panels.altitude, (7, 5.5)),
    "density": _single(panels.density, (8.5, 6.5)),
    "summary": _summary,
}


def write_animation(digest: Digest, path: Path, frames: int) -> None:
    """The position view as a GIF, each frame showing its own share of the span."""
    (figure, collections), rows = _three_views(digest), digest.rows
    integrations = round((rows.stop_s - rows.start_s) / rows.site.integration_seconds)
    step_s = -(-integrations // frames) * rows.site.integration_seconds
    frame_of_row = np.floor((digest.sample["time"] - rows.start_s) / step_s + 1e-6)
    writer = PillowWriter(fps=_FRAMES_A_SECOND)
    with writer.saving(figure, path, dpi=75):
        for frame in np.unique(np.floor((rows.times - rows.start_s) / step_s + 1e-6)):
            shown = frame_of_row == frame
            for collection, view in zip(collections, _VIEWS, strict=True):
                offsets = np.column_stack([digest.sample[name][shown] for name in view])
                collection.set(offsets=offsets, array=digest.sample["velocity_magnitude"][shown], sizes=[9])
            start = datetime.fromtimestamp(rows.start_s + frame * step_s, UTC)
            figure.texts[0].set_text(f"{step_s:g} s from {start:%Y-%m-%d %H:%M:%S} UTC")
            writer.grab_frame()
