import json
import os
import signal
import subprocess

import numpy as np
import pytest

from rxstream import read_level1, read_level2, subscribe
from rxstream.resources import bundled
from tests.support.commands import PATIENCE_S, refusal, rxstream, started
from tests.support.sites import STEADY, assert_same_columns, distance_km, saved, strongest_places


def assert_process_agrees(output, config, scratch):
    rxstream("process", output / "level0", "--config", config, "--out", scratch)
    for live, offline in zip(read_level1(output), read_level1(scratch), strict=True):
        assert_same_columns(live.to_arrays(), offline.to_arrays())
    assert_same_columns(read_level2(output), read_level2(scratch))


@pytest.mark.slow
def test_run_stops_cleanly_on_ctrl_c_with_the_numbers_of_process(site, tmp_path):
    site = saved(site, stream={"patience_seconds": 30, "queue_seconds": 60})
    with started("run", "--config", site.source, start_new_session=True, stderr=subprocess.PIPE) as child:
        whole = (echoes for echoes in subscribe(site, "level2", PATIENCE_S) if echoes.scans_used == 10)
        published = [next(whole) for _ in range(3)]
        pids = {status["pid"] for status, _ in zip(subscribe(site, "status", PATIENCE_S), range(30), strict=False)}
        os.killpg(child.pid, signal.SIGINT)
        log = child.communicate(timeout=PATIENCE_S)[1]
    assert child.returncode == 0 and "Traceback" not in log
    assert len(pids) == 6
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
    output = site.output.directory
    assert not [*output.rglob("*.journal"), *output.rglob("tmp.*")]
    rows = read_level2(output)
    np.testing.assert_array_equal(rows["altitude"][rows["time"] == published[1].time[0]], published[1].altitude)
    assert np.median(distance_km(strongest_places(rows), STEADY)) < 4
    assert_process_agrees(output, site.source, tmp_path / "offline")


def test_a_mistake_in_a_daemon_ends_the_run(site):
    site = saved(site, acquisition={"driver": "none-such"})
    with started("run", "--config", site.source, stderr=subprocess.PIPE) as child:
        log = child.communicate(timeout=PATIENCE_S)[1]
    assert child.returncode == 2
    assert "'none-such' is not installed" in log and "Traceback" not in log


def test_the_demo_ends_with_a_picture_and_its_errors(tmp_path):
    with started("demo", "--seconds", 3, "--json", cwd=tmp_path, stdout=subprocess.PIPE) as child:
        summary = json.loads(child.communicate(timeout=PATIENCE_S)[0])
    assert (child.returncode, summary["seconds"]) == (0, 3)
    points = next(score for score in summary["errors"] if score["kind"] == "point")
    assert points["found"] == points["expected"] == 6 and points["position_error_km"] < 2.5
    assert {found["kind"] for found in summary["interferers"]} == {"carrier", "bursts"}
    assert (tmp_path / "rxstream-demo" / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "already holds site.toml" in refusal("demo", "--out", tmp_path / "rxstream-demo")


def test_acquire_asks_which_radio():
    assert "radio0, radio1" in refusal("acquire", "--config", bundled("configs") / "demo.toml")
