"""The tracer against closed forms, straight-line integrals and identities. benchmarks/trace.py prints the first two."""

from datetime import date

import numpy as np
import pymap3d
import pytest
from scipy import constants

from rxstream_tools.magnetic import field_t
from rxstream_tools.science.rays import (
    Collisions,
    Fate,
    Layer,
    Sounder,
    chapman_profile,
    home,
    make_medium,
    shoot,
    tabulated_profile,
)
from rxstream_tools.science.rays.plasma import ellipticity_deg

OTTAWA, DAY, EARTH_M = (45.4, -75.9), date(1978, 7, 1), 6371e3
ORIGIN_M = np.array(pymap3d.geodetic2ecef(*OTTAWA, 0))
DAYTIME = chapman_profile(
    [
        Layer(peak_density_m3=1.2e11, peak_altitude_km=110, scale_height_km=10),
        Layer(peak_density_m3=5e11, peak_altitude_km=300, scale_height_km=65),
    ]
)
HZ2_M3 = 80.616386
ON_SPHERE_M = np.array([EARTH_M, 0, 0])


def directions(azimuth_deg, elevation_deg):
    return np.transpose(pymap3d.enu2uvw(*pymap3d.aer2enu(azimuth_deg, elevation_deg, 1), *OTTAWA))


def satellites_m(count, seed, least_elevation_deg=10):
    random = np.random.default_rng(seed)
    return ORIGIN_M + 1.8e6 * directions(random.uniform(0, 360, count), random.uniform(least_elevation_deg, 90, count))


def shoot_on_sphere(profile, hz, elevation, reach_m=9e6):
    medium = make_medium(profile, hz, 0, 0, None, sphere_radius_m=EARTH_M)
    aims = np.column_stack([np.sin(elevation), 0.6 * np.cos(elevation), 0.8 * np.cos(elevation)])
    return shoot(medium, "O", ON_SPHERE_M, aims, reach_m)


def quasi_parabolic_errors(hz, count):
    """Shares of ground range and of group path, from 0.1° to 0.01° short of penetration. The layer's peak is 7 MHz."""
    peak_m, half_m = EARTH_M + 300e3, 100e3
    base_m, ratio = peak_m - half_m, hz / 7e6
    r = np.arange(base_m - 10e3, peak_m + 120e3, 5e3)
    density_m3 = 7e6**2 / HZ2_M3 * (1 - ((r - peak_m) / half_m * base_m / r) ** 2).clip(0)
    profile = tabulated_profile((r - EARTH_M) / 1000, density_m3)

    a = 1 - ratio**-2 + (base_m / (ratio * half_m)) ** 2
    b = -2 * peak_m * (base_m / (ratio * half_m)) ** 2
    c0 = (base_m * peak_m / (ratio * half_m)) ** 2
    steepest = np.arccos(np.sqrt(max(c0 - b**2 / (4 * a), 0)) / EARTH_M) - np.radians(0.01)
    elevation = np.r_[np.radians(0.1), steepest, np.random.default_rng(1).uniform(0.002, steepest, count - 2)]
    level_m = EARTH_M * np.cos(elevation)
    c, entry = c0 - level_m**2, np.arccos(level_m / base_m)
    gap, sine = b**2 - 4 * a * c, np.sin(entry)
    bend = np.log(gap / (4 * c * (sine + np.sqrt(c) / base_m + b / (2 * np.sqrt(c))) ** 2))
    range_m = 2 * EARTH_M * (entry - elevation - level_m / (2 * np.sqrt(c)) * bend)
    dwell = np.log(gap / (2 * a * base_m + b + 2 * base_m * np.sqrt(a) * sine) ** 2)
    group_m = 2 * (base_m * sine * (1 - 1 / a) - EARTH_M * np.sin(elevation) - b / (4 * a**1.5) * dwell)

    ends = shoot_on_sphere(profile, hz, elevation)
    assert (ends.fate == Fate.LANDED).all()
    if ratio > 1:
        assert shoot_on_sphere(profile, hz, np.array([steepest + np.radians(0.02)])).fate == Fate.ARRIVED
    traced_m = EARTH_M * np.arctan2(np.hypot(*ends.position_m[:, 1:].T), ends.position_m[:, 0])
    return np.abs(traced_m / range_m - 1), np.abs(ends.group_path_m / group_m - 1)


