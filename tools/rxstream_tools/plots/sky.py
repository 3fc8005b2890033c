"""One cell's brightness maps, one panel for each method."""

import numpy as np
from matplotlib.figure import Figure

from rxstream.imaging.maps import BrightnessMap

_TITLES = {
    "swht": "SWHT",
    "suppressed-swht": "Suppressed-SWHT",
    "beamform": "Beamforming",
    "capon": "Capon",
    "clean": "CLEAN",
}


def draw_sky(maps: list[BrightnessMap], fitted_deg: np.ndarray, title: str) -> Figure:
    """``fitted_deg`` has rows of azimuth from boresight and elevation."""
    columns = min(len(maps), 2 if len(maps) == 4 else 3)
    rows = -(-len(maps) // columns)
    figure = Figure(figsize=(1.6 + 4.2 * columns, 0.7 + 2.7 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, sky in zip(panels, maps, strict=False):
        shown = axes.imshow(
            sky.brightness,
            origin="lower",
            aspect="auto",
            vmin=0,
            vmax=1,
            extent=(*_edges(sky.azimuth_deg), *_edges(sky.elevation_deg)),
        )
        axes.autoscale(False)
        axes.plot(*fitted_deg.T, "o", markersize=14, markerfacecolor="none", color="white", label="the fit")
        axes.set(title=_TITLES[sky.method], xlabel="Azimuth from boresight (°)", ylabel="Elevation (°)")
    for axes in panels[len(maps) :]:
        axes.remove()
    figure.colorbar(shown, ax=panels[: len(maps)], label="Brightness over its peak", aspect=30)
    figure.suptitle(f"{title}; circles mark the fit", parse_math=False)
    return figure


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half_step = np.ptp(centres) / max(1, len(centres) - 1) / 2 or 0.5
    return centres[0] - half_step, centres[-1] + half_step
