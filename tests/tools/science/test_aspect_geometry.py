"""The field, each echo's angle, the map and a ground link's ambiguity, against ppigrf itself and closed forms."""

import json
import shutil
from datetime import date, datetime

import h5py
import numpy as np
import ppigrf
import pymap3d
import pytest

from rxstream.errors import UserError
from rxstream.geo.link import Link
from rxstream.storage.metadata import write_site_datasets
from rxstream_tools.magnetic import field_t
from rxstream_tools.science.aspect import Case, ambiguity_functions, aspect_map, echo_aspects
from tests.support.commands import refusal, rxstream
from tests.support.sites import DATA, START_S, small_site

DAY = datetime(2020, 12, 13, 12)  # noqa: DTZ001


def local_field_nt(latitude_deg, longitude_deg, altitude_km):
    return np.vstack(ppigrf.igrf(longitude_deg, latitude_deg, altitude_km, DAY))


def aspect_of(latitude_deg, longitude_deg, altitude_km, bragg):
    """``bragg`` is east, north and up at each point."""
    field = local_field_nt(latitude_deg, longitude_deg, altitude_km)
    cosine = (field * bragg).sum(0) / np.linalg.norm(field, axis=0) / np.linalg.norm(bragg, axis=0)
    return 90 - np.degrees(np.arccos(cosine))


def test_the_field_is_within_a_nanotesla_all_over_the_earth():
    random = np.random.default_rng(0)
    place = np.r_[random.uniform(-90, 90, 12), 89.999], random.uniform(-180, 180, 13), random.uniform(0, 1000, 13)
    points_m = np.array(pymap3d.geodetic2ecef(*place[:2], 1000 * place[2]))
    expected_nt = np.array(pymap3d.enu2uvw(*local_field_nt(*place), *place[:2]))
    assert 1e9 * field_t(points_m, DAY) == pytest.approx(expected_nt, abs=1)
    assert np.isnan(field_t(np.array([np.nan, 0, 7e6]), DAY)).all()
    with pytest.raises(UserError, match="1899-12-31 is outside IGRF's years"):
        field_t(points_m, date(1899, 12, 31))
    with pytest.raises(UserError, match="give Earth-centred metres"):
        field_t(points_m / 1000, DAY)


@pytest.fixture(scope="module")
def level2(tmp_path_factory):
    """One echo, measured 400 times with errors of direction. The first row is flagged."""
    path, site, ones = tmp_path_factory.mktemp("aspect") / "day.h5", small_site(), np.ones(400)
    azimuth, elevation = np.random.default_rng(1).normal([20, 14], [0.5, 0.2], (400, 2)).T
    columns = Link(site).locate(900 * ones, azimuth, elevation, ones).columns()
    columns |= {"time": START_S * ones, "snr_db": np.arange(400) / 10, "valid": np.arange(400) > 0}
    with h5py.File(path, "w") as file:
        write_site_datasets(file.create_group("info"), site, DAY)
        for name, values in (columns | {"azimuth_error": 0.5 * ones, "elevation_error": 0.2 * ones}).items():
            file[f"data/{name}"] = values
    return path, {name: values[1:] for name, values in columns.items()}


def test_each_echo_has_the_angle_of_its_bragg_vector_and_an_error_that_matches_the_scatter(level2, tmp_path):
    path, rows = level2
    out, _ = rxstream("aspect", path, "--csv", tmp_path / "echoes.csv", "--plot", tmp_path / "echoes.png", "--json")
    found, result = np.genfromtxt(tmp_path / "echoes.csv", delimiter=",", names=True), json.loads(out)
    bragg = np.array(pymap3d.aer2enu(rows["velocity_azimuth"], rows["velocity_elevation"], 1))
    expected_deg = aspect_of(rows["latitude"], rows["longitude"], rows["altitude"], bragg)
    assert found["aspect_deg"] == pytest.approx(expected_deg, abs=0.002)
    assert (result["count"], result["share_within_limit"]) == (399, np.mean(np.abs(expected_deg) <= 3))
    assert result["mean_deg"] == pytest.approx(expected_deg.mean(), abs=0.002)
    assert result["median_error_deg"] == pytest.approx(expected_deg.std(), rel=0.12)


