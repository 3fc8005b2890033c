"""Virtual heights as records, words and a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rxstream_tools.output import GREY, table
from rxstream_tools.science.rays.plasma import PLASMA_HZ2_M3
from rxstream_tools.science.rays.profile import Profile
from rxstream_tools.science.rays.reporting import MODE_STYLES
from rxstream_tools.science.rays.sounding import Sounder

_SWEPT = 200


def echoes(sounder: Sounder, mhz: Sequence[float], modes: Sequence[str]) -> list[dict[str, Any]]:
    heights_km = {mode: sounder.virtual_heights_km([1e6 * each for each in mhz], mode) for mode in modes}
    return [
        {"mhz": each, "mode": mode, "virtual_height_km": None if np.isnan(km[index]) else round(float(km[index]), 3)}
        for index, each in enumerate(mhz)
        for mode, km in heights_km.items()
    ]


def in_words(found: list[dict[str, Any]]) -> str:
    rows = [
        [f"{echo['mhz']:g}", echo["mode"], "no echo" if (km := echo["virtual_height_km"]) is None else f"{km:.1f}"]
        for echo in found
    ]
    return table([["MHz", "Mode", "Virtual height km"], *rows], "><>")


def draw(sounder: Sounder, profile: Profile, found: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    sweep_hz = np.linspace(0, max(sounder.top_hz(), 1e6), _SWEPT + 1)[1:]
    peak_km = profile.pieces.x[profile.pieces.c[3].argmax()] / 1000
    top_km = max(2.2 * peak_km, 100, *(1.1 * (echo["virtual_height_km"] or 0) for echo in found))
    altitude_km = np.linspace(0, top_km, 2000)
    plasma_mhz = np.sqrt(PLASMA_HZ2_M3 * profile.density_m3(1000 * altitude_km)) / 1e6
    axes.plot(plasma_mhz, altitude_km, color=GREY, label="Plasma frequency, at true height")
    for mode in dict.fromkeys(echo["mode"] for echo in found):
        axes.plot(
            sweep_hz / 1e6, sounder.virtual_heights_km(sweep_hz, mode, warn=False), label=mode, **MODE_STYLES[mode]
        )
        asked = np.array([(echo["mhz"], echo["virtual_height_km"]) for echo in found if echo["mode"] == mode], float)
        axes.plot(*asked.T, "o", color=MODE_STYLES[mode]["color"])
    axes.set(xlabel="Frequency (MHz)", ylabel="Virtual height (km)", xlim=(0, None), ylim=(0, top_km))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
