"""Where a code comes from: a seed, a site file, a list of chips or a waveform file."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rxstream.config import load_radar
from rxstream.config.codes import MAX_CHIPS, MAX_WAVEFORM_BYTES, chips_from_seed, parse_chips
from rxstream.config.textfile import read_bytes, read_text
from rxstream.config.waveform_file import binary_levels
from rxstream.errors import UserError
from rxstream_tools.design.code.waveform import FILE_DTYPE, Waveform

# ICEBEAR's, for what neither the file nor an option gives.
_CHIP_RATE_HZ = 100_000
_SAMPLES_PER_CHIP = 8


@dataclass(frozen=True, eq=False)
class CodeSource:
    """The chips, as +1 and -1, and whatever else their origin tells."""

    name: str
    chips: np.ndarray
    seed: int | None = None
    chip_rate_hz: float | None = None
    waveform_rate_hz: float | None = None
    samples_per_chip: int | None = None
    smoothing_samples: int | None = None
    waveform_content: bytes | None = None

    def waveform(self, chip_rate_hz: float | None, rate_hz: float | None, smoothing_samples: int | None) -> Waveform:
        """The arguments are the user's wishes, and come before the source's own values."""
        if self.samples_per_chip and not chip_rate_hz:
            chip_rate_hz = (rate_hz or _CHIP_RATE_HZ * _SAMPLES_PER_CHIP) / self.samples_per_chip
        chip_rate_hz = chip_rate_hz or self.chip_rate_hz or _CHIP_RATE_HZ
        rate_hz = rate_hz or self.waveform_rate_hz or chip_rate_hz * (self.samples_per_chip or _SAMPLES_PER_CHIP)
        per_chip = round(rate_hz / chip_rate_hz)
        if not math.isclose(per_chip * chip_rate_hz, rate_hz):
            raise UserError(
                f"{self.name}: --waveform-rate-hz is {rate_hz:.10g}; make it a whole multiple of {chip_rate_hz:.10g}, "
                "the chip rate"
            )
        if per_chip * self.chips.size * FILE_DTYPE.itemsize > MAX_WAVEFORM_BYTES:
            raise UserError(
                f"{self.name}: the waveform would be over {MAX_WAVEFORM_BYTES // 2**20} MiB; lower --waveform-rate-hz"
            )
        own_smoothing = self.smoothing_samples if per_chip == self.samples_per_chip else None
        smoothing_samples = smoothing_samples or own_smoothing or per_chip | 1
        # An even mean has no centre, and a longer one turns the sign of a lone chip.
        if smoothing_samples % 2 == 0 or smoothing_samples >= 2 * per_chip:
            raise UserError(
                f"{self.name}: --smoothing-samples is {smoothing_samples}; give an odd number up to {2 * per_chip - 1}"
            )
        return Waveform(self.chips, chip_rate_hz, per_chip, smoothing_samples)


def chips_of(signs: str) -> np.ndarray:
    return np.where(np.frombuffer(signs.encode(), np.uint8) == ord("+"), 1, -1).astype(np.int8)


def from_seed(seed: int, length: int) -> CodeSource:
    return CodeSource(f"seed {seed}", chips_of(chips_from_seed(seed, length)), seed=seed)


def from_site(path: Path) -> CodeSource:
    site = load_radar(path)
    site.require_code()
    return CodeSource(
        str(path), site.chips, chip_rate_hz=site.code.chip_rate_hz, waveform_rate_hz=site.code.waveform_rate_hz
    )


def from_file(path: Path) -> CodeSource:
    """A waveform is told from a list by its content, since ICEBEAR's binary file ends in .txt."""
    if path.suffix.lower() in (".toml", ".yml", ".yaml"):
        return from_site(path)
    content = read_bytes(path, MAX_WAVEFORM_BYTES)
    if _is_waveform(content):
        return _from_waveform(path, content)
    try:
        return CodeSource(str(path), chips_of(parse_chips(read_text(path))))
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    except UserError as error:
        raise UserError(f"{error}, or give a binary phase waveform as whole complex64 samples") from None


def _is_waveform(content: bytes) -> bool:
    """Text that is read as floats does not swing evenly about zero."""
    if not content or len(content) % FILE_DTYPE.itemsize:
        return False
    samples = np.frombuffer(content, FILE_DTYPE)
    if not np.isfinite(samples).all():
        return False
    parts = samples.view("<f4")
    low, high = float(parts.min()), float(parts.max())
    return 0 < high / 2 < -low < high * 2


def _from_waveform(path: Path, content: bytes) -> CodeSource:
    levels = binary_levels(path, content)
    # A sample that falls right on a zero crossing joins the chip after it.
    positive = np.where(levels == 0, np.roll(levels, -1), levels) > 0
    edges = np.flatnonzero(positive != np.roll(positive, 1))
    per_chip = int(np.gcd.reduce(np.diff(edges, append=edges[0] + levels.size)))
    strengths = np.abs(levels)
    peak = float(strengths.max())
    # A filter that is not centred delays every edge alike.
    centres = np.roll(positive, -(edges[0] % per_chip))[per_chip // 2 :: per_chip]
    if per_chip == 1 and strengths.min() < peak / 2:
        raise UserError(f"{path}: its chips are not all a whole number of samples long; give a list of the chips")
    if centres.size > MAX_CHIPS:
        raise UserError(f"{path}: holds {centres.size} chips; give at most {MAX_CHIPS}")
    # Beside an edge, a running mean of n samples leaves 1/n.
    smoothing = round(peak / max(float(strengths.min()), peak / (4 * per_chip)))
    return CodeSource(
        str(path),
        np.where(centres, 1, -1).astype(np.int8),
        samples_per_chip=per_chip,
        smoothing_samples=smoothing if smoothing % 2 and smoothing < 2 * per_chip else None,
        waveform_content=content,
    )
