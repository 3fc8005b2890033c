"""Digital Metadata beside each channel: its radio's tuning and lock, and the losses before a sample.

There is an entry at every change, after every gap and at the first sample of every hour, so one hour's folder is
enough to know the state of any of its samples.
"""

import bisect
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rxstream.storage.level0.channel import DamagedFile, opened, passing_over_damage, subfolder_name
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.sigmf_channel import SigmfChannel
from rxstream.storage.level0.state_writer import StateWriter
from rxstream.timebase import SECONDS_PER_HOUR

__all__ = ["RadioState", "StateReader", "StateWriter", "stated_frequency_hz"]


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
