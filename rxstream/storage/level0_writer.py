"""Writes one antenna's samples as Digital RF with true gaps."""

from pathlib import Path

import digital_rf
import numpy as np

from rxstream.errors import UserError
from rxstream.timebase import SECONDS_PER_HOUR

#: A kill loses the open file, so files are short.
FILE_SECONDS = 1


class ChannelWriter:
    """Takes samples in time order, and passes over those whose time is already written."""

    def __init__(self, folder: Path, sample_rate_hz: int) -> None:
        self.folder = folder
        self._sample_rate_hz = sample_rate_hz
        self._writer: digital_rf.DigitalRFWriter | None = None
        self._origin = 0
        self.next_sample = 0

    def write(self, start_sample: int, samples: np.ndarray) -> int:
        """Write (sample, 2) int16, and return how many samples were new."""
        skipped = max(0, self.next_sample - start_sample)
        if skipped >= len(samples):
            return 0
        if self._writer is None:
            self._open(start_sample + skipped)
        assert self._writer is not None
        self._writer.rf_write(samples[skipped:], start_sample + skipped - self._origin)
        self.next_sample = start_sample + len(samples)
        return len(samples) - skipped

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def _open(self, start_sample: int) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._origin = start_sample
        try:
            # Continuous mode would hide every gap under padding.
            self._writer = digital_rf.DigitalRFWriter(
                str(self.folder),
                np.int16,
                SECONDS_PER_HOUR,
                1000 * FILE_SECONDS,
                start_sample,
                self._sample_rate_hz,
                1,
                is_continuous=False,
                marching_periods=False,
            )
        except (RuntimeError, ValueError):
            raise UserError(f"{self.folder}: holds a recording of another rate or layout; use another folder") from None
