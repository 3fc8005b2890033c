"""Meteors, closure, range and the drift watch."""

import dataclasses
import json
import shutil
import time

import numpy as np
import pytest

from rxstream import load_site, read_level2
from rxstream.resources import bundled
from rxstream.storage.drift import DriftVerdict
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level1 import LEVEL1
from tests.support.commands import refusal, rxstream, started, wait_for
from tests.support.live import Bench
from tests.support.sites import START_S
from tests.support.visibilities import cells_of, echo

DRIFT_DEG = np.array([0, 0, 0, 20, 0, 0, -20, 0, 0, 0])


@pytest.fixture
def big_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return load_site(shutil.copy(bundled("configs") / "demo.toml", tmp_path))


def write_meteors(site, drift_deg, count=300, day=0, spoil=lambda cells: cells):
    """Five trails in every other second. The feeds need ``drift_deg`` more than the site gives them."""
    rng, store = np.random.default_rng(day), HourlyStore(LEVEL1, site, site.output.directory)
    truth, hour = np.array([rng.uniform(-40, 40, count), rng.uniform(5, 25, count)]), START_S + 86_400 * day
    voltages = echo(site, rng, *truth, rng.uniform(12, 30, count)) * np.exp(-1j * np.radians(drift_deg))
    store.prepare(hour)
    for number in range(count // 5):
        start = (hour + 2 * number) * site.sample_rate_hz
        store.append(spoil(cells_of(site, rng, voltages[5 * number :][:5], None, start, 700 + 100 * np.arange(5))))
    store.close()
    finish(LEVEL1, store.path(hour))
    return truth


def calibrate(site, method, *options):
    source = [] if method == "watch" else [site.output.directory]
    return json.loads(rxstream("calibrate", method, *source, "--config", site.source, "--json", *options)[0])


@pytest.mark.parametrize("pair", [(3, 6), (0, 9), (4, 5), (2, 8)])
def test_two_drifted_antennas_are_named(big_site, pair):
    drift_deg = np.where(np.isin(np.arange(10), pair), 20.0, 0)
    write_meteors(big_site, drift_deg)
    result = calibrate(big_site, "meteors")
    assert result["drifted"] == list(pair)
    assert result["change_deg"] == pytest.approx(drift_deg, abs=1)
    assert result["phase_deg"] == pytest.approx(big_site.array.feed_phase_deg + drift_deg - drift_deg[0], abs=1)
    assert result["magnitude"] == pytest.approx(big_site.array.feed_magnitude, rel=0.02)
    assert "cannot show a phase slope" in " ".join(result["notes"])
    assert not big_site.calibration_table.exists()


def test_a_slope_stays_unseen(big_site):
    write_meteors(big_site, 0.1 * np.array(big_site.array.x_m))
    assert calibrate(big_site, "meteors")["change_deg"] == pytest.approx([0] * 10, abs=1)


def test_the_new_table_restores_the_angles(big_site, tmp_path):
    truth = write_meteors(big_site, DRIFT_DEG)

    def worst_tenths(name):
        rxstream(
            "image", big_site.output.directory, "--config", big_site.source, "--out", tmp_path / name, "--workers", 1
        )
        rows = read_level2(tmp_path / name)
        return np.percentile(np.abs([(rows["azimuth"] - 7 + 180) % 360 - 180, rows["elevation"]] - truth), 90, axis=1)

    before = worst_tenths("before")
    assert calibrate(big_site, "meteors", "--apply")["applied"]
    assert (worst_tenths("after") < [0.04, 0.12]).all() and before[1] > 0.25
    assert calibrate(big_site, "meteors")["drifted"] == []
    assert "already has phase_deg" in refusal(
        "calibrate", "meteors", big_site.output.directory, "--config", big_site.source, "--apply"
    )


def test_poor_data_are_refused_with_the_reason(big_site):
    command = ("calibrate", "meteors", big_site.output.directory, "--config", big_site.source, "--apply")
    write_meteors(big_site, np.random.default_rng(1).uniform(-170, 170, 10))
    assert "agree on no solution" in refusal(*command)
    assert "has 10 separate compact echoes" in refusal(*command, "--stop", START_S + 4)
    assert not big_site.calibration_table.exists()


def test_closure_ignores_feeds_and_finds_a_bad_baseline(big_site):
    def turn_one_baseline(cells):
        return dataclasses.replace(cells, xspectra=cells.xspectra * np.exp(1j * np.radians(6) * (np.arange(45) == 2)))

    write_meteors(big_site, DRIFT_DEG)
    clean = calibrate(big_site, "closure")
    assert clean["rms_deg"] < 1 and clean["suspect"] == []
    write_meteors(big_site, DRIFT_DEG, day=1, spoil=turn_one_baseline)
    spoilt = calibrate(big_site, "closure", "--start", START_S + 3600)
    assert spoilt["suspect"] == [[0, 3]] and spoilt["baselines"][2]["mean_deg"] == pytest.approx(6, abs=0.3)


@pytest.mark.slow
def test_the_watch_charts_alarms_and_is_satisfied_by_a_new_table(big_site):
    output, now_s = big_site.output.directory, START_S + 2 * 86_400
    for day, share in enumerate((0.5, 1)):
        write_meteors(big_site, share * DRIFT_DEG, day=day)
        assert calibrate(big_site, "watch")["drifted"] == [[], [3, 6]][day]
    assert len((output / "calibration/drift.jsonl").read_text().splitlines()) == 2
    assert (output / "calibration/drift.png").read_bytes().startswith(b"\x89PNG")
    with Bench(big_site) as bench, started("locate", "--config", big_site.source) as locator:
        wait_for(lambda: bench.status(locator, "locate")["alarms"].get("drift"), "the alarm")
        shown = rxstream("status", "--config", big_site.source, "--daemon", "locate", status=1)[0]
    assert "antenna 3 by +20 deg and antenna 6 by -20 deg" in shown

    write_meteors(big_site, DRIFT_DEG, count=10, day=2)
    assert "at least 30" in refusal("calibrate", "watch", "--config", big_site.source)
    verdict = DriftVerdict.read(output)
    assert verdict.alarm(big_site, now_s) and "found no solution" in verdict.warning(now_s)
    calibrate(big_site, "meteors", "--start", START_S + 86_400, "--apply")
    assert verdict.alarm(load_site(big_site.source), now_s) is None
    assert "check its timer" in verdict.model_copy(update={"problem": None}).warning(time.time())


@pytest.mark.parametrize("snr_db", [22, 45])
def test_the_direct_signal_gives_the_offset_and_a_clock_slip(site, tmp_path, monkeypatch, snr_db):
    monkeypatch.chdir(tmp_path)
    faults = [("delay", -1, "ns = 28000"), ("time_slip", 7, "samples = 4")]
    tables = "".join(f'[[fault]]\nkind = "{kind}"\nstart_s = {start_s}\n{amount}\n' for kind, start_s, amount in faults)
    (tmp_path / "small-sky.toml").write_text(f"[direct]\nsnr_db = {snr_db}\n" + tables)
    config, output = ("--config", site.source), site.output.directory
    rxstream("sim", "record", *config, "--out", output, "--seconds", 14)
    rxstream("process", output, *config, "--out", output)
    early, late = calibrate(site, "range", "--apply")["levels"]
    assert early["offset_km"] == pytest.approx(-28e-6 * 299_792.458, abs=early["error_km"])
    assert (abs(late["slip_samples"]), late["start"]) == (pytest.approx(4, abs=0.1), "2020-12-13T05:00:07+00:00")
    entries = load_site(site.source).calibration.entries
    assert [entry.range_offset_km for entry in entries] == pytest.approx(
        [early["offset_km"], late["offset_km"]], abs=1e-3
    )
    assert "no steady echo" in refusal("calibrate", "range", output, *config, "--search-km", 0.5)
