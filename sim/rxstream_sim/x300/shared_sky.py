"""One process makes the sky's voltages for all radios, a little ahead. That costs a third less than each its own."""

import mmap
from collections.abc import Sequence

import numpy as np

from rxstream.config import Site
from rxstream.radio.clock import Clock
from rxstream_sim.sky import Sky, Synthesiser
from rxstream_sim.sky.timeline import Span

_PIECE_S = 0.1
_PIECES_AHEAD, _PIECES_KEPT = 3, 16
#: It rests when no radio has asked for any of this many pieces.
_IDLE_PIECES = 10
_EMPTY = -1


def _shared_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array that stays the same one in processes that are forked from this."""
    return np.ndarray(shape, dtype, mmap.mmap(-1, int(np.prod(shape)) * np.dtype(dtype).itemsize))


class SharedSky:
    """A ring of pieces, which are numbered from the epoch. One process calls ``step``, and any may ``read``."""

    def __init__(self, sky: Sky, site: Site, clock: Clock) -> None:
        self._clock, self._rate_hz = clock, site.sample_rate_hz
        self._synthesiser = Synthesiser(sky, site)
        self.piece_samples = max(1, round(_PIECE_S * site.sample_rate_hz))
        self._pieces = _shared_zeros((_PIECES_KEPT, site.antenna_count, self.piece_samples), np.complex64)
        self._numbers = _shared_zeros((_PIECES_KEPT,), np.int64)
        self._last_asked = _shared_zeros((1,), np.int64)

    def step(self) -> None:
        """Make the first piece that will soon be needed and is missing, if there is one."""
        now = int(self._clock.time() * self._rate_hz) // self.piece_samples
        missing = (n for n in range(now + 1, now + 1 + _PIECES_AHEAD) if self._numbers[n % _PIECES_KEPT] != n)
        if now - self._last_asked[0] <= _IDLE_PIECES and (number := next(missing, None)):
            voltages = self._synthesiser.voltages(number * self.piece_samples, self.piece_samples)
            place = number % _PIECES_KEPT
            self._numbers[place] = _EMPTY
            self._pieces[place] = voltages
            self._numbers[place] = number

    def read(self, antennas: Sequence[int], wanted: Span) -> np.ndarray | None:
        """A part of one piece, as complex64 of shape (antennas, samples). None if the piece is not in the ring."""
        number, first = divmod(wanted.start, self.piece_samples)
        place, self._last_asked[0] = number % _PIECES_KEPT, number
        if self._numbers[place] != number:
            return None
        voltages = self._pieces[place, list(antennas), first : first + wanted.length]
        # The piece may have been replaced while it was copied.
        return voltages if self._numbers[place] == number else None


class SkyReader:
    """One radio's voltages. What the shared sky lacks, it makes itself, and the bits are the same."""

    def __init__(self, shared: SharedSky, own: Synthesiser) -> None:
        self._shared, self._own = shared, own
        self.antennas = own.antennas

    def voltages(self, start_sample: int, count: int) -> np.ndarray:
        wanted, size = Span(start_sample, start_sample + count), self._shared.piece_samples
        firsts = range(start_sample // size * size, wanted.stop, size)
        return np.concatenate([self._part(wanted.within(Span(first, first + size))) for first in firsts], axis=1)

    def _part(self, wanted: Span) -> np.ndarray:
        voltages = self._shared.read(self.antennas, wanted)
        return self._own.voltages(wanted.start, wanted.length) if voltages is None else voltages
