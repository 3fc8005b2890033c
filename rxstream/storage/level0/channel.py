"""Reads one Digital RF channel.

The format is read with h5py, and tested against Digital RF's own reader. That one joins files field by field, which
takes as long as decoding them, and does not say which file is damaged.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np

from rxstream.errors import UserError

PROPERTIES = "drf_properties.h5"
_INTEGER_CLASS = 0
_MOST_SUBCHANNELS = 4096


def subfolder_name(second: int, cadence_s: int) -> str:
    return f"{datetime.fromtimestamp(second // cadence_s * cadence_s, UTC):%Y-%m-%dT%H-%M-%S}"


class DamagedFile(UserError):
    """One file of a recording cannot be read."""


@contextlib.contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise DamagedFile(f"{path}: cannot be read as Digital RF ({error}); restore or remove it") from None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with _named(path), h5py.File(path, "r", locking=False) as file:
        yield file


@contextlib.contextmanager
def passing_over_damage(on_damage: Callable[[str], None] | None) -> Iterator[None]:
    """Tell ``on_damage`` and go on; without one, raise."""
    try:
        yield
    except DamagedFile as error:
        if on_damage is None:
            raise
        on_damage(str(error))


class _DataFile:
    """One file of samples, through h5py's low-level calls: the high-level ones cost more than the reading does."""

    _ACCESS = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    _ACCESS.set_cache(0, 1, 0, 1)
    _ACCESS.set_file_locking(False, True)

    def __init__(self, path: Path) -> None:
        file = h5py.h5f.open(bytes(path), h5py.h5f.ACC_RDONLY, self._ACCESS)
        self._data, index = h5py.h5d.open(file, b"rf_data"), h5py.h5d.open(file, b"rf_data_index")
        entries = np.empty(index.shape, np.uint64)
        index.read(h5py.h5s.ALL, h5py.h5s.ALL, entries)
        samples, rows = entries.T.tolist()
        #: For each unbroken run, its first sample and its rows.
        self.runs = list(zip(samples, rows, [*rows[1:], self._data.shape[0]], strict=True))

    def read(self, first_row: int, count: int) -> np.ndarray:
        space, stored_type = self._data.get_space(), self._data.get_type()
        rows = np.empty((count, space.shape[1]), stored_type.dtype)
        space.select_hyperslab((first_row, 0), rows.shape)
        self._data.read(h5py.h5s.create_simple(rows.shape), space, rows, stored_type)
        return rows.view(rows.dtype[0] if rows.dtype.names else rows.real.dtype).reshape(*rows.shape, 2)


class Channel:
    """A folder with a drf_properties.h5. Files that a recorder left under a temporary name are passed over."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with opened(folder / PROPERTIES) as file:
            values = {name: np.asarray(value).item() for name, value in file.attrs.items() if np.size(value) == 1}
            if (
                min(values[key] for key in ("sample_rate_denominator", "file_cadence_millisecs", "subdir_cadence_secs"))
                < 1
            ):
                raise ValueError("a rate or a cadence is zero")
            if not 1 <= values["num_subchannels"] <= _MOST_SUBCHANNELS or values["sample_rate_numerator"] < 1:
                raise ValueError("num_subchannels or the rate is impossible")
            self.sample_rate_hz = Fraction(values["sample_rate_numerator"], values["sample_rate_denominator"])
            self.is_complex = bool(values["is_complex"])
            self.is_int16 = values["H5Tget_class"] == _INTEGER_CLASS and values["H5Tget_size"] == 2
            self.subchannels = int(values["num_subchannels"])
            self._is_continuous = bool(values["is_continuous"])
            self._file_ms, self._subfolder_s = values["file_cadence_millisecs"], values["subdir_cadence_secs"]

    def has_layout(self, sample_rate_hz: int, subfolder_s: int, file_ms: int) -> bool:
        """Whether this is one subchannel of complex int16 with true gaps, at this rate and these cadences."""
        kind = (self.is_complex, self.is_int16, self.subchannels, self._is_continuous)
        timing = (self.sample_rate_hz, self._subfolder_s, self._file_ms)
        return kind == (True, True, 1, False) and timing == (sample_rate_hz, subfolder_s, file_ms)

    def path_of(self, file_ms: int) -> Path:
        name = f"rf@{file_ms // 1000}.{file_ms % 1000:03d}.h5"
        return self.folder / subfolder_name(file_ms // 1000, self._subfolder_s) / name

    def file_times_ms(self, newest_first: bool = False) -> Iterator[int]:
        """The start of each finished file."""
        for subfolder in sorted(self.folder.glob("????-??-??T??-??-??"), reverse=newest_first):
            stamps = (re.fullmatch(r"rf@(\d+)\.(\d{3})\.h5", file.name) for file in subfolder.iterdir())
            yield from sorted((int(stamp[1] + stamp[2]) for stamp in stamps if stamp), reverse=newest_first)

    def spans(self) -> Iterator[tuple[int, int]]:
        """The samples that each run of consecutive files covers. Only the files at its two ends are opened."""
        first_ms = last_ms = None
        for file_ms in self.file_times_ms():
            if first_ms is not None and last_ms is not None and file_ms > last_ms + self._file_ms:
                yield self._span(first_ms, last_ms)
                first_ms = None
            first_ms, last_ms = file_ms if first_ms is None else first_ms, file_ms
        if first_ms is not None and last_ms is not None:
            yield self._span(first_ms, last_ms)

    def _span(self, first_ms: int, last_ms: int) -> tuple[int, int]:
        """A damaged end file counts as full, so that reading meets it and names it."""
        start, stop = (
            math.ceil(time_ms * self.sample_rate_hz / 1000) for time_ms in (first_ms, last_ms + self._file_ms)
        )
        with contextlib.suppress(DamagedFile):
            start = self.bounds(first_ms)[0]
        with contextlib.suppress(DamagedFile):
            stop = self.bounds(last_ms)[1]
        return start, stop

    def bounds(self, file_ms: int) -> tuple[int, int]:
        """The first sample of a file, and one past its last."""
        with _named(path := self.path_of(file_ms)):
            runs = _DataFile(path).runs
            return runs[0][0], runs[-1][0] + runs[-1][2] - runs[-1][1]

    def read(
        self, start_sample: int, stop_sample: int, on_damage: Callable[[str], None] | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each unbroken run in the range: its first sample, and (sample, subchannel, 2) in the file's own type."""
        first_ms, last_ms = (
            int(1000 * sample / self.sample_rate_hz) for sample in (max(start_sample, 0), stop_sample - 1)
        )
        for file_ms in range(first_ms // self._file_ms * self._file_ms, last_ms + 1, self._file_ms):
            if not (path := self.path_of(file_ms)).exists():
                continue
            with passing_over_damage(on_damage), _named(path):
                file = _DataFile(path)
                for sample, first_row, stop_row in file.runs:
                    start, stop = max(sample, start_sample), min(sample + stop_row - first_row, stop_sample)
                    if start < stop:
                        yield start, file.read(first_row + start - sample, stop - start)
