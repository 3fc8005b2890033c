import collections
import dataclasses
import shutil

import digital_rf
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream import Timing, UserError
from rxstream.storage.fault_log import read_faults
from rxstream.storage.level0.recorder import Recorder
from rxstream.storage.level0.recording import Recording
from tests.support.recorder import ORIGIN, RATE, block, recorded, seconds_on_disk, unaccounted
from tests.support.sites import START_S, small_site, write_channels


def recorder_in(folder, **record):
    site = small_site(output={"directory": str(folder)}, record={"min_free_gb": 0} | record)
    return Recorder(site, collections.Counter())


def feed(recorder, seconds):
    for second in seconds:
        recorder.write(block(second * RATE, RATE), "", second)
        recorder.tend(second, START_S + second + 1)


def test_a_block_that_uhd_held_up_through_an_outage_is_still_recorded(tmp_path):
    site = small_site(output={"directory": str(tmp_path)}, record={"min_free_gb": 0})
    recorder = Recorder(site.with_changes(acquisition={"driver": "usrp", "options": {}}), collections.Counter())
    recorder.write(block(0, RATE // 2), "", 0)
    recorder.tend(2.5, START_S + 3)
    recorder.write(block(RATE // 2, 100), "", 2.6)
    recorder.close()
    assert recorded(tmp_path) == set(range(RATE // 2 + 100))


@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(0, 70_000), st.integers(1, 70_000), st.booleans()), min_size=1, max_size=6))
def test_gaps_and_restarts_leave_every_sample_recorded_or_reported(tmp_path_factory, runs):
    folder, offset, sent = tmp_path_factory.mktemp("gaps"), 0, set()
    recorder = recorder_in(folder)
    for gap, count, restart in runs:
        recorder.write(block(offset + gap, count), "overflow", 0)
        sent.update(range(offset + gap, offset + gap + count))
        offset += gap + count
        if restart:
            recorder.close()
            recorder = recorder_in(folder)
    recorder.close()
    on_disk = recorded(folder)
    assert on_disk <= sent and (on_disk == sent or any(restart for *_, restart in runs[:-1]))
    assert unaccounted(folder) == set()
    assert not any(fault.start_sample - ORIGIN in on_disk for fault in read_faults(folder))
    ours = Recording(folder, small_site(array={"mask": [1, 1, 0, 0, 0, 0]})).read(ORIGIN, ORIGIN + offset)
    assert {sample - ORIGIN for piece in ours for sample in range(piece.start_sample, piece.stop_sample)} == on_disk


def test_metadata_has_tuning_lock_and_losses_at_their_samples(tmp_path):
    locked = {"center_frequency_hz": 40e6, "tuned_frequency_hz": 40e6 + 0.5, "reference_locked": 1, "gps_fix": 1}
    with recorder_in(tmp_path) as recorder:
        recorder.write(dataclasses.replace(block(0, 30_000), **locked), "", 0)
        recorder.write(dataclasses.replace(block(42_345, 30_000), **locked), "overflow", 0)
        recorder.write(dataclasses.replace(block(72_345, 30_000), timing_quality=Timing.HOLDOVER), "", 0)
    entries = (
        digital_rf.DigitalRFReader(str(tmp_path / "level0"))
        .get_digital_metadata("antenna1")
        .read(ORIGIN, ORIGIN + 10**6)
    )
    first, gap, holdover = (entries[ORIGIN + offset] for offset in (0, 42_345, 72_345))
    assert len(entries) == 3
    assert (first["center_frequencies"], first["tuned_frequency_hz"], first["gps_fix"]) == ([40e6], 40e6 + 0.5, 1)
    assert (gap["lost_samples"], gap["lost_cause"], holdover["timing_quality"]) == (12_345, "overflow", 1)
    windows = Recording(tmp_path, small_site(array={"mask": [1, 1, 0, 0, 0, 0]})).windows([ORIGIN, ORIGIN + RATE])
    assert [window.timing_quality[1] for window in windows] == [Timing.LOCKED, Timing.HOLDOVER]


def test_the_ring_deletes_only_its_own_oldest_files_also_after_a_restart(tmp_path):
    write_channels(tmp_path / "level0", RATE, ORIGIN - 9 * RATE, block(0, 2 * RATE).samples)
    note = tmp_path / "level0/antenna0/2020-12-13T04-00-00/notes.txt"
    note.write_text("mine")
    for seconds in (range(-4, 3), range(3, 12)):
        with recorder_in(tmp_path, max_gb=2e-3) as recorder:
            feed(recorder, seconds)
            assert 1.5e6 < recorder.ring.bytes <= 2e6
    assert seconds_on_disk(tmp_path)[:2] == [-9, -8] and note.exists()
    assert seconds_on_disk(tmp_path)[2:] in (list(range(7, 12)), list(range(6, 12)), list(range(8, 12)))


def test_the_ring_by_age_spares_the_minutes_around_an_event(tmp_path):
    strong = type("Echoes", (), {"valid": np.array([1]), "snr_db": np.array([31]), "start_sample": ORIGIN + 250 * RATE})
    options = {"max_hours": 0.05, "keep_snr_db": 30, "keep_minutes": 1}
    with recorder_in(tmp_path, **options) as recorder:
        feed(recorder, range(0, 300, 50))
        recorder.consider(strong)
    with recorder_in(tmp_path, **options) as recorder:
        feed(recorder, range(300, 900, 50))
    assert seconds_on_disk(tmp_path) == [200, 250, 300, 350, 700, 750, 800, 850]


def test_a_block_from_the_future_empties_no_ring_and_stops_no_recording(tmp_path):
    with recorder_in(tmp_path, max_hours=1) as recorder:
        feed(recorder, [0, 1])
        recorder.write(block(10**6 * RATE, 10), "", 2)
        recorder.tend(2, START_S + 2)
        feed(recorder, range(2, 7))
    assert seconds_on_disk(tmp_path) == list(range(7))


def test_a_full_disk_pauses_the_recording_and_is_reported(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    with recorder_in(tmp_path) as recorder:
        feed(recorder, [0])
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _path: usage._replace(free=1000))
            feed(recorder, [1, 2, 3])
            assert "the disk is full" in recorder.problem
        feed(recorder, [4, 5])
        assert recorder.problem is None
    assert seconds_on_disk(tmp_path) == [0, 1, 5]
    (fault,) = read_faults(tmp_path)
    assert (fault.length_samples, fault.antennas, fault.detail) == (3 * RATE, (0, 1), "disk full")


def test_a_recording_of_another_rate_is_not_added_to(tmp_path):
    write_channels(tmp_path / "level0", 1000, 10**12, block(0, 10).samples)
    with pytest.raises(UserError, match="antenna0: holds a recording of another rate"):
        recorder_in(tmp_path)
