"""Decides the entries of a channel's Digital Metadata, which ``states`` describes and reads."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.state_files import Entry, StateFiles
from rxstream.timebase import SECONDS_PER_HOUR

__all__ = ["Entry", "StateWriter"]

#: An hour with a gap in every second has 3,600 files, and to check them all would hold up the start.
_MOST_FILES_CHECKED = 60

#: The entries of one file, by sample; None for one that has not been read.
_FileEntries = dict[int, Entry | None]


class StateWriter:
    """Gathers changes, and puts them in place whole and synced at each ``flush``.

    Each range of samples lies within one hour. ``on_damage`` must move a file that cannot be read out of the way.
    """

    def __init__(
        self, channel_folder: Path, sample_rate_hz: int, on_damage: Callable[[Path], object] | None = None
    ) -> None:
        self._files = StateFiles(channel_folder, sample_rate_hz, on_damage)
        self._hour_samples = SECONDS_PER_HOUR * sample_rate_hz
        #: Entries to write; None for one to remove.
        self._waiting: dict[int, Entry | None] = {}
        #: Each hour's files by their first sample, changes included; None for a file that has not been opened.
        self._hours: dict[int, dict[int, _FileEntries | None]] = {}

    def note(self, sample: int, state: RadioState, lost_samples: int, lost_cause: str) -> None:
        """Add an entry, unless it would say nothing new."""
        if lost_samples or not self._is_stated(sample, state):
            self._set(sample, Entry(state, lost_samples, lost_cause if lost_samples else ""))

    def entries(self, start_sample: int, stop_sample: int) -> dict[int, Entry]:
        """All that is needed to know the state of these samples."""
        first = {start_sample: Entry(self._state_at(start_sample) or RadioState())}
        return first | self._changes_within(start_sample, stop_sample)

    def replace(
        self, start_sample: int, stop_sample: int, entries: Mapping[int, Entry], is_followed: Callable[[], bool]
    ) -> None:
        """Make these the range's only entries. If ``is_followed`` by files in its hour, those keep their state."""
        later_state = self._state_at(stop_sample) if stop_sample % self._hour_samples else None
        for sample in self._samples_within(start_sample, stop_sample):
            self._set(sample, None)
        for sample, entry in sorted(entries.items()):
            self.note(sample, entry.state, entry.lost_samples, entry.lost_cause)
        if later_state and not self._is_stated(stop_sample, later_state) and is_followed():
            self._restate(stop_sample, later_state)
        for file in map(self._files.span_of, self._starts_within(start_sample, stop_sample)):
            last_state = self._summarise(file)
            if last_state and file.stop % self._hour_samples and (file.stop < stop_sample or is_followed()):
                self._restate(file.stop, last_state)

    def check(self, sample: int) -> None:
        """Pass the properties, and each file near this sample in its hour, to ``on_damage`` if it cannot be read."""
        self._files.check_properties()
        for start in sorted(self._hour(sample), key=lambda start: abs(start - sample))[:_MOST_FILES_CHECKED]:
            self._file(start)

    def flush(self) -> None:
        """Write the changes. After an ``OSError`` they are forgotten, and the files are read afresh."""
        waiting, hours, self._waiting, self._hours = self._waiting, self._hours, {}, {}
        file_before = self._files.span_of(0)
        if waiting:
            self._files.write(waiting)
        if self._files.span_of(0) == file_before:
            self._hours = dict(list(hours.items())[-1:])

    def _summarise(self, file: range) -> RadioState | None:
        """End a file with its worst timing. Returns the true last state, if a summary hides it.

        Digital RF's forward fill gives a file's last entry for all of its samples, even for those before that entry.
        """
        changes = self._changes_within(file.start, file.stop)
        states = [entry.state for entry in changes.values()]
        if changes and min(changes) - changes[min(changes)].lost_samples > file.start:
            states = [self._state_at(file.start) or states[0], *states]
        worst = max(reversed(states), key=lambda state: state.timing_quality, default=None)
        present = self._entry(file[-1]) if file[-1] in self._file(file[-1]) else None
        if worst is None or worst == states[-1]:
            if present and present.is_summary:
                self._set(file[-1], None)
            return None
        wanted = Entry(worst, is_summary=True)
        if present and not present.is_summary:
            # The timing got better at the very last sample, which leaves no room for a summary.
            wanted = present._replace(state=dataclasses.replace(present.state, timing_quality=worst.timing_quality))
        if wanted != present:
            self._set(file[-1], wanted)
        return states[-1]

    def _restate(self, sample: int, state: RadioState) -> None:
        if sample not in self._file(sample):
            self._set(sample, Entry(state))

    def _set(self, sample: int, entry: Entry | None) -> None:
        entries = self._file(sample)
        self._waiting[sample] = entry
        if entry:
            entries[sample] = entry
            self._hour(sample)[self._files.span_of(sample).start] = entries
        else:
            del entries[sample]

    def _is_stated(self, sample: int, state: RadioState) -> bool:
        """Whether our reader and Digital RF's would both find this state, with no new entry."""
        latest = next(self._newest_first(sample), None)
        return latest is not None and not latest.is_summary and latest.state == state

    def _state_at(self, sample: int) -> RadioState | None:
        """The state that our reader would find for this sample."""
        return next((entry.state for entry in self._newest_first(sample) if not entry.is_summary), None)

    def _newest_first(self, last_sample: int) -> Iterator[Entry]:
        """The entries of an hour, from a sample backwards."""
        for start in sorted((start for start in self._hour(last_sample) if start <= last_sample), reverse=True):
            entries = self._file(start)
            for sample in sorted((sample for sample in entries if sample <= last_sample), reverse=True):
                if sample in self._waiting or self._files.exists(sample):
                    yield self._entry(sample)
                else:
                    # Someone has moved the metadata away.
                    del entries[sample]

    def _changes_within(self, start_sample: int, stop_sample: int) -> dict[int, Entry]:
        entries = {sample: self._entry(sample) for sample in self._samples_within(start_sample, stop_sample)}
        return {sample: entry for sample, entry in entries.items() if not entry.is_summary}

    def _samples_within(self, start_sample: int, stop_sample: int) -> list[int]:
        samples = (sample for start in self._starts_within(start_sample, stop_sample) for sample in self._file(start))
        return sorted(sample for sample in samples if start_sample <= sample < stop_sample)

    def _starts_within(self, start_sample: int, stop_sample: int) -> list[int]:
        first = self._files.span_of(start_sample).start
        return sorted(start for start in self._hour(start_sample) if first <= start < stop_sample)

    def _entry(self, sample: int) -> Entry:
        entries = self._file(sample)
        entries[sample] = entry = entries[sample] or self._files.read(sample)
        return entry

    def _file(self, sample: int) -> _FileEntries:
        """The entries of the file that this sample belongs in."""
        hour, start = self._hour(sample), self._files.span_of(sample).start
        if (entries := hour.get(start, {})) is None:
            samples = self._files.samples_in(start)
            hour[start] = entries = dict.fromkeys(samples or ())
            if samples is None:
                # Without an entry in place of a damaged file, the state before it would seem to go on.
                self._set(start, Entry(RadioState()))
        return entries

    def _hour(self, sample: int) -> dict[int, _FileEntries | None]:
        hour = sample // self._hour_samples
        if hour not in self._hours:
            self._hours[hour] = dict.fromkeys(self._files.starts_in_hour(sample))
        return self._hours[hour]
