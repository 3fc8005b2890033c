import numpy as np
import pymap3d
import pytest

from rxstream_sim.sky import earth


@pytest.mark.parametrize("place", [(52.2, -106.4, 5e2), (-77.8, 166.7, 1e5), (0, 179.9, 0), (90, 0, 1e5), (45, 9, 4e7)])
def test_wgs84_agrees_with_pymap3d(place):
    position_m = earth.to_ecef(*place)
    np.testing.assert_allclose(position_m, pymap3d.geodetic2ecef(*place), rtol=0, atol=1e-4)
    np.testing.assert_allclose(earth.to_geodetic(position_m), place, rtol=0, atol=1e-6)
    moved_m = position_m + earth.from_local([1, 20, 300], earth.local_axes(*place[:2]))
    np.testing.assert_allclose(moved_m, pymap3d.enu2ecef(1, 20, 300, *place), rtol=0, atol=1e-4)


def test_level_offsets_follow_the_curve_of_the_earth():
    position_m = earth.around(60, 10, 105e3, np.array([0, 300e3, 2e3]), heading_deg=90)
    _, longitude_deg, altitude_m = earth.to_geodetic(position_m)
    assert altitude_m == pytest.approx(107e3) and longitude_deg > 15
