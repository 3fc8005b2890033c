"""Writes one antenna's samples as Digital RF with true gaps. It never changes a finished file."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import digital_rf
import numpy as np

from rxstream.errors import UserError
from rxstream.storage.level0.channel import PROPERTIES, Channel, DamagedFile, subfolder_name
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.state_writer import StateWriter
from rxstream.timebase import SECONDS_PER_HOUR

#: After this many seconds of nothing but old samples, it is the writer's own time that is wrong.
_STALE_SECONDS = 2


def file_of(channel_folder: Path, second: int) -> Path:
    """A kill loses the open file, so each holds just one second."""
    return channel_folder / subfolder_name(second, SECONDS_PER_HOUR) / f"rf@{second}.000.h5"


class ChannelWriter:
    """``on_gap`` hears of every break in the recording before the sample after it is written, and ``on_file`` of
    every finished file's second. ``next_sample`` is one past the last sample recorded, in this run or an earlier one.
    """

    def __init__(
        self, folder: Path, sample_rate_hz: int, on_gap: Callable[[int, int, str], None], on_file: Callable[[int], None]
    ) -> None:
        self._folder, self._rate_hz, self._on_gap, self._on_file = folder, sample_rate_hz, on_gap, on_file
        self._states = StateWriter(folder, sample_rate_hz)
        self._writer: digital_rf.DigitalRFWriter | None = None
        self._origin = self._stale_samples = self._open_from = 0
        self._channel: Channel | None = None
        self._open_second: int | None = None
        self.next_sample = self._recover()
        #: Why the samples from ``next_sample`` on are missing, where the writer knows better than the radio.
        self.own_cause = "recorder stopped"

    def write(self, start_sample: int, samples: np.ndarray, state: RadioState, gap_cause: str) -> int:
        """Write int16 (sample, 2), less what is already recorded, and return the count. Raises ``OSError``."""
        stop_sample = start_sample + len(samples)
        if self.next_sample is not None and stop_sample <= self.next_sample:
            self._stale_samples += len(samples)
            if self._stale_samples <= _STALE_SECONDS * self._rate_hz:
                return 0
            self.close()
            self._on_gap(max(0, stop_sample - self._stale_samples), start_sample, "time went back")
            self.next_sample = None
        self._stale_samples = written = 0
        first = max(start_sample, self.next_sample or 0)
        for second in range(first // self._rate_hz, (stop_sample - 1) // self._rate_hz + 1):
            start, stop = max(first, second * self._rate_hz), min(stop_sample, (second + 1) * self._rate_hz)
            if second == self._open_second or not file_of(self._folder, second).exists():
                self._append(start, samples[start - start_sample : stop - start_sample], state, gap_cause)
                written += stop - start
        return written

    def close(self) -> None:
        """Finish the open file. The rest of its second can then not be recorded."""
        if self._writer is not None:
            with contextlib.suppress(OSError, DamagedFile):
                self._states.flush()
            self._writer.close()
            self._writer = None
            self._finish_file()

    def _append(self, start_sample: int, samples: np.ndarray, state: RadioState, gap_cause: str) -> None:
        second, cause = start_sample // self._rate_hz, self.own_cause or gap_cause
        lost = 0 if self.next_sample is None else start_sample - self.next_sample
        try:
            if second != self._open_second:
                # Metadata first, so that no finished file lacks it.
                self._states.flush()
            if self._writer is None:
                self._writer, self._origin = self._open(start_sample), start_sample
            if lost:
                self._on_gap(start_sample - lost, start_sample, cause)
            self._states.note(start_sample, state, lost, cause)
            self._writer.rf_write(samples, start_sample - self._origin)
        except (OSError, RuntimeError, DamagedFile) as error:
            self.close()
            self.next_sample, self.own_cause = self._recover(), "write failed"
            raise OSError(f"{self._folder}: {error}") from None
        if second != self._open_second:
            self._finish_file()
            self._open_second, self._open_from = second, start_sample
        self.next_sample, self.own_cause = start_sample + len(samples), ""

    def _finish_file(self) -> None:
        """Digital RF gives a file its final name even if the disk filled under it, so each is opened once."""
        second, self._open_second = self._open_second, None
        if second is None or self.next_sample is None:
            return
        with contextlib.suppress(DamagedFile):
            self._channel = self._channel or Channel(self._folder)
            if list(self._channel.read(self.next_sample - 1, self.next_sample)):
                self._on_file(second)
                return
        with contextlib.suppress(OSError):
            file_of(self._folder, second).unlink()
        self._on_gap(self._open_from, self.next_sample, "write failed")

    def _open(self, start_sample: int) -> digital_rf.DigitalRFWriter:
        self._folder.mkdir(parents=True, exist_ok=True)
        # Continuous mode would hide every gap under padding.
        options = {"is_continuous": False, "marching_periods": False}
        return digital_rf.DigitalRFWriter(
            str(self._folder), np.int16, SECONDS_PER_HOUR, 1000, start_sample, self._rate_hz, 1, **options
        )

    def _recover(self) -> int | None:
        """Clear away what a kill left, and find where the recording ends."""
        if not (self._folder / PROPERTIES).exists():
            return None
        subfolders = sorted(self._folder.glob("????-??-??T??-??-??"))
        try:
            channel = Channel(self._folder)
        except DamagedFile:
            if subfolders:
                raise
            # Killed while writing it, before any sample.
            (self._folder / PROPERTIES).unlink()
            return None
        if not channel.has_layout(self._rate_hz, SECONDS_PER_HOUR, 1000):
            raise UserError(
                f"{self._folder}: holds a recording of another rate or layout; move it, or change output.directory"
            )
        torn = sorted(path for subfolder in subfolders[-2:] for path in subfolder.glob("tmp.rf@*.000.h5"))
        for path in torn:
            path.unlink()
        for file_ms in channel.file_times_ms(newest_first=True):
            try:
                return channel.bounds(file_ms)[1]
            except DamagedFile:
                continue
        return int(torn[0].name.removeprefix("tmp.rf@").partition(".")[0]) * self._rate_hz if torn else None
