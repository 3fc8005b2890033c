import math
import os
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.operations import doctor
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.data_rates import file_bytes_per_s
from rxstream.storage.level0.ring import LEDGER
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.room import Growth, Room, days_until_full, recorded_bytes
from tests.support.passes import station
from tests.support.stored_hours import DAY_S, store_hour

#: Six antennas at 50 kS/s, and four bytes a sample.
LEVEL0_GB_A_DAY = 103.68
_LIMITS = st.none() | st.integers(1, 40)


@pytest.fixture
def free_gb(monkeypatch):
    return lambda size: monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size * 1e9))


def days(site, daemons, cells=None):
    return Room(site, site.output.directory, daemons).days(cells)


def sparse(path, gb):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    os.truncate(path, round(gb * 1e9))


@given(st.integers(1, 100), st.lists(st.tuples(st.integers(1, 5), st.integers(0, 20), _LIMITS, _LIMITS), max_size=3))
def test_the_days_agree_with_filling_a_disk_step_by_step(room_gb, levels):
    def added_gb(day):
        return sum(
            max(0, min(held + rate * day, most_gb or math.inf, rate * (most_days or math.inf)) - held)
            for rate, held, most_gb, most_days in levels
        )

    room_gb += 0.5
    full_on = next((step / 10 for step in range(1100) if added_gb(step / 10) > room_gb), None)
    growths = [Growth(1e9 * rate / DAY_S, 1e9 * held, *limits) for rate, held, *limits in levels]
    assert days_until_full(1e9 * room_gb, growths) == pytest.approx(full_on, abs=0.11)


@pytest.mark.parametrize(("layout", "cells"), [(LEVEL1, 10), (LEVEL1, 1000), (LEVEL2, 200), (CARRIERS, 0)])
def test_the_rates_are_those_of_real_files(site, tmp_path, layout, cells):
    site, in_view = (station(tmp_path / "station"), 0.05) if layout is CARRIERS else (site, 1)
    # The other two store columns, which grow by whole chunks.
    seconds = 40 if layout is LEVEL1 else 300
    short, long = (store_hour(site, count, layout, range(count), cells).stat().st_size for count in (4, 4 + seconds))
    assert file_bytes_per_s(site, layout, cells) == pytest.approx(in_view * (long - short) / seconds, rel=0.2)


def test_level0_fills_the_disk_only_without_a_ring(site, free_gb):
    free_gb(1 + 2 * LEVEL0_GB_A_DAY)
    assert days(site, ["record"]) == pytest.approx(2)
    for ring in ({"max_gb": 10}, {"max_gb": 1e6}, {"max_hours": 1e4}):
        assert days(site.with_changes(record=ring), ["record"]) is None


def test_a_growing_ring_takes_no_days_but_kept_samples_do(site, free_gb):
    site, hour = site.with_changes(record={"max_gb": 80}), site.output.directory / "level0/antenna0/2020-12-13T05-00-00"
    free_gb(101)
    before = days(site, ["record", "decode"])
    sparse(hour / "rf@1607835600.000.h5", 50)
    free_gb(51)
    assert days(site, ["record", "decode"]) == pytest.approx(before / 2, rel=0.01)
    (hour / LEDGER).touch()
    assert days(site, ["record", "decode"]) == pytest.approx(before)


def test_a_long_recording_is_measured_from_a_few_of_its_hours(tmp_path):
    counts = [2, *[5] * 20, 1]
    for hour, count in enumerate(counts):
        for second in range(count):
            sparse(tmp_path / f"antenna0/{hour:02}/rf@{second}.000.h5", 1e-6)
    assert recorded_bytes(tmp_path.glob("*/*")) == 1000 * sum(counts)


def test_the_rate_is_that_of_the_stored_hours_and_limits_end_it(site, free_gb):
    for hour in range(2):
        sparse(store_hour(site, hour), 1)
    free_gb(49)
    # One more hour's worth must be free for each build.
    assert days(site, ["decode"]) == pytest.approx(2)
    assert days(site.with_changes(retention={"level1_max_gb": 49}), ["decode"]) is None
    assert days(site.with_changes(retention={"level1_max_days": 2}), ["decode"]) is None
    assert days(site.with_changes(retention={"level1_max_days": 3}), ["decode"]) == pytest.approx(2)


def test_a_storm_shows_in_a_young_journal_and_its_build_changes_nothing(site, free_gb):
    path = store_hour(site, 0, finished=False)
    (segment,) = path.parent.glob("*.journal/*.segment")
    for written_s, size_gb in ((60, 1 / 60), (3600, 1)):
        sparse(segment, size_gb)
        os.utime(segment, (0, segment.with_name("description.json").stat().st_mtime + written_s))
        free_gb(49)
        assert days(site, ["decode"]) == pytest.approx(2, rel=0.1)
    sparse(path.with_name(f".{path.name}.tmp"), 0.9)
    free_gb(48.1)
    assert days(site, ["decode"]) == pytest.approx(2, rel=0.001)


@pytest.mark.parametrize(
    ("quiet_days", "retention", "verdict", "words"),
    [
        (60, {}, "ok", "60 under a quiet sky, 2.0 in a storm"),
        (60, {"level1_max_days": 3, "level2_max_days": 3}, "ok", "unlimited under a quiet sky, 2.0 in a storm"),
        (3, {}, "warning", "3.0 under a quiet sky, 0.06 in a storm"),
        (3, {"warn_days": 0}, "ok", "3.0 under a quiet sky, 0.06 in a storm"),
    ],
)
def test_doctor_gives_the_days_for_a_quiet_sky_and_a_storm(site, free_gb, quiet_days, retention, verdict, words):
    # The small site's Levels 1 and 2 take 19 kB a second under a quiet sky, and 30 times that in a storm.
    free_gb(1 + (quiet_days + 1 / 24) * 1.66)
    site = site.with_changes(record={"max_gb": 1}, retention=retention)
    found = next(found for found in doctor.examine(site, ["record", "decode", "locate"]) if found.check == "disk")
    assert found.words.endswith(f"days of room: {words}")
    assert (found.verdict, "retention.level1_max_gb" in found.cure) == (verdict, verdict == "warning")
