"""A traced pass as records, words and a picture."""

from typing import Any

import numpy as np
import pymap3d
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream.timebase import as_utc
from rxstream_tools.output import GREY, cell, iso_time, table
from rxstream_tools.science.rays.passes import TracedPass
from rxstream_tools.science.rays.reporting import MODE_STYLES, plot_modes, records
from rxstream_tools.science.rays.shooting import shoot

_MOST_LINES = 21
_DRAWN_RAYS = 7
_OF_BOTH_MODES = (
    "latitude_deg",
    "longitude_deg",
    "altitude_km",
    "elevation_deg",
    "mode_delay_ms",
    "fade_rate_hz",
    "faraday_rad",
)
#: Heading, key and decimals.
_PRINTED = (
    ("Time s", "time_s", 0),
    ("Latitude °", "latitude_deg", 1),
    ("Elevation °", "elevation_deg", 1),
    ("Delay ms", "mode_delay_ms", 4),
    ("Fades Hz", "fade_rate_hz", 2),
    ("Faraday rad", "faraday_rad", 1),
    ("O ellipse °", "o_ellipticity_deg", 1),
    ("O loss dB", "o_absorption_db", 2),
    ("X loss dB", "x_absorption_db", 2),
)


def summary(found: TracedPass) -> dict[str, Any]:
    columns = {"time_s": found.track.time_s} | {name: getattr(found, name) for name in _OF_BOTH_MODES}
    reached = {}
    for mode, rays in found.rays.items():
        own = {
            "homed": rays.homed,
            "miss_m": rays.miss_m,
            "launch_azimuth_deg": rays.azimuth_deg,
            "launch_elevation_deg": rays.elevation_deg,
            "phase_path_km": rays.phase_path_m / 1000,
            "group_path_km": rays.group_path_m / 1000,
            "absorption_db": rays.absorption_db,
            "focusing_db": rays.focusing_db,
            "field_angle_deg": found.field_angle_deg[mode],
            "ellipticity_deg": found.ellipticity_deg[mode],
        }
        columns |= {f"{mode.lower()}_{name}": values for name, values in own.items()}
        runs = np.flatnonzero(np.diff(np.r_[False, rays.homed, False])).reshape(-1, 2)
        reached[mode] = [[f(found.latitude_deg[first:end]) for f in (min, max)] for first, end in runs]
    return {
        "carrier_hz": found.medium.carrier_hz,
        "start": iso_time(as_utc(found.track.start).timestamp()),
        "reached_latitudes_deg": reached,
        "points": records(columns),
    }


def paragraphs(result: dict[str, Any]) -> list[str]:
    points, lines = result["points"], []
    for mode, spans in result["reached_latitudes_deg"].items():
        misses_m = [point[f"{mode.lower()}_miss_m"] for point in points if point[f"{mode.lower()}_homed"]]
        where = " and ".join(f"{south:.1f}° to {north:.1f}°" for south, north in spans)
        line = f"{mode} reaches {len(misses_m)} of {len(points)} points"
        lines.append(f"{line}, at latitudes {where}; the worst miss is {max(misses_m):.2f} m." if spans else f"{line}.")
    if all(point["elevation_deg"] < 0 for point in points):
        lines.append("The target is never above the horizon.")
    stride = -(-len(points) // _MOST_LINES)
    rows = [[cell(point[key], digits) for _, key, digits in _PRINTED] for point in points[::stride]]
    notes = [
        "A dash means that no ray was homed." if any("-" in row for row in rows) else "",
        f"One point in {stride} is shown; --csv and --json give all." if stride > 1 else "",
    ]
    return [
        "\n".join(lines),
        table([[name for name, *_ in _PRINTED], *rows], ">" * len(_PRINTED)),
        " ".join(notes).strip(),
    ]


def draw(found: TracedPass) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(f"{found.medium.carrier_hz / 1e6:g} MHz, {found.track.start:%Y-%m-%d}")
    if len(found.latitude_deg) == 1:
        _draw_rays(figure.subplots(), found, by_latitude=False)
        return figure
    paths, *panels = figure.subplots(2, 3).flat
    steps = np.diff(found.latitude_deg)
    by_latitude = bool((steps > 0).all() or (steps < 0).all())
    along = found.latitude_deg if by_latitude else found.track.time_s
    _draw_rays(paths, found, by_latitude)
    for axes, values, label in (
        (panels[0], found.mode_delay_ms, "X's delay after O (ms)"),
        (panels[1], found.fade_rate_hz, "Fade rate (Hz)"),
    ):
        axes.plot(along, values, color="black", marker="." if len(along) < 30 else "")
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    plot_modes(panels[2], along, found.ellipticity_deg, "Ellipticity at the satellite (°)")
    plot_modes(panels[3], along, {mode: rays.absorption_db for mode, rays in found.rays.items()}, "Absorption (dB)")
    plot_modes(panels[4], along, {mode: rays.focusing_db for mode, rays in found.rays.items()}, "Focusing (dB)")
    panels[2].legend()
    for axes in panels:
        axes.set(xlabel="Satellite's latitude (°)" if by_latitude else "Time (s)", xlim=(along.min(), along.max()))
    return figure


def _draw_rays(axes: Axes, found: TracedPass, by_latitude: bool) -> None:
    up = found.origin_m / np.linalg.norm(found.origin_m)

    def side_view(points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        latitude, _, altitude_m = pymap3d.ecef2geodetic(*points_m.T)
        ground_m = found.medium.radius_m * np.arctan2(np.linalg.norm(np.cross(points_m, up), axis=1), points_m @ up)
        return latitude if by_latitude else ground_m / 1000, altitude_m / 1000

    axes.plot(*side_view(found.track.position_m), ".", color=GREY, markersize=3)
    reached = np.flatnonzero(found.rays["O"].homed | found.rays["X"].homed)
    chosen = reached[np.linspace(0, len(reached) - 1, min(_DRAWN_RAYS, len(reached))).round().astype(int)]
    for mode, rays in found.rays.items():
        for point in chosen[rays.homed[chosen]]:
            reach_m = np.linalg.norm(found.track.position_m[point] - found.origin_m) * np.linspace(0, 1, 25)
            ends = shoot(found.medium, mode, found.origin_m, np.tile(rays.direction[point], (len(reach_m), 1)), reach_m)
            axes.plot(*side_view(ends.position_m), linewidth=1, **MODE_STYLES[mode])
        axes.plot([], [], label=mode, **MODE_STYLES[mode])
    axes.set(xlabel="Latitude (°)" if by_latitude else "Ground range (km)", ylabel="Altitude (km)")
    axes.legend(loc="lower right")
