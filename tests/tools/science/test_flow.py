import json
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
import tomli_w

from rxstream import UserError, read_level2
from rxstream.storage import level2_reader
from rxstream_tools.science.flow import FlowSettings, measure, measure_flow
from rxstream_tools.science.flow.components import Component, component, sums_by_bin
from rxstream_tools.science.flow.grid import Grid
from rxstream_tools.science.flow.solve import solve
from tests.support.commands import refusal, rxstream
from tests.support.links import AURORA, DRIFT_M_S, EAST, linked_site, write_example
from tests.support.sites import START_S, assert_same_columns, distance_km, small_site

CENTRE = tuple(AURORA[key] for key in ("latitude_deg", "longitude_deg", "altitude_km"))


def processed_sky(folder, seconds, cleaning="--no-clean", **sky):
    config = write_example(folder, {"seed": 5} | sky)
    rxstream("sim", "record", "--config", config, "--out", folder, "--seconds", seconds)
    return json.loads(rxstream("process", folder, "--config", config, "--out", folder, cleaning, "--json")[0])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links")
    summary = processed_sky(folder, 6, direct={"snr_db": 15}, aurora=[AURORA])
    assert [link["integrations"] for link in summary["links"].values()] == [6, 6]
    assert (summary["integrations"], summary["faults"], len(summary["files"])) == (12, 0, 4)
    return folder


def test_two_links_give_a_known_drift_within_a_tenth(out, tmp_path):
    result = json.loads(rxstream("flow", out, "--plot", tmp_path / "flow.png", "--json")[0])
    assert result["bins"] and (tmp_path / "flow.png").stat().st_size
    for found in result["bins"]:
        miss_m_s = np.array([found["east_m_s"], found["north_m_s"]]) - DRIFT_M_S[:2]
        assert np.hypot(*miss_m_s) < 0.1 * np.hypot(*DRIFT_M_S[:2])
        assert (np.abs(miss_m_s) < 5 * np.array([found["east_error_m_s"], found["north_error_m_s"]])).all()
        assert distance_km([found[key] for key in ("latitude_deg", "longitude_deg", "altitude_km")], CENTRE) < 40
        assert found["time"] == "2020-12-13T05:00:00Z"


@pytest.mark.slow
def test_cleaned_links_give_the_drift_from_more_cells(out, tmp_path):
    processed_sky(tmp_path, 6, "--clean", direct={"snr_db": 15}, aurora=[AURORA])
    flow = measure_flow(tmp_path)
    assert all(flow.rows_used[link] > 1.1 * rows for link, rows in measure_flow(out).rows_used.items())
    misses_m_s = np.array([(found.east_m_s, found.north_m_s) for found in flow.bins]) - DRIFT_M_S[:2]
    errors_m_s = np.array([(found.east_error_m_s, found.north_error_m_s) for found in flow.bins])
    # The faint edge of the aurora now makes a bin too, with a large error that it states.
    assert (np.abs(misses_m_s) < 3 * errors_m_s).all()
    assert np.hypot(*misses_m_s[errors_m_s[:, 0].argmin()]) < 0.02 * np.hypot(*DRIFT_M_S[:2])


def test_files_in_one_folder_and_small_batches_give_the_same(out, tmp_path, monkeypatch):
    expected = measure_flow(out).bins
    for file in out.rglob("*_fit_*.h5"):
        shutil.copy(file, tmp_path)
    monkeypatch.setattr(level2_reader, "_BATCH_ROWS", 700)
    for found, wanted in zip(measure_flow(tmp_path).bins, expected, strict=True):
        assert found.east_m_s == pytest.approx(wanted.east_m_s, abs=wanted.east_error_m_s)
        assert {part.link: part.integrations for part in found.components} == {"tx-rx": 6, "east-rx": 6}
    assert measure_flow([out, tmp_path]).rows_used == measure_flow(out).rows_used


def test_bins_that_cannot_be_solved_are_counted_and_left_out(out, tmp_path):
    text = rxstream("flow", out, "--max-dilution", 1, "--plot", tmp_path / "flow.png")[0]
    assert "No bin has a velocity" in text and "too nearly parallel" in text
    brief = measure_flow(out, FlowSettings(stop=datetime.fromtimestamp(START_S + 3, UTC)))
    assert not brief.bins and brief.left_out["too_brief"]


