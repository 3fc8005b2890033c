"""The sky of a site that names none: a few targets, placed in its own field of view and gates."""

from pathlib import Path
from typing import Any

import numpy as np

from rxstream.config import Site
from rxstream.config.schema import beside
from rxstream.errors import UserError
from rxstream.timebase import parse_time
from rxstream_sim.sky import earth
from rxstream_sim.sky.description import Sky, load_sky
from rxstream_sim.sky.geometry import Geometry

_ALTITUDE_M = 100e3
#: Of the strongest feed: far above the rounding, and far below full scale.
_NOISE_RMS_COUNTS = 200
#: The kind, the SNR, and shares of the usable gates, of the field of view's width and of the highest Doppler shift.
_TARGETS = (
    ("point", 24, 0.10, 0.30, 0.24),
    ("point", 21, 0.40, 0.72, -0.36),
    ("point", 18, 0.70, 0.48, 0.08),
    ("meteor", 28, 0.25, 0.60, 0.04),
    ("meteor", 26, 0.55, 0.22, -0.04),
    ("meteor", 27, 0.85, 0.80, 0.02),
)


def site_sky(site: Site) -> Sky:
    """The sky that ``acquisition.options.sky`` names, or else the built-in one. ``options.start`` moves it."""
    return at_site_start(_named_sky(site), site)


def at_site_start(sky: Sky, site: Site) -> Sky:
    """The sky, moved to the site's ``acquisition.options.start`` if it has one."""
    start = site.acquisition.options.get("start")
    if start is None:
        return sky
    try:
        origin = parse_time(str(start))
    except UserError as error:
        raise UserError(f"{site.source}: acquisition.options.start: {error}") from None
    return sky.with_start(origin)


def _named_sky(site: Site) -> Sky:
    name = site.acquisition.options.get("sky")
    if name is None:
        return builtin_sky(site)
    if not isinstance(name, str):
        raise UserError(f"{site.source}: acquisition.options.sky: should be the path of a sky file, in quotes")
    try:
        path = beside(site.source.parent, Path(name))
    except ValueError as error:
        raise UserError(f"{site.source}: acquisition.options.sky: {error}") from None
    return load_sky(path)


def builtin_sky(site: Site) -> Sky:
    """The direct signal, three steady points, and three meteors in turn, at 100 km if the site sees there."""
    if site.beacon:
        return Sky.from_values({"satellite": {}}, Path("the built-in sky"))
    geometry = Geometry(site)
    low_deg, high_deg = site.imaging.elevation_deg
    # Clear of the edges, and of the horizon, where a level array tells elevations apart poorly.
    elevation_limits_deg = (low_deg + 0.15 * (high_deg - low_deg), high_deg - 0.15 * (high_deg - low_deg))
    usable_paths_m = _usable_paths_m(site, geometry)
    slot_s = site.integration_seconds * np.ceil(1 / site.integration_seconds / 3)  # three slots fill a second
    tables: dict[str, list[dict[str, Any]]] = {"point": [], "meteor": []}
    for kind, snr_db, range_share, azimuth_share, doppler_share in _TARGETS:
        azimuth_deg = np.interp(azimuth_share, [0, 1], site.imaging.azimuth_deg)
        paths_m = _paths_near_altitude_m(geometry, usable_paths_m, azimuth_deg, elevation_limits_deg)
        path_m = paths_m[int(range_share * paths_m.size)]
        elevation_deg = geometry.elevation_at_deg(path_m, azimuth_deg, _ALTITUDE_M, elevation_limits_deg)
        latitude_deg, longitude_deg, altitude_m = earth.to_geodetic(
            geometry.position_m(path_m, azimuth_deg, elevation_deg)
        )
        table = {
            "latitude_deg": float(latitude_deg),
            "longitude_deg": float(longitude_deg),
            "altitude_km": float(altitude_m) / 1000,
            "snr_db": snr_db,
            "doppler_hz": round(doppler_share * site.doppler_bins / 2) * site.sample_rate_hz / site.scan_samples,
        }
        if kind == "meteor":
            table["start_s"] = len(tables[kind]) * slot_s + 0.2 * site.integration_seconds
            table["decay_s"] = float(np.clip(0.25 * site.integration_seconds, 1e-3, 10))
        tables[kind].append(table)
    strongest_feed = np.array(site.array.feed_magnitude)[list(site.array.mask)].max()
    values = {
        "repeat_s": max(1, len(tables["meteor"]) * slot_s),
        "noise": {"rms_counts": _NOISE_RMS_COUNTS / strongest_feed},
        "direct": {"snr_db": 18},
    }
    return Sky.from_values(values | tables, Path("the built-in sky"))


def _usable_paths_m(site: Site, geometry: Geometry) -> np.ndarray:
    """Of the gates past the direct signal; if possible, not those that measure the clutter and the noise."""
    decode = site.decode
    gates = np.unique(np.linspace(0, decode.gates - 1, 500).astype(int))
    paths_m = (gates - decode.lead_gates) * site.gate_km * 1000
    past_direct = paths_m > geometry.baseline_m + 2 * site.samples_per_chip * site.gate_km * 1000
    if not past_direct.any():
        raise UserError(
            f"{site.source}: decode.gates: they end at {paths_m[-1] / 1000:.0f} km of path, and the transmitter is "
            f"{geometry.baseline_m / 1000:.0f} km away, so no echo can be seen; add gates"
        )
    free = past_direct & (gates >= decode.clutter_gates) & (gates < decode.gates - decode.noise_gates)
    return paths_m[free if free.any() else past_direct]


def _paths_near_altitude_m(
    geometry: Geometry, paths_m: np.ndarray, azimuth_deg: float, limits_deg: tuple[float, float]
) -> np.ndarray:
    """The paths that meet the wanted altitude within the limits, or all if too few do to keep targets apart."""
    lowest_m, highest_m = (earth.to_geodetic(geometry.position_m(paths_m, azimuth_deg, edge))[2] for edge in limits_deg)
    meets = (lowest_m <= _ALTITUDE_M) & (highest_m >= _ALTITUDE_M)
    return paths_m[meets] if meets.sum() >= 4 * len(_TARGETS) else paths_m
