"""Sums a sky's sources and its noise, and passes them through the feeds and the converter."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.timebase import SECONDS_PER_HOUR
from rxstream_sim.sky.background import Background
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.feeds import FeedGains
from rxstream_sim.sky.scene import Scene
from rxstream_sim.sky.sources import build_sources
from rxstream_sim.sky.timeline import Span, oscillation

#: One short of the type's negative limit, which Digital RF uses as padding.
FULL_SCALE_COUNTS = 32_767


class Synthesiser:
    """The voltages of some or all antennas. A sample's bits do not depend on how, when or where it is asked for."""

    def __init__(
        self, sky: Sky, site: Site, antennas: Iterable[int] | None = None, origin_sample: int | None = None
    ) -> None:
        self.antennas = tuple(range(site.antenna_count) if antennas is None else map(int, antennas))
        if not all(0 <= antenna < site.antenna_count for antenna in self.antennas):
            raise ValueError(f"antennas must be numbers from 0 to {site.antenna_count - 1}, not {self.antennas}")
        if site.beacon and (event := next(sky.events(), None)):
            raise UserError(f"{sky.source}: {event[0]}: is a radar's echo, and {site.source} has [beacon]; remove it")
        self._feed_gains = FeedGains(sky, site)
        self._scene = Scene(sky, site, origin_sample)
        scenes = [self._scene, *(Scene(sky, site, origin_sample, link.name) for link in site.link)]
        self._sources = [source for scene in scenes for source in build_sources(scene)]
        self._background = Background(self._scene)
        self.origin_sample = self._scene.timeline.origin_sample
        stated_hz, true_hz = site.acquisition.transmitter_offset_hz, sky.transmitter_offset_hz
        self._unstated_offset_hz = 0 if true_hz is None else true_hz - stated_hz
        # Consecutive blocks mostly share a frame.
        self._frame = functools.lru_cache(2)(self._make_frame)

    def voltages(self, start_sample: int, count: int) -> np.ndarray:
        """Counts before rounding, as complex64 of shape (antennas, count). Samples count from the Unix epoch."""
        wanted, size = Span(int(start_sample), int(start_sample) + int(count)), self._scene.frame_samples
        voltages = np.empty((len(self.antennas), count), np.complex64)
        for first_sample in range(wanted.start // size * size, wanted.stop, size):
            part = wanted.within(Span(first_sample, first_sample + size))
            piece = self._frame(first_sample)[:, slice(*part.shifted(-first_sample))]
            voltages[:, slice(*part.shifted(-wanted.start))] = piece
        return voltages

    def _make_frame(self, first_sample: int) -> np.ndarray:
        scene = self._scene
        window = Span(first_sample, first_sample + scene.frame_samples)
        frame = np.zeros((len(self.antennas), scene.frame_samples), np.complex64)
        if scene.sky.noise.enabled:
            for parts, antenna in zip(frame.view(np.float32), self.antennas, strict=True):
                scene.random("noise", antenna, first_sample).standard_normal(dtype=np.float32, out=parts)
                parts *= scene.sky.noise.rms_counts / math.sqrt(2)
        for source in self._sources:
            for target, on in source.targets(window):
                if on.shifted(target.delay_samples).within(window).length:
                    target.add_to(frame, first_sample, self.antennas, on)
        if self._unstated_offset_hz:
            frame *= oscillation(self._unstated_offset_hz, scene.site.sample_rate_hz, first_sample, scene.frame_samples)
        self._background.add_to(frame, first_sample, self.antennas)
        middle_s = (first_sample + scene.frame_samples // 2 - self.origin_sample) / scene.site.sample_rate_hz
        gains = self._feed_gains.after(middle_s / SECONDS_PER_HOUR)
        for voltages, antenna in zip(frame, self.antennas, strict=True):
            voltages *= gains[antenna]
        return frame


def to_int16(voltages: np.ndarray) -> np.ndarray:
    """Round and clip as the converter does. The real and imaginary parts go on a new last axis."""
    parts = np.rint(np.ascontiguousarray(voltages, np.complex64).view(np.float32))
    np.clip(parts, -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS, out=parts)
    return parts.astype(np.int16).reshape(*voltages.shape, 2)
