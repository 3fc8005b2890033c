"""Writes one antenna's samples as Digital RF with true gaps, for programs that have no site and need no recorder."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from rxstream.storage.level0.channel_folder import ChannelFolder, file_of
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.recovery import recover
from rxstream.storage.level0.seconds import Gatherer, Second
from rxstream.storage.level0.set_aside import SetAside

__all__ = ["ChannelWriter", "file_of"]


class ChannelWriter:
    """``on_gap`` hears of every break in the recording before the sample after it is written, and ``on_file`` of
    every finished file's second. ``next_sample`` is one past the last sample taken, in this run or an earlier one.
    """

    def __init__(
        self, folder: Path, sample_rate_hz: int, on_gap: Callable[[int, int, str], None], on_file: Callable[[int], None]
    ) -> None:
        keep_damaged = SetAside(folder, sample_rate_hz).keep_damaged
        self._folder, self._on_gap, self._on_file = ChannelFolder(folder, sample_rate_hz, keep_damaged), on_gap, on_file
        self._gatherer = Gatherer(0, sample_rate_hz)
        self.next_sample = self._written_until = recover(self._folder, keep_damaged).stop_sample
        #: Why the samples from ``next_sample`` on are missing, where the writer knows better than the radio.
        self.own_cause = "recorder stopped"

    def write(self, start_sample: int, samples: np.ndarray, state: RadioState, gap_cause: str) -> int:
        """Take int16 (sample, 2), less what is already recorded, and return the count. Raises ``OSError``."""
        first = max(start_sample, self.next_sample or 0)
        fresh = samples[first - start_sample :].copy()
        if len(fresh):
            cause, self.own_cause, self.next_sample = self.own_cause or gap_cause, "", first + len(fresh)
            self._write(self._gatherer.add(first, fresh, state, cause))
        return len(fresh)

    def close(self) -> None:
        """Finish the open file. The rest of its second can then not be recorded."""
        self._write(self._gatherer.finish())

    def _write(self, seconds: list[Second]) -> None:
        for second in (second for second in seconds if not self._folder.file_of(second.unix_s).exists()):
            stop_sample = self._written_until or second.start_sample
            self._folder.write(second, stop_sample)
            for run in second.runs:
                if run.start_sample > stop_sample:
                    self._on_gap(stop_sample, run.start_sample, run.gap_cause)
                self._written_until = stop_sample = run.stop_sample
            self._on_file(second.unix_s)
