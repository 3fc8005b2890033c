"""One sheet for a short span: the range-Doppler map, and the echoes by position and by altitude."""

import dataclasses
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from rxstream.config import Site
from rxstream.products import Echoes, RangeDopplerMap
from rxstream.timebase import to_datetime
from rxstream_tools.plots.colours import SPEED_LABEL, VELOCITY_COLOURS

#: More gates than pixels would let a one-gate echo vanish, so they are merged by their maximum.
_MOST_ROWS = 250
_MOST_NAMED = 5
#: As many characters of an interferer's line as fit across the map.
_NAME_WIDTH = 72
_TRUTH_STYLE = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "color": "black", "linestyle": "none"}


class Uncleaned(NamedTuple):
    """The map of the same ``span_s`` without cleaning and over the same noise, and a line for each interferer."""

    peak_map: RangeDopplerMap
    span_s: float
    interferers: Sequence[str]


def peak_of(maps: Sequence[RangeDopplerMap]) -> RangeDopplerMap:
    """The highest power that each cell reached."""
    return dataclasses.replace(maps[-1], power_db=np.maximum.reduce([each.power_db for each in maps]))


def draw_overview(
    site: Site,
    peak_map: RangeDopplerMap,
    seconds: list[Echoes],
    true_places: np.ndarray,
    uncleaned: Uncleaned | None = None,
) -> Figure:
    """``true_places`` has rows of latitude, longitude and altitude in km, and may be empty."""
    figure = Figure(figsize=(12, 9.5) if uncleaned else (13, 5.2), layout="constrained")
    if uncleaned:
        (before_axes, map_axes), (plan_axes, side_axes) = figure.subplots(2, 2)
        _draw_map(before_axes, uncleaned.peak_map, f"Before cleaning: highest in {uncleaned.span_s:g} s")
        _name_interferers(before_axes, uncleaned.interferers)
        image = _draw_map(map_axes, peak_map, f"After cleaning: the same {uncleaned.span_s:g} s")
    else:
        map_axes, plan_axes, side_axes = figure.subplots(1, 3, width_ratios=(1, 1.15, 1))
        image = _draw_map(map_axes, peak_map, "Range-Doppler, highest in the span")
    figure.colorbar(image, ax=map_axes, label="Power over noise (dB)")
    latitude, longitude, altitude, speed, snr_db = (
        np.concatenate([getattr(echoes, name)[echoes.valid == 1] for echoes in seconds])
        for name in ("latitude", "longitude", "altitude", "velocity_magnitude", "snr_db")
    )
    order = np.argsort(snr_db)
    fastest = np.percentile(np.abs(speed), 99) if len(speed) else 1
    dots = {"c": speed[order], "s": 1 + snr_db[order].clip(0), "cmap": VELOCITY_COLOURS, "linewidths": 0}
    dots["norm"] = Normalize(-fastest, fastest)
    plan_axes.scatter(longitude[order], latitude[order], **dots)
    shown = side_axes.scatter(latitude[order], altitude[order], **dots)
    figure.colorbar(shown, ax=side_axes, label=SPEED_LABEL)
    for place, marker, role in ((site.receiver, "v", "receiver"), (site.transmitter, "^", "transmitter")):
        plan_axes.plot(place.longitude_deg, place.latitude_deg, marker, color="black", label=role)
    if len(true_places):
        plan_axes.plot(true_places[:, 1], true_places[:, 0], label="true centres", **_TRUTH_STYLE)  # type: ignore[arg-type]
        side_axes.plot(true_places[:, 0], true_places[:, 2], **_TRUTH_STYLE)  # type: ignore[arg-type]
    plan_axes.set_aspect(1 / np.cos(np.radians(site.receiver.latitude_deg)), adjustable="datalim")
    plan_axes.set(title="Position", xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    plan_axes.legend(loc="lower right")
    side_axes.set(title="Altitude", xlabel="Latitude (°N)", ylabel="Altitude (km)", ylim=(70, 140))
    for axes in (plan_axes, side_axes):
        axes.grid(alpha=0.25)
    start = to_datetime(seconds[0].start_sample, site.sample_rate_hz)
    span_s = len(seconds) * site.integration_seconds
    figure.suptitle(f"{len(latitude):,} echo cells in {span_s:g} s from {start:%Y-%m-%d %H:%M:%S} UTC")
    return figure


def _name_interferers(axes: Axes, lines: Sequence[str]) -> None:
    unnamed = [f"and {len(lines) - _MOST_NAMED} more"] if len(lines) > _MOST_NAMED else []
    named = [textwrap.fill(line, _NAME_WIDTH, subsequent_indent="    ") for line in lines[:_MOST_NAMED]]
    text = "\n".join([*named, *unnamed]) or "No interferer was found"
    box = {"facecolor": "white", "alpha": 0.9, "linewidth": 0}
    axes.text(0.02, 0.975, text, transform=axes.transAxes, va="top", fontsize=8, bbox=box, in_layout=False)


def _draw_map(axes: Axes, peak_map: RangeDopplerMap, title: str) -> AxesImage:
    doppler_hz, path_km = peak_map.doppler_shift, peak_map.rf_distance
    merged_db = np.maximum.reduceat(
        peak_map.power_db, np.arange(0, len(path_km), -(-len(path_km) // _MOST_ROWS)), axis=1
    )
    half_bin_hz = np.ptp(doppler_hz) / max(1, len(doppler_hz) - 1) / 2
    extent = (doppler_hz[0] - half_bin_hz, doppler_hz[-1] + half_bin_hz, path_km[0], path_km[-1])
    shown = axes.imshow(
        merged_db.T, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=25, interpolation="nearest"
    )
    axes.set(title=title, xlabel="Doppler shift (Hz)", ylabel="Total path (km)")
    return shown
