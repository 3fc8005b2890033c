"""The files of one channel that rxstream writes. A file gets its final name only once it is whole on the disk."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from rxstream.storage.files import replacing, sync
from rxstream.storage.level0.channel import PROPERTIES, Channel, DamagedFile, subfolder_name
from rxstream.storage.level0.checksum import append_checksum
from rxstream.storage.level0.data_file import DataFiles, properties_file
from rxstream.storage.level0.seconds import Second
from rxstream.storage.level0.state_writer import Entry, StateWriter
from rxstream.timebase import SECONDS_PER_HOUR

_HOUR_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d\d-00-00")
_FILE_NAME = re.compile(r"rf@(\d+)\.000\.h5")
#: This many files are quicker to look for by name than by listing their folder.
_FEW_SECONDS = 60

Span = tuple[int, int]


def file_name(second: int) -> str:
    return f"rf@{second}.000.h5"


def file_of(channel_folder: Path, second: int) -> Path:
    return channel_folder / subfolder_name(second, SECONDS_PER_HOUR) / file_name(second)


def hours_in(channel_folder: Path) -> list[str]:
    """The name of each hour's folder, ascending."""
    return sorted(filter(_HOUR_NAME.fullmatch, _names_in(channel_folder)))


def seconds_in(hour_folder: Path) -> list[int]:
    """The second of each finished file, ascending."""
    return sorted(int(match[1]) for match in map(_FILE_NAME.fullmatch, _names_in(hour_folder)) if match)


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each of 3,600 names costs more than the listing)
    except (FileNotFoundError, NotADirectoryError):
        return []


