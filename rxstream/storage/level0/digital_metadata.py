"""Reads the entries of a channel's Digital Metadata, ours or another recorder's, backwards from any sample.

Only the entries that are asked for are read, so the cost does not grow with the folder. What is remembered of a file
or a listing is checked against the disk at each use, so a folder may be read while it is being written.
"""

import bisect
import contextlib
import dataclasses
import functools
import math
import re
import time
from collections.abc import Callable, Generator, Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py
import numpy as np

from rxstream.products import Timing
from rxstream.storage.level0.hdf5_file import (
    MOST_SUBCHANNELS,
    DamagedFile,
    MissingFile,
    member_names,
    naming_damage,
    open_file,
    read_attribute,
    read_numbers,
)
from rxstream.storage.level0.properties import OLD_PROPERTIES, read_rate_hz
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.subfolders import names_in, subfolder_name, subfolder_names

_FILE = re.compile(r"(?!tmp\.|\.).+@(\d{1,11})\.h5")
#: Our files are one second long, but some folders were begun with files of this length.
LONG_FILE_SECONDS = 60
#: Marks an entry that is no change of state. It repeats the worst state of its file, for Digital RF's own reader.
SUMMARY_FIELD = "is_summary"
#: A folder that changed more lately than this could change again and keep the same time stamp.
_SETTLED_NS = 2 * 10**9
#: The end of the year 9999.
_LAST_SECOND = 253_402_300_799
#: Without the file, the state before it would seem to go on.
_CURE = "the timing of its samples counts as unknown; restore it, but do not remove it"

Listing = TypeVar("Listing")


class Entry(NamedTuple):
    """Where metadata are damaged, there is an entry with the unknown state and a ``problem``."""

    sample: int
    state: RadioState = RadioState()
    #: The centre frequency of each subchannel, or one for all, if the entry states any.
    frequencies_hz: tuple[float, ...] = ()
    problem: str = ""


