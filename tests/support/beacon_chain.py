"""A witness for tomography: slant TEC by fine line integrals through an analytic ionosphere. It imports none of it."""

import csv
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2024, 3, 20, 18, tzinfo=UTC)
LATITUDES_DEG = (46, 49, 52, 55, 58)
LONGITUDE_DEG = -106
PRIOR = ("--peak-density-m3", 5e11, "--peak-km", 300, "--scale-height-km", 60)

_EQUATOR_KM, _POLE_KM = 6378.137, 6356.752314
_SQUASH = (_POLE_KM / _EQUATOR_KM) ** 2
_STEPS = 300


@dataclass(frozen=True)
class Sky:
    """A Chapman layer, by default that of ``PRIOR``, and a Gaussian peak whose widths are standard deviations."""

    latitude_deg: float = 53.2
    altitude_km: float = 300
    extra_m3: float = 4e11
    width_deg: float = 1.3
    width_km: float = 55
    layer_m3: float = 5e11
    layer_km: float = 300

    def density_m3(self, latitude_deg, altitude_km):
        z = (altitude_km - self.layer_km) / 60
        away = ((latitude_deg - self.latitude_deg) / self.width_deg) ** 2
        away = away + ((altitude_km - self.altitude_km) / self.width_km) ** 2
        return self.layer_m3 * np.exp((1 - z - np.exp(-z)) / 2) + self.extra_m3 * np.exp(-away / 2)


def _position_km(latitude_deg, longitude_deg, altitude_km):
    north, east = np.radians(latitude_deg), np.radians(longitude_deg)
    radius = _EQUATOR_KM / np.sqrt(1 - (1 - _SQUASH) * np.sin(north) ** 2)
    out = (radius + altitude_km) * np.cos(north)
    return np.stack([out * np.cos(east), out * np.sin(east), (radius * _SQUASH + altitude_km) * np.sin(north)], -1)


def _latitude_and_altitude(position_km):
    out, z = np.hypot(position_km[..., 0], position_km[..., 1]), position_km[..., 2]
    north = np.arctan2(z, out * _SQUASH)
    for _ in range(2):
        sine = np.sin(north)
        radius = _EQUATOR_KM / np.sqrt(1 - (1 - _SQUASH) * sine**2)
        north = np.arctan2(z + (1 - _SQUASH) * radius * sine, out)
    return np.degrees(north), out * np.cos(north) + z * np.sin(north) - _EQUATOR_KM**2 / radius


def pass_rows(sky, seed=1, noise=0.025, latitudes_deg=LATITUDES_DEG, step_s=1, start=START):
    """A northbound pass near 670 km, which crosses the chain aslant, wherever it is 10° above a station's horizon."""
    random, seconds = np.random.default_rng(seed), np.arange(0, 900, step_s)
    track = np.array([25 + 0.06 * seconds, LONGITUDE_DEG + 4 - 0.009 * seconds, 665 + seconds / 90])
    rows = []
    for number, latitude_deg in enumerate(latitudes_deg):
        ground = _position_km(latitude_deg, LONGITUDE_DEG, 0.5)
        along = _position_km(*track) - ground
        length_km = np.linalg.norm(along, axis=1)
        seen = along @ (_position_km(latitude_deg, LONGITUDE_DEG, 1.5) - ground) > length_km * np.sin(np.radians(10))
        points = ground + along[seen, None] * ((np.arange(_STEPS) + 0.5) / _STEPS)[:, None]
        true_tecu = sky.density_m3(*_latitude_and_altitude(points)).mean(axis=1) * length_km[seen] * 1e3 / 1e16
        measured_tecu = true_tecu * (1 + noise * random.standard_normal(len(true_tecu)))
        for second, satellite, tecu in zip(seconds[seen].tolist(), track.T[seen], measured_tecu, strict=True):
            rows.append(
                {
                    "station": "ABCDEFGHI"[number],
                    "station_latitude_deg": latitude_deg,
                    "station_longitude_deg": LONGITUDE_DEG,
                    "station_altitude_km": 0.5,
                    "time": f"{start + timedelta(seconds=second):%Y-%m-%dT%H:%M:%SZ}",
                    "satellite_latitude_deg": round(satellite[0], 4),
                    "satellite_longitude_deg": round(satellite[1], 4),
                    "satellite_altitude_km": round(satellite[2], 2),
                    "slant_tec_tecu": round(tecu, 4),
                    "slant_tec_error_tecu": round(noise * tecu, 4),
                }
            )
    return rows


def write_rows(path, rows, without=(), **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        names = [name for name in rows[0] if name not in without]
        writer = csv.DictWriter(file, names, extrasaction="ignore", **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def score(sky, grid_csv):
    """The command's CSV against the truth. ``chain`` is every cell, at every height, between the end stations."""
    cells = np.genfromtxt(grid_csv, delimiter=",", names=True)
    latitude_deg, altitude_km = cells["latitude_deg"], cells["altitude_km"]
    truth = sky.density_m3(latitude_deg, altitude_km)
    miss, prior_miss = cells["electron_density_m3"] - truth, cells["prior_m3"] - truth
    chain = (latitude_deg >= LATITUDES_DEG[0]) & (latitude_deg <= LATITUDES_DEG[-1])
    excess = np.sign(sky.extra_m3) * (miss - prior_miss)
    top = excess.argmax()
    return {
        "rms_ratio": np.linalg.norm(miss) / np.linalg.norm(prior_miss),
        "chain_rms_ratio": np.linalg.norm(miss[chain]) / np.linalg.norm(prior_miss[chain]),
        "miss_deg": latitude_deg[top] - sky.latitude_deg,
        "miss_km": altitude_km[top] - sky.altitude_km,
        "strength": excess[top] / abs(sky.extra_m3) if sky.extra_m3 else np.nan,
        "covered": np.mean((np.abs(miss) <= 2 * cells["error_m3"])[chain & (truth > 0.1 * truth.max())]),
    }
