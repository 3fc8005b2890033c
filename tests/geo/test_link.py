import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.geo import Link
from tests.support.sites import small_site


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(0, 359), st.floats(1, 80), st.floats(150, 1200))
def test_a_moving_target_comes_back_anywhere_on_earth(latitude, longitude, azimuth, elevation, range_km):
    receiver, transmitter = (latitude, longitude, 400), (latitude + 1.5, longitude + 2, 50)
    keys = ("latitude_deg", "longitude_deg", "altitude_m")
    site = small_site(
        receiver=dict(zip(keys, receiver, strict=True)), transmitter=dict(zip(keys, transmitter, strict=True))
    )
    ends = [np.array(pymap3d.geodetic2ecef(*place)) for place in (receiver, transmitter)]
    target = np.array(pymap3d.aer2ecef(azimuth, elevation, 1000 * range_km, *receiver))
    place, velocity_enu = pymap3d.ecef2geodetic(*target), np.array([300, -120, 40])
    moved = target + 1e-3 * np.array(pymap3d.enu2uvw(*velocity_enu, *place[:2]))
    path_m, later_m = (sum(np.linalg.norm(point - end) for end in ends) for point in (target, moved))
    doppler_hz = (path_m - later_m) / 1e-3 / site.wavelength_m

    found = Link(site).locate(*np.array([[path_m / 1000], [azimuth], [elevation], [doppler_hz]]))

    found_m = pymap3d.geodetic2ecef(found.latitude_deg[0], found.longitude_deg[0], 1000 * found.altitude_km[0])
    assert np.linalg.norm(found_m - target) < 1
    bragg = np.array(pymap3d.aer2enu(found.bragg_azimuth_deg[0], found.bragg_elevation_deg[0], 1))
    assert found.speed_m_s[0] == pytest.approx(bragg @ velocity_enu, abs=0.05)


@pytest.mark.parametrize(
    ("true_deg", "geocentral_deg", "range_km"),
    [(0, 10.09, 1133.2), (4, 6.84, 772.8), (10, 4.17, 477.4), (20, 2.31, 277.1)],
)
def test_the_geocentral_rule_gives_the_published_table(true_deg, geocentral_deg, range_km):
    site = small_site(
        transmitter={"latitude_deg": 60, "longitude_deg": 10}, geolocation={"elevation_model": "geocentral"}
    )
    found = Link(site).locate(*np.array([[2 * range_km], [0], [true_deg + geocentral_deg], [0]]))
    assert found.elevation_deg[0] == pytest.approx(true_deg, abs=0.2)
    assert found.altitude_km[0] == pytest.approx(100, abs=2.5)


def test_a_path_shorter_than_the_direct_one_has_no_position():
    found = Link(small_site()).locate(*np.array([[100, -45, 900], [0, 0, np.nan], [10, 10, np.nan], [0, 0, 0]]))
    assert np.isnan([found.latitude_deg, found.altitude_km, found.speed_m_s]).all()
