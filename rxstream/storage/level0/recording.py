"""Reads a recording as the windows that integrations need."""

import functools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Window
from rxstream.products.samples import integrations_touched
from rxstream.storage.level0.discovery import AnyChannel, assign_antennas
from rxstream.storage.level0.states import RadioState, StateReader, stated_frequency_hz

logger = logging.getLogger(__name__)

#: A radio's tuning step is well under this.
_FREQUENCY_SLACK_HZ = 100


class Piece(NamedTuple):
    """Consecutive samples (sample, 2) of one antenna, all in one state."""

    antenna: int
    start_sample: int
    samples: np.ndarray
    state: RadioState

    @property
    def stop_sample(self) -> int:
        return self.start_sample + len(self.samples)


class Recording:
    """Digital RF or SigMF channels, checked against a site. An output folder stands for its ``level0``."""

    def __init__(self, path: Path, site: Site) -> None:
        self.folder = path / "level0" if (path / "level0").is_dir() else path
        self._site = site
        #: What is wrong with each damaged file met so far. Its samples count as a gap.
        self.damaged: dict[str, None] = {}
        self._antennas = assign_antennas(self.folder, site)
        for channel in self._antennas:
            _check_channel(channel, site)
        self._states = {
            channel: StateReader(channel.folder, site.sample_rate_hz, self.damaged.setdefault)
            for channel in self._antennas
        }
        self.dtype: type = np.int16 if all(channel.is_int16 for channel in self._antennas) else np.float32

    def compare_frequencies(self) -> None:
        """Warn of a channel that says it was tuned elsewhere than the site's carrier."""
        for channel, antennas in self._antennas.items():
            carrier_hz = self._site.carrier_hz_of(min(antennas.values())) + self._site.acquisition.transmitter_offset_hz
            stated_hz = stated_frequency_hz(channel)
            if stated_hz and abs(stated_hz - carrier_hz) > _FREQUENCY_SLACK_HZ:
                words = "%s: was recorded at %.10g Hz, but %s says %.10g; its value is used"
                logger.warning(words, channel.folder, stated_hz, self._site.source, carrier_hz)

    @functools.cached_property
    def spans(self) -> list[tuple[int, int]]:
        """Sorted, separate ranges of samples outside which no channel has any."""
        merged: list[tuple[int, int]] = []
        for start, stop in sorted(span for channel in self._antennas for span in channel.spans()):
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
            pieces = [piece for piece in pieces if piece.stop_sample > window.first_sample]
            pieces += self.read(max(read_until, window.first_sample), stop)
            read_until = max(read_until, stop)
            for antenna, first, samples, state in pieces:
                window.place(antenna, first, samples, state.timing_quality, state.opened_at)
            yield window

    def read(self, start_sample: int, stop_sample: int) -> list[Piece]:
        """All that the antennas have in this range."""
        pieces = []
        for channel, antennas in self._antennas.items() if start_sample < stop_sample else ():
            for first, rows in channel.read(start_sample, stop_sample, self.damaged.setdefault):
                for start, stop, state in self._states[channel].split(first, first + len(rows)):
                    for subchannel, antenna in antennas.items():
                        samples = self._converted(rows[start - first : stop - first, subchannel])
                        pieces.append(Piece(antenna, start, samples, state))
        return pieces

    def _converted(self, pairs: np.ndarray) -> np.ndarray:
        converted: np.ndarray = pairs.astype(self.dtype, copy=False)
        if pairs.dtype.kind == "i" and self.dtype is np.float32:
            converted[(pairs == np.iinfo(pairs.dtype).min).all(axis=1)] = np.nan
        return converted


def _check_channel(channel: AnyChannel, site: Site) -> None:
    if channel.sample_rate_hz != site.sample_rate_hz:
        raise UserError(
            f"{channel.folder}: the sample rate is {float(channel.sample_rate_hz):.10g} Hz, but {site.source} says "
            f"{site.sample_rate_hz}; use the site file that belongs to this recording"
        )
    if not channel.is_complex:
        raise UserError(f"{channel.folder}: holds real samples; give a recording of complex IQ")