def along_line(target_m):
    """Altitude, density and the field's part along a straight line, and the length of each piece."""
    line_m = target_m - ORIGIN_M
    points_m = ORIGIN_M[:, None] + line_m[:, None] * (np.arange(1500) + 0.5) / 1500
    altitude_m, length_m = pymap3d.ecef2geodetic(*points_m)[2], np.linalg.norm(line_m)
    return altitude_m, DAYTIME.density_m3(altitude_m), line_m @ field_t(points_m, DAY) / length_m, length_m / 1500


def faraday_errors(count):
    """The share by which the traced angle at 150 MHz differs from the integral formula's."""
    targets_m, medium = satellites_m(count, 2, 30), make_medium(DAYTIME, 150e6, *OTTAWA, DAY)
    o, x = (home(medium, mode, ORIGIN_M, targets_m) for mode in "OX")
    traced = np.pi * 150e6 / constants.c * (o.phase_path_m - x.phase_path_m)
    formula = [2.365e4 / 150e6**2 * abs(n @ b) * step for _, n, b, step in map(along_line, targets_m)]
    return np.abs(traced / formula - 1)


@pytest.mark.parametrize("hz", [5e6, 8e6, 14e6, 21e6])
def test_quasi_parabolic_layer(hz):
    assert np.max(quasi_parabolic_errors(hz, 12)) < 1e-3


def test_faraday_angle_at_150_mhz():
    assert faraday_errors(3).max() < 0.01


@pytest.mark.parametrize(("mode", "sign"), [("O", 1), ("X", -1)])
def test_absorption_is_the_quasi_longitudinal_integral(mode, sign):
    target_m = ORIGIN_M + 1e6 * directions(170, 70)
    collisions = Collisions(at_80_km_per_s=3e7, scale_height_km=8, electron_temperature_k=1e9)
    ray = home(make_medium(DAYTIME, 60e6, *OTTAWA, DAY, collisions), mode, ORIGIN_M, target_m[None])
    altitude_m, density_m3, along_t, step_m = along_line(target_m)
    nu = 3e7 * np.exp((80e3 - altitude_m) / 8e3)
    omega = 2 * np.pi * 60e6 + sign * constants.e / constants.m_e * np.abs(along_t)
    assert ray.absorption_db == pytest.approx(
        4.61e-5 * step_m * np.sum(density_m3 * nu / (omega**2 + nu**2)), rel=0.005
    )


@pytest.mark.parametrize("mode", "OX")
def test_rays_home_and_their_group_path_is_the_slope_of_phase(mode):
    targets_m = satellites_m(3, 3, 35)
    media = [make_medium(DAYTIME, hz, *OTTAWA, DAY) for hz in (9.299e6, 9.3e6, 9.301e6)]
    low, rays, high = (home(medium, mode, ORIGIN_M, targets_m) for medium in media)
    again = shoot(media[1], mode, ORIGIN_M, directions(rays.azimuth_deg, rays.elevation_deg), 1.8e6)
    assert np.linalg.norm(again.position_m - targets_m, axis=1).max() < 10
    assert (9301 * high.phase_path_m - 9299 * low.phase_path_m) / 2 == pytest.approx(rays.group_path_m, abs=30)


def test_a_target_out_of_reach_has_no_numbers():
    """Above a layer too dense to cross, and far under the horizon. The third is below the layer."""
    targets_m = np.transpose(pymap3d.geodetic2ecef(np.array([45, -20, 45]), -76, np.array([1400e3, 500e3, 90e3])))
    rays = home(make_medium(DAYTIME, 5e6, *OTTAWA, DAY), "O", ORIGIN_M, targets_m)
    assert rays.homed.tolist() == [False, False, True]
    assert all(np.isnan(values[:2]).all() for name, values in vars(rays).items() if name != "homed")


