"""What ``rxstream aspect map`` prints, draws and writes."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rxstream_tools.output import decibels, table
from rxstream_tools.science.aspect.sky_map import AspectMap

_COLOUR_LIMITS = 4


def summary(sky: AspectMap, limit_deg: float, field_error_deg: float) -> dict[str, Any]:
    """The area's error is half of its range if the field's error moves each edge in or out."""
    off_deg = np.abs(sky.aspect_deg)
    return {
        "altitude_km": sky.altitude_km,
        "time_s": sky.time_s,
        "resolution_km": sky.axis_km[1] - sky.axis_km[0],
        "limit_deg": limit_deg,
        "field_error_deg": field_error_deg,
        "area_km2": sky.area_km2(limit_deg),
        "area_error_km2": (sky.area_km2(limit_deg + field_error_deg) - sky.area_km2(limit_deg - field_error_deg)) / 2,
        "common_area_km2": sky.area_km2(90),
        "least_aspect_deg": np.nanmin(off_deg),
        "beam_aspects_deg": sky.beam_aspects_deg,
    }


def paragraphs(result: dict[str, Any]) -> list[str]:
    figures = [
        (f"Seen from both ends at {result['altitude_km']:g} km", f"{result['common_area_km2']:.0f} km²"),
        (
            f"Within {result['limit_deg']:g}° of perpendicular",
            f"{result['area_km2']:.0f} ± {result['area_error_km2']:.0f} km²",
        ),
        ("Nearest to perpendicular", f"{result['least_aspect_deg']:.2f}°"),
        *(
            (f"Aspect in the {end}'s beam", f"{angle_deg:z.2f} ± {result['field_error_deg']:.2f}°")
            for end, angle_deg in result["beam_aspects_deg"].items()
        ),
    ]
    return [table(figures, "<<")]


def as_csv(sky: AspectMap) -> bytes:
    seen, content = np.isfinite(sky.aspect_deg), io.BytesIO()
    rows = np.column_stack([sky.latitude_deg[seen], sky.longitude_deg[seen], sky.aspect_deg[seen]])
    header = "latitude_deg,longitude_deg,aspect_deg,gain_db"
    np.savetxt(content, np.c_[rows, decibels(sky.gain[seen])], "%.5f,%.5f,%.3f,%.2f", header=header, comments="")
    return content.getvalue()


def draw(sky: AspectMap, limit_deg: float) -> Figure:
    figure = Figure(figsize=(7.5, 7), layout="constrained")
    axes, edge_km, most_deg = (
        figure.subplots(),
        1.5 * sky.axis_km[-1] - 0.5 * sky.axis_km[-2],
        _COLOUR_LIMITS * limit_deg,
    )
    extent = (-edge_km, edge_km, -edge_km, edge_km)
    shown = axes.imshow(sky.aspect_deg, "RdBu_r", origin="lower", extent=extent, vmin=-most_deg, vmax=most_deg)
    axes.set_facecolor("0.85")
    handles = []
    for values, level, style, label in (
        (np.abs(sky.aspect_deg), limit_deg, "solid", f"{limit_deg:g}° from perpendicular"),
        (sky.gain, np.nanmax(sky.gain) / 2, "dotted", "Half the antennas' best gain"),
    ):
        if np.nanmin(values) < level < np.nanmax(values):
            axes.contour(sky.axis_km, sky.axis_km, values, [level], colors="black", linewidths=1, linestyles=style)
            handles.append(axes.plot([], [], color="black", linewidth=1, linestyle=style, label=label)[0])
    for (label, place_km), marker in zip(sky.marks_km.items(), "^o*P", strict=False):
        handles += axes.plot(*place_km, marker, color="yellow", markeredgecolor="black", markersize=8, label=label)
    axes.set(xlabel="East of the transmitter (km)", ylabel="North of the transmitter (km)")
    axes.set_title(f"Aspect angle at {sky.altitude_km:g} km; grey is hidden from one end")
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    figure.colorbar(shown, ax=axes, label="Aspect angle (°)", extend="both", shrink=0.8)
    return figure
