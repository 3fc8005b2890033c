"""Reads a Digital RF recording as the windows that integrations need."""

import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import digital_rf
import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Timing, Window
from rxstream.products.samples import integrations_touched

_PROPERTIES = "drf_properties.h5"
_INTEGER_CLASS = 0


class Piece(NamedTuple):
    """Consecutive samples (sample, 2) of one antenna."""

    antenna: int
    start_sample: int
    samples: np.ndarray
    timing_quality: int


class Recording:
    """A folder of Digital RF channels, checked against a site. An output folder stands for its ``level0``."""

    def __init__(self, path: Path, site: Site) -> None:
        self.folder = path / "level0" if (path / "level0").is_dir() else path
        self._site = site
        self.channels = _channel_of_antenna(self.folder, site)
        try:
            self._reader = digital_rf.DigitalRFReader(str(self.folder.resolve()))
            self._properties = {name: self._reader.get_properties(name) for name in self.channels.values()}
        except (OSError, ValueError, KeyError) as error:
            raise UserError(f"{self.folder}: a {_PROPERTIES} cannot be read ({error}); restore it") from None
        for name in self._properties:
            self._check_channel(name)
        is_int16 = all(
            values["H5Tget_class"] == _INTEGER_CLASS and values["H5Tget_size"] == 2
            for values in self._properties.values()
        )
        self.dtype: type = np.int16 if is_int16 else np.float32

    @functools.cached_property
    def spans(self) -> list[tuple[int, int]]:
        """Sorted, separate ranges of samples outside which no channel has any."""
        merged: list[tuple[int, int]] = []
        for start, stop in sorted(span for name in self._properties for span in self._channel_spans(name)):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
            else:
                merged.append((start, stop))
        return merged

    def integrations(self) -> list[range]:
        """The starts of the integrations that may have a whole scan."""
        site, ranges, done = self._site, [], 0
        for start, stop in self.spans:
            starts = integrations_touched(site, start + site.scan_samples, stop - site.scan_samples)
            if len(starts := range(max(starts.start, done), starts.stop, starts.step)):
                ranges.append(starts)
                done = starts[-1] + starts.step
        return ranges

    def windows(self, starts: Sequence[int]) -> Iterator[Window]:
        """The window of each of these ascending starts. Samples that two of them share are read once."""
        step = self._site.integration_samples
        pieces: list[Piece] = []
        read_until = 0
        for index, start in enumerate(starts):
            window = Window.empty(self._site, start, self.dtype)
            stop = window.stop_sample
            if index + 1 < len(starts) and starts[index + 1] == start + step:
                # Files usually end where integrations do, so reading on to there opens each file once.
                stop = -(-stop // step) * step
            pieces = [piece for piece in pieces if piece.start_sample + len(piece.samples) > window.first_sample]
            pieces += self.read(max(read_until, window.first_sample), stop)
            read_until = max(read_until, stop)
            for piece in pieces:
                window.place(*piece)
            yield window

    def read(self, start_sample: int, stop_sample: int) -> list[Piece]:
        """All that the antennas have in this range."""
        pieces = []
        for antenna, name in self.channels.items() if start_sample < stop_sample else ():
            try:
                blocks = self._reader.read(max(start_sample, 0), stop_sample - 1, name, sub_channel=0)
            except (OSError, KeyError, ValueError, RuntimeError) as error:
                seconds = start_sample // self._site.sample_rate_hz
                raise UserError(
                    f"{self.folder / name}: a file near rf@{seconds} cannot be read ({error}); restore or remove it"
                ) from None
            pieces += [
                Piece(antenna, int(start), self._pairs(block), Timing.UNKNOWN) for start, block in blocks.items()
            ]
        return pieces

    def _pairs(self, block: np.ndarray) -> np.ndarray:
        part = block.dtype[0] if block.dtype.names else block.real.dtype
        pairs = np.ascontiguousarray(block).reshape(-1).view(part).reshape(-1, 2)
        converted: np.ndarray = pairs.astype(self.dtype, copy=False)
        if part.kind == "i" and self.dtype is np.float32:
            converted[(pairs == np.iinfo(part).min).all(axis=1)] = np.nan
        return converted

    def _check_channel(self, name: str) -> None:
        values, site = self._properties[name], self._site
        numerator, denominator = int(values["sample_rate_numerator"]), int(values["sample_rate_denominator"])
        if numerator != site.sample_rate_hz * denominator:
            raise UserError(
                f"{self.folder / name}: the sample rate is {numerator / denominator:.10g} Hz, but {site.source} says "
                f"{site.sample_rate_hz}; use the site file that belongs to this recording"
            )
        if not values["is_complex"]:
            raise UserError(f"{self.folder / name}: holds real samples; give a recording of complex IQ")

    def _channel_spans(self, name: str) -> Iterator[tuple[int, int]]:
        """From the names of the files alone, but for the two ends, so that a year is listed in seconds."""
        try:
            first, last = self._reader.get_bounds(name)
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise UserError(
                f"{self.folder / name}: an end file cannot be read ({error}); restore or remove it"
            ) from None
        if first is None:
            return
        rate_hz, cadence_ms = self._site.sample_rate_hz, int(self._properties[name]["file_cadence_millisecs"])
        start = stop = first = int(first)
        for subfolder in sorted((self.folder / name).glob("????-??-??T*")):
            stamps = (re.fullmatch(r"rf@(\d+)\.(\d{3})\.h5", file.name) for file in subfolder.iterdir())
            for file_ms in sorted(int(stamp[1] + stamp[2]) for stamp in stamps if stamp):
                if file_ms * rate_hz // 1000 > stop:
                    yield start, stop
                    start = file_ms * rate_hz // 1000
                stop = min(-(-(file_ms + cadence_ms) * rate_hz // 1000), int(last) + 1)
        yield start, stop


def _natural_key(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", name))]


def _channel_of_antenna(folder: Path, site: Site) -> dict[int, str]:
    """For each unmasked antenna. Other names than antennaN count in natural order."""
    if not folder.is_dir():
        raise UserError(f"{folder}: no such folder; give the folder that holds the Digital RF channels")
    found = sorted((path.parent.name for path in folder.glob(f"*/{_PROPERTIES}")), key=_natural_key)
    if not found:
        cure = "give the folder above it" if (folder / _PROPERTIES).exists() else "give the folder that holds them"
        raise UserError(f"{folder}: holds no Digital RF channels (folders with a {_PROPERTIES}); {cure}")
    names = list(site.array.channels) or [f"antenna{antenna}" for antenna in range(site.antenna_count)]
    if not site.array.channels and "antenna0" not in found and len(found) == site.antenna_count:
        names = found
    wanted = {antenna: name for antenna, name in enumerate(names) if site.array.mask[antenna]}
    missing = [name for name in wanted.values() if name not in found]
    if missing:
        raise UserError(
            f"{folder}: channel {', '.join(missing)} is missing (it has {', '.join(found)}); "
            f"restore it, or mask that antenna or name the channels in {site.source}"
        )
    return wanted
