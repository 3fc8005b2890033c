"""Tomography's arithmetic, against TEC from a witness that shares none of it."""

import json

import numpy as np
import pytest
from scipy import optimize, sparse

from rxstream.errors import UserError
from rxstream_tools.science.rays.profile import Layer, chapman_profile
from rxstream_tools.science.tomography import TomographySettings, reconstruct, report
from rxstream_tools.science.tomography.solve import nearest_within
from tests.support.beacon_chain import PRIOR, Sky, pass_rows, score, write_rows
from tests.support.commands import rxstream

QUIET = Sky(extra_m3=0)
LAYER = chapman_profile([Layer(peak_density_m3=5e11, peak_altitude_km=300, scale_height_km=60)])


def inverted(tmp_path, rows, **settings):
    table = write_rows(tmp_path / "tec.csv", rows)
    return reconstruct(table, LAYER, TomographySettings(**{"cell_deg": 1, "cell_km": 20} | settings))


def test_five_noisy_stations_find_a_peak_and_halve_the_priors_error(tmp_path):
    sky = Sky()
    table, grid = write_rows(tmp_path / "tec.csv", pass_rows(sky, seed=1, noise=0.025)), tmp_path / "grid.csv"
    out, _ = rxstream("tomography", table, *PRIOR, "--csv", grid, "--plot", tmp_path / "grid.png", "--json")
    result, scores = json.loads(out), score(sky, grid)
    assert scores["rms_ratio"] < 0.5
    assert scores["covered"] > 0.9
    peak = result["largest_excess"]
    assert peak["latitude_deg"] == pytest.approx(sky.latitude_deg, abs=0.5)
    assert peak["altitude_km"] == pytest.approx(sky.altitude_km, abs=30)
    assert peak["electron_density_m3"] - peak["prior_m3"] == pytest.approx(sky.extra_m3, rel=0.3)
    assert [station["name"] for station in result["stations"]] == list("ABCDE")
    assert result["misfit"] == pytest.approx(1, abs=0.05)
    assert result["warnings"] == []
    assert (tmp_path / "grid.png").read_bytes().startswith(b"\x89PNG")


def test_a_peak_above_the_priors_is_found_at_its_own_height(tmp_path):
    sky, grid = Sky(51, 400, 3e11), tmp_path / "grid.csv"
    grid.write_bytes(report.grid_csv(inverted(tmp_path, pass_rows(sky, seed=2, step_s=5))))
    scores = score(sky, grid)
    assert scores["chain_rms_ratio"] < 0.5
    assert abs(scores["miss_deg"]) <= 0.5
    assert abs(scores["miss_km"]) <= 30


def test_the_rays_lengths_reproduce_the_witness(tmp_path):
    found = inverted(tmp_path, pass_rows(QUIET, noise=0, step_s=20), cell_km=10)
    # With no stated error, the misfit is in units of 0.05 TECU, of 12 to 40.
    assert found.prior_misfit < 0.5
    assert found.electron_density_m3 == pytest.approx(found.prior_m3, rel=0.02)


def test_noise_is_no_peak_and_only_the_chain_is_determined(tmp_path):
    found = inverted(tmp_path, pass_rows(QUIET, step_s=5))
    assert report.departure(found, 1) is None
    assert report.departure(found, -1) is None
    middle, layer = np.searchsorted(found.latitude_deg, 52), np.searchsorted(found.altitude_km, 300)
    assert report.measured(found)[middle, layer]
    # Beyond the rays, and below the layer, where the prior has no electrons to weigh.
    assert found.rays[0, layer] == 0
    assert max(found.determined[0, layer], found.determined[middle, 0]) < 0.2


def test_bounds_and_smoothness_limits_hold_and_are_reported(tmp_path):
    limits = {"min_ratio": 0.95, "max_ratio": 1.2, "max_change_per_deg": 0.05, "max_change_per_100_km": 0.1}
    found = inverted(tmp_path, pass_rows(Sky(), step_s=10), correlation_deg=3, **limits)
    ratio = found.electron_density_m3 / found.prior_m3
    assert (ratio.min(), ratio.max()) == pytest.approx((0.95, 1.2), abs=2e-4)
    assert np.abs(np.diff(ratio, axis=0)).max() == pytest.approx(0.05, abs=2e-4)
    assert np.abs(np.diff(ratio, axis=1)).max() == pytest.approx(0.02, abs=2e-4)
    assert found.at_limit.flat[ratio.argmax()]
    assert not found.at_limit.all()
    assert any("the limits keep" in warning for warning in report.warnings(found))


def test_the_solver_agrees_with_another():
    random = np.random.default_rng(3)
    rows, basis = sparse.csr_matrix(random.standard_normal((600, 12))), random.standard_normal((12, 8))
    normals = rows @ basis
    most = normals @ (10 * random.standard_normal(8)) + random.uniform(1, 30, 600)
    limit = {"type": "ineq", "fun": lambda w: most - normals @ w, "jac": lambda w: -normals}
    other = optimize.minimize(lambda w: w @ w / 2, np.zeros(8), jac=lambda w: w, constraints=limit, method="SLSQP")
    assert np.linalg.norm(other.x) > 10
    assert nearest_within(rows, basis, most) == pytest.approx(other.x, abs=1e-3)


def test_a_stations_offset_is_not_taken_for_structure(tmp_path):
    rows = pass_rows(QUIET, step_s=5)
    for row in rows:
        row["slant_tec_tecu"] += 6 * (row["station"] == "B") - 20
    found = inverted(tmp_path, rows, offset_tecu=100)
    assert found.offsets_tecu - np.median(found.offsets_tecu) == pytest.approx([0, 6, 0, 0, 0], abs=0.6)
    assert report.departure(found, 1) is None


def test_understated_errors_are_widened(tmp_path):
    rows = pass_rows(QUIET, step_s=5, noise=0.05)
    found = inverted(tmp_path, [row | {"slant_tec_error_tecu": row["slant_tec_error_tecu"] / 3} for row in rows])
    assert found.error_scale == pytest.approx(3, rel=0.15)
    assert "widened" in report.warnings(found)[0]


def test_rays_far_from_one_meridian_are_warned_of(tmp_path):
    rows = pass_rows(QUIET, step_s=20)
    for row in rows:
        for end in ("station", "satellite"):
            row[f"{end}_longitude_deg"] += 270 + 15 * (row["station"] in "BD")
    # The rays straddle 180°.
    found = inverted(tmp_path, rows)
    assert found.off_plane_km == pytest.approx(530, rel=0.1)
    assert "east and west" in report.warnings(found)[0]


def test_settings_are_checked_for_callers_too():
    with pytest.raises(UserError, match="--max-ratio is nan"):
        TomographySettings(max_ratio=float("nan"))
