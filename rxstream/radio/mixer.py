"""Moves a burst's samples to the site's centre frequency, with their phase referred to the Unix epoch."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

#: One short of the type's negative limit, which Digital RF uses as padding.
FULL_SCALE_COUNTS = 32_767


class Mixer:
    """Turns a burst's samples as if the radio had multiplied by exp(-2πj centre t).

    The radio multiplies by exp(-2πj (lo t + (tuned - lo) (t - start))). Only its down-converter starts afresh with a
    burst; a local oscillator, at ``lo_hz``, runs on. That oscillator's own phase is unknown, and stays in the samples.
    """

    def __init__(
        self,
        tuned_hz: Sequence[Fraction],
        center_hz: Fraction,
        rate_hz: int,
        burst_sample: int,
        longest_samples: int,
        lo_hz: Sequence[Fraction] = (),
    ) -> None:
        # Exact fractions, because the centre frequency has made 1e17 turns since the epoch.
        self._turns_at_start = [
            (lo - center_hz) * burst_sample / rate_hz % 1 for lo in lo_hz or [Fraction(0)] * len(tuned_hz)
        ]
        self._turns_per_sample = [(tuned - center_hz) / rate_hz for tuned in tuned_hz]
        self._burst_sample = burst_sample
        turns = np.outer(np.array(self._turns_per_sample, float), np.arange(longest_samples))
        self._ramps = np.exp(2j * np.pi * turns).astype(np.complex64)
        self._stop_sample: int | None = None
        self._last_raw = self._last_mixed = np.zeros(len(tuned_hz), np.int32)

    def mix(self, start_sample: int, raw: np.ndarray) -> np.ndarray:
        """Takes and gives int16 of shape (channel, sample, 2)."""
        count, elapsed = raw.shape[1], start_sample - self._burst_sample
        phases = zip(self._turns_at_start, self._turns_per_sample, strict=True)
        turns = np.array([(at_start + step * elapsed) % 1 for at_start, step in phases], float)
        parts = raw.astype(np.float32, order="C")
        voltages = parts.view(np.complex64)[..., 0]
        voltages *= self._ramps[:, :count]
        voltages *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
        if raw.max() >= FULL_SCALE_COUNTS or raw.min() <= -FULL_SCALE_COUNTS:
            _keep_clipping(raw, parts)
        mixed = np.clip(np.rint(parts, out=parts), -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS, out=parts).astype(np.int16)
        self._keep_fills(start_sample, np.ascontiguousarray(raw).view(np.int32)[..., 0], mixed.view(np.int32)[..., 0])
        return mixed

    def _keep_fills(self, start_sample: int, raw: np.ndarray, mixed: np.ndarray) -> None:
        """A repeated sample stays repeated. A stuck output would otherwise become a slow tone, and pass as data."""
        if start_sample == self._stop_sample:
            mixed[:, 0] = np.where(raw[:, 0] == self._last_raw, self._last_mixed, mixed[:, 0])
        for row, repeats in zip(mixed, raw[:, 1:] == raw[:, :-1], strict=True):
            if repeats.any():
                row[1:] = row[np.maximum.accumulate(np.where(repeats, 0, np.arange(1, len(row))))]
        self._stop_sample = start_sample + raw.shape[1]
        self._last_raw, self._last_mixed = raw[:, -1].copy(), mixed[:, -1].copy()


def _keep_clipping(raw: np.ndarray, parts: np.ndarray) -> None:
    """Turning can bring a clipped sample inside the range, so its larger part goes back to full scale."""
    channels, samples = np.nonzero(((raw >= FULL_SCALE_COUNTS) | (raw <= -FULL_SCALE_COUNTS)).any(axis=-1))
    larger = (channels, samples, np.abs(parts[channels, samples]).argmax(axis=-1))
    parts[larger] = np.copysign(FULL_SCALE_COUNTS, parts[larger])
