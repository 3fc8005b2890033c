"""Reads one Digital RF channel.

The format is read with h5py, and tested against Digital RF's own reader. That one joins files field by field, which
takes as long as decoding them, and does not say which file is damaged.
"""

import contextlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np

from rxstream.errors import UserError

PROPERTIES = "drf_properties.h5"
_INTEGER_CLASS = 0


def subfolder_name(second: int, cadence_s: int) -> str:
    return f"{datetime.fromtimestamp(second // cadence_s * cadence_s, UTC):%Y-%m-%dT%H-%M-%S}"


class DamagedFile(UserError):
    """One file of a recording cannot be read."""


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=0) as file:
            yield file
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise DamagedFile(f"{path}: cannot be read as Digital RF ({error}); restore or remove it") from None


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
                yield self.bounds(first_ms)[0], self.bounds(last_ms)[1]
                first_ms = None
            first_ms, last_ms = file_ms if first_ms is None else first_ms, file_ms
        if first_ms is not None and last_ms is not None:
            yield self.bounds(first_ms)[0], self.bounds(last_ms)[1]

    def bounds(self, file_ms: int) -> tuple[int, int]:
        """The first sample of a file, and one past its last."""
        with opened(self.path_of(file_ms)) as file:
            blocks = _blocks(file)
            return blocks[0][0], blocks[-1][0] + blocks[-1][2] - blocks[-1][1]

    def read(self, start_sample: int, stop_sample: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each unbroken run in the range: its first sample, and (sample, subchannel, 2) in the file's own type."""
        first_ms, last_ms = (
            int(1000 * sample / self.sample_rate_hz) for sample in (max(start_sample, 0), stop_sample - 1)
        )
        for file_ms in range(first_ms // self._file_ms * self._file_ms, last_ms + 1, self._file_ms):
            if not (path := self.path_of(file_ms)).exists():
                continue
            with opened(path) as file:
                data, runs = file["rf_data"], []
                for sample, first_row, stop_row in _blocks(file):
                    start, stop = max(sample, start_sample), min(sample + stop_row - first_row, stop_sample)
                    if start < stop:
                        rows = np.empty((stop - start, self.subchannels), data.dtype)
                        data.read_direct(rows, np.s_[first_row + start - sample : first_row + stop - sample])
                        part = rows.dtype[0] if rows.dtype.names else rows.real.dtype
                        runs.append((start, rows.view(part).reshape(stop - start, self.subchannels, 2)))
            yield from runs


def _blocks(file: h5py.File) -> list[tuple[int, int, int]]:
    """For each unbroken run, its first sample and its rows of rf_data."""
    samples, rows = file["rf_data_index"][()].T.tolist()
    return list(zip(samples, rows, [*rows[1:], len(file["rf_data"])], strict=True))
