"""A radar's refraction errors as records, words and a picture."""

from typing import Any

from matplotlib.figure import Figure

from rxstream_tools.output import cell, table
from rxstream_tools.science.rays.refraction import Refraction
from rxstream_tools.science.rays.reporting import plot_modes, records

#: Attribute, name and unit.
_ERRORS = (
    ("elevation_error_deg", "elevation", "°"),
    ("altitude_error_km", "altitude", "km"),
    ("path_error_km", "path", "km"),
)


def summary(found: Refraction) -> dict[str, Any]:
    columns = {"elevation_deg": found.elevation_deg, "slant_range_km": found.slant_range_km}
    for key, *_ in _ERRORS:
        columns |= {f"{mode.lower()}_{key}": values for mode, values in getattr(found, key).items()}
    return {"altitude_km": found.altitude_km, "azimuth_deg": found.azimuth_deg, "points": records(columns)}


def paragraphs(result: dict[str, Any]) -> list[str]:
    headings = ["Elevation °", "Range km", *(f"{mode} {name} {unit}" for _, name, unit in _ERRORS for mode in "OX")]
    rows = [list(map(cell, point.values(), [1, 0] + [3] * 6)) for point in result["points"]]
    return [
        f"Measured less true, for scatterers at {result['altitude_km']:g} km and azimuth {result['azimuth_deg']:g}°:",
        table([headings, *rows], ">" * len(headings)),
        "A dash means that no ray was homed from one end of the link." if any("-" in row for row in rows) else "",
    ]


def draw(found: Refraction) -> Figure:
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    figure.suptitle(f"Measured less true, for scatterers at {found.altitude_km:g} km")
    for axes, (key, name, unit) in zip(figure.subplots(1, 3, sharex=True), _ERRORS, strict=True):
        plot_modes(axes, found.elevation_deg, getattr(found, key), f"Error in {name} ({unit})")
        axes.set_xlabel("True elevation (°)")
    axes.legend()
    return figure
