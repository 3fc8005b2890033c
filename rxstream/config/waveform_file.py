"""Reads a transmit waveform, and refuses one that the binary decoder would not match."""

import logging
import math
from pathlib import Path

import numpy as np

from rxstream.errors import UserError

logger = logging.getLogger(__name__)

#: Of the power. This much costs 0.09 dB.
_MOST_QUADRATURE_SHARE = 0.02
#: A filtered edge passes through zero, but spends far less of its time there than this.
_QUIET_LEVEL, _MOST_QUIET_SHARE = 0.02, 0.05
#: Under this share of the peak, a sample's sign is that of rounding errors.
_LEAST_LEVEL = 1e-5
#: Lost by taking all chips to be equally strong. ICEBEAR's filtered chips lose 0.4 dB.
_WARNED_LOSS_DB, _MOST_LOSS_DB = 0.8, 3.0
_CURE = "only a continuous code with phases of 0° and 180° can be decoded, so give one of those"


def binary_levels(path: Path, content: bytes) -> np.ndarray:
    """The real level of each complex64 sample, with a peak of 1, after any constant phase is taken out."""
    samples = np.frombuffer(content, "<c8")
    peak = max(np.abs(samples.real).max(), np.abs(samples.imag).max())
    if not (np.isfinite(samples).all() and peak > 0):
        raise _not_a_waveform(path)
    samples = samples / peak
    # Squaring removes the code. The phase that is left lies within 90°, so a real waveform keeps its signs.
    samples *= np.exp(-0.5j * np.angle(np.sum(samples**2))).astype(np.complex64)
    quadrature_share = np.sum(samples.imag**2) / np.sum(np.abs(samples) ** 2)
    levels = samples.real / np.abs(samples.real).max()
    if not levels.min() < 0 < levels.max():
        raise _not_a_waveform(path)
    if quadrature_share > _MOST_QUADRATURE_SHARE:
        raise UserError(f"{path}: is complex, with {quadrature_share:.0%} of its power in quadrature; {_CURE}")
    if (quiet_share := np.mean(np.abs(levels) < _QUIET_LEVEL)) > _MOST_QUIET_SHARE:
        raise UserError(f"{path}: is pulsed, and off for {quiet_share:.0%} of the time; {_CURE}")
    return levels


def sampled_chips(path: Path, content: bytes, step: int) -> tuple[np.ndarray, int]:
    """Whether each chip is positive, and the receiver samples in a chip. ``step`` values make one such sample."""
    if not content or len(content) % (8 * step):
        raise UserError(f"{path}: {len(content)} bytes is not a whole number of receiver samples; is it complex64?")
    # ICEBEAR takes the last value of each step.
    levels = binary_levels(path, content)[step - 1 :: step]
    if (weakest := np.abs(levels)).min() < _LEAST_LEVEL:
        raise UserError(f"{path}: is zero at sample {(weakest.argmin() + 1) * step}, as if pulsed; {_CURE}")
    edges = np.flatnonzero(np.diff(levels > 0)) + 1
    if not edges.size:
        raise _not_a_waveform(path)
    samples_per_chip = int(np.gcd.reduce(np.append(edges, levels.size)))
    chips = levels.reshape(-1, samples_per_chip).mean(axis=1, dtype=float)
    loss_db = 10 * math.log10(np.mean(chips**2) / np.mean(np.abs(chips)) ** 2)
    if loss_db > _MOST_LOSS_DB:
        raise UserError(f"{path}: its chips differ so in strength that their signs lose {loss_db:.1f} dB; {_CURE}")
    if loss_db > _WARNED_LOSS_DB:
        logger.warning("%s: its chips differ in strength, and decoding by their signs loses %.1f dB", path, loss_db)
    return chips > 0, samples_per_chip


def _not_a_waveform(path: Path) -> UserError:
    return UserError(f"{path}: is not a binary phase waveform in complex64; give a text list as chips_file")
