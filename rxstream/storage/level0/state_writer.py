"""Writes a channel's Digital Metadata, which ``states`` describes and reads."""

import contextlib
import dataclasses
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from rxstream.storage.files import sync
from rxstream.storage.level0.channel import DamagedFile, opened, subfolder_name
from rxstream.storage.level0.checksum import append_checksum, verify
from rxstream.storage.level0.radio_state import RadioState
from rxstream.timebase import SECONDS_PER_HOUR

_FILE_SECONDS = 60
_PROPERTIES = "dmd_properties.h5"


class Entry(NamedTuple):
    """The radio's state from one sample on, and the gap just before that sample."""

    state: RadioState
    lost_samples: int = 0
    lost_cause: str = ""


class StateWriter:
    """Gathers changes, and puts them in place whole and synced at each ``flush``.

    Each range of samples lies within one hour. ``on_damage`` must move a file that cannot be read out of the way.
    """

    def __init__(
        self, channel_folder: Path, sample_rate_hz: int, on_damage: Callable[[Path], object] | None = None
    ) -> None:
        self._folder, self._staging = channel_folder / "metadata", channel_folder / ".metadata.tmp"
        self._rate_hz, self._on_damage = sample_rate_hz, on_damage
        #: Entries to write; None for one to remove.
        self._waiting: dict[int, Entry | None] = {}
        #: Each hour's entries, changes included; None for one that has not been read from its file.
        self._hours: dict[int, dict[int, Entry | None]] = {}

    def note(self, sample: int, state: RadioState, lost_samples: int, lost_cause: str) -> None:
        """Add an entry, unless it would say nothing new."""
        if lost_samples or state != self._state_at(sample):
            self._set(sample, Entry(state, lost_samples, lost_cause if lost_samples else ""))

    def entries(self, start_sample: int, stop_sample: int) -> dict[int, Entry]:
        """All that is needed to know the state of these samples."""
        first = {start_sample: Entry(self._state_at(start_sample) or RadioState())}
        return first | {sample: self._entry(sample) for sample in self._samples_within(start_sample, stop_sample)}

    def replace(
        self, start_sample: int, stop_sample: int, entries: Mapping[int, Entry], is_followed: Callable[[], bool]
    ) -> None:
        """Make these the range's only entries. If ``is_followed`` by files in its hour, those keep their state."""
        later_state = self._state_at(stop_sample) if self._hour_of(stop_sample) == self._hour_of(start_sample) else None
        for sample in self._samples_within(start_sample, stop_sample):
            self._set(sample, None)
        for sample, entry in sorted(entries.items()):
            self.note(sample, *entry)
        if later_state and later_state != self._state_at(stop_sample) and is_followed():
            self._set(stop_sample, Entry(later_state))

    def check(self, sample: int) -> None:
        """Pass the properties, and each file of this sample's hour, to ``on_damage`` if it cannot be read."""
        if (self._folder / _PROPERTIES).exists():
            self._keys_of(self._folder / _PROPERTIES)
        self._known(sample)

    def flush(self) -> None:
        """Digital Metadata changes its files in place, which a kill would tear; so it is given copies."""
        waiting, hours, self._waiting, self._hours = self._waiting, self._hours, {}, {}
        if waiting:
            try:
                self._write(waiting)
            except (RuntimeError, ValueError, DamagedFile) as error:
                raise OSError(f"{self._folder}: {error}") from None
            finally:
                shutil.rmtree(self._staging, ignore_errors=True)
        self._hours = dict(list(hours.items())[-1:])

    def _write(self, changes: Mapping[int, Entry | None]) -> None:
        import digital_rf

        shutil.rmtree(self._staging, ignore_errors=True)
        names = {self._name_of(sample) for sample in changes}
        for name in names:
            for top in (self._staging, self._folder):
                (top / name).parent.mkdir(parents=True, exist_ok=True)
            if (self._folder / name).exists():
                self._stage_without(name, {str(sample) for sample in changes})
        if fresh := {sample: _fields_of(entry) for sample, entry in sorted(changes.items()) if entry}:
            writer = digital_rf.DigitalMetadataWriter(
                str(self._staging), SECONDS_PER_HOUR, _FILE_SECONDS, self._rate_hz, 1, "metadata"
            )
            writer.write(list(fresh), list(fresh.values()))
            if not (self._folder / _PROPERTIES).exists():
                sync(self._staging / _PROPERTIES)
                (self._staging / _PROPERTIES).replace(self._folder / _PROPERTIES)
        for name in names:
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

    def _set(self, sample: int, entry: Entry | None) -> None:
        self._waiting[sample] = entry
        if entry:
            self._known(sample)[sample] = entry
        else:
            del self._known(sample)[sample]

    def _samples_within(self, start_sample: int, stop_sample: int) -> list[int]:
        return [sample for sample in self._known(start_sample) if start_sample <= sample < stop_sample]

    def _state_at(self, sample: int) -> RadioState | None:
        """The state that a reader would find for this sample."""
        known = self._known(sample)
        latest = max((other for other in known if other <= sample), default=None)
        if latest is None:
            return None
        if latest not in self._waiting and not (self._folder / self._name_of(latest)).exists():
            # Someone has moved the metadata away.
            for other in [other for other in known if other not in self._waiting]:
                if not (self._folder / self._name_of(other)).exists():
                    del known[other]
            return self._state_at(sample)
        return self._entry(latest).state

    def _entry(self, sample: int) -> Entry:
        known = self._known(sample)
        known[sample] = entry = known[sample] or self._read(sample)
        return entry

    def _read(self, sample: int) -> Entry:
        with contextlib.suppress(DamagedFile), opened(self._folder / self._name_of(sample)) as file:
            group = file[str(sample)]
            names = (field.name for field in dataclasses.fields(RadioState) if field.name in group)
            state = RadioState(**{name: group[name][()].item() for name in names})
            return Entry(state, int(group["lost_samples"][()]), group["lost_cause"][()].decode())
        return Entry(RadioState())

    def _known(self, sample: int) -> dict[int, Entry | None]:
        hour = self._hour_of(sample)
        if hour not in self._hours:
            paths = sorted((self._folder / self._name_of(sample).parent).glob("metadata@*.h5"))
            self._hours[hour] = {int(key): None for path in paths for key in self._keys_of(path) if key.isdecimal()}
            for path in (path for path in paths if not path.exists()):
                # Without an entry in place of a damaged file, the state before it would seem to go on.
                self._set(int(path.stem.partition("@")[2]) * self._rate_hz, Entry(RadioState()))
        return self._hours[hour]

    def _keys_of(self, path: Path) -> list[str]:
        with contextlib.suppress(DamagedFile, ValueError):
            verify(path)
            with opened(path) as file:
                return list(file)
        if self._on_damage:
            self._on_damage(path)
        return []

    def _hour_of(self, sample: int) -> int:
        return sample // self._rate_hz // SECONDS_PER_HOUR

    def _name_of(self, sample: int) -> Path:
        second = sample // self._rate_hz // _FILE_SECONDS * _FILE_SECONDS
        return Path(subfolder_name(second, SECONDS_PER_HOUR), f"metadata@{second}.h5")


def _fields_of(entry: Entry) -> dict[str, Any]:
    return dataclasses.asdict(entry.state) | {
        "timing_quality": int(entry.state.timing_quality),
        # The name that Digital RF's own tools look for.
        "center_frequencies": np.array([entry.state.center_frequency_hz]),
        "lost_samples": entry.lost_samples,
        "lost_cause": entry.lost_cause,
    }
