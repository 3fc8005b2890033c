"""Writes a channel's Digital Metadata, which ``states`` describes and reads."""

import dataclasses
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from rxstream.storage.level0.channel import opened, subfolder_name
from rxstream.storage.level0.radio_state import RadioState
from rxstream.timebase import SECONDS_PER_HOUR

_FILE_SECONDS = 60
_PROPERTIES = "dmd_properties.h5"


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
