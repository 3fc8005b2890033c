"""The files of a channel's Digital Metadata, as the recorder finds, reads and replaces them."""

import contextlib
import dataclasses
import functools
import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from rxstream.storage.files import sync
from rxstream.storage.level0.channel import DamagedFile, opened, subfolder_name
from rxstream.storage.level0.checksum import append_checksum, verify
from rxstream.storage.level0.digital_metadata import LONG_FILE_SECONDS, SUMMARY_FIELD, DigitalMetadata
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.subfolders import names_in, subfolder_names
from rxstream.timebase import SECONDS_PER_HOUR

#: The shortest that the format allows. Digital RF's forward fill gives one answer for all the samples of a file.
_FILE_SECONDS = 1
_PROPERTIES = "dmd_properties.h5"
_FILE_NAME = re.compile(r"metadata@(\d+)\.h5")


class Entry(NamedTuple):
    """The radio's state from one sample on, and the gap just before that sample.

    A summary is no change of state. It repeats the worst state of its file, for Digital RF's own reader.
    """

    state: RadioState
    lost_samples: int = 0
    lost_cause: str = ""
    is_summary: bool = False


class StateFiles:
    """A file is known by its first sample. ``on_damage`` must move a file that cannot be read out of the way."""

    def __init__(self, channel_folder: Path, sample_rate_hz: int, on_damage: Callable[[Path], object] | None) -> None:
        self._folder, self._staging = channel_folder / "metadata", channel_folder / ".metadata.tmp"
        self._rate_hz, self._on_damage = sample_rate_hz, on_damage

    def span_of(self, sample: int) -> range:
        """The samples of the file that an entry belongs in."""
        length = self._file_seconds * self._rate_hz
        return range(sample - sample % length, sample - sample % length + length)

    def exists(self, sample: int) -> bool:
        """Whether the file of this sample is on the disk."""
        return (self._folder / self._name_of(sample)).exists()

    def starts_in_hour(self, sample: int) -> list[int]:
        """The first sample of each file in this sample's hour."""
        seconds = _seconds_in(self._folder / self._name_of(sample).parent)
        return [second * self._rate_hz for second in seconds if second % self._file_seconds == 0]

    def samples_in(self, start_sample: int) -> list[int] | None:
        """Where one file has entries. None if it was damaged, and has been moved away for that."""
        path = self._folder / self._name_of(start_sample)
        if not path.exists():
            return []
        keys = self._checked_keys(path)
        return [int(key) for key in keys if key.isdecimal()] if path.exists() else None

    def check_properties(self) -> None:
        """Pass the properties file to ``on_damage`` if it cannot be read."""
        if (self._folder / _PROPERTIES).exists():
            self._checked_keys(self._folder / _PROPERTIES)

    def read(self, sample: int) -> Entry:
        """One entry, or the unknown state if it cannot be read."""
        with contextlib.suppress(DamagedFile), opened(self._folder / self._name_of(sample)) as file:
            group = file[str(sample)]
            names = (field.name for field in dataclasses.fields(RadioState) if field.name in group)
            state = RadioState(**{name: group[name][()].item() for name in names})
            return Entry(
                state, int(group["lost_samples"][()]), group["lost_cause"][()].decode(), SUMMARY_FIELD in group
            )
        return Entry(RadioState())

    def write(self, changes: Mapping[int, Entry | None]) -> None:
        """Put these entries in place, whole and synced. None removes an entry."""
        # The folder may have been moved away, or another put in its place.
        vars(self).pop("_file_seconds", None)
        try:
            self._write(changes)
        except (RuntimeError, ValueError, DamagedFile) as error:
            raise OSError(f"{self._folder}: {error}") from None
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    @functools.cached_property
    def _file_seconds(self) -> int:
        """A folder keeps the length of file that it began with, since Digital RF finds entries by that length."""
        with contextlib.suppress(DamagedFile):
            if layout := DigitalMetadata(self._folder, self._rate_hz).layout():
                return _FILE_SECONDS if layout[1] == _FILE_SECONDS else LONG_FILE_SECONDS
        # Without the properties, the first file that fits only one of the two lengths decides.
        for hour in reversed(subfolder_names(self._folder)):
            for second in _seconds_in(self._folder / hour):
                if second % LONG_FILE_SECONDS:
                    return _FILE_SECONDS
                keys = _keys_of(self._folder / hour / f"metadata@{second}.h5") or []
                if any(key.isdecimal() and int(key) // self._rate_hz > second for key in keys):
                    return LONG_FILE_SECONDS
        return _FILE_SECONDS

    def _write(self, changes: Mapping[int, Entry | None]) -> None:
        """Digital Metadata changes its files in place, which a kill would tear; so it is given copies."""
        import digital_rf

        shutil.rmtree(self._staging, ignore_errors=True)
        names, keys = {self._name_of(sample) for sample in changes}, {str(sample) for sample in changes}
        for name in names:
            for top in (self._staging, self._folder):
                (top / name).parent.mkdir(parents=True, exist_ok=True)
            if (self._folder / name).exists():
                self._stage_without(name, keys)
        if fresh := {sample: _fields_of(entry) for sample, entry in sorted(changes.items()) if entry}:
            writer = digital_rf.DigitalMetadataWriter(
                str(self._staging), SECONDS_PER_HOUR, self._file_seconds, self._rate_hz, 1, "metadata"
            )
            writer.write(list(fresh), list(fresh.values()))
            if not (self._folder / _PROPERTIES).exists():
                sync(self._staging / _PROPERTIES)
                (self._staging / _PROPERTIES).replace(self._folder / _PROPERTIES)
        # Newest first: an entry that keeps the state of later samples must be there before the change that needs it.
        for name in sorted(names, reverse=True):
            if (staged := self._staging / name).exists():
                append_checksum(staged)
                sync(staged)
                staged.replace(self._folder / name)
            else:
                (self._folder / name).unlink(missing_ok=True)
        for folder in {self._folder, *((self._folder / name).parent for name in names)}:
            sync(folder)

    def _stage_without(self, name: Path, keys: set[str]) -> None:
        """Copy a file to the staging folder, less these entries. A file with nothing left is not staged."""
        # HDF5 cuts a file to the end of its content as it closes it, which drops the old checksum.
        with h5py.File(shutil.copyfile(self._folder / name, self._staging / name), "r+", locking=False) as file:
            for key in keys.intersection(file):
                del file[key]
            is_empty = not len(file)
        if is_empty:
            (self._staging / name).unlink()

    def _checked_keys(self, path: Path) -> list[str]:
        keys = _keys_of(path)
        if keys is None and self._on_damage:
            self._on_damage(path)
        return keys or []

    def _name_of(self, sample: int) -> Path:
        second = self.span_of(sample).start // self._rate_hz
        return Path(subfolder_name(second, SECONDS_PER_HOUR), f"metadata@{second}.h5")


def _seconds_in(hour_folder: Path) -> list[int]:
    return [int(match[1]) for match in map(_FILE_NAME.fullmatch, names_in(hour_folder)) if match]


def _keys_of(path: Path) -> list[str] | None:
    with contextlib.suppress(DamagedFile, ValueError):
        verify(path)
        with opened(path) as file:
            return list(file)
    return None


def _fields_of(entry: Entry) -> dict[str, Any]:
    fields = dataclasses.asdict(entry.state) | {
        "timing_quality": int(entry.state.timing_quality),
        # The name that Digital RF's own tools look for.
        "center_frequencies": np.array([entry.state.center_frequency_hz]),
        "lost_samples": entry.lost_samples,
        "lost_cause": entry.lost_cause,
    }
    return fields | {SUMMARY_FIELD: 1} if entry.is_summary else fields
