"""Applies the scripted faults that change samples: first to the voltages, then to the converter's output."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from rxstream.config import Site
from rxstream_sim.sky.ddc_wrap import REACH_SAMPLES, wrapped
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.faults import ScriptedFault
from rxstream_sim.sky.synthesiser import FULL_SCALE_COUNTS, Synthesiser
from rxstream_sim.sky.timeline import Span, oscillation

_PADDING_COUNTS = -32_768
#: Of the noise while an antenna clips: so far over full scale that nearly every sample does.
_OVERDRIVEN_RMS_COUNTS = 1e6
#: Taps on each side of the filter that delays by a fraction of a sample.
_DELAY_REACH = 8


class Voltages(Protocol):
    """A ``Synthesiser``, or whatever stands in for one."""

    antennas: tuple[int, ...]

    def voltages(self, start_sample: int, count: int) -> np.ndarray:
        """Counts, as a new complex64 array of shape (antennas, count)."""


class Spoiler:
    """A synthesiser with faults. As there, a sample does not depend on how it is asked for."""

    def __init__(self, sky: Sky, site: Site, synthesiser: Voltages, faults: Sequence[ScriptedFault]) -> None:
        self._sky, self._site, self._synthesiser, self._faults = sky, site, synthesiser, faults

    @functools.cached_property
    def noise(self) -> Synthesiser:
        """The same antennas under an empty sky."""
        empty = Sky(seed=self._sky.seed, start=self._sky.start, noise=self._sky.noise, feeds=self._sky.feeds)
        return Synthesiser(empty, self._site, self._synthesiser.antennas)

    def voltages(self, start_sample: int, count: int) -> np.ndarray:
        """complex64 of shape (antennas, count)."""
        wanted = Span(start_sample, start_sample + count)
        voltages = self._synthesiser.voltages(start_sample, count)
        self._delay(voltages, wanted)
        for _, row, part in self._struck(wanted, "noise_only"):
            voltages[row, part] = self.noise.voltages(start_sample, count)[row, part]
        for fault, row, part in self._struck(wanted, "phase_step"):
            voltages[row, part] *= np.complex64(np.exp(1j * np.radians(fault.amount)))
        for _, row, part in self._struck(wanted, "clip"):
            parts = voltages[row, part].view(np.float32)
            gain = _OVERDRIVEN_RMS_COUNTS / self._sky.noise.rms_counts
            np.clip(parts * gain, -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS, out=parts)
        for _, row, part in self._struck(wanted, "dead"):
            voltages[row, part] = 0
        return voltages

    def wrap(self, row: int, start_sample: int, output: np.ndarray, phasor: complex = 1, beat_hz: float = 0) -> None:
        """Put wraps into one antenna's complex ``output``, which is its voltages turned as the DDC turns them.

        I and Q wrap separately, so the turn matters. It is ``phasor`` at the first sample, and goes on at ``beat_hz``.
        """
        for fault, struck_row, part in self._struck(Span(start_sample, start_sample + len(output)), "ddc_wrap"):
            if struck_row == row:
                first, count = part.start - REACH_SAMPLES, part.stop - part.start + 2 * REACH_SAMPLES
                turn = phasor * oscillation(beat_hz, self._site.sample_rate_hz, first, count)
                heard = self.voltages(start_sample + first, count)[row] * turn * 10 ** (fault.amount / 20)
                output[part] = wrapped(heard / FULL_SCALE_COUNTS) * FULL_SCALE_COUNTS

    def overwrite(self, row: int, start_sample: int, pairs: np.ndarray) -> None:
        """Put fills into one antenna's (sample, 2) array, of int16 or float32."""
        padding = _PADDING_COUNTS if pairs.dtype == np.int16 else np.nan
        wanted = Span(start_sample, start_sample + len(pairs))
        for fault, struck_row, part in self._struck(wanted, "fill", "padding", "nan"):
            if struck_row == row:
                pairs[part] = fault.amount if fault.kind == "fill" else padding

    def _delay(self, voltages: np.ndarray, wanted: Span) -> None:
        """Slips and delays that overlap add up."""
        struck = list(self._struck(wanted, "time_slip", "delay"))
        for row in {row for _, row, _ in struck}:
            samples, turns = np.zeros((2, wanted.length))
            for fault, _, part in (entry for entry in struck if entry[1] == row):
                is_slip = fault.kind == "time_slip"
                samples[part] += fault.amount if is_slip else fault.amount * self._site.sample_rate_hz / 1e9
                turns[part] += 0 if is_slip else fault.amount * self._site.radar.carrier_hz / 1e9
            edges = [0, *(np.flatnonzero(np.diff(samples)) + 1).tolist(), wanted.length]
            for start, stop in itertools.pairwise(edges):
                part_wanted = Span(start, stop).shifted(wanted.start)
                voltages[row, start:stop] = self._delayed(row, part_wanted, float(samples[start]))
            if turns.any():
                voltages[row] *= np.exp(-2j * np.pi * turns).astype(np.complex64)

    def _delayed(self, row: int, wanted: Span, delay_samples: float) -> np.ndarray:
        whole = round(delay_samples)
        if whole == delay_samples:
            return self._synthesiser.voltages(wanted.start - whole, wanted.length)[row]
        offsets = np.arange(-_DELAY_REACH, _DELAY_REACH + 1) - (delay_samples - whole)
        taps = np.sinc(offsets) * np.sinc(offsets / (_DELAY_REACH + 1))
        wider = self._synthesiser.voltages(wanted.start - whole - _DELAY_REACH, wanted.length + 2 * _DELAY_REACH)
        return np.convolve(wider[row], taps, "valid")

    def _struck(self, wanted: Span, *kinds: str) -> Iterator[tuple[ScriptedFault, int, slice]]:
        for fault in self._faults:
            if fault.kind in kinds and fault.start < wanted.stop and fault.stop > wanted.start:
                part = slice(*wanted.within(Span(fault.start, fault.stop)).shifted(-wanted.start))
                for row, antenna in enumerate(self._synthesiser.antennas):
                    if antenna in fault.antennas:
                        yield fault, row, part
