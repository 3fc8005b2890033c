import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from rxstream.config import load_site
from rxstream_tools.design.array.land import read_land
from rxstream_tools.design.array.placement import line_separation_deg
from rxstream_tools.design.array.rules import Rules
from rxstream_tools.design.array.study import open_study
from rxstream_tools.design.array.survey import Survey
from tests.support.commands import refusal, rxstream
from tests.support.sites import saved

pytestmark = pytest.mark.usefixtures("undrawn")

L_SHAPE = "x_m,y_m\n-20,10\n60,10\n60,-30\n20,-30\n20,-90\n-20,-90\n"


def array(*arguments):
    return json.loads(rxstream("array", *arguments, "--json")[0])


def survey_of(site, wavelengths, source_deg=(0, 0), all_sky=False):
    study = open_study(site.source, source_deg, all_sky, None, None, 1.5, 1, -5, 0.1)
    positions_m = np.array(wavelengths, float) * site.wavelength_m
    return Survey(replace(study, antennas=list(range(len(positions_m))), positions_m=positions_m)).result


def test_a_pair_has_the_fringes_and_the_tolerance_of_its_baseline(site):
    result = survey_of(site, [[0, 0, 0], [2, 0, 0]])
    assert result["baselines"][0]["uvw_wavelengths"] == pytest.approx([-2, 0, 0])
    assert result["beamwidth_azimuth_deg"] == pytest.approx(2 * np.degrees(np.arcsin(1 / 8)), rel=0.005)
    assert result["beamwidth_elevation_deg"] is None
    lobes_deg = np.radians([[lobe["azimuth_deg"], lobe["elevation_deg"]] for lobe in result["sidelobes"]])
    assert sorted(np.sin(lobes_deg[:, 0]) * np.cos(lobes_deg[:, 1])) == pytest.approx([-0.5, 0.5], abs=1e-3)
    assert all(lobe["ambiguous"] for lobe in result["sidelobes"])
    assert result["phase_tolerance_deg"] == {"azimuth": pytest.approx([0.1 * 4 * np.pi] * 2), "elevation": [None] * 2}


def test_a_filled_row_has_the_textbook_sidelobe_and_breaks_the_rules(site):
    result = survey_of(site, [[number / 2, 0, 0] for number in range(40)])
    assert result["peak_sidelobe_db"] == pytest.approx(-13.25, abs=0.02)
    assert [(rule["value"], rule["met"]) for rule in result["rules"].values()] == [
        (pytest.approx(0.5), False),
        (pytest.approx(0), False),
        (result["peak_sidelobe_db"], True),
    ]


def test_the_whole_sky_shows_a_lobe_behind(site):
    cross = [[0, 0, 0], [0.5, 0, 0], [0, 1, 0], [0.5, 1, 0]]
    lobe = survey_of(site, cross, (0, 60), all_sky=True)["sidelobes"][0]
    assert (abs(lobe["azimuth_deg"]), lobe["elevation_deg"], lobe["level_db"]) == pytest.approx((180, 60, 0), abs=0.1)


@pytest.mark.parametrize(("angle", "axis"), [("azimuth", 0), ("elevation", 1)])
def test_a_phase_error_of_the_tolerance_moves_the_peak_that_far(site, angle, axis):
    result = array("--config", site.source, "--source-deg", 25, 20, "--pointing-deg", 0.01)
    error = np.radians(result["phase_tolerance_deg"][angle][5]) * (np.arange(6) == 5)

    def phases(angles_deg):
        azimuth, elevation = np.radians(angles_deg)
        towards = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
        return 2 * np.pi / site.wavelength_m * site.array.positions_m @ towards

    def loss(angles_deg):
        return -abs(np.exp(1j * (phases([25, 20]) + error - phases(angles_deg))).sum())

    peak_deg = minimize(loss, [25, 20], method="Nelder-Mead", tol=1e-7).x
    assert abs(peak_deg - [25, 20])[axis] == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(("d1", "d2"), [(1.5, 2.5), (2.2, 3.1), (2.5, 16), (2, 4)])
def test_line_separation_is_jacobs_and_ralstons_formula(d1, d2):
    counts = [(n1, n2) for n1 in range(20) for n2 in range(20) if 0 < d1 * n1 + d2 * n2 <= 1.3 * (d1**2 + d2**2)]
    expected_deg = 360 * min(abs(d2 * n1 - d1 * n2) for n1, n2 in counts) / np.hypot(d1, d2)
    assert line_separation_deg(np.array([d1, -d2]), 1.3) == pytest.approx(expected_deg, abs=1e-9)


def test_the_two_forms_of_the_rules_agree():
    standing_m, rules = np.array([[0, 0], [20, 0], [5, 31.0]]), Rules(9, 6, None)
    places_m = np.random.default_rng(0).uniform(-40, 40, (200, 2))
    one_by_one = [not rules.breakers(np.vstack([standing_m, place_m])).any() for place_m in places_m]
    assert 20 < sum(one_by_one) < 180
    assert rules.allow_another(standing_m, places_m).tolist() == one_by_one


