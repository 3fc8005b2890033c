"""The RAX case, against a witness that shares no code with the tool: random scatterers, counted into samples."""

import json
from datetime import datetime

import numpy as np
import ppigrf
import pymap3d
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve

from rxstream.resources import bundled
from rxstream_tools.science.aspect import Measurements, ambiguity_functions, invert, load_case, simulate
from tests.support.commands import rxstream

RAX = bundled("configs") / "rax.toml"
PFISR = (65.15, -147.47, 0)
ALTITUDES_KM = np.arange(90, 121, 5)
INTENSITIES = np.array([0.5, 0.6, 1.0, 0.8, 0.9, 0.5, 0.4])
WIDTHS_DEG = np.array([0.7, 0.5, 0.8, 1.0, 0.9, 1.2, 1.3])
DELAYS_US = np.arange(320, 571)
STARTS_S = np.arange(20) / 2
PEAK_TO_NOISE, AVERAGES = 200, 2500


def pfisr_gain(azimuth_deg, elevation_deg):
    """Sums the 64 dipoles of a row and of a column. The face leans 16° towards azimuth 15°."""
    normal, across = np.array(pymap3d.aer2enu(15, 74, 1)), np.array(pymap3d.aer2enu(105, 0, 1))
    look, steer = np.stack(pymap3d.aer2enu(azimuth_deg, elevation_deg, 1), -1), np.array(pymap3d.aer2enu(0, 50, 1))
    offsets = np.linspace(-2, 2, 8001)
    row = np.abs(np.exp(2j * np.pi * 449e6 / 299_792_458 * 0.4476 * np.outer(offsets, np.arange(64))).mean(1)) ** 2
    gain = (look @ normal > 0) * (1 + (look @ normal) ** 2) / (1 + (steer @ normal) ** 2)
    for side in (across, np.cross(normal, across)):
        gain *= np.interp((look - steer) @ side, offsets, row)
    return gain


class Scatterers:
    """Drawn as densely as the transmitter lights them, from 72 to 138 km."""

    def __init__(self, count, seed):
        random = np.random.default_rng(seed)
        azimuth, elevation = (axis.ravel() for axis in np.meshgrid(np.arange(-40, 40, 0.1), np.arange(25, 80, 0.1)))
        lit_sr = np.cumsum(pfisr_gain(azimuth, elevation) * np.cos(np.radians(elevation))) * np.radians(0.1) ** 2
        chosen = np.searchsorted(lit_sr, lit_sr[-1] * random.random(count))
        azimuth, elevation = (axis[chosen] + random.uniform(-0.05, 0.05, count) for axis in (azimuth, elevation))
        rise_km = 6390 * np.sin(np.radians(elevation))
        near_km, far_km = (np.sqrt(rise_km**2 + height * (2 * 6390 + height)) - rise_km for height in (72, 138))
        self.range_m = 1000 * (near_km + (far_km - near_km) * (np.arange(count) + 0.5) / count)
        #: Gain times volume, over the range squared.
        self.lit_km = lit_sr[-1] * (far_km - near_km) / count
        self.place_m = np.array(pymap3d.aer2ecef(azimuth, elevation, self.range_m, *PFISR))
        self.radar_m = np.array(pymap3d.geodetic2ecef(*PFISR))[:, None]
        self.back = (self.radar_m - self.place_m) / self.range_m
        latitude, longitude, height_m = pymap3d.ecef2geodetic(*self.place_m)
        self.height_km, self.pulse = height_m / 1000, random.integers(50, size=count)
        axes = np.linspace(65, 68, 9), np.linspace(-152, -143, 9), np.array([60, 150])
        grid = np.meshgrid(*axes, indexing="ij")
        local = ppigrf.igrf(grid[1], grid[0], grid[2], datetime(2009, 12, 1))  # noqa: DTZ001
        field = np.stack(pymap3d.enu2uvw(*(part[0] for part in local), grid[0], grid[1]), -1)
        field = RegularGridInterpolator(axes, field)((latitude, longitude, self.height_km)).T
        self.field = np.ascontiguousarray(field / np.linalg.norm(field, axis=0))

    def heard(self, start_s):
        """Each one's delay, aspect angle and weight, at one of the 50 pulses of an integration."""
        share = (start_s + 0.01 * (np.arange(50) + 0.5)) / 10
        track = 59.8248 + share * (60.2987 - 59.8248), -157.5157 + share * (157.5157 - 156.7663), 666e3
        satellite_m = np.array(pymap3d.geodetic2ecef(*track))
        onward_m = satellite_m.take(self.pulse, axis=1) - self.place_m
        distance_m = np.linalg.norm(onward_m, axis=0)
        direct_m = np.linalg.norm(satellite_m - self.radar_m, axis=0)[self.pulse]
        bragg = onward_m / distance_m + self.back
        aspect_deg = 90 - np.degrees(np.arccos((bragg * self.field).sum(0) / np.linalg.norm(bragg, axis=0)))
        return (self.range_m + distance_m - direct_m) / 299.792458, aspect_deg, self.lit_km / (distance_m / 1000) ** 2

    def powers(self):
        layers = INTENSITIES[:, None] * np.exp(-(((self.height_km - ALTITUDES_KM[:, None]) / 5) ** 2))
        layers, rates = layers.astype("f4"), (-1 / WIDTHS_DEG[:, None] ** 2).astype("f4")
        for start_s in STARTS_S:
            delay_us, aspect_deg, weight = self.heard(start_s)
            intensity = (layers * np.exp(np.maximum(rates * aspect_deg.astype("f4") ** 2, -30))).sum(0)
            yield np.bincount(np.round(delay_us).astype(int), weight * intensity, 600)[DELAYS_US]


