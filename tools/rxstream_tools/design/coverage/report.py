"""What ``rxstream coverage`` prints, draws and writes."""

import io
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.design.coverage.patterns import main_lobes
from rxstream_tools.design.coverage.shell import GainMap
from rxstream_tools.output import cell, table

_AREA_LEVELS_DB = (3, 10, 20)
_COLOUR_RANGE_DB = 40
_MOST_LOBES_PRINTED = 12


def summary(gains: GainMap) -> dict[str, Any]:
    link_db = gains.link_db
    peak = np.unravel_index(np.nanargmax(link_db), link_db.shape)
    lobes = {
        f"{end}_lobes": [
            asdict(lobe) | {"bearing_deg": (lobe.azimuth_deg + station.place.heading_deg) % 360}
            for lobe in main_lobes(station.pattern, station.horizon_deg)
        ]
        for end, station in (("transmitter", gains.transmitter), ("receiver", gains.receiver))
    }
    return {
        "altitude_km": gains.altitude_km,
        "resolution_km": gains.axis_km[1] - gains.axis_km[0],
        "peak_gain_db": link_db[peak],
        "peak_latitude_deg": gains.latitude_deg[peak],
        "peak_longitude_deg": gains.longitude_deg[peak],
        "common_area_km2": gains.ground_area_km2[gains.seen].sum(),
        "areas": [
            {"within_db": level_db, "area_km2": gains.ground_area_km2[link_db >= link_db[peak] - level_db].sum()}
            for level_db in _AREA_LEVELS_DB
        ],
    } | lobes


def paragraphs(result: dict[str, Any]) -> list[str]:
    peak = "{peak_gain_db:.1f} dB at latitude {peak_latitude_deg:.2f}°, longitude {peak_longitude_deg:.2f}°"
    figures = [
        (f"Peak link gain at {result['altitude_km']:g} km", peak.format(**result)),
        *((f"Within {area['within_db']} dB of it", f"{area['area_km2']:.0f} km²") for area in result["areas"]),
        ("Seen from both ends", f"{result['common_area_km2']:.0f} km²"),
    ]
    lobes = [["Main lobes", "From boresight (°)", "Bearing (°)", "Elevation (°)", "Gain (dBi)"]]
    for end in ("transmitter", "receiver"):
        central = sorted(result[f"{end}_lobes"], key=lambda lobe: abs(lobe["azimuth_deg"]))[:_MOST_LOBES_PRINTED]
        lobes += [
            [end, *(cell(lobe[key]) for key in ("azimuth_deg", "bearing_deg", "elevation_deg", "gain_dbi"))]
            for lobe in result[f"{end}_lobes"]
            if lobe in central
        ]
    return [table(figures, "<<"), table(lobes, "<>>>>")]


def as_csv(gains: GainMap) -> bytes:
    names = ("latitude_deg", "longitude_deg", "transmit_dbi", "receive_dbi", "link_db")
    seen, content = gains.seen, io.BytesIO()
    rows = np.column_stack([getattr(gains, name)[seen] for name in names])
    np.savetxt(content, rows, "%.5f,%.5f,%.2f,%.2f,%.2f", header=",".join(names), comments="")
    return content.getvalue()


def draw(gains: GainMap) -> Figure:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplot_mosaic([["link", "transmit"], ["link", "receive"]], width_ratios=[2.2, 1])
    for name, title, unit, gain in (
        ("link", f"Link gain at {gains.altitude_km:g} km", "dB", gains.link_db),
        ("transmit", "Transmitter", "dBi", gains.transmit_dbi),
        ("receive", "Receiver", "dBi", gains.receive_dbi),
    ):
        axes, edge_km, peak = panels[name], 1.5 * gains.axis_km[-1] - 0.5 * gains.axis_km[-2], np.nanmax(gain)
        shown = axes.imshow(
            gain, origin="lower", extent=(-edge_km, edge_km, -edge_km, edge_km), vmin=peak - _COLOUR_RANGE_DB, vmax=peak
        )
        for place_km, marker, station in (
            (gains.transmitter_km, "^", gains.transmitter),
            ((0, 0), "o", gains.receiver),
        ):
            label = station.place.name.replace("$", r"\$")
            axes.plot(*place_km, marker, color="white", markeredgecolor="black", label=label)
        axes.set(title=title, xlabel="East of the receiver (km)", ylabel="North of the receiver (km)")
        figure.colorbar(shown, ax=axes, label=f"Gain ({unit})", extend="min", shrink=0.85)
    _draw_graticule(panels["link"], gains)
    panels["link"].legend(loc="lower right")
    return figure


def _draw_graticule(axes: Axes, gains: GainMap) -> None:
    # Unwrapped about the receiver, so that the date line draws no seam.
    centre_deg = gains.receiver.place.longitude_deg
    longitude_deg = centre_deg + (gains.longitude_deg - centre_deg + 180) % 360 - 180
    for angle_deg, name in (
        (gains.latitude_deg, lambda value: f"{abs(value):g}°{'S' if value < 0 else 'N'}"),
        (longitude_deg, lambda value: f"{abs((value + 180) % 360 - 180):g}°{'W' if value % 360 > 180 else 'E'}"),
    ):
        lines = axes.contour(gains.axis_km, gains.axis_km, angle_deg, levels=5, colors="0.6", linewidths=0.5)
        lines.set_linestyle("solid")
        axes.clabel(lines, fmt=name, fontsize=8)
