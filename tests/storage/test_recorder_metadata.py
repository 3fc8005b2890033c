"""What Digital RF's own reader makes of the recorder's metadata, in new folders and in those with files of 60 s."""

import collections
import dataclasses
import tempfile
from pathlib import Path
from unittest import mock

import digital_rf
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rxstream import load_site
from rxstream.products import IqBlock, Timing
from rxstream.storage.level0 import state_files
from rxstream.storage.level0.checksum import verify
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.recorder import Recorder
from rxstream.storage.level0.state_writer import Entry, StateWriter
from rxstream.storage.level0.states import StateReader
from rxstream.storage.retention.pruner import Pruner
from rxstream.storage.retention.small_files import Level0Metadata
from tests.support.recorder import ORIGIN, RATE, Station, block
from tests.support.release import unpacked
from tests.support.sites import START_S

LOCKED, HOLDOVER, UNKNOWN, UNLOCKED = Timing


def theirs(level0, samples):
    """The timing that Digital RF's forward fill gives for each sample."""
    reader = digital_rf.DigitalRFReader(str(level0))
    found = [reader.read_metadata(sample, sample, "antenna1") for sample in samples]
    return [entry["timing_quality"] for entries in found for entry in entries.values()]


def ours(channel, samples, rate_hz=RATE):
    reader = StateReader(channel, rate_hz, pytest.fail)
    return [state.timing_quality for sample in samples for _, _, state in reader.split(sample, sample + 1)]


def at(*seconds):
    return [ORIGIN + round(second * RATE) for second in seconds]


def file_seconds(channel):
    return sorted(int(path.stem.partition("@")[2]) - START_S for path in channel.glob("metadata/*/*.h5"))


def begin_with_long_files(channel, rate_hz=RATE):
    (channel / "metadata").mkdir(parents=True)
    digital_rf.DigitalMetadataWriter(str(channel / "metadata"), 3600, 60, rate_hz, 1, "metadata")


def test_their_reader_is_right_at_both_ends_of_every_second(tmp_path):
    timings = [UNLOCKED, UNLOCKED, LOCKED, LOCKED, HOLDOVER, UNLOCKED, LOCKED, LOCKED]
    with Station(tmp_path) as station:
        for second, timing in enumerate(timings):
            station.play(second, 1, quality=timing)
    for offset in (0, RATE - 1):
        assert theirs(station.level0, [sample + offset for sample in at(*range(8))]) == timings
    assert file_seconds(station.level0 / "antenna1") == [0, 2, 4, 5, 6]
    latest = digital_rf.DigitalRFReader(str(station.level0)).get_digital_metadata("antenna1").read_latest()
    assert [(sample, entry["timing_quality"]) for sample, entry in latest.items()] == [(*at(6), LOCKED)]


