"""The transmitter's binary phase code: from a seed, a list of chips or ICEBEAR's waveform file."""

import contextlib
import hashlib
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rxstream.config.schema import FieldProblem, RelativePath, Table
from rxstream.config.textfile import SPREADSHEET_ERROR, read_bytes, read_text
from rxstream.config.waveform_file import sampled_chips
from rxstream.errors import UserError

MAX_CHIPS = 2_000_000
MAX_WAVEFORM_BYTES = 256 * 2**20
_BINARY_ONLY = "only a continuous binary code can be decoded, so write 1 and -1, or 1 and 0"


class Code(Table):
    """The ``[code]`` table. Exactly one of ``seed``, ``chips``, the two files and ``missing`` is given."""

    chip_rate_hz: float | None = Field(None, gt=0, description="Chips a second; a waveform file implies it")
    seed: int | None = Field(None, ge=0, description="Makes `length` pseudo-random chips")
    length: int | None = Field(None, ge=2, le=MAX_CHIPS, description="Chips in one period; needed with `seed`")
    chips: str | None = Field(None, description='A list of 1 and -1 (or 1 and 0), or text such as "++-+"')
    chips_file: RelativePath | None = Field(None, description="A text file that holds such a list")
    waveform_file: RelativePath | None = Field(None, description="One period of the waveform, binary complex64")
    waveform_rate_hz: float | None = Field(None, gt=0, description="Sample rate of `waveform_file`")
    missing: str | None = Field(
        None, min_length=1, description="In place of the chips, why they are not known; such a site can only image"
    )

    @field_validator("chips", mode="before")
    @classmethod
    def _to_signs(cls, chips: Any) -> Any:
        if isinstance(chips, list | tuple):
            return _signs_from_words([str(chip) for chip in chips])
        return parse_chips(chips) if isinstance(chips, str) else chips

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = ("seed", "chips", "chips_file", "waveform_file")
        if sum(getattr(self, source) is not None for source in (*sources, "missing")) != 1:
            raise ValueError(f"give exactly one of {', '.join(sources)}")
        if self.seed is not None and self.length is None:
            raise FieldProblem("length", "is missing; a seed needs the number of chips")
        if self.missing and self.length is None:
            raise FieldProblem("length", "is missing; imaging needs the number of chips")
        rate_key = "waveform_rate_hz" if self.waveform_file else "chip_rate_hz"
        if getattr(self, rate_key) is None:
            raise FieldProblem(rate_key, "is missing; add it")
        return self

    @property
    def chip_count(self) -> int:
        """Of a resolved code, even if its chips are not known."""
        return len(self.chips or "") or self.length or 0

    def resolved(self, sample_rate_hz: int) -> "Code":
        """The same code with its chips written out, so that it depends on no other file."""
        if self.missing:
            return self
        chip_rate_hz, chips = self.chip_rate_hz, self.chips or ""
        if self.seed is not None:
            chips = chips_from_seed(self.seed, self.length or 0)
        elif self.chips_file:
            _require_file("code.chips_file", self.chips_file)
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
        _require_file("code.waveform_file", path)
        try:
            positive, samples_per_chip = sampled_chips(path, read_bytes(path, MAX_WAVEFORM_BYTES), int(step))
        except UserError as error:
            raise FieldProblem("code.waveform_file", str(error)) from None
        chip_rate_hz = sample_rate_hz / samples_per_chip
        if self.chip_rate_hz not in (None, chip_rate_hz):
            raise FieldProblem("code.chip_rate_hz", f"{path} has {chip_rate_hz:g} chips a second; remove this key")
        return _signs_from_bits(positive), chip_rate_hz


def _require_file(field: str, path: Path) -> None:
    """A site file is often copied without its code. Other reasons why a file cannot be read are told when it is."""
    with contextlib.suppress(OSError):
        if not path.exists():
            raise FieldProblem(
                field,
                f"{path}: cannot be read, as there is no such file; copy the transmitter's file to that place, "
                "or replace this key by seed, length and chip_rate_hz to try a made-up code",
            )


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
    filled_lines = [line for line in lines[first:] if re.search(r"\d", line)]
    if len(filled_lines) > 2 and len(words) == 2 * len(filled_lines):
        raise ValueError("has two columns, as I and Q would; only a binary code can be decoded, so give one column")
    if all(set(word) <= set("+-") for word in words) or (len(words) == 1 and set(words[0]) <= set("01")):
        words = list("".join(words))
    return _signs_from_words(words)


def _is_title(line: str) -> bool:
    """An empty line, or one with a letter that belongs to no number. The j of a complex chip belongs to one."""
    return not line.strip(" \t,;") or bool(re.search(r"[^\W\deE]", re.sub(r"(?<=[-+.\d])[ij]\b", "", line)))


def _signs_from_words(words: list[str]) -> str:
    if not 2 <= len(words) <= MAX_CHIPS:
        raise ValueError(f"holds {len(words)} chips; give 2 to {MAX_CHIPS}")
    levels = {word: _level(word) for word in set(words)}
    for word in words:
        if levels[word] not in (1, 0, -1):
            raise ValueError(f"chip {words.index(word) + 1} is {word[:20]!r}; {_BINARY_ONLY}")
    if {0, -1} <= set(levels.values()):
        raise ValueError(f"holds both 0 and -1, as a pulsed code would; {_BINARY_ONLY}")
    return "".join("+" if levels[word] == 1 else "-" for word in words)


def _level(word: str) -> float | None:
    try:
        return float(word + "1" if word in ("+", "-") else word.replace(",", "."))
    except ValueError:
        return None


def _signs_from_bits(positive: np.ndarray) -> str:
    return np.where(positive, ord("+"), ord("-")).astype(np.uint8).tobytes().decode()
