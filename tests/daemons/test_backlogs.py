"""What the decoder and the imager find to catch up on, and what they say of the rest."""

import dataclasses
import threading

import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage
from rxstream.daemons import level0_backlog
from rxstream.daemons.archive import Archive
from rxstream.daemons.catch_up import Level0Backlog, Level1Backlog
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.commands import wait_for
from tests.support.sites import START_S, small_site, window_of, write_channels

RATE = small_site().sample_rate_hz
HOUR, YEAR = 3600, 365 * 86_400


@pytest.fixture(scope="module")
def products():
    site = small_site()
    cells = DecodeStage(site).run(window_of(site))[0]
    return {"level1": cells, "level2": LocateStage(site).run(cells)[0]}


@pytest.fixture
def store(products):
    def put(layout, site, *seconds):
        with Archive(layout, site) as archive:
            for second in seconds:
                product = dataclasses.replace(products[layout.folder], start_sample=(START_S + second) * RATE)
                assert archive.add(product)

    return put


@pytest.fixture(autouse=True)
def prompt_recorder(monkeypatch):
    monkeypatch.setattr(level0_backlog, "_RECORDER_DELAY_S", 0)


def record(site, *seconds):
    """Each second goes to a folder of its own first, as the seconds may be days apart."""
    noise = np.random.default_rng(0).integers(-99, 99, (site.antenna_count, RATE, 2)).astype("i2")
    for second in seconds:
        write_channels(scratch := site.output.directory / f"at{second}", RATE, (START_S + second) * RATE, noise)
        for path in list(scratch.rglob("*.h5")):
            target = site.output.directory / "level0" / path.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)


def to_decode(site, *live_seconds):
    found = []
    with Level0Backlog(site, HourlyStore(LEVEL1, site, site.output.directory)) as backlog:
        for second in live_seconds:
            backlog.live_from((START_S + second) * RATE)

        def is_done():
            while window := backlog.pop():
                found.append(window.start_sample // RATE - START_S)
            return not backlog.is_searching and not backlog

        wait_for(is_done, "the backlog")
    return found, list(backlog.problems)


def to_locate(site):
    backlog, found = Level1Backlog(site, HourlyStore(LEVEL2, site, site.output.directory)), []
    backlog.look_back()
    while backlog:
        if (cells := backlog.pop()) is not None:
            found.append(cells.start_sample // RATE - START_S)
    return found, list(backlog.problems)


def test_the_decoder_catches_up_after_hours_away_despite_an_hour_in_the_future(site, store):
    store(LEVEL1, site, 5, 7, YEAR)
    record(site, 4, 5, 6, 2000, 2 * HOUR + 1, 3 * HOUR)
    assert to_decode(site, 3 * HOUR) == ([6, 2000, 2 * HOUR + 1], [])


def test_the_decoder_says_what_is_too_old_to_catch_up(site, store):
    store(LEVEL1, site, 5)
    record(site, HOUR, 2 * HOUR)
    found, (problem,) = to_decode(site, 50 * HOUR)
    assert found == [2 * HOUR]
    assert "before 2020-12-13T07:00:00" in problem and problem.endswith("run rxstream process on that time")


def test_the_decoder_fetches_what_it_lost_while_it_ran(site):
    record(site, 0, 1, 2, 3, 4)
    assert to_decode(site, 1, 4) == ([2, 3], [])


@pytest.mark.parametrize("decode", [{"snr_cutoff_db": 5}, {"noise_gates": 40}])
def test_the_decoder_does_not_redo_the_time_before_a_change_of_settings(site, store, decode):
    store(LEVEL1, site.with_changes(decode=decode), 1, 3)
    record(site, 2, 4)
    assert to_decode(site, 6) == ([4], [])


def test_a_disk_that_hangs_does_not_hold_up_the_live_loop(site, store, monkeypatch):
    store(LEVEL1, site, 0)
    record(site, 1)
    is_reading, may_go_on, windows = threading.Event(), threading.Event(), Recording.windows

    def hanging(recording, starts):
        is_reading.set()
        assert threading.current_thread() is not threading.main_thread() and may_go_on.wait(240)
        return windows(recording, starts)

    monkeypatch.setattr(Recording, "windows", hanging)
    with Level0Backlog(site, HourlyStore(LEVEL1, site, site.output.directory)) as backlog:
        backlog.live_from((START_S + 2) * RATE)
        wait_for(lambda: backlog.pop() or is_reading.is_set(), "the read to begin")
        assert backlog.pop() is None and backlog.hours == {START_S}
        may_go_on.set()
        assert wait_for(backlog.pop, "the window").start_sample == (START_S + 1) * RATE


def test_the_imager_catches_up_despite_an_hour_in_the_future(site, store):
    store(LEVEL1, site, 0, 1, 2, YEAR)
    store(LEVEL2, site, 0, YEAR)
    assert to_locate(site) == ([1, 2], [])


@pytest.mark.parametrize("imaging", [{"method": "swht"}, {"max_sources": 2}])
def test_after_a_change_of_imaging_only_the_backlog_is_located(site, store, imaging):
    store(LEVEL1, site, 0, 1, HOUR, HOUR + 1)
    store(LEVEL2, site.with_changes(imaging=imaging), 0, 1, HOUR)
    assert to_locate(site) == ([HOUR + 1], [])


def test_the_imager_says_what_was_decoded_with_other_settings(site, store):
    store(LEVEL1, site.with_changes(decode={"noise_gates": 40}), 0)
    found, (problem,) = to_locate(site)
    assert found == [] and "other settings" in problem and problem.endswith("run rxstream image on it")
