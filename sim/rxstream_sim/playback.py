"""A recording, looped for ever, as the voltages of one radio's antennas."""

import functools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level0.recording import Recording
from rxstream_sim.sky.timeline import Span

logger = logging.getLogger(__name__)

_PADDING_COUNTS = -32_768


def loop_of(recording: Recording, site: Site) -> Span:
    """The part of a recording that is looped: its whole integrations, so that the code runs on unbroken."""
    step, spans = site.integration_samples, recording.spans
    return Span(-(-spans[0][0] // step) * step, spans[-1][1] // step * step) if spans else Span(0, 0)


def open_loop(path: Path, site: Site) -> Span:
    """The loop of a recording that radios can carry. Raises ``UserError`` for any other."""
    recording = Recording(path, site, logger.warning)
    recording.compare_frequencies()
    if recording.dtype != np.int16:
        raise UserError(f"{recording.folder}: holds floats, and a radio gives integers; give an int16 recording")
    if not (loop := loop_of(recording, site)).length:
        raise UserError(f"{recording.folder}: holds no whole integration; give a longer recording")
    return loop


class Playback:
    """The ``loop`` begins at the integration that holds ``origin_sample``. A masked antenna gives zeros."""

    def __init__(self, path: Path, site: Site, antennas: Sequence[int], loop: Span, origin_sample: int) -> None:
        self.antennas = tuple(antennas)
        self._loop, self._rate_hz = loop, site.sample_rate_hz
        self._origin_sample = origin_sample - origin_sample % site.integration_samples
        # With all other antennas masked, only this radio's files are read.
        mask = tuple(is_used and antenna in antennas for antenna, is_used in enumerate(site.array.mask))
        own_site = site.model_copy(update={"array": site.array.model_copy(update={"mask": mask})})
        self._recording = Recording(path, own_site, logger.warning)
        self._used_rows = [row for row, antenna in enumerate(antennas) if mask[antenna]]
        self._second = functools.lru_cache(3)(self._read_second)

    def voltages(self, start_sample: int, count: int) -> np.ndarray:
        """Counts, as complex64 of shape (antennas, count). What the recording lacks is zero."""
        return np.concatenate([self._second(first)[0][:, part] for first, part in self._parts(start_sample, count)], 1)

    def has_gap(self, start_sample: int, count: int) -> bool:
        """Whether any of the antennas lacks any of these samples."""
        return any(self._second(first)[1][part].any() for first, part in self._parts(start_sample, count))

    def _parts(self, start_sample: int, count: int) -> Iterator[tuple[int, slice]]:
        """The first sample of each second of the recording that is needed, and the part of it."""
        while count:
            sample = self._loop.start + (start_sample - self._origin_sample) % self._loop.length
            offset = sample % self._rate_hz
            length = min(count, self._rate_hz - offset, self._loop.stop - sample)
            yield sample - offset, slice(offset, offset + length)
            start_sample, count = start_sample + length, count - length

    def _read_second(self, first_sample: int) -> tuple[np.ndarray, np.ndarray]:
        """The voltages, and for each sample whether an antenna lacks it."""
        pairs = np.zeros((len(self.antennas), self._rate_hz, 2), np.int16)
        pairs[self._used_rows] = _PADDING_COUNTS
        for piece in self._recording.read(first_sample, first_sample + self._rate_hz):
            part = slice(piece.start_sample - first_sample, piece.stop_sample - first_sample)
            pairs[self.antennas.index(piece.antenna), part] = piece.samples
        is_missing = (pairs[..., 0] == _PADDING_COUNTS) & (pairs[..., 1] == _PADDING_COUNTS)
        voltages = pairs.astype(np.float32).view(np.complex64)[..., 0]
        voltages[is_missing] = 0
        return voltages, is_missing.any(axis=0)