def test_a_placed_antenna_is_on_the_line_and_its_lines_paste_into_the_site(site):
    result = array("place", "--config", site.source, "--line", 0, 2, "--min-uv-gap-wavelengths", 0.9)
    grown = saved(site, array=tomllib.loads(result["site_lines"]))
    np.testing.assert_array_equal(grown.array.positions_m[:6], site.array.positions_m)
    x_m, y_m, _ = grown.array.positions_m[6]
    assert y_m / x_m == pytest.approx(-12 / 17, abs=1e-3)
    scores_deg = [place["separation_within_slack_deg"] for place in result["places"]]
    assert scores_deg == sorted(scores_deg, reverse=True)
    assert not any(6 in pair for pair in result["rules"]["uv_gap_wavelengths"]["broken_by"])


def test_lines_for_an_icebear_file_paste_into_it(reference_data, tmp_path):
    original = reference_data / "icebear-site.yml"
    result = array("place", "--config", original, "--line", 4, 5, "--between-m", 10, 60)
    values = yaml.safe_load(original.read_text()) | yaml.safe_load(result["site_lines"])
    (tmp_path / "new.yml").write_text(yaml.dump(values | {"prn_code_file": str(reference_data / "icebear-code.txt")}))
    assert result["row"] == [4, 5, 7]
    assert load_site(tmp_path / "new.yml").array.x_m[10] == 54.5


def test_annealing_keeps_the_rules_the_fixed_and_the_masked_and_repeats(site, tmp_path):
    site = saved(site, array={"mask": [1, 1, 1, 0, 1, 1]})
    (tmp_path / "land.csv").write_text(L_SHAPE)
    arguments = ("anneal", "--config", site.source, "--boundary", "land.csv", "--fixed", "0,2", "--runs", 2)
    result = array(*arguments, "--steps", 100)
    assert array(*arguments, "--steps", 100) == result
    assert result["peak_sidelobe_db"] < array(*arguments, "--steps", 0)["peak_sidelobe_db"]
    moved = saved(site, array=tomllib.loads(result["site_lines"]))
    np.testing.assert_array_equal(moved.array.positions_m[[0, 2, 3]], site.array.positions_m[[0, 2, 3]])
    used_m = moved.array.positions_m[result["antennas"], :2]
    assert all(-20 <= x <= (60 if y >= -30 else 20) and -90 <= y <= 10 for x, y in used_m)
    assert pdist(used_m).min() >= 1.5 * site.wavelength_m
    assert pdist([a - b for a in used_m for b in used_m if (a != b).any()]).min() >= site.wavelength_m
    assert array("--config", site.source)["peak_sidelobe_db"] == result["peak_sidelobe_db"]


@pytest.mark.parametrize("corners", ["0;0\n9,5;0\n9,5;5\n0;5", "0;5\n9,5;5\n9,5;0\n0;0\n0;5"])
def test_land_includes_its_edge_either_way_round(tmp_path, corners):
    (tmp_path / "land.csv").write_text(f"X (m);Y (m)\n{corners}")
    points_m = np.array([[0, 0], [9.5, 2], [3, 5], [3, 3], [9.51, 2], [-0.01, 0]])
    assert read_land(tmp_path / "land.csv").holds(points_m).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("corners", "arguments", "words"),
    [
        ("0,0\n9,9\n9,0\n0,9", ["show", "--boundary", "land.csv"], "lines 2 and 4 cross"),
        ("0,0\n1,1\n2,2", ["show", "--boundary", "land.csv"], "one line"),
        ("0,0\n1,1\n2,east", ["show", "--boundary", "land.csv"], "land.csv: line 4: y_m"),
        ("", ["show", "--source-deg", 90, 10], "--all-sky"),
        ("", ["anneal", "--rectangle-m", 0, 10, 0, 10, "--runs", 1], "more land"),
        ("", ["anneal", "--rectangle-m", -1e4, 1e4, -1e4, 1e4], "pixels"),
        ("", ["anneal", "--fixed", "6"], "antenna 6"),
        ("", ["anneal", "--fixed", "0,1"], "0.962 wavelengths apart"),
        ("", ["anneal", "--runs", 10_000, "--steps", 10**6], "lower them"),
        ("", ["place", "--line", 1, 1], "one place"),
        ("", ["place", "--between-m", 1, 2], "no place"),
        ("", ["place", "--between-m", 0, 1e4], "narrow --between-m"),
    ],
)
def test_refusals(site, tmp_path, corners, arguments, words):
    (tmp_path / "land.csv").write_text(f"x_m,y_m\n{corners}")
    assert words in refusal("array", *arguments, "--config", site.source)
