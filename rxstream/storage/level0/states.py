"""The state of the radio at each sample of a channel: its tuning and its lock.

Our Digital Metadata has an entry at every change, after every gap and at the first sample of every hour, so a lock is
never taken from an earlier hour. Other recorders state only their tuning, which holds until they state another.
"""

import bisect
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from rxstream.storage.level0.digital_metadata import DigitalMetadata, Entry
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.hdf5_file import passing_over_damage
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.sigmf_channel import SigmfChannel
from rxstream.storage.level0.state_writer import StateWriter
from rxstream.timebase import SECONDS_PER_HOUR

__all__ = [
    "CaptureStates",
    "RadioState",
    "StateReader",
    "StateWriter",
    "split_runs",
    "stated_frequency_hz",
    "states_of",
]

_AFTER_ALL_SAMPLES = 2**64


class StateReader:
    """The states in a Digital RF channel's metadata. Where those are absent or damaged, the timing is unknown."""

    def __init__(self, channel_folder: Path, sample_rate_hz: int | Fraction, on_damage: Callable[[str], None]) -> None:
        self._metadata = DigitalMetadata(channel_folder / "metadata", sample_rate_hz)
        self._hour_samples, self._on_damage = SECONDS_PER_HOUR * sample_rate_hz, on_damage
        #: The last entry whose tuning had to be sought in earlier ones, with that tuning.
        self._inherited = Entry(-1)

    def split(self, start_sample: int, stop_sample: int, subchannel: int = 0) -> Iterator[tuple[int, int, RadioState]]:
        """The range, cut at each entry."""
        entries = self._entries(start_sample, stop_sample)
        for entry, stop in zip(entries, [*(entry.sample for entry in entries[1:]), stop_sample], strict=True):
            start, frequency_hz = max(entry.sample, start_sample), _frequency_hz(entry, subchannel)
            hour_end = math.ceil((entry.sample // self._hour_samples + 1) * self._hour_samples)
            edge = min(max(hour_end, start), stop)
            for first, last, state in ((start, edge, entry.state), (edge, stop, RadioState())):
                if first < last:
                    yield first, last, dataclasses.replace(state, center_frequency_hz=frequency_hz)

    def stated_frequencies_hz(self, subchannel: int = 0) -> list[float]:
        """The first centre frequency and the last, where they are stated. To find all would mean reading all."""
        first, last = self._metadata.first() or Entry(-1), self._tuning_before(_AFTER_ALL_SAMPLES)
        return [hz for hz in (_frequency_hz(entry, subchannel) for entry in (first, last)) if hz]

    def check_properties(self) -> None:
        """Name a damaged dmd_properties.h5, which other readers cannot do without."""
        with passing_over_damage(self._on_damage):
            self._metadata.layout()

    def _entries(self, start_sample: int, stop_sample: int) -> list[Entry]:
        """Those that hold in the range, oldest first, each with the tuning that is in force."""
        entries: list[Entry] = []
        with contextlib.closing(self._metadata.newest_first(stop_sample)) as earlier:
            for entry in itertools.chain(earlier, [Entry(min(start_sample, -1))]):
                if entry.problem:
                    self._on_damage(entry.problem)
                # Only files that overlap, which the format forbids, can give an entry out of order.
                if not entries or entry.sample < entries[-1].sample:
                    entries.append(entry)
                if entry.sample <= start_sample:
                    break
        entries.reverse()
        for index, entry in enumerate(entries):
            if not entry.frequencies_hz and entry.sample >= 0:
                before = entries[index - 1] if index else self._tuning_before(entry.sample + 1)
                entries[index] = entry._replace(frequencies_hz=before.frequencies_hz)
        return entries

    def _tuning_before(self, stop_sample: int) -> Entry:
        """The last entry before a sample, with the tuning that was last stated."""
        with contextlib.closing(self._metadata.newest_first(stop_sample)) as earlier:
            last = next(earlier, Entry(-1))
            # A recorder that does not begin with its tuning never states it, and the search would read everything.
            if last.frequencies_hz or not (self._metadata.first() or last).frequencies_hz:
                return last
            for entry in itertools.chain([last], earlier):
                entry = self._inherited if entry.sample == self._inherited.sample else entry
                if entry.frequencies_hz:
                    self._inherited = last._replace(frequencies_hz=entry.frequencies_hz)
                    return self._inherited
        return last


def _frequency_hz(entry: Entry, subchannel: int) -> float:
    frequencies_hz = entry.frequencies_hz or (0.0,)
    return frequencies_hz[subchannel if subchannel < len(frequencies_hz) else 0]


class CaptureStates:
    """As ``StateReader``, for SigMF, whose captures state only their tuning."""

    def __init__(self, channel: SigmfChannel) -> None:
        self._starts = [capture.start_sample for capture in channel.captures]
        self._frequencies_hz = [capture.frequency_hz for capture in channel.captures]

    def split(self, start_sample: int, stop_sample: int, subchannel: int = 0) -> Iterator[tuple[int, int, RadioState]]:
        first, last = bisect.bisect_right(self._starts, start_sample), bisect.bisect_left(self._starts, stop_sample)
        edges = [start_sample, *self._starts[first:last], stop_sample]
        for index, (start, stop) in enumerate(itertools.pairwise(edges), first - 1):
            yield start, stop, RadioState(center_frequency_hz=self._frequencies_hz[index] if index >= 0 else 0.0)

    def stated_frequencies_hz(self, subchannel: int = 0) -> list[float]:
        return [hz for hz in dict.fromkeys(self._frequencies_hz) if hz]


def states_of(channel: AnyChannel, on_damage: Callable[[str], None]) -> StateReader | CaptureStates:
    if isinstance(channel, SigmfChannel):
        return CaptureStates(channel)
    rate_hz = channel.sample_rate_hz
    return StateReader(channel.folder, rate_hz.numerator if rate_hz.denominator == 1 else rate_hz, on_damage)


def split_runs(
    runs: list[tuple[int, np.ndarray]], states: StateReader | CaptureStates, subchannel: int = 0
) -> Iterator[tuple[int, np.ndarray, RadioState]]:
    """The runs that a channel's ``read`` gave, of which there is at least one, cut wherever the state changes."""
    parts = list(states.split(runs[0][0], runs[-1][0] + len(runs[-1][1]), subchannel))
    for first, rows in runs:
        earliest = bisect.bisect_right(parts, first, key=lambda part: part[1])
        latest = bisect.bisect_left(parts, first + len(rows), key=lambda part: part[0])
        for start, stop, state in parts[earliest:latest]:
            yield max(start, first), rows[max(start - first, 0) : stop - first], state


def stated_frequency_hz(channel: AnyChannel) -> float | None:
    """The centre frequency in a channel's own first metadata, as Digital RF's tools, SigMF and we all write it."""
    return next(iter(states_of(channel, lambda _problem: None).stated_frequencies_hz()), None)