def measured(clean, seed, peak_to_noise=PEAK_TO_NOISE, averages=AVERAGES):
    first, second = np.random.default_rng(seed).standard_normal((2, clean.size))
    power = (clean + clean.max() * first / peak_to_noise) * (1 + second / np.sqrt(averages))
    return Measurements(np.repeat(STARTS_S, len(DELAYS_US)), np.tile(DELAYS_US, len(STARTS_S)).astype(float), power)


@pytest.fixture(scope="module")
def scatterers():
    return Scatterers(250_000, seed=1)


def test_rax_resolves_about_5_km_and_1_to_2_degrees(scatterers):
    (found,) = ambiguity_functions(load_case(RAX), (110,), time_s=4.5)
    assert 4 < found.altitude_km.half_power_width < 6
    assert 0.7 < found.aspect_deg.half_power_width < 1 < found.aspect_deg.width_of_90_percent < 2
    delay_us, aspect_deg, weight = scatterers.heard(4.5)
    inside = np.abs(delay_us - found.delay_us) < 2
    for spread, edges, values, other_axis in (
        (found.altitude_km, found.altitude_edges_km, scatterers.height_km[inside], 1),
        (found.aspect_deg, found.aspect_edges_deg, aspect_deg[inside], 0),
    ):
        width = spread.half_power_width
        assert spread.centre == pytest.approx(np.median(values), abs=0.03 * width)
        counts = np.histogram(values, edges[::4])[0]
        assert (counts > counts.max() / 2).sum() * (edges[4] - edges[0]) == pytest.approx(width, rel=0.25)
        below = np.cumsum(found.weight_per_km.sum(other_axis))
        expected = np.cumsum(np.histogram(values, edges, weights=weight[inside] / 4)[0])
        assert np.abs(below - expected).max() < 0.04 * below[-1]


def test_rax_gives_intensities_within_10_percent_and_widths_within_a_tenth_of_a_degree(scatterers, tmp_path):
    clean = np.concatenate(list(scatterers.powers()))
    (tmp_path / "rax.csv").write_bytes(measured(clean, seed=2).as_csv())
    out, _ = rxstream("aspect", "invert", RAX, tmp_path / "rax.csv", "--plot", tmp_path / "fit.png", "--json")
    result = json.loads(out)
    found = {key: np.array([layer[key] for layer in result["layers"]]) for key in result["layers"][0]}
    assert found["intensity"] == pytest.approx(INTENSITIES, rel=0.1)
    assert found["width_deg"] == pytest.approx(WIDTHS_DEG, abs=0.1)
    assert found["determined"].all()
    assert 0 < result["ray_error"] < 0.3
    assert result["noise_floor"] == pytest.approx(clean.max() / PEAK_TO_NOISE, rel=0.15)
    assert (np.abs(found["width_deg"] - WIDTHS_DEG) < 4 * found["width_error_deg"]).all()


def test_the_stated_errors_match_the_scatter_and_a_missing_layer_is_not_determined(tmp_path):
    """A small case keeps it quick: two layers that are there, and one that no sample reaches."""
    text = RAX.read_text().split("[model]")[0].replace("integration_s = 0.5", "integration_s = 2.5")
    text = text.replace("sample_rate_hz = 1e6", "sample_rate_hz = 1e5") + "[model]\nrays = 64\n"
    truth = "[simulation]\nintensities = [1, 2]\nwidths_deg = [0.8, 1.1]\npeak_to_noise = 50\naverages = 400\n"
    (tmp_path / "two.toml").write_text(f"{text}altitudes_km = [100, 110]\n{truth}")
    (tmp_path / "three.toml").write_text(f"{text}altitudes_km = [100, 110, 400]\n")
    case = load_case(tmp_path / "two.toml")
    clean, random, squares = simulate(case, seed=None), np.random.default_rng(3), []
    errors = np.full(len(clean.power), clean.power.max() / 100)
    for trial in range(12):
        data = Measurements(
            clean.time_s, clean.delay_us, random.normal(clean.power, errors), errors if trial % 2 else None
        )
        fit = invert(case, data)
        miss = np.r_[fit.intensity, fit.width_deg] - [1, 2, 0.8, 1.1]
        squares.append(miss @ solve(fit.covariance, miss) / 4)
    assert 0.6 < np.mean(squares) < 1.6
    assert fit.reduced_chi_square == pytest.approx(1, abs=0.4)
    assert invert(load_case(tmp_path / "three.toml"), data).determined.tolist() == [True, True, False]
