"""Simulated passes, from IQ to electron content."""

import csv
import json

import numpy as np
import pytest

from rxstream_sim.sky import site_sky
from rxstream_tools.science.tec import measure_tec
from tests.support.commands import refusal, rxstream
from tests.support.passes import PASS_S, errors_of, sky_with, station, write_pass
from tests.support.sites import START_S


def assert_on_target(errors):
    assert np.abs(errors["faraday_deg"]).max() < 2
    assert np.abs(errors["slant_tec_tecu"]).max() < 1 and np.abs(errors["vertical_tec_tecu"]).max() < 1


@pytest.mark.slow
def test_a_pass_through_the_live_chain_has_its_angle_and_content_and_no_jump(tmp_path):
    site = station(tmp_path)
    config = ("--config", site.source)
    rxstream("sim", "record", *config, "--out", tmp_path, "--seconds", PASS_S)
    rxstream("sim", "replay", tmp_path, *config, "--out", tmp_path / "live", "--fast")
    (found,) = measure_tec(tmp_path / "live")
    errors = errors_of(found.columns, site, site_sky(site))
    assert len(errors["faraday_deg"]) > 350 and np.diff(found.columns["time"]).max() > 12
    assert_on_target(errors)
    assert np.abs(np.diff(errors["slant_tec_tecu"])).max() < 0.1
    assert np.nanmedian(found.columns["s4_low"]) == pytest.approx(0.15, abs=0.03)
    assert np.nanmedian(found.columns["sigma_phi_low_rad"]) == pytest.approx(0.2, abs=0.04)
    assert np.nanmedian(found.columns["s4_high"]) < 0.06
    true_rad = np.radians(found.columns["faraday_deg"][50:110] - errors["faraday_deg"][50:110].mean())
    assert found.columns["fade_rate_hz"][50:110].mean() == pytest.approx(np.ptp(true_rad) / 59 / np.pi, rel=0.1)

    span = ("--start", START_S + 110, "--stop", START_S + 130)
    assert "20 s with both carriers; faults: 1" in rxstream("process", tmp_path, *config, "--out", tmp_path, *span)[0]
    assert "20 more were already done" in rxstream("process", tmp_path, *config, "--out", tmp_path, *span)[0]
    np.testing.assert_array_equal(
        measure_tec(tmp_path)[0].columns["stokes_q_low"], found.columns["stokes_q_low"][110:130]
    )
    assert json.loads(rxstream("inspect", tmp_path / "live", "--json")[0])["parts"][0]["seconds"] == 388
    assert "never 5 degrees up" in refusal("process", tmp_path, *config, "--out", tmp_path, "--start", START_S + 900)


@pytest.mark.slow
def test_two_stations_resolve_what_one_cannot_without_a_phase(tmp_path):
    sky = sky_with(offset_ppm=(0.8, -1.1), s4=0, sigma_phi_rad=0)
    sites = [
        station(tmp_path / "south", {"coherent": False}, name="=south", latitude_deg=50),
        station(tmp_path / "north", {"coherent": False, "mount": "fixed"}, latitude_deg=53.5, heading_deg=25),
    ]
    folders = [write_pass(site, sky, range(0, PASS_S, 4)) for site in sites]
    assert "has no TEC" in rxstream("tec", folders[0], "--plot", tmp_path / "tec.png")[0]
    options = ("--plot", tmp_path / "tec.png", "--csv", tmp_path / "tec.csv", "--json")
    shown = json.loads(rxstream("tec", *folders, *options)[0])
    assert [found["half_turns_from_phase"] for found in shown] == [None, None]
    for found, site in zip(measure_tec(folders), sites, strict=True):
        errors = errors_of(found.columns, site, sky)
        stated_deg = found.columns["faraday_error_deg"][found.columns["elevation_deg"] > 20]
        assert 0.6 < np.sqrt(np.mean((errors["faraday_deg"] / stated_deg) ** 2)) < 1.5
        assert np.nanmax(np.abs(errors["vertical_tec_tecu"])) < 1
        assert np.isfinite(errors["vertical_tec_tecu"]).mean() > 0.8
    with (tmp_path / "tec.csv").open() as file:
        assert next(csv.DictReader(file))["station"] == "'=south"


def test_a_loss_in_every_second_moves_no_content(tmp_path):
    rng, sky = np.random.default_rng(0), sky_with(spin_deg_s=200)

    def lose(window):
        window.present[rng.integers(4), (first := rng.integers(25_000)) : first + rng.integers(1, 12_000)] = False

    clean, holed = (
        measure_tec(write_pass(station(tmp_path / name), sky, range(100, 130), *spoil))[0].columns
        for name, spoil in (("clean", ()), ("holed", (lose,)))
    )
    apart_rad = holed["differential_phase_rad"] - np.interp(
        holed["time"], clean["time"], clean["differential_phase_rad"]
    )
    # One TECU is 50 radians.
    assert len(apart_rad) == 30 and np.ptp(apart_rad) < 5
    np.testing.assert_allclose(holed["angle_difference_deg"], clean["angle_difference_deg"], atol=2)


def test_stokes_parameters_are_those_of_a_linear_wave_of_the_stated_strength(tmp_path):
    sky = sky_with(s4=0, spin_deg_s=0)
    columns = measure_tec(write_pass(station(tmp_path), sky, range(200, 210)))[0].columns
    power, level, slanted, circular = (columns[f"stokes_{name}_high"] for name in "iquv")
    range_km = columns["satellite_altitude_km"] / np.sin(np.radians(columns["elevation_deg"]))
    np.testing.assert_allclose(power, 100**2 * 10**4.8 / 25_000 * (1000 / range_km) ** 2, rtol=0.06)
    np.testing.assert_allclose(np.hypot(level, slanted), power, rtol=0.01)
    assert np.abs(circular / power).max() < 0.02


def test_swapped_antennas_give_a_warning_and_no_content(tmp_path, caplog):
    def swap(window):
        window.samples[:] = window.samples[[1, 0, 3, 2]]

    (found,) = measure_tec(write_pass(station(tmp_path), sky_with(), range(60, 330, 3), swap))
    assert found.half_turns is None and "the angle and the phase disagree" in caplog.text
    assert "use rxstream tec" in refusal("events", tmp_path)


def test_noise_is_no_carrier(tmp_path):
    folder = write_pass(station(tmp_path), sky_with(cn0_dbhz=0), range(200, 212))
    assert "no 10 s in which both carriers were heard" in refusal("tec", folder)
