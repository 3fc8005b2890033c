"""The density, its departure from the prior, how well it is known, and the fit."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.output import iso_time
from rxstream_tools.science.tomography.reconstruct import Tomogram
from rxstream_tools.science.tomography.report import measured

_UNIT_M3 = 1e11
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999999")
_LONGEST_NAME = 16


def draw_tomogram(found: Tomogram) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    change = (found.electron_density_m3 - found.prior_m3) / _UNIT_M3
    reach = max(np.abs(change).max(), 2 * np.max(found.error_m3) / _UNIT_M3)
    maps = (
        (found.electron_density_m3 / _UNIT_M3, "Electron density", "10¹¹ m⁻³", "viridis", (0, None)),
        (change, "Less the prior; measured inside the line", "10¹¹ m⁻³", "RdBu_r", (-reach, reach)),
        (found.determined, "Determined; no ray crosses the grey", "Uncertainty removed", "cividis", (0, 1)),
    )
    for axes, (values, title, unit, colours, (low, high)) in zip(panels, maps, strict=False):
        shown, palette = np.ma.masked_where(found.rays == 0, values).T, colormaps[colours].with_extremes(bad="0.85")
        mesh = axes.pcolormesh(
            found.latitude_deg, found.altitude_km, shown, cmap=palette, vmin=low, vmax=high, rasterized=True
        )
        figure.colorbar(mesh, label=unit)
        latitudes_deg = [station.latitude_deg for station in found.measurements.stations]
        axes.plot(latitudes_deg, np.zeros(len(latitudes_deg)), "^", color="black", clip_on=False)
        axes.set(title=title, xlabel="Latitude (°N)", ylabel="Altitude (km)", ylim=(0, None))
    if (known := measured(found)).any() and not known.all():
        panels[1].contour(found.latitude_deg, found.altitude_km, known.T, [0.5], colors="black", linewidths=0.7)
    _draw_fit(panels[3], found)
    figure.suptitle(f"The pass of {iso_time(int(found.measurements.unix_s.min()))}")
    return figure


def _draw_fit(axes: Axes, found: Tomogram) -> None:
    rays, dots = found.measurements, []
    for number, colour in zip(range(len(rays.stations)), itertools.cycle(_COLOURS)):
        own = np.flatnonzero(rays.station == number)
        own = own[np.argsort(rays.unix_s[own])]
        dots += axes.plot(rays.satellite[0, own], rays.tecu[own], ".", color=colour, markersize=2)
        axes.plot(rays.satellite[0, own], found.fitted_tecu[own], color="black", linewidth=0.6)
    axes.set(title="Measured, and fitted in black", xlabel="Satellite's latitude (°N)", ylabel="Slant TEC (TECU)")
    if len(dots) <= len(_COLOURS):
        names = [station.name[:_LONGEST_NAME].replace("$", r"\$") for station in rays.stations]
        axes.figure.legend(dots, names, loc="outside lower right", ncols=len(dots), markerscale=5, frameon=False)