@pytest.mark.parametrize("change", [1, RATE // 2, RATE - 2, RATE - 1])
@pytest.mark.parametrize(("before", "after"), [(UNLOCKED, LOCKED), (LOCKED, HOLDOVER)])
def test_their_reader_gives_the_worse_timing_for_a_second_in_which_it_changed(tmp_path, before, after, change):
    with Station(tmp_path) as station:
        for offset, count, timing in ((0, RATE + change, before), (RATE + change, 3 * RATE - change, after)):
            station.recorder.write(dataclasses.replace(block(offset, count), timing_quality=timing), "", 0)
    samples = [ORIGIN + RATE + offset for offset in (-1, 0, change - 1, change, RATE - 1, RATE, 3 * RATE - 1)]
    assert theirs(station.level0, samples) == [before, *[max(before, after)] * 4, after, after]
    last = max(before, after) if change == RATE - 1 else after
    assert ours(station.level0 / "antenna1", samples) == [before, before, before, last, last, after, after]
    metadata = digital_rf.DigitalRFReader(str(station.level0)).get_digital_metadata("antenna1")
    assert [entry["timing_quality"] for entry in metadata.read_latest().values()] == [after]


def test_a_second_that_is_set_aside_takes_its_summary_along(tmp_path):
    with Station(tmp_path) as station:
        station.play(3, 1.5, quality=UNLOCKED)
        station.play(4.5, 2.5, quality=HOLDOVER)
        station.play(1, 4)
    assert theirs(station.level0, at(1, 3, 4, 4.9, 5, 6)) == [LOCKED] * 4 + [HOLDOVER] * 2
    aside = station.level0 / "set-aside" / "wrong-time-1"
    assert theirs(aside, at(3, 4, 4.9)) == [UNLOCKED] * 3
    assert ours(aside / "antenna1", at(3, 4, 4.9)) == [UNLOCKED, UNLOCKED, HOLDOVER]


#: One second of four samples. Each has a timing, or is None where it was lost; the last keeps that of the third.
SECONDS = st.lists(st.sampled_from([LOCKED, LOCKED, HOLDOVER, UNLOCKED, None]), min_size=3, max_size=3)


@pytest.mark.slow
@given(
    st.sampled_from([1, 60]),
    st.sampled_from([57, 3597]),
    st.lists(st.tuples(st.integers(0, 5), SECONDS, st.booleans()), min_size=1, max_size=7),
)
@example(1, 57, [(0, [LOCKED] * 3, False), (1, [LOCKED] * 3, False), (0, [UNLOCKED, LOCKED, LOCKED], True)])
@example(60, 57, [(1, [LOCKED] * 3, False), (3, [LOCKED] * 3, False), (0, [UNLOCKED] * 3, True)])
def test_in_any_order_of_writing_our_reader_is_exact_and_theirs_gives_the_worst_of_a_file(file_s, first_s, writes):
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(state_files, "sync"):
        channel, truth = Path(folder), {}
        if file_s == 60:
            begin_with_long_files(channel, 4)
        writer = StateWriter(channel, 4)
        for second, timings, restarts in writes:
            start = (START_S + first_s + second) * 4
            truth |= dict(enumerate([*timings, timings[-1]], start))
            entries, lost = {}, 0
            for sample in range(start, start + 4):
                if truth[sample] is not None:
                    entries[sample] = Entry(RadioState(truth[sample]), lost, "overflow")
                lost = lost + 1 if truth[sample] is None else 0
            writer.replace(start, start + 4, entries, mock.Mock(return_value=max(truth) >= start + 4))
            writer.flush()
            writer = StateWriter(channel, 4) if restarts else writer
        stored = {sample: timing for sample, timing in truth.items() if timing is not None}
        assert ours(channel, stored, 4) == list(stored.values())
        for sample, timing in stored.items():
            (entry,) = digital_rf.DigitalMetadataReader(str(channel / "metadata")).read(sample, method="ffill").values()
            worst = max(other for near, other in stored.items() if near // 4 // file_s == sample // 4 // file_s)
            assert entry["timing_quality"] == worst if file_s == 1 else entry["timing_quality"] >= timing


@pytest.mark.parametrize("file_s", [1, 60])
@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(b"")], ids=["lost", "torn"])
def test_a_folder_keeps_its_length_of_file_without_its_properties(tmp_path, file_s, spoil):
    channel = tmp_path / "level0" / "antenna1"
    with Station(tmp_path) as station:
        if file_s == 60:
            begin_with_long_files(channel)
        station.play(0, 1)
        station.play(1, 1, quality=HOLDOVER)
    spoil(channel / "metadata" / "dmd_properties.h5")
    with Station(tmp_path) as station:
        station.play(3, 1, quality=UNLOCKED)
    metadata = digital_rf.DigitalMetadataReader(str(channel / "metadata"))
    assert metadata.get_file_cadence_secs() == file_s and list(metadata.read(*at(0.5, 9))) == at(1, 3)
    assert all(map(verify, channel.glob("metadata/*/*.h5")))


def test_a_folder_of_the_first_release_is_recorded_into_and_trimmed(tmp_path):
    site = load_site(unpacked(tmp_path.resolve()) / "sites" / "radar.toml").with_changes(record={"min_free_gb": 0})
    level0, rate_hz = site.output.directory / "level0", site.sample_rate_hz

    def record(site, timings):
        counters = collections.Counter()
        with Recorder(site, counters) as recorder:
            for second, timing in timings.items():
                for antennas in (np.array(radio.antennas) for radio in site.radio):
                    samples = np.ones((len(antennas), rate_hz, 2), np.int16)
                    recorder.write(IqBlock((START_S + second) * rate_hz, rate_hz, timing, antennas, samples), "", 0)
                recorder.tend(0, START_S + 10**6)
        assert not counters["damaged_files"] and not counters["files_set_aside"]
        return sorted(int(path.name[3:-7]) - START_S for path in level0.glob("antenna1/*/rf@*"))

    def entries():
        return digital_rf.DigitalMetadataReader(str(level0 / "antenna1/metadata")).read(
            *samples[:3:2], "timing_quality"
        )

    samples = [(START_S + second) * rate_hz for second in (0, 1, 2, 3, 4, 59, 60, 61)]
    released, released_entries = ours(level0 / "antenna1", samples[:3], rate_hz), entries()
    timings = {3: UNLOCKED, 4: LOCKED} | dict.fromkeys(range(59, 62), LOCKED)
    assert record(site, timings) == [0, 1, 2, *timings]
    assert ours(level0 / "antenna1", samples, rate_hz) == [*released, *timings.values()]
    assert entries() == released_entries and file_seconds(level0 / "antenna1") == [0, 60]
    assert theirs(level0, samples) == [UNLOCKED] * 6 + [LOCKED] * 2

    second_gb = sum(path.stat().st_size for path in level0.glob(f"*/*/rf@{START_S + 61}.*")) / 1e9
    site = site.with_changes(record={"max_gb": 2.5 * second_gb}, retention={"metadata_max_days": 1})
    assert record(site, dict.fromkeys(range(3600, 3604), LOCKED))[0] >= 3600
    list(Pruner(Level0Metadata(site)).steps(START_S + 10**6, START_S + 10**6))
    assert file_seconds(level0 / "antenna1") == [3600]
    assert theirs(level0, [(START_S + 3603) * rate_hz]) == [LOCKED]


def test_a_start_opens_few_of_the_files_of_an_hour_with_a_gap_in_every_second(tmp_path):
    writer = StateWriter(tmp_path, RATE)
    for sample in at(*range(130)):
        writer.note(sample, RadioState(LOCKED), 1, "overflow")
    with mock.patch.object(state_files, "sync"):
        writer.flush()
    with mock.patch.object(state_files, "verify", wraps=verify) as opened:
        writer = StateWriter(tmp_path, RATE)
        writer.check(*at(129))
        writer.replace(*at(130, 131), {at(130)[0]: Entry(RadioState(LOCKED))}, lambda: False)
        writer.flush()
    assert opened.call_count == 61 and file_seconds(tmp_path) == list(range(130))
