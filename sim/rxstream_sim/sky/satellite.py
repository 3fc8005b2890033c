"""Adds a satellite's two carriers to a frame, from the electrons and the field along each straight ray."""

import functools
import math
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy import constants
from scipy.interpolate import CubicSpline
from sgp4.propagation import gstime

from rxstream.config.elements import read_elements
from rxstream.errors import UserError
from rxstream.timebase import EPOCH
from rxstream_sim.sky import earth
from rxstream_sim.sky.satellite_tables import Satellite
from rxstream_sim.sky.scene import Scene

#: Times the density and over the frequency squared, the refractive index's distance from 1.
_INDEX_M3_HZ2 = constants.e**2 / (8 * math.pi**2 * constants.epsilon_0 * constants.m_e)
_ROTATION = _INDEX_M3_HZ2 * constants.e / (constants.m_e * constants.c)
_SHELL_M = 350e3
_CHUNK_S = 60
_SHARES = (np.arange(60) + 0.5) / 60
_FRESNEL_HZ = 3.0
_TONES = 48
_KNOTS = 21


class Ray(NamedTuple):
    """Each has one entry for each time. ``field_content`` is the integral of density times the field along the ray."""

    elevation_deg: np.ndarray
    content_m2: np.ndarray
    field_content: np.ndarray
    vertical_content_m2: np.ndarray


