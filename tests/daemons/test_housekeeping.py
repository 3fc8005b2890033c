import shutil
from types import SimpleNamespace
from unittest import mock

import pytest

from rxstream import UserError, load_site, read_level1
from rxstream.daemons import housekeeping
from rxstream.daemons.housekeeping import Housekeeping
from rxstream.products import Timing
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from tests.support.commands import wait_for
from tests.support.sites import START_S
from tests.support.stored_hours import DAY_S, store_hour


class Watched:
    """A daemon's housekeeping, with a clock that the test turns."""

    def __init__(self, site, name, **retention):
        self.site, self.name, self.now_s = site.with_changes(retention=retention), name, 1000.0
        self.readings, self.warnings = {}, {}
        self.housekeeping = Housekeeping(self.site, self, lambda: self.now_s)

    def warn(self, key, text):
        self.warnings = {name: words for name, words in (self.warnings | {key: text}).items() if words}

    def play(self, seconds, days=10, timing=Timing.LOCKED):
        """Data stamped that many days after ``START_S``."""
        for _ in range(seconds):
            self.now_s += 1
            self.housekeeping.see(int(START_S + days * DAY_S + self.now_s) * self.site.sample_rate_hz, timing)
            self.housekeeping.turn()


@pytest.fixture(autouse=True)
def shortest_rests(monkeypatch):
    """Otherwise the rests would depend on the machine's speed."""
    monkeypatch.setattr(housekeeping, "_REST_PER_COST", 0)


def test_files_age_only_by_steady_locked_data(site):
    path = store_hour(site, 0, LEVEL2)
    locate = Watched(site, "locate", level2_max_days=5)
    locate.play(20, days=400)
    locate.play(200, days=400, timing=Timing.UNLOCKED)
    locate.play(100, days=1)
    locate.play(100, days=400)
    locate.play(20, days=1)
    assert path.exists()
    locate.now_s += 5 * DAY_S
    locate.play(20, days=1)
    assert not path.exists()


def test_each_daemon_prunes_its_own_level_and_decode_waits_for_locate(site):
    level1, level2 = [store_hour(site, hour) for hour in range(3)], store_hour(site, 0, LEVEL2)
    limits = {"level1_max_gb": 1e-9, "level2_max_days": 50}
    Watched(site, "record", **limits).play(80)
    assert all(path.exists() for path in level1)
    decode = Watched(site, "decode", **limits)
    decode.play(130, timing=Timing.UNKNOWN)
    assert [path.exists() for path in (*level1, level2)] == [False, True, True, True]
    assert "check that locate runs" in decode.warnings["retention"]
    store_hour(site, 1, LEVEL2)
    decode.play(30, timing=Timing.UNKNOWN)
    assert not level1[1].exists() and "retention" not in decode.warnings


def test_level1_does_not_wait_for_a_locate_on_another_host(site):
    path = store_hour(site, 0)
    site = site.with_changes(stream={"endpoints": {"decode": "tcp://192.0.2.1:5600"}})
    Watched(site, "decode", level1_max_days=1).play(70)
    assert not path.exists()


def test_a_turn_deletes_only_a_few_files(site):
    paths = [site.output.directory / f"faults/{year}_01_01/decode.jsonl" for year in range(1900, 2020)]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.touch()
    decode = Watched(site, "decode", logs_max_days=1)
    decode.play(61)
    assert sum(path.exists() for path in paths) >= 70
    decode.play(150)
    assert not any(path.exists() for path in paths)


def test_the_room_is_known_at_once_and_the_warning_follows_it(site, monkeypatch):
    usage = mock.Mock(return_value=SimpleNamespace(free=1e9 + 2 * 103.68e9))
    monkeypatch.setattr(shutil, "disk_usage", usage)
    record = Watched(site, "record")
    record.housekeeping.turn()
    assert record.readings["days_of_room"] == 2
    assert record.warnings["room"].endswith("2.0 days of room; move old data away, or set or lower record.max_gb")
    usage.side_effect = OSError(5, "Input/output error")
    record.play(20)
    assert record.readings["days_of_room"] is None and "Input/output error" in record.warnings["room"]
    usage.side_effect, usage.return_value.free = None, 1e12
    record.play(20)
    assert record.readings["days_of_room"] > 9 and not record.warnings


def test_the_work_is_done_by_a_thread_that_ends_with_the_daemon(site, monkeypatch):
    monkeypatch.setattr(housekeeping, "_TURN_S", 0.01)
    decode = Watched(site, "decode")
    with decode.housekeeping as running:
        wait_for(lambda: decode.readings.get("days_of_room"), "the first survey")
    wait_for(lambda: not running._thread.is_alive(), "the thread to end")


def test_limits_change_no_stored_hour(site):
    limited = site.with_changes(retention={"level1_max_days": 1, "level2_max_gb": 5})
    for layout in (LEVEL1, LEVEL2):
        store_hour(limited, 0, layout)
        assert not HourlyStore(layout, site, site.output.directory).has_other_settings(START_S)
    assert len(list(read_level1(site.output.directory))) == 1


@pytest.mark.parametrize(
    "line", ["level1_max_days = 0", "logs_max_gb = -1", "level1_days = 3", 'level2_max_gb = "2 TB"']
)
def test_a_limit_that_makes_no_sense_is_refused(site, line):
    site.source.write_text(f"{site.source.read_text()}\n[retention]\n{line}\n")
    with pytest.raises(UserError, match=f"retention.{line.split()[0]}: "):
        load_site(site.source)
