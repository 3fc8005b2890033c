"""Velocities as arrows on a map, beside a map of the sites."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rxstream_tools.output import BLUE, GREY, ORANGE
from rxstream_tools.science.flow.grid import KM_PER_DEGREE
from rxstream_tools.science.flow.measure import Flow
from rxstream_tools.science.flow.solve import FlowBin

_MOST_PERIODS = 5
_MOST_COLUMNS = 3
_ELLIPSE_SIGMAS = 2


def draw_flow(flow: Flow) -> Figure:
    """One panel for each of the periods with the most bins, all to one scale."""
    counts = Counter(each.time for each in flow.bins)
    times = sorted(time for time, _ in counts.most_common(_MOST_PERIODS))
    columns = min(1 + len(times), _MOST_COLUMNS)
    rows = math.ceil((1 + len(times)) / columns)
    figure = Figure(figsize=(max(6, 4.5 * columns), 4.2 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(1 + len(times))]
    centre_deg = (next(iter(flow.sites.values())).receiver.longitude_deg + 180) % 360 - 180
    _draw_sites(panels[0], flow, centre_deg)
    shown = [each for each in flow.bins if each.time in times]
    for axes, time in zip(panels[1:], times, strict=True):
        _draw_period(axes, [each for each in shown if each.time == time], shown, flow.settings.cell_km, centre_deg)
        axes.set_title(f"{time:%Y-%m-%d %H:%M:%S} UTC, {flow.settings.seconds:g} s")
    if len(counts) > len(times):
        figure.suptitle(f"The {len(times)} fullest of {len(counts)} periods")
    for axes in panels:
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
        axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.grid(alpha=0.25)
    return figure


def _near(longitude_deg: float | Sequence[float], centre_deg: float) -> np.ndarray:
    """So that the date line cuts nothing."""
    return (np.asarray(longitude_deg) - centre_deg + 180) % 360 - 180 + centre_deg


def _stretch(latitude_deg: float) -> float:
    """Degrees of longitude as long as one of latitude."""
    return 1 / max(math.cos(math.radians(latitude_deg)), 0.02)


def _draw_sites(axes: Axes, flow: Flow, centre_deg: float) -> None:
    sites = flow.sites.values()
    for label, marker, places in (
        ("Transmitter", "^", {site.transmitter for site in sites}),
        ("Receiver", "s", {site.receiver for site in sites}),
    ):
        points = {place.name: (float(_near(place.longitude_deg, centre_deg)), place.latitude_deg) for place in places}
        axes.plot(*zip(*points.values(), strict=True), marker, color="black", label=label)
        for name, point in points.items():
            axes.annotate(name, point, (0, 7), textcoords="offset points", ha="center", parse_math=False)
    longitudes_deg = _near([each.longitude_deg for each in flow.bins], centre_deg)
    axes.plot(longitudes_deg, [each.latitude_deg for each in flow.bins], ".", color=BLUE, label="Bin")
    axes.margins(0.15)
    axes.set_aspect(_stretch(sum(axes.get_ylim()) / 2), adjustable="datalim")
    axes.set_title("The links" if flow.bins else "No bin has a velocity")
    axes.legend(fontsize="small")


def _draw_period(axes: Axes, bins: list[FlowBin], shown: list[FlowBin], cell_km: float, centre_deg: float) -> None:
    """``shown`` are the bins of all panels, which set the limits and the scale."""
    latitudes_deg = [each.latitude_deg for each in shown]
    stretch = _stretch(float(np.mean(latitudes_deg)))
    key_m_s = float(f"{max(np.median([each.speed_m_s for each in shown]), 1):.1g}")
    degrees_per_m_s = 0.6 * cell_km / KM_PER_DEGREE / key_m_s * np.array([stretch, 1])
    tails, arrows = _arrows(bins, degrees_per_m_s, centre_deg)
    quiver = axes.quiver(*tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color=BLUE, width=0.006)
    axes.quiverkey(quiver, 0.2, 0.91, key_m_s * degrees_per_m_s[0], f"{key_m_s:g} m/s", labelpos="N", color=GREY)
    turn = np.linspace(0, 2 * np.pi, 33)
    for number, (each, tip) in enumerate(zip(bins, tails + arrows, strict=True)):
        lag = math.acos(min(1, max(-1, each.correlation)))
        outline_m_s = np.column_stack([each.east_error_m_s * np.cos(turn), each.north_error_m_s * np.cos(turn - lag)])
        outline = tip + _ELLIPSE_SIGMAS * outline_m_s * degrees_per_m_s
        axes.plot(*outline.T, color=ORANGE, linewidth=1, label=None if number else f"Error, {_ELLIPSE_SIGMAS} sigma")
    tails, arrows = _arrows(shown, degrees_per_m_s, centre_deg)
    ends = np.vstack([tails, tails + arrows])
    # Room at the top for the key and the legend.
    headroom_deg = 0.2 * max(np.ptp(ends[:, 0]) / stretch, np.ptp(ends[:, 1]), cell_km / KM_PER_DEGREE)
    axes.update_datalim(np.vstack([ends, ends + np.array([0, headroom_deg])]))
    axes.margins(0.1)
    axes.autoscale_view()
    axes.set_aspect(stretch, adjustable="datalim")
    axes.legend(fontsize="small", loc="upper right")


def _arrows(bins: list[FlowBin], degrees_per_m_s: np.ndarray, centre_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """Their tails and their lengths, in degrees east and north."""
    tails = np.array([(float(_near(each.longitude_deg, centre_deg)), each.latitude_deg) for each in bins])
    return tails, np.array([(each.east_m_s, each.north_m_s) for each in bins]) * degrees_per_m_s
