"""What ``rxstream aspect ambiguity`` prints and draws."""

from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from rxstream_tools.output import cell, decibels, table
from rxstream_tools.science.aspect.ambiguity import Ambiguity

_RANGE_DB = 30


def summary(functions: list[Ambiguity]) -> dict[str, Any]:
    samples = [
        {"delay_us": one.delay_us, "altitude_km": asdict(one.altitude_km), "aspect_deg": asdict(one.aspect_deg)}
        for one in functions
    ]
    return {"time_s": functions[0].time_s, "samples": samples}


def paragraphs(result: dict[str, Any]) -> list[str]:
    rows = [["Delay (µs)", "Altitude (km)", "Half power", "90 %", "Aspect (°)", "Half power", "90 %"]]
    for sample in result["samples"]:
        rows.append([cell(sample["delay_us"])])
        for spread in (sample["altitude_km"], sample["aspect_deg"]):
            width = f"{spread['half_power_width']:.2f} ± {spread['error']:.3f}"
            rows[-1] += [cell(spread["centre"], 2), width, cell(spread["width_of_90_percent"], 2)]
    return [f"What one sample sees, and its full widths, at {result['time_s']:g} s", table(rows, ">" * 7)]


def draw(functions: list[Ambiguity]) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    one_axes, all_axes = figure.subplots(1, 2)
    one = functions[len(functions) // 2]
    # Too few rays fall in one bin of a sidelobe to draw it smoothly.
    weight = gaussian_filter(one.weight_per_km, 0.7)
    shown = one_axes.pcolormesh(
        one.aspect_edges_deg, one.altitude_edges_km, decibels(weight / weight.max()), vmin=-_RANGE_DB, rasterized=True
    )
    one_axes.set_title(f"The sample at {one.delay_us:.0f} µs")
    figure.colorbar(shown, ax=one_axes, label="Weight (dB)", extend="min")
    centres = [[getattr(each, axis).centre for each in functions] for axis in ("aspect_deg", "altitude_km")]
    halves = np.array([[each.altitude_km.half_power_width, each.aspect_deg.half_power_width] for each in functions]) / 2
    all_axes.errorbar(centres[0], centres[1], halves[:, 0], halves[:, 1], "o", capsize=2)
    all_axes.set_title(f"Half-power widths at {one.time_s:g} s")
    for axes in (one_axes, all_axes):
        axes.set(xlabel="Aspect angle (°)", ylabel="Altitude (km)")
    return figure