class Pass:
    """Times are a whole Unix second and offsets from it."""

    def __init__(self, scene: Scene, satellite: Satellite) -> None:
        site = scene.site
        if site.beacon is None:
            raise UserError(f"{scene.sky.source}: satellite: {site.source} has no [beacon]; use a station's site file")
        self._scene, self._satellite, self._beacon = scene, satellite, site.beacon
        self._sets = read_elements(site.beacon.tle_file, site.beacon.satellite)
        self._station_m = scene.geometry.receiver_m
        self._axes = earth.local_axes(
            site.receiver.latitude_deg, site.receiver.longitude_deg, site.receiver.heading_deg
        )
        self._contents = functools.lru_cache(2)(self._contents_of_chunk)
        random = scene.random("scintillation")
        self._tones_hz = _FRESNEL_HZ * np.exp(random.uniform(-1.5, 0.7, (2, _TONES)))
        self._tone_phases = random.uniform(0, 2 * np.pi, (2, _TONES))

    def ray(self, second: int, offsets_s: np.ndarray) -> Ray:
        import ppigrf  # It brings pandas, which recording a radar should not wait for.

        line_m = self._position_m(second, offsets_s) - self._station_m
        length_m = np.linalg.norm(line_m, axis=-1)
        rise = line_m @ self._axes[2] / length_m
        # A ray from below the horizon is never heard, and would leave the field's model.
        line_m = line_m + np.outer(length_m * np.maximum(-rise, 0), self._axes[2])
        points_m = self._station_m + line_m[:, None] * _SHARES[:, None]
        latitude_deg, longitude_deg, altitude_m = earth.to_geodetic(points_m)
        day = (EPOCH + timedelta(days=second // 86_400)).replace(tzinfo=None)
        east, north, up = 1e-9 * np.array(ppigrf.igrf(longitude_deg, latitude_deg, altitude_m / 1000, day))[:, 0]
        field_t = earth.from_compass((east[..., None], north[..., None], up[..., None]), points_m)
        density_m3 = self._density_m3(latitude_deg, altitude_m)
        downward_t = -np.einsum("tpi,ti->tp", field_t, line_m)
        shell_deg = np.array([np.interp(_SHELL_M, *ray) for ray in zip(altitude_m, latitude_deg, strict=True)])
        top_m = earth.to_geodetic(self._station_m + line_m)[2]
        vertical_m2 = self._density_m3(shell_deg[:, None], np.outer(top_m, _SHARES)).mean(axis=1) * top_m
        contents = density_m3.mean(axis=1) * length_m, (density_m3 * downward_t).mean(axis=1)
        return Ray(np.degrees(np.arcsin(rise)), *contents, vertical_m2)

    def rotation_rad(self, field_content: np.ndarray, carrier_hz: float) -> np.ndarray:
        """Right-handed about the way that the wave goes."""
        return _ROTATION * field_content / carrier_hz**2

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int]) -> None:
        site, satellite = self._scene.site, self._satellite
        second, sample = divmod(first_sample, site.sample_rate_hz)
        times_s = (sample + np.arange(frame.shape[1])) / site.sample_rate_hz
        knots_s = np.linspace(times_s[0], times_s[-1], _KNOTS)
        positions_m = self._position_m(second, knots_s)
        range_m = np.linalg.norm(positions_m - self._station_m, axis=-1)
        onward = (self._station_m - positions_m) / range_m[:, None]
        if onward[0] @ self._axes[2] > 0:
            return
        content_m2, field_content = self._contents(second // _CHUNK_S)(second % _CHUNK_S + knots_s).T
        since_s = (first_sample - self._scene.timeline.origin_sample) / site.sample_rate_hz + knots_s - knots_s[0]
        sent = self._sent_field(positions_m, onward, since_s)
        amplitude = self._scene.sky.noise.rms_counts * math.sqrt(10 ** (satellite.cn0_dbhz / 10) / site.sample_rate_hz)
        waves = np.cos(2 * np.pi * self._tones_hz[..., None] * since_s + self._tone_phases[..., None])
        fading, jitter = waves.sum(axis=1) * math.sqrt(2 / _TONES)
        for band, offset_ppm in zip(self._beacon.band, satellite.offset_ppm, strict=True):
            hertz, lower = band.carrier_hz, self._beacon.band[0].carrier_hz / band.carrier_hz
            if not set(band.antennas) & set(antennas):
                continue
            angle = self.rotation_rad(field_content, hertz)[:, None] + math.radians(band.rotation_deg)
            field = sent * np.cos(angle) + np.cross(onward, sent) * np.sin(angle)
            variance = math.log1p((satellite.s4 * lower**1.5) ** 2)
            strength = amplitude * 1e6 / range_m * np.exp(math.sqrt(variance) * fading / 2 - variance / 4)
            cycles = hertz * (
                (_INDEX_M3_HZ2 * content_m2 / hertz**2 - range_m) / constants.c + 1e-6 * offset_ppm * since_s
            )
            cycles += satellite.sigma_phi_rad * lower * jitter / (2 * np.pi)
            wave = np.exp(2j * np.pi * np.interp(times_s, knots_s, cycles - np.floor(cycles[0])))
            for antenna, along in zip(band.antennas, self._antenna_axes(onward), strict=True):
                if antenna in antennas:
                    frame[antennas.index(antenna)] += wave * np.interp(
                        times_s, knots_s, strength * (field * along).sum(-1)
                    )

    def _sent_field(self, positions_m: np.ndarray, onward: np.ndarray, since_s: np.ndarray) -> np.ndarray:
        turned = np.radians(self._satellite.spin_deg_s * since_s)[:, None]
        dipole = earth.from_compass((np.cos(turned), np.sin(turned), 0), positions_m)
        return dipole - onward * (dipole * onward).sum(axis=-1, keepdims=True)

    def _antenna_axes(self, onward: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._beacon.mount == "fixed":
            return self._axes[0], self._axes[1]
        right = np.cross(self._axes[2], onward)
        right /= np.linalg.norm(right, axis=-1, keepdims=True)
        return right, np.cross(onward, right)

    def _contents_of_chunk(self, chunk: int) -> CubicSpline:
        offsets_s = np.arange(-6, _CHUNK_S + 8, 2.0)
        ray = self.ray(chunk * _CHUNK_S, offsets_s)
        return CubicSpline(offsets_s, np.column_stack([ray.content_m2, ray.field_content]))

    def _density_m3(self, latitude_deg: np.ndarray, altitude_m: np.ndarray) -> np.ndarray:
        layer = self._scene.sky.ionosphere
        height, north_deg = (altitude_m / 1000 - layer.peak_km) / layer.scale_km, latitude_deg - layer.latitude_deg
        logarithm = 0.5 * (1 - height - np.exp(-height.clip(-20))) + layer.gradient_per_deg * north_deg
        ripple = 1 + layer.wave_share * np.sin(2 * np.pi * north_deg / layer.wave_deg)
        return layer.peak_density_m3 * np.exp(logarithm) * ripple

    def _position_m(self, second: int, offsets_s: np.ndarray) -> np.ndarray:
        day = 2_440_587.5 + second // 86_400
        elements = min(
            self._sets, key=lambda one: abs(one.jdsatepoch + one.jdsatepochF - day - second % 86_400 / 86_400)
        )
        seconds = second % 86_400 + offsets_s
        errors, inertial_km, _ = elements.sgp4_array(
            np.full(len(seconds), day), (seconds - self._satellite.late_s) / 86_400
        )
        if errors.any():
            raise UserError(f"{self._beacon.tle_file}: by that date the orbit has decayed; simulate an earlier one")
        angle = gstime(day) + 7.292115855e-5 * seconds
        x_m, y_m, z_m = 1000 * inertial_km.T
        return np.stack([x_m * np.cos(angle) + y_m * np.sin(angle), y_m * np.cos(angle) - x_m * np.sin(angle), z_m], -1)
