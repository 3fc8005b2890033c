from datetime import UTC, datetime

import numpy as np
import pytest

from rxstream.config.places import Place
from rxstream.errors import UserError
from rxstream_sim.sky import earth
from rxstream_sim.sky.celestial import star_direction
from rxstream_tools.calibrate.ephemeris import (
    CASSIOPEIA_A,
    CYGNUS_A,
    Star,
    array_direction,
    look_angles_deg,
    parse_source,
)


@pytest.mark.parametrize(("star", "expected_deg"), [(CASSIOPEIA_A, (299.98, 68.94)), (CYGNUS_A, (296.00, 32.65))])
def test_the_stars_stand_where_lofar_saw_them(star, expected_deg):
    station = Place(name="rs509", latitude_deg=53.408862, longitude_deg=6.785278)
    time = datetime(2017, 6, 21, 7, 26, 34, tzinfo=UTC)
    assert look_angles_deg(star, station, time) == pytest.approx(expected_deg, abs=0.05)


def test_the_simulators_own_ephemeris_agrees_to_two_arcseconds():
    random = np.random.default_rng(1)
    for _ in range(40):
        star = Star("any", random.uniform(0, 360), random.uniform(-90, 90))
        angles_deg = random.uniform(-90, 90), random.uniform(-180, 180), random.uniform(0, 360)
        place = Place(
            name="any", **dict(zip(("latitude_deg", "longitude_deg", "heading_deg"), angles_deg, strict=True))
        )
        unix_s = random.uniform(1e9, 2.4e9)
        theirs = earth.local_axes(*angles_deg) @ star_direction(*star[1:], unix_s)
        ours = array_direction(star, place, datetime.fromtimestamp(unix_s, UTC))
        assert np.degrees(np.linalg.norm(ours - theirs)) * 3600 < 2


@pytest.mark.parametrize(
    "text",
    [
        "Cyg A",
        "CYGNUS_A",
        "19h59m28.36s +40d44m02.1s",
        "19h59m28.36s, +40°44\u203202.1\u2033",
        "19:59:28.36 40:44:02.1",
        "19 59 28.36 +40 44 02.1",
        "299.8682d +40.7339d",
        "299.8682°, 40.7339°",
    ],
)
def test_a_source_may_be_written_in_many_ways(text):
    assert parse_source(text)[1:] == pytest.approx(CYGNUS_A[1:], abs=1e-4)


def test_the_sign_of_a_declination_under_one_degree_is_kept():
    assert parse_source("01:00:00 -00:30:00")[1:] == (15, -0.5)


@pytest.mark.parametrize("text", ["vega", "", "19.99 40.73", "25:00:00 +10:00:00", "10:61:00 +10:00:00", "10d 95d"])
def test_an_unknown_or_ambiguous_source_is_refused(text):
    with pytest.raises(UserError, match="is not a source"):
        parse_source(text)
