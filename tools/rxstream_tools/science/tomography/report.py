"""A tomogram as a record, as a table of cells and in words."""

import csv
import io
from typing import Any

import numpy as np

from rxstream_tools.output import cell, iso_time, table
from rxstream_tools.science.tomography.reconstruct import Tomogram

#: A cell counts as measured if rays cross it and the data at least halve its uncertainty.
WELL_DETERMINED = 0.5
_SIGNIFICANT_ERRORS = 3
_POOR_MISFIT = 1.5
_FAR_OFF_PLANE_KM = 300
_CUT_OFF_SHARE = 0.05
_CELL_FIELDS = ("electron_density_m3", "prior_m3", "error_m3", "determined", "rays", "at_limit")


def measured(found: Tomogram) -> np.ndarray:
    return (found.rays > 0) & (found.determined >= WELL_DETERMINED) & (found.prior_m3 > 0)


def departure(found: Tomogram, sign: int) -> dict[str, float] | None:
    """The cell furthest above the prior, or with a ``sign`` of -1 below it, of those where that is not chance."""
    change_m3 = sign * (found.electron_density_m3 - found.prior_m3)
    significant = (found.rays > 0) & (change_m3 > _SIGNIFICANT_ERRORS * found.error_m3)
    if not significant.any():
        return None
    column, layer = np.unravel_index(np.where(significant, change_m3, 0).argmax(), change_m3.shape)
    place = {"latitude_deg": float(found.latitude_deg[column]), "altitude_km": float(found.altitude_km[layer])}
    return place | {name: getattr(found, name)[column, layer].item() for name in _CELL_FIELDS}


def warnings(found: Tomogram) -> list[str]:
    said = []
    if found.error_scale > _POOR_MISFIT:
        said.append(
            f"no smooth density fits within the TEC's errors, so they were widened {found.error_scale:.1f} times; "
            "look for jumps in the TEC, raise --offset-tecu, or lower --correlation-deg"
        )
    if found.misfit > _POOR_MISFIT * found.error_scale:
        said.append(
            "the limits keep the result from fitting the TEC, and its errors do not hold; "
            "give a prior nearer the data, or widen --min-ratio, --max-ratio and the --max-change options"
        )
    profile_m3 = found.prior_m3[0]
    top = np.flatnonzero(profile_m3)[-1]
    if top < len(profile_m3) - 1 and profile_m3[max(top - 1, 0)] > _CUT_OFF_SHARE * profile_m3.max():
        said.append(
            f"the prior ends near {found.altitude_km[top]:g} km, so the electrons above are put lower; "
            f"extend it to {found.altitude_km[-1]:g} km or more"
        )
    if found.off_plane_km > _FAR_OFF_PLANE_KM:
        said.append(
            f"the rays are spread {found.off_plane_km:.0f} km (rms) east and west, where the density is taken "
            "to be the same; prefer a pass along the chain, or raise --min-elevation-deg"
        )
    return said


def _stations(found: Tomogram) -> list[dict[str, Any]]:
    rays = found.measurements
    return [
        station._asdict()
        | {
            "rays": int(np.sum(rays.station == number)),
            "offset_tecu": float(found.offsets_tecu[number]),
            "residual_rms_tecu": float(np.sqrt(np.mean((rays.tecu - found.fitted_tecu)[rays.station == number] ** 2))),
        }
        for number, station in enumerate(rays.stations)
    ]


def record(found: Tomogram) -> dict[str, Any]:
    rays = found.measurements
    return {
        "start": iso_time(rays.unix_s.min()),
        "stop": iso_time(rays.unix_s.max()),
        "stations": _stations(found),
        "left_out": rays.left_out,
        **{name: getattr(found, name) for name in ("misfit", "prior_misfit", "error_scale", "off_plane_km")},
        "largest_excess": departure(found, 1),
        "largest_deficit": departure(found, -1),
        "warnings": warnings(found),
        "grid": {name: getattr(found, name) for name in ("latitude_deg", "altitude_km", *_CELL_FIELDS)},
    }


def grid_csv(found: Tomogram) -> bytes:
    """A line for each cell."""
    places = np.meshgrid(found.latitude_deg, found.altitude_km, indexing="ij")
    columns = [values.ravel().tolist() for values in (*places, *(getattr(found, name) for name in _CELL_FIELDS))]
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["latitude_deg", "altitude_km", *_CELL_FIELDS])
    writer.writerows([f"{value:.6g}" for value in row] for row in zip(*columns, strict=True))
    return text.getvalue().encode()


def in_words(found: Tomogram) -> list[str]:
    rays = found.measurements
    rows = [("station", "latitude, deg", "rays", "offset, TECU", "residual, TECU")]
    for each in _stations(found):
        fit = cell(each["offset_tecu"], 2), cell(each["residual_rms_tecu"], 2)
        rows.append((each["name"], cell(each["latitude_deg"], 2), str(each["rays"]), *fit))
    left_out = ", ".join(f"{count} ({reason})" for reason, count in rays.left_out.items() if count)
    summary = [
        f"{len(rays.tecu)} rays from {iso_time(rays.unix_s.min())} to {iso_time(rays.unix_s.max())}."
        + f" Rows left out: {left_out}." * bool(left_out),
        f"Misfit: {found.misfit:.2f} stated errors (rms), against the prior's {found.prior_misfit:.2f}.",
        f"Of {found.rays.size} cells, {measured(found).sum()} are measured and {found.at_limit.sum()} are at a limit.",
    ]
    for word, sign in (("excess", 1), ("deficit", -1)):
        if most := departure(found, sign):
            summary.append(
                f"Largest {word}: {most['electron_density_m3']:.2e} ± {most['error_m3']:.1e} m⁻³, where the prior has "
                f"{most['prior_m3']:.2e}, at {most['latitude_deg']:g}° and {most['altitude_km']:g} km."
            )
        else:
            summary.append(f"No {word} reaches {_SIGNIFICANT_ERRORS} times its error.")
    return [table(rows, "<>>>>"), "\n".join(summary)]
