"""Reads a recording as the windows that integrations need."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Window
from rxstream.products.samples import integrations_touched
from rxstream.storage.level0.discovery import AnyChannel, assign_antennas
from rxstream.storage.level0.states import RadioState, split_runs, states_of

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
    """Digital RF or SigMF channels, checked against a site. An output folder stands for its ``level0``.

    Opening one and reading a window cost little however much it holds, and it sees what is recorded later.
    ``on_damage`` hears of each line as it is added to ``damaged``.
    """

    def __init__(self, path: Path, site: Site, on_damage: Callable[[str], None] | None = None) -> None:
        self.folder = path / "level0" if (path / "level0").is_dir() else path
        self._site, self._on_damage = site, on_damage
        #: What is wrong with each damaged file met so far, and each retune whose samples were left out.
        self.damaged: dict[str, None] = {}
        self._antennas = assign_antennas(self.folder, site)
        for channel in self._antennas:
            _check_channel(channel, site)
            for problem in channel.problems:
                self._note_damage(problem)
        self._states = {channel: states_of(channel, self._note_damage) for channel in self._antennas}
        self._spans: tuple[object, list[tuple[int, int]]] = (None, [])
        self._stand_ins_hz: dict[int, float] = {}
        self.dtype: type = np.int16 if all(channel.is_int16 for channel in self._antennas) else np.float32

    def compare_frequencies(self) -> None:
        """Warn of a channel that says it was tuned elsewhere than the site's carrier, and is taken for it anyway."""
        for channel, antennas in self._antennas.items():
            pairs_hz = {(self._stand_in_hz(channel, sub), self._carrier_hz(each)) for sub, each in antennas.items()}
            for stated_hz, carrier_hz in sorted(pairs_hz):
                if stated_hz != carrier_hz:
                    words = "%s: was recorded at %.10g Hz, but %s says %.10g; its value is used"
                    logger.warning(words, channel.folder, stated_hz, self._site.source, carrier_hz)

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Sorted, separate ranges of samples outside which no channel has any. To find them, every file is listed."""
        revision = [channel.revision() for channel in self._antennas]
        if revision != self._spans[0]:
            self._spans = (revision, self._find_spans())
        return self._spans[1]

    def _find_spans(self) -> list[tuple[int, int]]:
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
        read_step = max(step, self._site.sample_rate_hz)
        pieces: list[Piece] = []
        read_until = 0
        for index, start in enumerate(starts):
            window = Window.empty(self._site, start, self.dtype)
            stop = window.stop_sample
            if index + 1 < len(starts) and starts[index + 1] == start + step:
                # Files usually end where seconds and integrations do, so reading on to there opens each file once.
                stop = -(-stop // read_step) * read_step
            pieces = [piece for piece in pieces if piece.stop_sample > window.first_sample]
            pieces += self.read(max(read_until, window.first_sample), stop)
            read_until = max(read_until, stop)
            for antenna, first, samples, state in pieces:
                window.place(antenna, first, samples, state.timing_quality, state.opened_at)
            yield window

    def read(self, start_sample: int, stop_sample: int) -> list[Piece]:
        """All that the antennas have in this range, but for what was recorded while they were tuned elsewhere."""
        pieces = []
        for channel, antennas in self._antennas.items() if start_sample < stop_sample else ():
            runs = list(channel.read(start_sample, stop_sample, self._note_damage))
            for subchannel, antenna in antennas.items() if runs else ():
                for start, rows, state in split_runs(runs, self._states[channel], subchannel):
                    if self._is_on_carrier(channel, subchannel, state.center_frequency_hz):
                        pieces.append(Piece(antenna, start, self._converted(channel, rows[:, subchannel]), state))
        return pieces

    def _note_damage(self, problem: str) -> None:
        if self._on_damage and problem not in self.damaged:
            self._on_damage(problem)
        self.damaged[problem] = None

    def _converted(self, channel: AnyChannel, pairs: np.ndarray) -> np.ndarray:
        converted: np.ndarray = pairs.astype(self.dtype, copy=False)
        if pairs.dtype.kind == "i" and self.dtype is np.float32:
            converted[is_padding(channel, pairs)] = np.nan
        return converted

    def _carrier_hz(self, antenna: int) -> float:
        return self._site.carrier_hz_of(antenna) + self._site.acquisition.transmitter_offset_hz

    def _stand_in_hz(self, channel: AnyChannel, subchannel: int) -> float:
        """The tuning that is taken for the carrier: the carrier itself, or the first in a channel never tuned to it."""
        antenna = self._antennas[channel][subchannel]
        if antenna not in self._stand_ins_hz:
            carrier_hz, stated_hz = self._carrier_hz(antenna), self._states[channel].stated_frequencies_hz(subchannel)
            is_met = not stated_hz or any(is_same_tuning(hz, carrier_hz) for hz in stated_hz)
            self._stand_ins_hz[antenna] = carrier_hz if is_met else stated_hz[0]
        return self._stand_ins_hz[antenna]

    def _is_on_carrier(self, channel: AnyChannel, subchannel: int, stated_hz: float) -> bool:
        """Whether samples with this tuning are to be used. Any other is named in ``damaged``."""
        carrier_hz = self._carrier_hz(self._antennas[channel][subchannel])
        if not stated_hz or is_same_tuning(stated_hz, carrier_hz):
            return True
        if is_same_tuning(stated_hz, self._stand_in_hz(channel, subchannel)):
            return True
        self._note_damage(
            f"{channel.folder}: was retuned, and its samples at {stated_hz:.10g} Hz are left out, since "
            f"{self._site.source} says {carrier_hz:.10g}; process them with a site file for that carrier"
        )
        return False


def is_same_tuning(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _FREQUENCY_SLACK_HZ


def is_padding(channel: AnyChannel, samples: np.ndarray) -> np.ndarray:
    """Which of a channel's samples (..., 2) stand for no data."""
    if samples.dtype.kind == "f":
        return ~np.isfinite(samples).all(axis=-1)
    return (samples == np.iinfo(samples.dtype).min).all(axis=-1) & channel.has_padding


def _check_channel(channel: AnyChannel, site: Site) -> None:
    if channel.sample_rate_hz != site.sample_rate_hz:
        raise UserError(
            f"{channel.folder}: the sample rate is {float(channel.sample_rate_hz):.10g} Hz, but {site.source} says "
            f"{site.sample_rate_hz}; use the site file that belongs to this recording"
        )
    if not channel.is_complex:
        raise UserError(f"{channel.folder}: holds real samples; give a recording of complex IQ")
