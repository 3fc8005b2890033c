import shutil
from unittest import mock

import h5py
import numpy as np
import pytest

from rxstream.products import Timing
from rxstream.storage.level0 import digital_metadata
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level0.states import StateReader
from tests.support.level0_files import (
    CARRIER_HZ,
    MINUTE,
    ORIGIN,
    RATE,
    noise,
    site_of_two,
    state_entry,
    write_metadata,
    write_sigmf,
)
from tests.support.sites import START_S, write_channels

LOCKED, UNKNOWN, UNLOCKED = Timing.LOCKED, Timing.UNKNOWN, Timing.UNLOCKED


def at(second):
    return ORIGIN + second * RATE


def seen(reader, start_s, stop_s, field="timing_quality"):
    parts = reader.split(at(start_s), at(stop_s))
    return [((start - ORIGIN) / RATE, getattr(state, field)) for start, _, state in parts]


def tuning(*frequencies_hz):
    """An entry as Digital RF's own recorder writes it."""
    return {"center_frequencies": np.array(frequencies_hz), "receiver": {"id": "usrp"}}


def test_a_state_holds_to_the_end_of_its_hour_and_no_further(tmp_path):
    write_metadata(tmp_path, {at(5): state_entry(UNLOCKED), at(70): state_entry()})
    reader = StateReader(tmp_path, RATE, pytest.fail)
    assert seen(reader, 0, 100) == [(0, UNKNOWN), (5, UNLOCKED), (70, LOCKED)]
    assert seen(reader, 3599, 3601) == [(3599, LOCKED), (3600, UNKNOWN)]
    assert seen(reader, 9000, 9001) == [(9000, UNKNOWN)]
    assert seen(reader, 9000, 9001, "center_frequency_hz") == [(9000, CARRIER_HZ)]


def test_only_the_entries_and_folders_that_a_second_needs_are_read(tmp_path):
    write_metadata(tmp_path, {at(second): state_entry(second % 4) for second in range(0, 180, 3)})
    for day in range(1, 13):
        (tmp_path / "metadata" / f"2020-12-{day:02d}T00-00-00").mkdir()
    with (
        mock.patch.object(digital_metadata, "_read_entry", wraps=digital_metadata._read_entry) as read,
        mock.patch.object(digital_metadata, "names_in", wraps=digital_metadata.names_in) as listed,
    ):
        assert seen(StateReader(tmp_path, RATE, pytest.fail), 119, 121) == [(119, 1), (120, 0)]
    assert (read.call_count, listed.call_count) == (2, 1)


@pytest.mark.parametrize("settled_ns", [0, digital_metadata._SETTLED_NS], ids=["listings remembered", "fresh folder"])
def test_a_recording_sees_what_is_written_after_it_was_opened(tmp_path, settled_ns, monkeypatch):
    monkeypatch.setattr(digital_metadata, "_SETTLED_NS", settled_ns)
    write_channels(tmp_path / "live", RATE, ORIGIN, noise(2, RATE))
    write_metadata(tmp_path / "live" / "antenna0", {ORIGIN: state_entry()})
    recording = Recording(tmp_path / "live", site_of_two())
    for second, timing in ((1, UNLOCKED), (61, LOCKED), (3600, UNLOCKED)):
        assert recording.spans[-1][1] <= at(second) and not recording.read(at(second), at(second + 1))
        assert recording.read(ORIGIN, at(1))[0].state.timing_quality == LOCKED
        write_channels(later := tmp_path / str(second), RATE, at(second), noise(2, RATE))
        shutil.copytree(later, tmp_path / "live", dirs_exist_ok=True)
        write_metadata(tmp_path / "live" / "antenna0", {at(second): state_entry(timing)})
        assert recording.read(at(second), at(second + 1))[0].state.timing_quality == timing
        assert recording.spans[-1][1] == at(second + 1)


