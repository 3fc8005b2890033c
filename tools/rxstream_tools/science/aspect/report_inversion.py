"""What ``rxstream aspect invert`` and ``simulate`` print and draw."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.output import BLUE, GREY, ORANGE, table
from rxstream_tools.science.aspect.case import WIDTH_LIMITS_DEG
from rxstream_tools.science.aspect.inversion import Inversion
from rxstream_tools.science.aspect.measurements import Measurements

_LAYER_KEYS = ("altitude_km", "intensity", "intensity_error", "width_deg", "width_error_deg", "determined")
_FIT_KEYS = ("noise_floor", "noise_fraction", "reduced_chi_square", "ray_error", "converged")
_MOST_RAY_ERROR = 0.3
_DELAY_LABEL = "Delay after the direct pulse (µs)"


def summary(fit: Inversion) -> dict[str, Any]:
    layers = [{key: getattr(fit, key)[layer] for key in _LAYER_KEYS} for layer in range(len(fit.altitude_km))]
    return {"count": len(fit.fitted_power), "layers": layers} | {key: getattr(fit, key) for key in _FIT_KEYS}


def paragraphs(result: dict[str, Any]) -> list[str]:
    rows = [["Altitude (km)", "Intensity", "±", "Width (°)", "± (°)", ""]]
    for layer in result["layers"]:
        numbers = (f"{layer[key]:.{2 if 'error' in key else 4}g}" for key in _LAYER_KEYS[:-1])
        rows.append([*numbers, "" if layer["determined"] else "not determined"])
    noise = f"{result['noise_floor']:.3g} and {100 * result['noise_fraction']:.1f} % of the power"
    figures = [("Measurements", str(result["count"])), ("Scatter about the fit", noise)]
    if result["reduced_chi_square"] is not None:
        figures.append(("Reduced chi-square", f"{result['reduced_chi_square']:.2f}"))
    warnings = [] if result["converged"] else ["The fit did not converge; fit fewer layers."]
    if result["ray_error"] > _MOST_RAY_ERROR:
        warnings.append(f"The sum over rays is off by {result['ray_error']:.1f} standard errors; raise model.rays.")
    return [table(rows, ">>>>><"), table(figures, "<<"), *warnings]


def draw(fit: Inversion, measurements: Measurements) -> Figure:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    (intensity_axes, width_axes), (power_axes, misfit_axes) = figure.subplots(2, 2)
    for axes, values, errors, label, most in (
        (intensity_axes, fit.intensity, fit.intensity_error, "Intensity (power × km)", np.inf),
        (width_axes, fit.width_deg, fit.width_error_deg, "Aspect width (°)", WIDTH_LIMITS_DEG[1]),
    ):
        good = fit.determined
        axes.errorbar(values[good], fit.altitude_km[good], xerr=errors[good], fmt="o", color=BLUE, capsize=3)
        if not good.all():
            axes.plot(values[~good], fit.altitude_km[~good], "x", color=GREY, label="Not determined")
            axes.legend()
        axes.set(xlabel=label, ylabel="Altitude (km)", xlim=(0, min(1.1 * np.max(values + good * errors), 1.1 * most)))
    start_s = measurements.time_s[fit.fitted_power.argmax()]
    rows = np.flatnonzero(measurements.time_s == start_s)
    rows = rows[np.argsort(measurements.delay_us[rows])]
    power_axes.plot(measurements.delay_us[rows], measurements.power[rows], ".", color=BLUE, label="Measured")
    power_axes.plot(measurements.delay_us[rows], fit.fitted_power[rows], color=ORANGE, label="Fitted")
    power_axes.set(xlabel=_DELAY_LABEL, ylabel="Power (as given)", title=f"The strongest integration, at {start_s:g} s")
    power_axes.legend()
    misfit = (measurements.power - fit.fitted_power) / fit.power_error
    _draw_samples(misfit_axes, measurements, misfit, "Misfit (standard errors)", cmap="RdBu_r", vmin=-4, vmax=4)
    return figure


def draw_measurements(measurements: Measurements) -> Figure:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    _draw_samples(figure.subplots(), measurements, measurements.power, "Power (intensity / km)")
    return figure


def _draw_samples(axes: Axes, measurements: Measurements, values: np.ndarray, label: str, **colours: Any) -> None:
    """Means in bins, since a file's samples need not lie on a grid."""
    edges = [_edges(axis) for axis in (measurements.delay_us, measurements.time_s)]
    totals, counts = (
        np.histogram2d(measurements.delay_us, measurements.time_s, edges, weights=weights)[0]
        for weights in (values, None)
    )
    shown = axes.pcolormesh(edges[1], edges[0], totals / np.ma.masked_equal(counts, 0), rasterized=True, **colours)
    axes.set(xlabel="Start of the integration (s)", ylabel=_DELAY_LABEL)
    axes.figure.colorbar(shown, ax=axes, label=label)


def _edges(values: np.ndarray) -> np.ndarray:
    count = min(len(np.unique(values)), 1000)
    half = np.ptp(values) / (2 * (count - 1)) if count > 1 else 0.5
    return np.linspace(values.min() - half, values.max() + half, count + 1)
