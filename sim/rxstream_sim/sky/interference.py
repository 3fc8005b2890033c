"""Adds carriers, DC offsets, sparks, lightning and noise sources to a frame."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rxstream.errors import UserError
from rxstream_sim.sky.interference_tables import (
    Bursts,
    Carrier,
    DcOffset,
    Directed,
    Interference,
    Lightning,
    NoiseSource,
    PowerLine,
)
from rxstream_sim.sky.plane_wave import PlaneWave, white_noise
from rxstream_sim.sky.scene import Scene
from rxstream_sim.sky.timeline import Span, oscillation


class Interferer:
    """One table of the sky file. ``field`` is its place there, such as ``carrier[0]``."""

    def __init__(self, scene: Scene, field: str, table: Interference) -> None:
        self._scene, self._field = scene, field
        self._rate_hz = scene.site.sample_rate_hz
        self._power = 10 ** (table.power_db / 10)
        self._span, self._has_start = scene.timeline.span(table), table.start_s is not None

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int]) -> None:
        """Add it, in counts before the feeds, to the part of a frame in which it is on."""
        timeline, window = self._scene.timeline, Span(first_sample, first_sample + self._scene.frame_samples)
        for origin in timeline.origins(self._span, window):
            on = self._span.shifted(origin)
            # With no start of its own, its clock runs from the sky's origin, so it does not jump when the sky loops.
            zero_sample = on.start if self._has_start else timeline.origin_sample
            part = on.within(window)
            heard = self._voltages(part, zero_sample, antennas)
            for voltages, added in zip(frame, heard, strict=False):
                voltages[slice(*part.shifted(-first_sample))] += added

    def _voltages(self, part: Span, zero_sample: int, antennas: Sequence[int]) -> Iterator[np.ndarray | complex]:
        """What each antenna hears in a part of one frame; nothing at all if it is silent there."""
        raise NotImplementedError

    def _refusal(self, key: str, problem: str) -> UserError:
        return UserError(f"{self._scene.sky.source}: {self._field}{key and '.'}{key}: {problem}")

    def _plane_wave(self, table: Directed) -> PlaneWave:
        site = self._scene.site
        if site.beacon:
            raise self._refusal("", f"needs a radar's single band, and {site.source} has [beacon]; remove it")
        return PlaneWave(self._scene, self._scene.geometry.direction(table.bearing_deg, table.elevation_deg))

    def _whole_samples(self, key: str, seconds: float) -> int:
        if (samples := self._scene.timeline.samples(seconds)) < 1:
            raise self._refusal(key, f"is under one sample at this site; make it {1 / self._rate_hz:g} or more")
        return samples


class _DcOffset(Interferer):
    def __init__(self, scene: Scene, field: str, table: DcOffset) -> None:
        super().__init__(scene, field, table)
        count = scene.site.antenna_count
        if table.antennas and max(table.antennas) >= count:
            raise self._refusal("antennas", f"the site has no antenna {max(table.antennas)}; use 0 to {count - 1}")
        amplitudes = (
            scene.sky.noise.rms_counts * math.sqrt(self._power) * np.isin(range(count), table.antennas or range(count))
        )
        self._offsets = (amplitudes * np.exp(2j * np.pi * scene.random(field).random(count))).astype(np.complex64)

    def _voltages(self, part: Span, zero_sample: int, antennas: Sequence[int]) -> Iterator[complex]:
        return (self._offsets[antenna] for antenna in antennas)


class _Carrier(Interferer):
    def __init__(self, scene: Scene, field: str, table: Carrier) -> None:
        super().__init__(scene, field, table)
        self._table, self._wave = table, self._plane_wave(table)
        edge_hz = self._rate_hz / 2
        if abs(table.offset_hz) > edge_hz:
            raise self._refusal("offset_hz", f"is outside this site's band; keep it within ±{edge_hz:g}")
        self._sweep_samples = self._on_samples = self._cycle_samples = 0
        if table.drift_hz_per_s:
            if abs(table.offset_hz + math.copysign(table.drift_span_hz, table.drift_hz_per_s)) > edge_hz:
                raise self._refusal("drift_span_hz", f"takes it outside this site's band of ±{edge_hz:g}; lower it")
            self._sweep_samples = max(1, scene.timeline.samples(table.drift_span_hz / abs(table.drift_hz_per_s)))
        if table.on_s and table.off_s:
            self._on_samples = self._whole_samples("on_s", table.on_s)
            self._cycle_samples = self._on_samples + self._whole_samples("off_s", table.off_s)

    def _voltages(self, part: Span, zero_sample: int, antennas: Sequence[int]) -> Iterator[np.ndarray]:
        elapsed, frequency_hz = part.start - zero_sample, np.asarray(self._table.offset_hz)
        tone = oscillation(self._table.offset_hz, self._rate_hz, elapsed, part.length)
        tone *= self._scene.sky.noise.rms_counts * math.sqrt(self._power)
        if self._sweep_samples:
            drift_hz, radians = self._drift(elapsed, part.length)
            frequency_hz = frequency_hz + drift_hz
            tone *= np.cos(radians) + 1j * np.sin(radians)
        if self._cycle_samples:
            tone *= (elapsed % self._cycle_samples + np.arange(part.length)) % self._cycle_samples < self._on_samples
        return (self._wave.tone_at(antenna, tone, 2 * np.pi * frequency_hz / self._rate_hz) for antenna in antennas)

    def _drift(self, elapsed_samples: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The frequency that the drift adds, which is a triangle in time, and its integral as a float32 phase."""
        sweep, turns_per_sample2 = self._sweep_samples, Fraction(self._table.drift_hz_per_s) / self._rate_hz**2
        earlier_trips, first = divmod(elapsed_samples, 2 * sweep)
        trips, place = np.divmod(first + np.arange(count), 2 * sweep)
        height = np.minimum(place, 2 * sweep - place).astype(float)
        area = np.where(place < sweep, height**2 / 2, float(sweep) ** 2 - height**2 / 2)
        # Whole trips out and back are counted exactly, since there may have been billions since the origin.
        turns_per_trip = turns_per_sample2 * sweep**2
        turns = float(turns_per_trip * earlier_trips % 1) + float(turns_per_trip % 1) * trips
        turns += float(turns_per_sample2) * area
        return self._table.drift_hz_per_s * height / self._rate_hz, (2 * np.pi * (turns % 1)).astype(np.float32)