class DigitalMetadata:
    """``folder`` is a channel's ``metadata``, and need not exist. Samples are counted at the channel's rate."""

    def __init__(self, folder: Path, sample_rate_hz: int | Fraction) -> None:
        self._folder, self._rate_hz = folder, sample_rate_hz
        self._remembered = functools.lru_cache(8)(lambda read, path, _revision: read(path))

    def newest_first(self, stop_sample: int) -> Generator[Entry, None, None]:
        """The entries before a sample. Close the iterator when done, as it may hold a file open."""
        last_second = min(max(0, (stop_sample - 1) // self._rate_hz), _LAST_SECOND)
        subfolders = self._listed(subfolder_names, self._folder)
        for name in reversed(subfolders[: bisect.bisect_right(subfolders, subfolder_name(last_second, 1))]):
            files = self._listed(_files_in, self._folder / name)
            for index in reversed(range(bisect.bisect_left(files, (last_second + 1,)))):
                if file := self._file(self._folder / name / files[index][1]):
                    yield from file.entries(reversed(range(bisect.bisect_left(file.samples, stop_sample))))

    def first(self) -> Entry | None:
        """The earliest entry that is not damaged."""
        for subfolder in self._listed(subfolder_names, self._folder):
            for _, name in self._listed(_files_in, self._folder / subfolder):
                if file := self._file(self._folder / subfolder / name):
                    with contextlib.closing(file.entries(range(len(file.samples)))) as entries:
                        if first := next((entry for entry in entries if not entry.problem), None):
                            return first
        return None

    def layout(self) -> tuple[Fraction, int] | None:
        """The rate at which entries are numbered and the seconds in a file, if the folder has a properties file."""
        for name in ("dmd_properties.h5", OLD_PROPERTIES):
            with contextlib.suppress(MissingFile), open_file(self._folder / name, "restore it") as file:
                file_s = read_attribute(file.id, "file_cadence_secs", "file_cadence_seconds")
                return read_rate_hz(file.id), int(file_s or 0)
        return None

    def _listed(self, read: Callable[[Path], list[Listing]], folder: Path) -> list[Listing]:
        try:
            status = folder.stat()
            if time.time_ns() - status.st_ctime_ns < _SETTLED_NS:
                return read(folder)
            return self._remembered(read, folder, (status.st_ino, status.st_ctime_ns))
        except OSError:
            return []

    def _file(self, path: Path) -> "_File | None":
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        except OSError:
            return self._index(path)
        return self._remembered(self._index, path, (status.st_ino, status.st_size, status.st_ctime_ns))

    def _index(self, path: Path) -> "_File":
        """A file that cannot be read has one entry, at its start: the state may have changed anywhere in it."""
        start_s = int(path.stem.rpartition("@")[2])
        unknown = Entry(math.ceil(start_s * self._rate_hz))
        try:
            with open_file(path, _CURE) as file:
                names = sorted(member_names(file.id), key=int)
                if names:
                    return _File(path, self._samples_of([int(name) for name in names], start_s), names, {})
        except DamagedFile as error:
            unknown = unknown._replace(problem=str(error))
        return _File(path, [unknown.sample], [b""], {0: unknown})

    def _samples_of(self, numbers: list[int], start_s: int) -> list[int]:
        """The channel's sample for each entry of a file. The properties file is needed only for layouts not ours."""

        def fits(rate_hz: int | Fraction, file_s: int) -> bool:
            return start_s * rate_hz - 1 <= numbers[0] and numbers[-1] <= (start_s + file_s) * rate_hz

        if fits(self._rate_hz, LONG_FILE_SECONDS):
            return numbers
        if (layout := self.layout()) and fits(*layout):
            return [math.ceil(number * self._rate_hz / layout[0]) for number in numbers]
        raise ValueError("an entry lies outside the time of the file")


def _files_in(subfolder: Path) -> list[tuple[int, str]]:
    """The start second and the name of each file, oldest first."""
    return sorted((int(stamp[1]), stamp[0]) for stamp in map(_FILE.fullmatch, names_in(subfolder)) if stamp)


@dataclasses.dataclass
class _File:
    """The sample and the group's name of each entry in one file, and those entries that have been read, by index.

    A summary is known as None, and is passed over.
    """

    path: Path
    samples: list[int]
    names: list[bytes]
    known: dict[int, Entry | None]

    def entries(self, indices: Iterable[int]) -> Generator[Entry, None, None]:
        with contextlib.ExitStack() as stack:
            file = None
            for index in indices:
                if index not in self.known:
                    try:
                        file = file or stack.enter_context(open_file(self.path, _CURE))
                        with naming_damage(self.path, _CURE):
                            group = h5py.h5g.open(file.id, self.names[index])
                            self.known[index] = _read_entry(group, self.samples[index])
                    except DamagedFile as error:
                        yield Entry(self.samples[index], problem=str(error))
                        continue
                if entry := self.known[index]:
                    yield entry


def _read_entry(group: h5py.h5g.GroupID, sample: int) -> Entry | None:
    names, state = member_names(group), RadioState()
    if SUMMARY_FIELD.encode() in names and b"timing_quality" in names:
        return None
    frequencies_hz: tuple[float, ...] = ()
    if b"center_frequencies" in names:
        frequencies = read_numbers(h5py.h5d.open(group, b"center_frequencies"), MOST_SUBCHANNELS)
        frequencies_hz = tuple(np.nan_to_num(frequencies.astype(float), posinf=0, neginf=0).ravel().tolist())
    if b"timing_quality" in names:
        fields = [field.name for field in dataclasses.fields(RadioState) if field.name.encode() in names]
        state = RadioState(**{name: read_numbers(h5py.h5d.open(group, name.encode())).item() for name in fields})
        if (
            state.timing_quality not in list(Timing)
            or not 0 <= state.opened_at <= _LAST_SECOND
            or not {state.reference_locked, state.gps_fix} <= {0, 1}
            or frequencies_hz not in ((), (state.center_frequency_hz,))
        ):
            raise ValueError("an entry holds an impossible state")
        frequencies_hz = (state.center_frequency_hz,)
    return Entry(sample, state, frequencies_hz)
