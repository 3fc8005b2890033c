"""The transmitter's binary phase code: from a seed, a list of chips or ICEBEAR's waveform file."""

import hashlib
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rxstream.config.schema import FieldProblem, RelativePath, Table
from rxstream.config.textfile import SPREADSHEET_ERROR, read_bytes, read_text
from rxstream.errors import UserError

MAX_CHIPS = 2_000_000
MAX_WAVEFORM_BYTES = 256 * 2**20


class Code(Table):
    """The ``[code]`` table. Exactly one of ``seed``, ``chips``, ``chips_file`` and ``waveform_file`` is given."""

    chip_rate_hz: float | None = Field(None, gt=0, description="Chips a second; a waveform file implies it")
    seed: int | None = Field(None, ge=0, description="Makes `length` pseudo-random chips")
    length: int | None = Field(None, ge=2, le=MAX_CHIPS, description="Chips in one period; needed with `seed`")
    chips: str | None = Field(None, description='A list of 1 and -1 (or 1 and 0), or text such as "++-+"')
    chips_file: RelativePath | None = Field(None, description="A text file that holds such a list")
    waveform_file: RelativePath | None = Field(None, description="One period of the waveform, binary complex64")
    waveform_rate_hz: float | None = Field(None, gt=0, description="Sample rate of `waveform_file`")

    @field_validator("chips", mode="before")
    @classmethod
    def _to_signs(cls, chips: Any) -> Any:
        if isinstance(chips, list | tuple):
            return _signs_from_words([str(chip) for chip in chips])
        return parse_chips(chips) if isinstance(chips, str) else chips

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = ("seed", "chips", "chips_file", "waveform_file")
        if sum(getattr(self, source) is not None for source in sources) != 1:
            raise ValueError(f"give exactly one of {', '.join(sources)}")
        if self.seed is not None and self.length is None:
            raise FieldProblem("length", "is missing; a seed needs the number of chips")
        rate_key = "waveform_rate_hz" if self.waveform_file else "chip_rate_hz"
        if getattr(self, rate_key) is None:
            raise FieldProblem(rate_key, "is missing; add it")
        return self

    def resolved(self, sample_rate_hz: int) -> "Code":
        """The same code with its chips written out, so that it depends on no other file."""
        chip_rate_hz, chips = self.chip_rate_hz, self.chips or ""
        if self.seed is not None:
            chips = chips_from_seed(self.seed, self.length or 0)
        elif self.chips_file:
            try:
                chips = parse_chips(read_text(self.chips_file))
            except (ValueError, UserError) as error:
                named = error if isinstance(error, UserError) else f"{self.chips_file}: {error}"
                raise FieldProblem("code.chips_file", str(named)) from None
        elif self.waveform_file:
            chips, chip_rate_hz = self._read_waveform(self.waveform_file, sample_rate_hz)
        if self.length not in (None, len(chips)):
            raise FieldProblem("code.length", f"is {self.length}, but the code has {len(chips)} chips; correct it")
        return Code(chip_rate_hz=chip_rate_hz, chips=chips, waveform_rate_hz=self.waveform_rate_hz)

    def _read_waveform(self, path: Path, sample_rate_hz: int) -> tuple[str, float]:
        step = (self.waveform_rate_hz or 0) / sample_rate_hz
        if not step.is_integer():
            raise FieldProblem("code.waveform_rate_hz", "must be a whole multiple of radar.sample_rate_hz")
        try:
            signs = _waveform_signs(path, int(step))
        except UserError as error:
            raise FieldProblem("code.waveform_file", str(error)) from None
        edges = np.flatnonzero(np.diff(signs)) + 1
        samples_per_chip = int(np.gcd.reduce(np.append(edges, signs.size)))
        chip_rate_hz = sample_rate_hz / samples_per_chip
        if self.chip_rate_hz not in (None, chip_rate_hz):
            raise FieldProblem("code.chip_rate_hz", f"{path} has {chip_rate_hz:g} chips a second; remove this key")
        return _signs_from_bits(signs[::samples_per_chip]), chip_rate_hz


def chips_from_seed(seed: int, length: int) -> str:
    """The first bits of SHAKE-256 of the decimal seed. Unlike NumPy's generators, that can never change."""
    digest = hashlib.shake_256(str(seed).encode()).digest(-(-length // 8))
    return _signs_from_bits(np.unpackbits(np.frombuffer(digest, np.uint8))[:length] == 1)


def parse_chips(text: str) -> str:
    """Read chips separated by spaces, commas, semicolons or lines, under an optional title, as ``"++-+"``."""
    if failed := SPREADSHEET_ERROR.search(text):
        raise ValueError(f"holds {failed[0]} in place of a chip; mend that cell")
    lines = [line.partition("#")[0] for line in text.splitlines()]
    first = next((number for number, line in enumerate(lines) if not _is_title(line)), len(lines))
    # "1,0" is two chips, unless semicolons or line ends alone separate numbers that all end in ",0".
    body = "\n".join(lines[first:])
    words = re.findall(r"[^\s;\"'\[\]]+", body)
    if not (len(words) > 1 and all(re.fullmatch(r"[+-]?[01],0+", word) for word in words)):
        words = re.findall(r"[^\s,;\"'\[\]]+", body)
    if all(set(word) <= set("+-") for word in words) or (len(words) == 1 and set(words[0]) <= set("01")):
        words = list("".join(words))
    return _signs_from_words(words)


def _is_title(line: str) -> bool:
    return not line.strip(" \t,;") or bool(re.search(r"[^\W\deE]", line))


def _signs_from_words(words: list[str]) -> str:
    if not 2 <= len(words) <= MAX_CHIPS:
        raise ValueError(f"holds {len(words)} chips; give 2 to {MAX_CHIPS}")
    levels = {word: _level(word) for word in set(words)}
    for word in words:
        if levels[word] not in (1, 0, -1):
            raise ValueError(f"chip {words.index(word) + 1} is {word[:20]!r}; write 1 and -1, or 1 and 0")
    if {0, -1} <= set(levels.values()):
        raise ValueError("holds both 0 and -1; write 1 and -1, or 1 and 0")
    return "".join("+" if levels[word] == 1 else "-" for word in words)


def _level(word: str) -> float | None:
    try:
        return float(word + "1" if word in ("+", "-") else word.replace(",", "."))
    except ValueError:
        return None


def _signs_from_bits(positive: np.ndarray) -> str:
    return np.where(positive, ord("+"), ord("-")).astype(np.uint8).tobytes().decode()


def _waveform_signs(path: Path, step: int) -> np.ndarray:
    """Whether the waveform is positive at each receiver sample, taken where ICEBEAR takes it."""
    content = read_bytes(path, MAX_WAVEFORM_BYTES)
    if not content or len(content) % (8 * step):
        raise UserError(f"{path}: {len(content)} bytes is not a whole number of receiver samples; is it complex64?")
    levels = np.frombuffer(content, "<c8").real[step - 1 :: step]
    if not (np.isfinite(levels).all() and levels.all() and levels.min() < 0 < levels.max()):
        raise UserError(f"{path}: is not a binary phase waveform in complex64; give a text list as chips_file")
    return levels > 0