def test_echoes_that_cannot_be_used_are_refused(level2, tmp_path):
    assert "no located echo" in refusal("aspect", level2[0], "--min-snr-db", 50, "--csv", tmp_path / "none.csv")
    assert not list(tmp_path.iterdir())
    assert "is also an input" in refusal("aspect", level2[0], "--csv", level2[0], "--overwrite")
    with h5py.File(shutil.copy(level2[0], tmp_path), "a") as file:
        file["data/time"][...] = 7e9
    with pytest.raises(UserError, match=r"day\.h5: data/time: 2191-10-27 is outside IGRF"):
        list(echo_aspects(tmp_path / "day.h5"))


def test_the_map_has_the_angle_at_each_pixel_and_the_area_that_both_ends_see(tmp_path):
    options = ("--date", "2020-12-13", "--pixels", 50, "--csv", tmp_path / "map.csv", "--plot", tmp_path / "map.png")
    result = json.loads(rxstream("aspect", "map", "--config", DATA / "small.toml", *options, "--json")[0])
    latitude, longitude, aspect_deg, _ = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1).T
    lines = [np.array(pymap3d.geodetic2enu(*end, 0, latitude, longitude, 105e3)) for end in ((60, 10), (59, 8))]
    expected_deg = aspect_of(latitude, longitude, 105, sum(line / np.linalg.norm(line, axis=0) for line in lines))
    assert aspect_deg == pytest.approx(expected_deg, abs=0.02)
    # Two discs of the horizon's radius, 158 km apart.
    radius_km = 6390 * np.arccos(6390 / 6495)
    assert result["common_area_km2"] == pytest.approx(np.pi * radius_km**2 - 2 * radius_km * 158, rel=0.02)
    share = np.mean(np.abs(expected_deg) <= 3)
    assert 0 < result["area_km2"] == pytest.approx(share * result["common_area_km2"], rel=0.02)


@pytest.mark.parametrize("narrow", ["transmitter", "receiver"])
def test_a_monostatic_pencil_beam_has_the_closed_form_ambiguity(narrow):
    place = {"name": "here", "latitude_deg": 60, "longitude_deg": 10}
    beam = {"beam": {"beamwidth_deg": 1, "azimuth_deg": 0, "elevation_deg": 30}}
    radar = {"date": "2020-12-13", "carrier_hz": 4e8, "sample_rate_hz": 1e6}
    case = Case.model_validate({"radar": radar, "transmitter": place, "receiver": place, narrow: place | beam})
    (found,) = ambiguity_functions(case, (100,))
    range_km = found.delay_us * 0.299792458 / 2
    low, middle, high = np.transpose(pymap3d.aer2geodetic(0, np.array([29.5, 30, 30.5]), 1000 * range_km, 60, 10, 0))
    assert middle[2] == pytest.approx(100e3, abs=50)
    assert found.altitude_km.half_power_width == pytest.approx((high[2] - low[2]) / 1000, rel=0.02)
    beam_sr = np.pi * np.radians(1) ** 2 / (4 * np.log(2))
    assert found.weight_per_km.sum() == pytest.approx(beam_sr * 0.1499 / range_km**2, rel=0.01)
    bragg = np.array(pymap3d.geodetic2enu(60, 10, 0, *middle))[:, None]
    expected_deg = aspect_of(middle[:1], middle[1:2], 100, bragg)[0]
    assert found.aspect_deg.centre == pytest.approx(expected_deg, abs=0.02)
    assert aspect_map(case, 100, pixels=10).beam_aspects_deg == {narrow: pytest.approx(expected_deg, abs=0.01)}