def unbroken(seconds: Iterable[int]) -> Iterator[range]:
    """Ascending seconds as ranges, each within one hour."""
    for _, group in itertools.groupby(
        enumerate(seconds), lambda item: (item[1] - item[0], item[1] // SECONDS_PER_HOUR)
    ):
        members = [second for _, second in group]
        yield range(members[0], members[-1] + 1)


class ChannelFolder:
    """A file is written by ``stage``, ``sync_staged`` and ``name``, so that many can share one wait for the disk.

    No file holds a sample from ``end_sample`` on. Every method may raise ``OSError``.
    """

    def __init__(self, path: Path, sample_rate_hz: int, on_damage: Callable[[Path], object] | None = None) -> None:
        self.path, self.sample_rate_hz = path, sample_rate_hz
        self.end_sample = 0
        self.states = StateWriter(path, sample_rate_hz, on_damage)
        self._data_files = DataFiles(sample_rate_hz)

    def exists(self) -> bool:
        return (self.path / PROPERTIES).exists()

    def create(self) -> None:
        """Make the folder a valid channel, unless it is one."""
        if not self.exists():
            self.path.mkdir(parents=True, exist_ok=True)
            with replacing(self.path / PROPERTIES) as temporary:
                temporary.write_bytes(properties_file(self.sample_rate_hz))
                append_checksum(temporary)
            sync(self.path.parent)

    def find_end(self) -> None:
        newest = next(self.seconds_before(), None)
        self.end_sample = 0 if newest is None else self.runs_of(newest)[-1][1]

    def file_of(self, second: int) -> Path:
        return file_of(self.path, second)

    def stage(self, second: Second) -> None:
        path = self._staged(second)
        with path.open("wb") as file:
            file.write(self._data_files.build(second.runs))
            file.flush()
            append_checksum(path)
            if hasattr(os, "posix_fadvise"):
                # This starts the writing, so that one commit of the file system's journal serves the whole batch.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def sync_staged(self, second: Second) -> None:
        sync(self._staged(second))

    def name(self, second: Second) -> None:
        path = self.file_of(second.unix_s)
        path.parent.mkdir(exist_ok=True)
        self._staged(second).rename(path)
        self.end_sample = max(self.end_sample, second.runs[-1].stop_sample)

    def write(self, second: Second, after_sample: int | None = None) -> None:
        """Write one file on its own. ``after_sample`` is where the samples before it ended."""
        entries, stop_sample = {}, after_sample or second.runs[0].start_sample
        for run in second.runs:
            entries[run.start_sample] = Entry(run.state, run.start_sample - stop_sample, run.gap_cause)
            stop_sample = run.stop_sample
        self.create()
        try:
            self.stage(second)
            self.sync_staged(second)
            self.set_states(range(second.unix_s, second.unix_s + 1), entries)
            self.states.flush()
            self.name(second)
        finally:
            self.discard(second)

    def discard(self, second: Second) -> None:
        with contextlib.suppress(OSError):
            self._staged(second).unlink()

    def set_states(self, seconds: range, entries: Mapping[int, Entry]) -> None:
        """Replace the metadata of these seconds of one hour, at the next ``states.flush``."""
        is_followed = functools.partial(self._has_later_in_hour, seconds[-1])
        self.states.replace(*self._samples_of(seconds), entries, is_followed)

    def timing_quality(self, second: int) -> int:
        """The worst of a recorded second."""
        entries = self.states.entries(*self._samples_of(range(second, second + 1)))
        first_sample = next((start for start, _ in self.runs_of(second)), 0)
        in_force = max((sample for sample in entries if sample <= first_sample), default=0)
        return max(entry.state.timing_quality for sample, entry in entries.items() if sample >= in_force)

    def move_to(self, target: "ChannelFolder", seconds: Iterable[int]) -> None:
        """Move the files of these ascending seconds, with their metadata. The target must have none of them."""
        target.create()
        ranges = list(unbroken(seconds))
        for part in ranges:
            target.set_states(part, self.states.entries(*self._samples_of(part)))
        target.states.flush()
        for part in ranges:
            target.file_of(part[0]).parent.mkdir(exist_ok=True)
            target.end_sample = max(target.end_sample, self._samples_of(part)[1])
            for second in part:
                self.file_of(second).rename(target.file_of(second))
            sync(target.file_of(part[0]).parent)
            self.set_states(part, {})
        self.states.flush()
        for part in ranges:
            sync(self.file_of(part[0]).parent)

    def seconds_from(self, second: int) -> Iterator[int]:
        """The recorded seconds from this one on, ascending."""
        hour = subfolder_name(second, SECONDS_PER_HOUR)
        for name in hours_in(self.path):
            if name >= hour:
                yield from (other for other in seconds_in(self.path / name) if other >= second)

    def seconds_before(self, second: int | None = None) -> Iterator[int]:
        """The recorded seconds before this one, or all of them, newest first."""
        hour = None if second is None else subfolder_name(second, SECONDS_PER_HOUR)
        for name in reversed(hours_in(self.path)):
            if hour is None or name <= hour:
                newest_first = reversed(seconds_in(self.path / name))
                yield from (other for other in newest_first if second is None or other < second)

    def runs_of(self, second: int) -> list[Span]:
        """The samples in one file. A damaged file counts as full, since its reader names it."""
        whole = self._samples_of(range(second, second + 1))
        with contextlib.suppress(DamagedFile):
            return [(start, start + len(rows)) for start, rows in Channel(self.path).read(*whole)] or [whole]
        return [whole]

    def recorded(self, start_sample: int, stop_sample: int) -> list[Span]:
        """What the files hold in this range. Files that lie between others are not opened, and count as full."""
        if start_sample >= self.end_sample:
            return []
        first, last = start_sample // self.sample_rate_hz, (stop_sample - 1) // self.sample_rate_hz
        if last - first < _FEW_SECONDS:
            seconds = [second for second in range(first, last + 1) if self.file_of(second).exists()]
        else:
            seconds = list(itertools.takewhile(lambda second: second <= last, self.seconds_from(first)))
        spans = []
        for part in unbroken(seconds):
            for second in sorted({*part[:2], *part[-2:]}):
                spans += self.runs_of(second)
            if inner := part[2:-2]:
                spans.append(self._samples_of(inner))
        return spans

    def _has_later_in_hour(self, second: int) -> bool:
        is_last = (second + 1) * self.sample_rate_hz >= self.end_sample
        return not is_last and max(seconds_in(self.file_of(second).parent), default=0) > second

    def _samples_of(self, seconds: range) -> Span:
        return seconds.start * self.sample_rate_hz, seconds.stop * self.sample_rate_hz

    def _staged(self, second: Second) -> Path:
        return self.path / f"tmp.{file_name(second.unix_s)}"