class _NoiseSource(Interferer):
    def __init__(self, scene: Scene, field: str, table: Directed) -> None:
        super().__init__(scene, field, table)
        self._wave = self._plane_wave(table)

    def _voltages(self, part: Span, zero_sample: int, antennas: Sequence[int]) -> Iterator[np.ndarray]:
        first_sample = part.start - part.start % self._scene.frame_samples
        spectrum = white_noise(self._scene, self._power, self._field, first_sample)
        return (self._wave.noise_at(antenna, spectrum)[slice(*part.shifted(-first_sample))] for antenna in antennas)


class _Bursts(_NoiseSource):
    """A noise source that is switched on for each burst."""

    def __init__(self, scene: Scene, field: str, table: Bursts) -> None:
        super().__init__(scene, field, table)
        self._rate_per_s, self._burst_samples = table.rate_per_s, self._whole_samples("duration_s", table.duration_s)

    def _voltages(self, part: Span, zero_sample: int, antennas: Sequence[int]) -> Iterator[np.ndarray]:
        is_on = np.zeros(part.length, bool)
        for onset in self._onsets(Span(part.start - self._burst_samples, part.stop), zero_sample):
            is_on[max(0, onset - part.start) : max(0, onset + self._burst_samples - part.start)] = True
        if is_on.any():
            yield from (noise * is_on for noise in super()._voltages(part, zero_sample, antennas))

    def _onsets(self, span: Span, zero_sample: int) -> Iterator[int]:
        """The first sample of each burst that begins in a span, and perhaps of some others."""
        raise NotImplementedError


class _PowerLine(_Bursts):
    def _onsets(self, span: Span, zero_sample: int) -> Iterator[int]:
        period = self._rate_hz / Fraction(self._rate_per_s)
        first, last = ((sample - zero_sample) // period for sample in span)
        return (zero_sample + round(number * period) for number in range(first, last + 1))


class _Lightning(_Bursts):
    def _onsets(self, span: Span, zero_sample: int) -> Iterator[int]:
        for second in range(span.start // self._rate_hz, span.stop // self._rate_hz + 1):
            random = self._scene.random("flashes", self._field, second)
            within = random.integers(self._rate_hz, size=random.poisson(self._rate_per_s))
            yield from (second * self._rate_hz + sample for sample in within.tolist())


_BUILDERS: dict[type[Interference], Callable[[Scene, str, Any], Interferer]] = {
    Carrier: _Carrier,
    DcOffset: _DcOffset,
    PowerLine: _PowerLine,
    Lightning: _Lightning,
    NoiseSource: _NoiseSource,
}


def build_interferers(scene: Scene) -> list[Interferer]:
    """All interferers of the sky, or a ``UserError`` that names one which does not suit the site."""
    return [_BUILDERS[type(table)](scene, field, table) for field, _, table in scene.sky.interferers()]
