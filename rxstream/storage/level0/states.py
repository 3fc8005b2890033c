"""Digital Metadata beside each channel: its radio's tuning and lock, and the losses before a sample.

There is an entry at every change, after every gap and at the first sample of every hour, so one hour's folder is
enough to know the state of any of its samples.
"""

import bisect
import contextlib
import dataclasses
import functools
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from rxstream.products import IqBlock, Timing
from rxstream.storage.level0.channel import DamagedFile, opened, passing_over_damage, subfolder_name
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.sigmf_channel import SigmfChannel
from rxstream.timebase import SECONDS_PER_HOUR

_FILE_SECONDS = 60
_PROPERTIES = "dmd_properties.h5"


@dataclasses.dataclass(frozen=True)
class RadioState:
    """The fields of an ``IqBlock`` that describe its radio."""

    timing_quality: int = Timing.UNKNOWN
    opened_at: int = 0
    center_frequency_hz: float = 0.0
    tuned_frequency_hz: float = 0.0
    reference_locked: int = 0
    gps_fix: int = 0

    @classmethod
    def of(cls, block: IqBlock) -> Self:
        return cls(*(getattr(block, field.name) for field in dataclasses.fields(cls)))


class StateWriter:
    """Gathers entries, and puts them in place whole at each ``flush``."""

    def __init__(self, channel_folder: Path, sample_rate_hz: int) -> None:
        self._folder, self._staging = channel_folder / "metadata", channel_folder / ".metadata.tmp"
        self._rate_hz = sample_rate_hz
        self._waiting: dict[int, dict[str, Any]] = {}
        self._last: tuple[int, RadioState] | None = None

    def note(self, sample: int, state: RadioState, lost_samples: int, lost_cause: str) -> None:
        current = (sample // self._rate_hz // SECONDS_PER_HOUR, state)
        if lost_samples or current != self._last:
            self._last = current
            self._waiting[sample] = dataclasses.asdict(state) | {
                "timing_quality": int(state.timing_quality),
                # The name that Digital RF's own tools look for.
                "center_frequencies": np.array([state.center_frequency_hz]),
                "lost_samples": lost_samples,
                "lost_cause": lost_cause if lost_samples else "",
            }

    def flush(self) -> None:
        """Digital Metadata changes its files in place, which a kill would tear; so it is given copies."""
        if not self._waiting:
            return
        import digital_rf

        waiting, self._waiting, last, self._last = self._waiting, {}, self._last, None
        shutil.rmtree(self._staging, ignore_errors=True)
        names = {self._name_of(sample) for sample in waiting}
        for name in names:
            for top in (self._staging, self._folder):
                (top / name).parent.mkdir(parents=True, exist_ok=True)
            if (self._folder / name).exists():
                with opened(shutil.copyfile(self._folder / name, self._staging / name)) as file:
                    waiting = {sample: entry for sample, entry in waiting.items() if str(sample) not in file}
        if waiting:
            writer = digital_rf.DigitalMetadataWriter(
                str(self._staging), SECONDS_PER_HOUR, _FILE_SECONDS, self._rate_hz, 1, "metadata"
            )
            writer.write(list(waiting), list(waiting.values()))
            for name in names if (self._folder / _PROPERTIES).exists() else (Path(_PROPERTIES), *names):
                (self._staging / name).replace(self._folder / name)
        shutil.rmtree(self._staging)
        self._last = last

    def _name_of(self, sample: int) -> Path:
        second = sample // self._rate_hz // _FILE_SECONDS * _FILE_SECONDS
        return Path(subfolder_name(second, SECONDS_PER_HOUR), f"metadata@{second}.h5")


def stated_frequency_hz(channel: AnyChannel) -> float | None:
    """The centre frequency in a channel's own first metadata, as Digital RF's tools, SigMF and we all write it."""
    if isinstance(channel, SigmfChannel):
        return channel.center_frequency_hz
    for path in sorted(channel.folder.glob("metadata/*/metadata@*.h5"))[:1]:
        with contextlib.suppress(DamagedFile), opened(path) as file:
            return next((float(np.ravel(entry["center_frequencies"])[0]) for entry in file.values()), None)
    return None


class StateReader:
    """Samples from another recorder have the unknown state."""

    def __init__(self, channel_folder: Path, sample_rate_hz: int, on_damage: Callable[[str], None]) -> None:
        self._folder, self._rate_hz, self._on_damage = channel_folder / "metadata", sample_rate_hz, on_damage
        self._entries = functools.lru_cache(2)(self._read_hour)

    def split(self, start_sample: int, stop_sample: int) -> Iterator[tuple[int, int, RadioState]]:
        """The range, which lies within one hour, cut wherever the state changes."""
        samples, states = self._entries(start_sample // self._rate_hz // SECONDS_PER_HOUR * SECONDS_PER_HOUR)
        first, last = bisect.bisect_right(samples, start_sample), bisect.bisect_left(samples, stop_sample)
        edges = [start_sample, *samples[first:last], stop_sample]
        yield from zip(edges, edges[1:], states[first - 1 :], strict=False)

    def _read_hour(self, hour: int) -> tuple[list[int], list[RadioState]]:
        entries = {-1: RadioState()}
        for path in (self._folder / subfolder_name(hour, SECONDS_PER_HOUR)).glob("metadata@*.h5"):
            with passing_over_damage(self._on_damage), opened(path) as file:
                for sample, group in file.items():
                    if "timing_quality" in group:
                        names = (field.name for field in dataclasses.fields(RadioState) if field.name in group)
                        entries[int(sample)] = RadioState(**{name: group[name][()].item() for name in names})
        return sorted(entries), [entries[sample] for sample in sorted(entries)]
