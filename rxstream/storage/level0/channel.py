"""Reads one Digital RF channel.

The format is read with h5py, and tested against Digital RF's own reader. That one joins files field by field, which
takes as long as decoding them, and does not say which file is damaged.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rxstream.storage.level0.hdf5_file import DamagedFile, MissingFile, open_file, opened, passing_over_damage
from rxstream.storage.level0.properties import PROPERTIES, read_properties, recover_properties
from rxstream.storage.level0.rf_file import RfFile
from rxstream.storage.level0.subfolders import names_in, subfolder_name, subfolder_names

__all__ = ["PROPERTIES", "Channel", "DamagedFile", "data_files", "opened", "passing_over_damage", "subfolder_name"]

_DATA_FILE = re.compile(r"rf@(\d+)\.(\d{3})\.h5")


def data_files(folder: Path) -> Iterator[Path]:
    """A channel's finished files of samples, in no set order. The first costs little however many there are."""
    for name in subfolder_names(folder):
        # Not a whole listing, which takes milliseconds for an hour of files.
        with contextlib.suppress(OSError), os.scandir(folder / name) as files:
            yield from (Path(file.path) for file in files if _DATA_FILE.fullmatch(file.name))


class Channel:
    """A folder with a drf_properties.h5. Files that a recorder left under a temporary name are passed over.

    A damaged properties file raises ``DamagedFile``; but with ``recover``, it is only named in ``problems``.
    """

    #: Whether a sample with the least integer in both I and Q stands for no data.
    has_padding = True

    def __init__(self, folder: Path, recover: bool = False) -> None:
        self.folder = folder
        self.problems: list[str] = []
        self._properties = properties = (
            recover_properties(folder, data_files(folder), self.problems.append) if recover else read_properties(folder)
        )
        self.sample_rate_hz, self.subchannels = properties.sample_rate_hz, properties.subchannels
        self.is_complex, self.is_int16 = properties.is_complex, properties.is_integer and properties.part_bytes == 2
        self._file_ms, self._subfolder_s = properties.file_ms, properties.subfolder_s

    def has_layout(self, sample_rate_hz: int, subfolder_s: int, file_ms: int) -> bool:
        """Whether this is one subchannel of complex int16 with true gaps, at this rate and these cadences."""
        kind = (self.is_complex, self.is_int16, self.subchannels, self._properties.is_continuous)
        timing = (self.sample_rate_hz, self._subfolder_s, self._file_ms)
        return kind == (True, True, 1, False) and timing == (sample_rate_hz, subfolder_s, file_ms)

    def path_of(self, file_ms: int) -> Path:
        name = f"rf@{file_ms // 1000}.{file_ms % 1000:03d}.h5"
        return self.folder / subfolder_name(file_ms // 1000, self._subfolder_s) / name

    def file_times_ms(self, newest_first: bool = False) -> Iterator[int]:
        """The start of each finished file."""
        for name in sorted(subfolder_names(self.folder), reverse=newest_first):
            stamps = map(_DATA_FILE.fullmatch, names_in(self.folder / name))
            yield from sorted((int(stamp[1] + stamp[2]) for stamp in stamps if stamp), reverse=newest_first)

    def revision(self) -> object:
        """A value that is cheap to find, and changes when a recorder adds a file or the ring deletes one."""
        names = subfolder_names(self.folder)
        return names, [set(names_in(self.folder / name)) for name in names[:1] + names[-2:]]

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
        start, stop = map(self._properties.first_sample, (first_ms, last_ms + self._file_ms))
        with contextlib.suppress(DamagedFile):
            start = self.bounds(first_ms)[0]
        with contextlib.suppress(DamagedFile):
            stop = self.bounds(last_ms)[1]
        return start, stop

    def bounds(self, file_ms: int) -> tuple[int, int]:
        """The first sample of a file, and one past its last."""
        with open_file(self.path_of(file_ms)) as file:
            runs = RfFile(file.id, self._properties, file_ms).runs
        return runs[0][0], runs[-1][0] + runs[-1][2] - runs[-1][1]

    def read(
        self, start_sample: int, stop_sample: int, on_damage: Callable[[str], None] | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each unbroken run in the range: its first sample, and (sample, subchannel, 2) in the file's own type.

        Unsigned integers are made signed, and real samples have 1 in place of 2.
        """
        first_ms, last_ms = (
            int(1000 * sample / self.sample_rate_hz) for sample in (max(start_sample, 0), stop_sample - 1)
        )
        for file_ms in range(first_ms // self._file_ms * self._file_ms, last_ms + 1, self._file_ms):
            with passing_over_damage(on_damage):
                yield from self._read_file(file_ms, start_sample, stop_sample)

    def _read_file(self, file_ms: int, start_sample: int, stop_sample: int) -> list[tuple[int, np.ndarray]]:
        path, runs = self.path_of(file_ms), []
        try:
            with open_file(path) as file:
                data = RfFile(file.id, self._properties, file_ms)
                for sample, first_row, stop_row in data.runs:
                    start, stop = max(sample, start_sample), min(sample + stop_row - first_row, stop_sample)
                    if start < stop:
                        runs.append((start, data.read(first_row + start - sample, stop - start)))
        except MissingFile:
            return []
        return runs
