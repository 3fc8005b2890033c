"""The transmit waveform: each chip held for some samples, then a centred, circular running mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

#: Little-endian complex64 with no header, as ICEBEAR's transmitter reads it.
FILE_DTYPE = np.dtype("<c8")


@dataclass(frozen=True, eq=False)
class Waveform:
    chips: np.ndarray
    chip_rate_hz: float
    samples_per_chip: int
    smoothing_samples: int

    @property
    def rate_hz(self) -> float:
        return self.chip_rate_hz * self.samples_per_chip

    @cached_property
    def levels(self) -> np.ndarray:
        """One period, float32."""
        held = np.repeat(self.chips, self.samples_per_chip).astype(np.float32)
        width = self.smoothing_samples
        # The sums are whole numbers. Rounding them removes the filter's own error, so the bytes are the same anywhere.
        return np.rint(uniform_filter1d(held, width, mode="wrap") * width) / np.float32(width)

    def file_content(self) -> bytes:
        return self.levels.astype(FILE_DTYPE).tobytes()