@pytest.mark.parametrize("spoil", ["truncate", "no timing", "impossible timing", "misplaced"])
def test_damaged_metadata_without_a_checksum_end_a_lock(tmp_path, spoil):
    write_metadata(tmp_path, {at(0): state_entry(), at(60): state_entry(UNLOCKED), at(130): state_entry()})
    path, name, problems = next(tmp_path.rglob(f"metadata@{START_S + 60}.h5")), str(at(60)), set()
    with h5py.File(path, "r+") as file:
        if spoil == "no timing":
            del file[name]["timing_quality"]
        elif spoil == "impossible timing":
            file[name]["timing_quality"][()] = -1
        elif spoil == "misplaced":
            file.move(name, str(at(1060)))
    if spoil == "truncate":
        path.write_bytes(path.read_bytes()[:3000])
    assert seen(StateReader(tmp_path, RATE, problems.add), 59, 131) == [(59, LOCKED), (60, UNKNOWN), (130, LOCKED)]
    assert [problem.partition(":")[0] for problem in problems] == [str(path)] * (spoil != "no timing")


@pytest.mark.parametrize("layout", [{}, {"file_s": 1, "name": "notes"}, {"file_s": 3600, "rate_hz": 10}], ids=str)
def test_another_recorders_tuning_holds_across_hours_and_entries_without_one(tmp_path, layout):
    entries = {0: tuning(1e6, 2e6), 100: tuning(3e6, 4e6), 4000: {"note": "rain"}, 8000: {"note": "dry"}}
    rate_hz = layout.get("rate_hz", RATE)
    write_metadata(tmp_path, {(START_S + second) * rate_hz: entry for second, entry in entries.items()}, **layout)
    reader = StateReader(tmp_path, RATE, pytest.fail)
    assert seen(reader, 99, 101, "center_frequency_hz") == [(99, 1e6), (100, 3e6)]
    assert seen(reader, 9000, 9001, "center_frequency_hz") == [(9000, 3e6)]
    assert [state.center_frequency_hz for _, _, state in reader.split(at(5000), at(5001), subchannel=1)] == [4e6]
    assert seen(reader, 99, 100) == [(99, UNKNOWN)]


@pytest.mark.parametrize("kind", ["Digital RF", "SigMF"])
@pytest.mark.parametrize(
    ("tunings_hz", "kept", "warned"),
    [
        ((40e6, 40e6 + 3, 40e6), [0, 1, 2], False),
        ((40e6, 32e6, 40e6), [0, 2], False),
        ((32e6, 40e6, 40e6), [1, 2], False),
        ((41e6, 41e6, 41e6), [0, 1, 2], True),
        ((41e6, 41e6, 32e6), [0, 1], True),
    ],
)
def test_samples_of_another_tuning_are_left_out_and_named(tmp_path, caplog, kind, tunings_hz, kept, warned):
    samples = noise(2, 3000)
    if kind == "SigMF":
        captures = [{"sample_start": 1000 * part, "frequency": hz} for part, hz in enumerate(tunings_hz)]
        captures[0]["datetime"] = f"{MINUTE}00Z"
        for antenna in (0, 1):
            write_sigmf(tmp_path, samples[antenna], captures=captures, name=f"antenna{antenna}")
    else:
        write_channels(tmp_path, RATE, ORIGIN, samples)
        write_metadata(tmp_path / "antenna0", {ORIGIN + 1000 * part: tuning(hz) for part, hz in enumerate(tunings_hz)})
    told = []
    recording = Recording(tmp_path, site_of_two(), told.append)
    recording.compare_frequencies()
    pieces = [piece for piece in recording.read(ORIGIN, ORIGIN + 3000) if piece.antenna == 0]
    assert [piece.start_sample - ORIGIN for piece in pieces] == [1000 * part for part in kept]
    np.testing.assert_array_equal([piece.samples for piece in pieces], samples[0].reshape(3, 1000, 2)[kept])
    assert told == list(recording.damaged) and ("32000000 Hz" in "".join(told)) == (len(kept) < 3)
    assert ("was recorded at 41000000 Hz" in caplog.text) == warned
