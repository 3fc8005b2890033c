"""Reads a SigMF recording as if it were a Digital RF channel. Each capture is an unbroken run."""

import bisect
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.level0.hdf5_file import MOST_SUBCHANNELS, DamagedFile, passing_over_damage
from rxstream.storage.level0.rf_file import signed
from rxstream.storage.level0.sigmf_captures import count_in, number_in, place_captures
from rxstream.storage.level0.sigmf_files import DATA_SUFFIX, META_SUFFIX, Extent, Locator, on_disk, read_json

__all__ = ["META_SUFFIX", "SigmfChannel"]

_DATATYPE = re.compile(r"(?P<kind>[cr])(?P<part>[iu]8|[fiu](?:16|32|64))(?:_(?P<order>[lb])e)?")
#: The standard's own extensions, none of which changes how samples are stored.
_KNOWN_EXTENSIONS = ("antenna", "capture_details", "signal", "spatial", "traceability")
#: A larger dataset would take each worker over a second to hash before it could begin.
_MOST_BYTES_HASHED = 2**29


class SigmfChannel:
    """``folder`` is the metadata file, and ``locate`` finds it and its dataset. Its channels are the subchannels."""

    def __init__(self, path: Path, locate: Locator = on_disk) -> None:
        self.folder = path
        self.problems: list[str] = []
        self._is_intact: bool | None = None
        try:
            metadata = read_json(path, locate)
            settings = metadata["global"]
            _check_extensions(settings)
            self._part, self.is_complex = _parse_datatype(settings["core:datatype"])
            self.sample_rate_hz = number_in(settings, "core:sample_rate")
            self.subchannels = count_in(settings, "core:num_channels", 1)
            if self.sample_rate_hz <= 0 or not 1 <= self.subchannels <= MOST_SUBCHANNELS:
                raise ValueError("core:sample_rate or core:num_channels is impossible")
            self._data, self._sha512 = _find_dataset(path, settings, locate), str(settings.get("core:sha512") or "")
            self._row_bytes = (1 + self.is_complex) * self._part.itemsize * self.subchannels
            self.captures = place_captures(
                metadata["captures"],
                count_in(settings, "core:offset", 0),
                self.sample_rate_hz,
                self._row_bytes,
                self._data.size - count_in(settings, "core:trailing_bytes", 0),
            )
        except (KeyError, ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise UserError(f"{path}: {problem}; correct the metadata") from None
        self.is_int16 = self._part.kind != "f" and self._part.itemsize == 2
        #: SigMF has no padding, but the screen takes the least int16 in both I and Q for it wherever it comes from.
        self.has_padding = self.is_int16
        self.center_frequency_hz = next((each.frequency_hz for each in self.captures if each.frequency_hz), None)

    def revision(self) -> object:
        """As ``Channel.revision``. A SigMF recording is read as it was when it was opened."""
        return None

    def spans(self) -> Iterator[tuple[int, int]]:
        """The samples of each run of captures that follow one another without a gap."""
        spans: list[tuple[int, int]] = []
        for start, stop, _, _ in self.captures:
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
        return iter(spans)

    def verify(self) -> None:
        """Raise ``DamagedFile`` unless the dataset has the hash that the metadata state, if they state one."""
        if self._is_intact is None:
            self._is_intact = not self._sha512 or self._sha512.lower() == self._data.sha512()
        if not self._is_intact:
            raise DamagedFile(
                f"{self.folder}: the dataset does not match core:sha512; restore it, or remove that field to read it "
                "as it is"
            )

    def read(
        self, start_sample: int, stop_sample: int, on_damage: Callable[[str], None] | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """As ``Channel.read``. A dataset that is cut short merely ends early, unless its hash tells."""
        with passing_over_damage(on_damage):
            if self._data.size <= _MOST_BYTES_HASHED:
                self.verify()
            first = bisect.bisect_right(self.captures, start_sample, key=lambda capture: capture.stop_sample)
            last = bisect.bisect_left(self.captures, stop_sample, key=lambda capture: capture.start_sample)
            for capture in self.captures[first:last]:
                start, stop = max(capture.start_sample, start_sample), min(capture.stop_sample, stop_sample)
                if start < stop:
                    first_byte = capture.first_byte + (start - capture.start_sample) * self._row_bytes
                    yield start, self._rows(first_byte, stop - start)

    def _rows(self, first_byte: int, count: int) -> np.ndarray:
        shape = (count, self.subchannels, 1 + self.is_complex)
        try:
            parts = np.fromfile(self._data.path, self._part, math.prod(shape), offset=self._data.offset + first_byte)
            return signed(parts.reshape(shape))
        except (OSError, ValueError) as error:
            problem = error.strerror if isinstance(error, OSError) else "it has become shorter"
            raise DamagedFile(f"{self._data.path}: cannot be read ({problem}); restore it") from None


def _parse_datatype(datatype: object) -> tuple[np.dtype, bool]:
    """The type of I or Q, and whether samples are complex."""
    found = _DATATYPE.fullmatch(str(datatype).lower())
    if not found:
        raise ValueError(f"core:datatype is {datatype!r:.20}, which is not one of the standard's, such as ci16_le")
    order, letter, bits = ">" if found["order"] == "b" else "<", found["part"][0], int(found["part"][1:])
    return np.dtype(f"{order}{letter}{bits // 8}"), found["kind"] == "c"


def _check_extensions(settings: dict[str, Any]) -> None:
    extensions = settings.get("core:extensions")
    # Before version 1.0 they were a table of names and versions.
    for extension in extensions if isinstance(extensions, list) else ():
        if extension.get("optional") is False and extension.get("name") not in _KNOWN_EXTENSIONS:
            raise ValueError(
                f"core:extensions says that it cannot be read without {extension.get('name')!r:.40}, which rxstream "
                "does not know (mark that as optional if it leaves the samples as they are)"
            )


def _find_dataset(path: Path, settings: dict[str, Any], locate: Locator) -> Extent:
    name = settings.get("core:dataset") or path.with_suffix(DATA_SUFFIX).name
    if not isinstance(name, str) or Path(name).name != name:
        raise ValueError(f"core:dataset is {name!r:.80}, which is not the bare name of a file in the same folder")
    if dataset := locate(path.with_name(name)):
        return dataset
    if settings.get("core:metadata_only"):
        raise UserError(f"{path}: core:metadata_only says that it has no samples; give a recording that has")
    raise UserError(f"{path}: its dataset {name} is missing; put it beside the metadata")
