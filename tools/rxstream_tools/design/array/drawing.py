"""The picture of a layout: its plan, its (u, v) cover, its dirty beam, and its tolerances or the search along a row."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.design.array.placement import Placement
from rxstream_tools.design.array.study import Study
from rxstream_tools.design.array.survey import Survey
from rxstream_tools.output import BLUE, GREY, ORANGE, decibels

_COLOUR_RANGE_DB = 15


def draw(survey: Survey, before: Study | None = None, placement: Placement | None = None) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (plan, beam), (cover, last) = figure.subplots(2, 2, width_ratios=[1, 1.7])
    _draw_plan(plan, survey.study, before)
    _draw_cover(cover, survey)
    _draw_beam(beam, survey)
    if placement:
        _draw_placement(last, placement)
    else:
        _draw_tolerances(last, survey)
    return figure


def _draw_plan(axes: Axes, study: Study, before: Study | None) -> None:
    if study.rules.land:
        axes.plot(*study.rules.land.outline_m.T, color=GREY, label="land")
    if before:
        axes.plot(*before.positions_m[:, :2].T, "s", color=ORANGE, fillstyle="none", markersize=8, label="before")
    axes.plot(*study.positions_m[:, :2].T, "o", color=BLUE, markersize=5, label="antennas")
    for antenna, (x_m, y_m, _) in zip(study.antennas, study.positions_m, strict=True):
        axes.annotate(str(antenna), (x_m, y_m), xytext=(3, 4), textcoords="offset points", fontsize=8)
    axes.set(title="Layout", xlabel="x, to the right of boresight (m)", ylabel="y, along boresight (m)")
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize=8)


def _draw_cover(axes: Axes, survey: Survey) -> None:
    for chosen, marker, colour, label in (
        (~survey.repeated, ".", BLUE, "distinct"),
        (survey.repeated, "x", ORANGE, "too close"),
    ):
        if chosen.any():
            uv = survey.uvw[chosen, :2]
            axes.plot(*np.vstack([uv, -uv]).T, marker, color=colour, markersize=5, label=label)
    axes.set(title="Baselines", xlabel="u (wavelengths)", ylabel="v (wavelengths)")
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize=8)


def _draw_beam(axes: Axes, survey: Survey) -> None:
    field = survey.study.field
    shown = axes.imshow(
        decibels(survey.beam),
        origin="lower",
        aspect="auto",
        extent=(*field.azimuth_deg, *field.elevation_deg),
        vmin=-_COLOUR_RANGE_DB,
        vmax=0,
    )
    axes.autoscale(False)
    axes.plot(*field.source_deg, "+", color="black")
    for lobe in survey.sidelobes:
        axes.plot(lobe.azimuth_deg, lobe.elevation_deg, "o", color="white", fillstyle="none", markersize=13)
    title = "Dirty beam of a source at +; circles mark the highest sidelobes"
    axes.set(title=title, xlabel="Azimuth from boresight (°)", ylabel="Elevation (°)")
    axes.figure.colorbar(shown, ax=axes, label="Power over the peak (dB)", extend="min")


def _draw_tolerances(axes: Axes, survey: Survey) -> None:
    study = survey.study
    axes.plot(study.antennas, survey.tolerances_deg[:, 0], "o", color=BLUE, label="in azimuth")
    axes.plot(study.antennas, survey.tolerances_deg[:, 1], "^", color=ORANGE, label="in elevation")
    title = f"Phase error on one antenna that moves the source by {study.pointing_deg:g}°"
    axes.set(title=title, xlabel="Antenna", ylabel="Phase (°)", ylim=(0, None))
    axes.locator_params("x", integer=True)
    axes.grid(axis="y", alpha=0.4)
    axes.legend(fontsize=8)


def _draw_placement(axes: Axes, placement: Placement) -> None:
    along_m, best = placement.along_m, placement.best[0]
    axes.plot(along_m, placement.separation_deg, color=GREY, linewidth=0.8, label="anywhere")
    axes.plot(along_m, np.where(placement.allowed, placement.separation_deg, np.nan), color=BLUE, label="allowed")
    axes.plot(along_m[best], placement.separation_deg[best], "v", color=ORANGE, label="chosen")
    axes.set(
        title="Least distance between the lines of phase",
        xlabel=f"New antenna, from antenna {placement.row[0]} (m)",
        ylabel="Separation (°)",
    )
    axes.legend(fontsize=8)
