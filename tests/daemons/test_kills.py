"""SIGKILL at any moment costs nothing that was finished, and what was missed is made up."""

import random
import signal
import time

import h5py
import pytest

from rxstream import DecodeStage, read_level1, read_level2
from rxstream.daemons.archive import Archive
from rxstream.storage.level1 import LEVEL1
from tests.support.commands import PATIENCE_S, rxstream, started, wait_for
from tests.support.live import Bench
from tests.support.sites import START_S, assert_same_columns, saved, window_of


def assert_finished_files_open(output):
    for path in output.rglob("[!t.]*.h5"):
        with h5py.File(path) as file:
            file.visititems(lambda _name, item: None if isinstance(item, h5py.Group) or item[()] is not None else 1)


@pytest.mark.slow
def test_process_killed_again_and_again_ends_with_the_rows_of_an_unbroken_run(site, tmp_path):
    rxstream(
        "sim", "record", "--config", site.source, "--out", tmp_path, "--seconds", 60, "--start", "2021-03-01T11:59:45"
    )
    command = ("process", tmp_path / "level0", "--config", site.source, "--out")
    rxstream(*command, tmp_path / "unbroken", "--workers", 1)
    out, rng, kills = tmp_path / "killed", random.Random(1), 0
    for workers, awaited in ((1, "level1/*/*/*.segment"), (1, "level1/*/*.h5"), (2, "level2/*/*/*.segment")):
        before = set(out.glob(awaited))
        with started(*command, out, "--workers", workers) as child:
            wait_for(
                lambda awaited=awaited, before=before, child=child: (
                    set(out.glob(awaited)) - before or child.poll() is not None
                ),
                awaited,
            )
            time.sleep(rng.uniform(0, 0.03))
            child.kill()
            kills += child.wait() == -signal.SIGKILL
        assert_finished_files_open(out)
    rxstream(*command, out, "--workers", 1)
    assert kills >= 2 and not list(out.rglob("*.journal"))
    assert_same_columns(read_level2(out), read_level2(tmp_path / "unbroken"))


@pytest.mark.slow
def test_killed_stages_catch_up_from_the_level_before(site):
    site = saved(site, stream={"patience_seconds": 60})
    output, config = site.output.directory, ("--config", site.source)
    with Bench(site) as bench, started("record", *config) as recorder:
        with started("decode", *config) as decoder, started("locate", *config) as locator:
            for child, name in ((recorder, "record"), (decoder, "decode"), (locator, "locate")):
                bench.wait_until_listening(child, name)
            bench.play(0, 4)
            wait_for(lambda: bench.counter(decoder, "decode", "integrations") == 3, "three integrations")
            wait_for(lambda: bench.counter(locator, "locate", "integrations") >= 1, "the first rows")
        time.sleep(0.5)
        bench.play(4, 9)
        with started("decode", *config) as decoder:
            bench.wait_until_listening(decoder, "decode")
            bench.play(9, 13)
            wait_for(lambda: bench.counter(decoder, "decode", "caught_up") == 6, "the decoder to catch up")
            decoder.terminate()
            assert decoder.wait(PATIENCE_S) == 0
        with started("locate", *config) as locator:
            wait_for(lambda: bench.counter(locator, "locate", "caught_up") >= 10, "the imager to catch up")
            locator.terminate()
            assert locator.wait(PATIENCE_S) == 0
    assert_finished_files_open(output)
    scans = {cells.start_sample // site.sample_rate_hz - START_S: cells.scans_used for cells in read_level1(output)}
    assert list(scans) == list(range(13)) and all(scans[second] == 10 for second in range(1, 9))
    assert len(read_level2(output)["time"]) == sum(map(len, read_level1(output)))


def test_a_failing_disk_is_an_alarm_and_storage_resumes(site):
    blocker = site.output.directory / "level1" / "2020_12_13"
    cells = DecodeStage(site).run(window_of(site))[0]
    with Archive(LEVEL1, site) as archive:
        blocker.write_text("a file where a folder should be")
        assert not archive.add(cells) and "is published but not stored" in archive.problem
        blocker.unlink()
        assert archive.add(cells) and archive.problem is None
    assert len(list(read_level1(site.output.directory))) == 1