def test_bad_input_is_refused(out, tmp_path, monkeypatch):
    assert "only the link east-rx" in refusal("flow", out / "links" / "east")
    assert "no Level 2" in refusal("flow", tmp_path)
    assert "not a Level 2 file" in refusal("flow", out / "level1")
    assert "must be below" in refusal("flow", out, "--min-altitude-km", 200)
    monkeypatch.setattr(measure, "MAX_BINS", 1)
    with pytest.raises(UserError, match="raise --cell-km"):
        measure_flow(out)


def test_a_strong_echo_of_one_code_is_not_taken_for_echoes_of_the_other(tmp_path):
    point = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), CENTRE, strict=True)) | {"snr_db": 45}
    processed_sky(tmp_path, 1, point=[point], link_gain_db={"east": -60})
    flow = measure_flow(tmp_path, FlowSettings(min_altitude_km=0, max_altitude_km=2000))
    assert flow.crosstalk_rows["east-rx"] > 100
    assert flow.rows_used["east-rx"] < 0.02 * flow.crosstalk_rows["east-rx"]
    assert flow.rows_used["tx-rx"] > 0 and flow.crosstalk_rows["tx-rx"] == 0


def test_image_knows_each_files_link_by_its_code(out, tmp_path):
    options = ("--config", out / "site.toml", "--stop", START_S + 1, "--out")
    rxstream("image", out, *options, tmp_path / "all")
    rxstream("image", out / "links" / "east", *options, tmp_path / "one" / "links" / "east")
    for folder, original in (("all", ""), ("all/links/east", "links/east"), ("one/links/east", "links/east")):
        rows = read_level2(out / original)
        first = {name: column[rows["time"] == START_S] for name, column in rows.items()}
        assert_same_columns(read_level2(tmp_path / folder), first)
    other = linked_site(EAST | {"code": EAST["code"] | {"seed": 9}})
    (tmp_path / "other.toml").write_text(tomli_w.dumps(other.resolved()))
    assert "that of no link" in refusal("image", out, "--config", tmp_path / "other.toml", "--out", tmp_path)


def test_process_resumes_one_link_alone(out):
    text = rxstream("process", out, "--config", out / "site.toml", "--out", out, "--link", "east")[0]
    assert text.startswith("east: 0 integrations (6 more were already done") and "tx:" not in text


def test_a_components_error_is_the_scatter_of_its_mean():
    random, grid, count = np.random.default_rng(1), Grid(2000, 10), 4000
    rows = dict(zip(("latitude", "longitude", "altitude"), np.outer(CENTRE, np.ones(count)), strict=True))
    # Four cells to an integration, which stray together.
    rows["time"] = START_S + np.arange(count) // 4.0
    rows["doppler_shift"] = np.repeat(random.normal(0, 20, count // 4), 4) + random.normal(0, 20, count)
    rows["snr_db"] = random.uniform(5, 10, count)
    parts = [component("link", sums, 5) for sums in sums_by_bin(rows, small_site(), grid).values()]
    assert len(parts) == 100
    rms_speed_m_s, rms_error_m_s = np.sqrt(np.mean([(part.speed_m_s**2, part.error_m_s**2) for part in parts], axis=0))
    assert rms_error_m_s == pytest.approx(rms_speed_m_s, rel=0.2)


def test_the_solution_has_the_errors_of_its_geometry():
    def solved(*parts):
        return solve([Component("link", speed, error, 0, bragg, 1, 1) for speed, error, bragg in parts], None, 0, 0, 0)

    north, slanted = (-40, 3, (0, 1, 0)), (-14, 4, (0.6, 0.8, 0))
    found = solved(north, slanted)
    assert (found.east_m_s, found.north_m_s, found.speed_m_s) == pytest.approx((30, -40, 50))
    assert (found.east_error_m_s, found.north_error_m_s) == pytest.approx((np.hypot(4, 0.8 * 3) / 0.6, 3))
    assert (found.bearing_deg, found.dilution) == pytest.approx((143.13, 0.2**-0.5), abs=0.01)
    agreeing, disagreeing = (solved(north, slanted, (speed, 3, (1, 0, 0))) for speed in (30, 130))
    assert agreeing.east_error_m_s < 3 < found.east_error_m_s < disagreeing.east_error_m_s
