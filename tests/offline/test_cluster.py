"""A real Dask cluster of two worker processes, on loopback."""

import os
import shutil
import signal
import socket

import distributed
import pytest

from rxstream import read_level2
from tests.support.commands import PATIENCE_S, refusal, rxstream, started, wait_for
from tests.support.sites import DATA, assert_same_columns

CONFIG = ("--config", DATA / "small.toml")


@pytest.mark.slow
def test_a_cluster_gives_the_rows_of_one_process_although_a_worker_is_killed(tmp_path):
    for start in ("2020-12-31T22:59:40", "2020-12-31T23:59:40"):
        rxstream("sim", "record", *CONFIG, "--out", tmp_path / start, "--seconds", 45, "--start", start)
        shutil.copytree(tmp_path / start / "level0", tmp_path / "level0", dirs_exist_ok=True)
    rxstream("process", tmp_path, *CONFIG, "--out", tmp_path / "alone", "--workers", 1)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, local_directory=str(tmp_path)) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        command = ("process", "level0", *CONFIG, "--out", "cluster", "--scheduler", cluster.scheduler_address)
        with started(*command, cwd=tmp_path) as child:
            wait_for(lambda: len(list(tmp_path.glob("cluster/level1/*/*/*.segment"))) >= 2, "both workers to write")
            os.kill(pids[0], signal.SIGKILL)
            assert child.poll() is None
            assert child.wait(PATIENCE_S) == 0
    assert len(list(tmp_path.glob("cluster/level2/*/*"))) == 3
    assert_same_columns(read_level2(tmp_path / "cluster"), read_level2(tmp_path / "alone"))


def test_no_scheduler_is_a_clear_error(site, tmp_path, monkeypatch):
    monkeypatch.setattr("rxstream.offline.cluster._CONNECT_S", 0.5)
    rxstream("sim", "record", *CONFIG, "--out", tmp_path, "--seconds", 1)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert "no Dask scheduler answers" in refusal(
            "process", tmp_path, *CONFIG, "--out", tmp_path, "--scheduler", address
        )