def test_empty_space_gives_straight_lines_up_to_the_zenith():
    medium = make_medium(tabulated_profile([100, 500], [0, 0]), 9e6, *OTTAWA, None)
    rays = home(medium, "X", ORIGIN_M, ORIGIN_M + 2e6 * directions(np.array([0, 100, 0]), np.array([0, 40, 90])))
    assert rays.elevation_deg == pytest.approx([0, 40, 90], abs=1e-6)
    assert rays.group_path_m == pytest.approx(2e6, abs=0.01)
    assert rays.focusing_db == pytest.approx(0, abs=0.001)


def test_o_rays_pass_through_the_spitze():
    """Steep rays in the magnetic meridian all turn at X = 1, in a cusp. Each must come down, and retrace its path."""
    medium, below = make_medium(DAYTIME, 5e6, *OTTAWA, DAY), field_t(1.035 * ORIGIN_M, DAY)
    east, north, _ = pymap3d.uvw2enu(*below, *OTTAWA)
    aims = directions(np.degrees(np.arctan2(east, north)) + np.repeat([0, 180], 4), np.tile([84, 86, 88, 89.9], 2))
    ends = shoot(medium, "O", ORIGIN_M, aims, 2e6)
    assert (ends.fate == Fate.LANDED).all()
    assert np.linalg.norm(ends.index, axis=1) == pytest.approx(1, abs=1e-6)
    for position_m, index in zip(ends.position_m, ends.index, strict=True):
        assert np.linalg.norm(shoot(medium, "O", position_m, -index[None], 2e6).position_m - ORIGIN_M) < 10


@pytest.mark.parametrize("mode", "OX")
@pytest.mark.parametrize("hz", [2.5e6, 4.2e6, 6e6])
def test_a_vertical_ray_takes_the_ionograms_time(mode, hz):
    ends = shoot(make_medium(DAYTIME, hz, *OTTAWA, DAY), mode, ORIGIN_M, directions(0, 90)[None], 2e6)
    assert ends.group_path_m / 2000 == pytest.approx(
        Sounder(DAYTIME, *OTTAWA, DAY).virtual_heights_km([hz], mode), abs=0.2
    )


def test_a_thin_layer_is_not_stepped_over():
    sheet = tabulated_profile([0, 104.9, 105, 105.1, 900], [0, 0, 1e12, 0, 0])
    ends = shoot_on_sphere(sheet, 5e6, np.radians([90]))
    assert ends.fate == Fate.LANDED
    assert ends.group_path_m == pytest.approx(210e3, abs=200)


@pytest.mark.parametrize("base_km", [0, 100])
def test_a_slab_refracts_by_snells_law(base_km):
    """On a sphere, n r cos(elevation) is constant. One slab has an edge; in the other the ray starts inside."""
    ends = shoot_on_sphere(tabulated_profile([base_km, 900], [5e11, 5e11]), 10e6, np.radians([60]), 500e3)
    index = np.sqrt(1 - HZ2_M3 * 5e11 / 10e6**2)
    assert np.linalg.norm(ends.index) == pytest.approx(index, rel=1e-6)
    assert np.linalg.norm(np.cross(ends.position_m, ends.index)) == pytest.approx(
        EARTH_M / 2 * (1 if base_km else index)
    )


@pytest.mark.parametrize("angle_deg", [5, 80, 88, 90, 93, 160])
def test_ellipticity_is_that_of_the_waves_of_an_electron_gas(angle_deg):
    """From the electrons' equation of motion, for exp(-iωt) and a wave along z; it spans the transverse region."""
    x, y = 0.3, 0.2 * np.array([np.sin(np.radians(angle_deg)), 0, np.cos(np.radians(angle_deg))])
    eps = np.eye(3) - x * np.linalg.inv(np.eye(3) + 1j * np.cross(np.eye(3), y).T)
    n2, waves = np.linalg.eigh(eps[:2, :2] - np.outer(eps[:2, 2], eps[2, :2]) / eps[2, 2])
    for sign, (e_x, e_y) in zip((-1, 1), waves.T[np.argsort(n2)], strict=True):
        expected = np.degrees(np.arcsin(2 * (e_x.conjugate() * e_y).imag)) / 2
        assert ellipticity_deg(x, y[2], y[0] ** 2, sign) == pytest.approx(expected, abs=1e-4)
