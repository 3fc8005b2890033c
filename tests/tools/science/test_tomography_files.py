"""The tables that tomography takes, and those that it refuses."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pytest

from rxstream_tools import output
from rxstream_tools.science.rays.profile import Layer, chapman_profile, tabulated_profile
from rxstream_tools.science.tomography import TomographySettings, measurements, reconstruct, report
from tests.support.beacon_chain import Sky, pass_rows, write_rows
from tests.support.commands import refusal, rxstream

LAYER = chapman_profile([Layer(peak_density_m3=5e11, peak_altitude_km=300, scale_height_km=60)])
COARSE = TomographySettings(cell_deg=2, cell_km=40, correlation_deg=3)


@pytest.fixture(scope="module")
def rows():
    return pass_rows(Sky(), step_s=40)


def later(rows, **offset):
    return [
        row | {"time": f"{datetime.fromisoformat(row['time']) + timedelta(**offset):%Y-%m-%dT%H:%M:%SZ}"}
        for row in rows
    ]


def inverted(paths, **span):
    return reconstruct(paths, LAYER, COARSE, **span)


def test_split_repeated_and_unknown_rows_change_nothing(tmp_path, rows):
    whole = inverted(write_rows(tmp_path / "whole.csv", rows))
    unknown = [row | {"slant_tec_tecu": text} for row, text in zip(later(rows, hours=2), ("", "NaN"), strict=False)]
    south = write_rows(tmp_path / "south.csv", [row | {"s4_low": 0.1} for row in rows[:30] + unknown])
    parts = inverted([write_rows(tmp_path / "north.csv", rows[25:], delimiter=";"), south])
    assert parts.measurements.left_out == {"no_tec": 2, "repeated": 5, "low_elevation": 0}
    assert parts.electron_density_m3 == pytest.approx(whole.electron_density_m3, rel=1e-6)


def test_another_spelling_of_a_name_makes_no_new_station(tmp_path, rows):
    retyped = [rows[0], rows[1] | {"station": rows[1]["station"].swapcase() + "."}, *rows[2:]]
    found = measurements.read_pass([write_rows(tmp_path / "tec.csv", retyped)], None, None, 0)
    assert {station.name for station in found.stations} == {row["station"] for row in rows}


def test_errors_and_the_stations_altitude_are_optional(tmp_path, rows):
    whole = inverted(write_rows(tmp_path / "whole.csv", rows))
    bare = inverted(write_rows(tmp_path / "bare.csv", rows, without=("slant_tec_error_tecu", "station_altitude_km")))
    assert bare.electron_density_m3 == pytest.approx(whole.electron_density_m3, rel=0.01)
    assert bare.error_m3 == pytest.approx(whole.error_m3, rel=0.01)


def test_passes_are_never_mixed(tmp_path, rows):
    table = write_rows(tmp_path / "tec.csv", rows + later(rows[1:], hours=3))
    advice = refusal("tomography", table)
    assert "2 passes" in advice
    _, start, _, stop = advice.split(", or ")[1].split()
    found = inverted(table, start=datetime.fromisoformat(start), stop=datetime.fromisoformat(stop))
    assert len(found.fitted_tecu) == len(rows) - 1
    unbroken = [row for minutes in range(0, 60, 15) for row in later(rows, minutes=minutes)]
    assert "longer than a pass" in refusal("tomography", write_rows(table, unbroken))


def test_a_tabulated_prior_and_a_name_that_looks_like_mathematics(tmp_path, monkeypatch, rows):
    # Laying out the legend reads the names as saving would, and is much quicker.
    monkeypatch.setattr(output, "save_figure", lambda figure, *_: figure.legends[0].get_window_extent() and None)
    table = write_rows(tmp_path / "tec.csv", [row | {"station": f"'=$\\{row['station']}$"} for row in rows])
    heights_km = np.arange(80, 701, 10)
    densities_m3 = Sky(extra_m3=0, layer_m3=6e11).density_m3(0, heights_km)
    profile = [{"altitude_km": km, "electron_density_m3": m3} for km, m3 in zip(heights_km, densities_m3, strict=True)]
    outputs = "--csv", tmp_path / "grid.csv", "--cell-deg", 2
    out, _ = rxstream("tomography", table, "--prior", write_rows(tmp_path / "prior.csv", profile), *outputs)
    assert "\n=$\\A$ " in out
    with (tmp_path / "grid.csv").open() as file:
        assert max(float(cell["prior_m3"]) for cell in csv.DictReader(file)) == pytest.approx(6e11, rel=0.01)


def test_a_prior_that_stops_short_of_the_satellite_is_warned_of(tmp_path, rows):
    bottomside = tabulated_profile(np.array([150, 250, 300, 350]), np.array([0, 4e11, 5e11, 4e11]))
    found = reconstruct(write_rows(tmp_path / "tec.csv", rows), bottomside, COARSE)
    assert any("the prior ends near 340 km" in warning for warning in report.warnings(found))
    assert not found.electron_density_m3[:, found.altitude_km > 380].any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"station_latitude_deg": 106}, "line 3: station_latitude_deg is '106'"),
        ({"station_altitude_km": 500}, "station_altitude_km is '500'"),
        ({"station_altitude_km": ""}, "one altitude throughout"),
        ({"satellite_altitude_km": 670_000}, "from 200 to 2000"),
        ({"slant_tec_tecu": -999}, "slant_tec_tecu is '-999'"),
        ({"slant_tec_tecu": "high"}, "give a number"),
        ({"slant_tec_error_tecu": -1}, "slant_tec_error_tecu"),
        ({"time": "20/03/2024"}, "year first"),
        ({"station": ""}, "name the station"),
        ({"slant_tec_tecu": 1}, "an earlier line has another value"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, rows, change, words):
    said = refusal("tomography", write_rows(tmp_path / "tec.csv", [rows[0], rows[0] | change, *rows[1:]]))
    assert "tec.csv" in said
    assert words in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--start", "2030-01-01"), "between --start and --stop"),
        (("--cell-deg", 0.1, "--cell-km", 2), "more than 15000"),
        (("--correlation-deg", 0.1, "--correlation-km", 5), "more than 1500"),
        (("--prior", "prior.csv", "--peak-km", 250), "leave out --peak-km"),
        (("--peak-km", 1000, "--scale-height-km", 5), "next to no electrons"),
        (("--csv", "tec.csv"), "exists"),
        (("--csv", "tec.csv", "--overwrite"), "is an input"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, monkeypatch, rows, options, words):
    monkeypatch.chdir(tmp_path)
    assert words in refusal("tomography", write_rows(tmp_path / "tec.csv", rows), *options)


def test_too_little_and_too_much_are_refused(tmp_path, monkeypatch, rows):
    table = tmp_path / "tec.csv"
    assert "add a station" in refusal("tomography", write_rows(table, rows[:5]))
    assert "headings" in refusal("tomography", write_rows(table, rows, without=("time",)))
    mirrored = [row | {"station_longitude_deg": 106} for row in rows]
    assert "check the latitudes and longitudes" in refusal("tomography", write_rows(table, mirrored))
    monkeypatch.setattr(measurements, "MOST_RAYS", 20)
    assert "more than 20 rows" in refusal("tomography", write_rows(table, rows))
