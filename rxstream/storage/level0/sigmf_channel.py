"""Reads a SigMF recording as if it were a Digital RF channel. Each capture is an unbroken run."""

import json
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from rxstream.config.textfile import read_text
from rxstream.errors import UserError
from rxstream.timebase import to_sample

META_SUFFIX = ".sigmf-meta"


class SigmfChannel:
    """``folder`` is the metadata file. Its channels are the subchannels."""

    def __init__(self, path: Path) -> None:
        self.folder = path
        try:
            metadata = json.loads(read_text(path))
            settings, captures = metadata["global"], metadata["captures"]
            kind = re.fullmatch(r"([cr])([fi])(8|16|32|64)(?:_([lb])e)?", settings["core:datatype"])
            if not kind:
                raise ValueError(f"core:datatype {settings['core:datatype']!r:.20} is not signed integers or floats")
            self._part = np.dtype(f"{'>' if kind[4] == 'b' else '<'}{kind[2]}{int(kind[3]) // 8}")
            self.is_complex, self.is_int16 = kind[1] == "c", kind[2] + kind[3] == "i16"
            self.sample_rate_hz = Fraction(settings["core:sample_rate"])
            self.subchannels = int(settings.get("core:num_channels", 1))
            self.center_frequency_hz: float | None = captures[0].get("core:frequency")
            if self.sample_rate_hz <= 0 or not 1 <= self.subchannels <= 4096:
                raise ValueError("core:sample_rate or core:num_channels is impossible")
            if "core:dataset" in settings or any(capture.get("core:header_bytes") for capture in captures):
                raise ValueError("core:dataset and core:header_bytes are not supported")
            self._data = path.with_suffix(".sigmf-data")
            self._row_bytes = 2 * self._part.itemsize * self.subchannels
            rows = [int(capture["core:sample_start"]) for capture in captures] + [
                self._data.stat().st_size // self._row_bytes
            ]
            #: For each capture, its first sample and its rows.
            self._runs = [
                run for run in zip(self._first_samples(captures), rows, rows[1:], strict=False) if 0 <= run[1] < run[2]
            ]
        except (KeyError, ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise UserError(f"{path}: {problem}; correct the metadata") from None

    def _first_samples(self, captures: list[dict]) -> list[int]:
        """The first capture needs a time. A later one has its own, a global index, or else follows on."""
        first = captures[0]
        starts: list[int] = []
        for capture in captures:
            if "core:global_index" in capture and "core:global_index" in first and starts:
                starts.append(starts[0] + int(capture["core:global_index"]) - int(first["core:global_index"]))
            elif "core:datetime" in capture or not starts:
                whole, _, fraction = capture["core:datetime"].removesuffix("Z").partition(".")
                # Exactly, since a datetime would lose the nanoseconds.
                second = to_sample(datetime.fromisoformat(whole), 1) + Fraction(f"0.{fraction or 0}")
                starts.append(round(second * self.sample_rate_hz))
            else:
                starts.append(
                    starts[-1] + int(capture["core:sample_start"]) - int(captures[len(starts) - 1]["core:sample_start"])
                )
        return starts

    def spans(self) -> Iterator[tuple[int, int]]:
        return ((sample, sample + stop_row - first_row) for sample, first_row, stop_row in self._runs)

    def read(
        self, start_sample: int, stop_sample: int, on_damage: Callable[[str], None] | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """As ``Channel.read``. A file that is cut short merely ends early, so ``on_damage`` is never called."""
        for sample, first_row, stop_row in self._runs:
            start, stop = max(sample, start_sample), min(sample + stop_row - first_row, stop_sample)
            if start < stop:
                offset = (first_row + start - sample) * self._row_bytes
                parts = np.fromfile(self._data, self._part, 2 * self.subchannels * (stop - start), offset=offset)
                if len(parts) == 2 * self.subchannels * (stop - start):
                    yield start, parts.reshape(-1, self.subchannels, 2)
