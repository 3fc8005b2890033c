"""Lays out the scatterers of auroral volumes and of thin layers."""

import math

import numpy as np

from rxstream_sim.sky import earth
from rxstream_sim.sky.cloud import Cloud, even_points, to_gaussian
from rxstream_sim.sky.scene import Scene, Scheduled, Unsuited
from rxstream_sim.sky.source_tables import Aurora, AuroraType, Layer

ION_ACOUSTIC_SPEED_M_S = 360.0
#: The mean and the sigma of the speed along the Bragg vector.
SPEEDS_M_S: dict[AuroraType, tuple[float, float]] = {
    "I": (ION_ACOUSTIC_SPEED_M_S, 40),
    "II": (0, 130),
    "III": (ION_ACOUSTIC_SPEED_M_S / 2, 15),
    "IV": (2 * ION_ACOUSTIC_SPEED_M_S, 40),
}

_MIN_SCATTERERS = 4096
_MAX_VOLUME_SCATTERERS = 65_536
#: For each gate of a volume's sigma in path. A central gate then sees some hundreds of directions.
_SCATTERERS_PER_GATE = 600
_LAYER_SCATTERERS_PER_CELL = 2


def aurora_source(scene: Scene, name: str, aurora: Aurora) -> Scheduled:
    """A Gaussian volume, with a Gaussian spectrum whose mean varies only if it is given a drift."""
    centre_m = scene.visible_centre_m(aurora)
    positions_m = _volume_m(scene, name, aurora, _MIN_SCATTERERS)
    wanted = round(_SCATTERERS_PER_GATE * scene.geometry.delay_samples(scene.geometry.path_m(positions_m)).std())
    if wanted > _MIN_SCATTERERS:
        positions_m = _volume_m(scene, name, aurora, min(wanted, _MAX_VOLUME_SCATTERERS))
    hz_per_m_s = scene.first_geometry.hz_per_m_s(centre_m)
    speed_m_s, width_m_s = SPEEDS_M_S[aurora.type]
    if aurora.velocity_m_s is None:
        doppler_hz = _given(aurora.doppler_hz, _given(aurora.speed_m_s, speed_m_s) * hz_per_m_s)
        dopplers_hz = np.full(len(positions_m), scene.heard_hz(centre_m, doppler_hz))
    else:
        dopplers_hz = scene.geometry.dopplers_hz(positions_m, earth.from_compass(aurora.velocity_m_s, positions_m))
    width_hz = _given(aurora.doppler_width_hz, _given(aurora.speed_width_m_s, width_m_s) * hz_per_m_s)
    # Every link sees the same spread of speeds.
    width_hz *= scene.geometry.hz_per_m_s(centre_m) / hz_per_m_s
    cloud = Cloud(scene, name, centre_m, positions_m, dopplers_hz, width_hz, aurora.snr_db)
    return Scheduled(scene.timeline, cloud, scene.timeline.span(aurora))


def layer_source(scene: Scene, name: str, layer: Layer) -> Scheduled:
    """A sheet whose Doppler shift follows azimuth, as in a steady flow, so that each cell has one direction.

    With ``scatterers``, the sheet is that many points at random azimuths, and a cell mixes those near its range.
    """
    gates = np.ptp(layer.path_km) / scene.site.gate_km + 1
    bins = np.ptp(layer.doppler_hz) / scene.response.bin_hz + 1
    count = max(_MIN_SCATTERERS, math.ceil(_LAYER_SCATTERERS_PER_CELL * gates * bins))
    points = even_points(scene, name, count)
    layer_dopplers_hz = np.interp(points[:, 1], [0, 1], layer.doppler_hz)
    if layer.scatterers:
        # Each run of points moves to one place and keeps its Doppler shifts, which make up that place's spectrum.
        places = scene.random("scatterers", name).random((layer.scatterers, 3))
        places[:, 0] = (np.arange(layer.scatterers) + 0.5) / layer.scatterers
        points = places[(points[:, 0] * layer.scatterers).astype(int)]
    positions_m = _sheet_m(scene, layer, points)
    centre_m = _sheet_m(scene, layer, np.full((1, 3), 0.5))[0]
    dopplers_hz = scene.heard_hz(positions_m, layer_dopplers_hz)
    cloud = Cloud(scene, name, centre_m, positions_m, dopplers_hz, 0, layer.snr_db)
    return Scheduled(scene.timeline, cloud, scene.timeline.span(layer))


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _volume_m(scene: Scene, name: str, aurora: Aurora, count: int) -> np.ndarray:
    across_km = _given(aurora.cross_extent_km, aurora.horizontal_extent_km)
    sigmas_m = 1000 * np.array([across_km, aurora.horizontal_extent_km, aurora.vertical_extent_km])
    offsets_m = to_gaussian(even_points(scene, name, count)) * sigmas_m
    return earth.around(
        aurora.latitude_deg, aurora.longitude_deg, aurora.altitude_km * 1000, offsets_m, aurora.bearing_deg
    )


def _sheet_m(scene: Scene, layer: Layer, points: np.ndarray) -> np.ndarray:
    """Map the unit cube onto a layer's path, azimuth and altitude."""
    geometry = scene.first_geometry
    if layer.path_km[0] * 1000 <= geometry.baseline_m:
        raise Unsuited(f"path_km must exceed the {geometry.baseline_m / 1000:.1f} km between the sites; raise it")
    paths_m = 1000 * np.interp(points[:, 0], [0, 1], layer.path_km)
    azimuths_deg = np.interp(points[:, 1], [0, 1], layer.azimuth_deg)
    altitudes_m = 1000 * (layer.altitude_km + layer.vertical_extent_km * to_gaussian(points[:, 2]))
    elevations_deg = geometry.elevation_at_deg(paths_m, azimuths_deg, altitudes_m, (0, 90))
    positions_m = geometry.position_m(paths_m, azimuths_deg, elevations_deg)
    misses_m = np.abs(earth.to_geodetic(positions_m)[2] - altitudes_m)
    if misses_m.max() > 100:
        raise Unsuited(
            f"a path of {paths_m[misses_m.argmax()] / 1000:.0f} km does not meet that altitude above the horizon; "
            "narrow path_km"
        )
    return positions_m
