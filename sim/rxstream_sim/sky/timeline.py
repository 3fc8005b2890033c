"""When sources are on, in integer samples since the epoch."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rxstream.timebase import to_sample
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.source_tables import Event

#: Where a sky begins that names no start and does not loop.
DEFAULT_START = datetime(2020, 12, 13, 5, tzinfo=UTC)
#: Stands for an open end. It is further off than any date at any sample rate.
FOREVER_SAMPLES = 2**80


class Span(NamedTuple):
    """From ``start`` up to, but without, ``stop``."""

    start: int
    stop: int

    @property
    def length(self) -> int:
        return max(0, self.stop - self.start)

    def shifted(self, samples: int) -> "Span":
        return Span(self.start + samples, self.stop + samples)

    def within(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.stop, other.stop))


def default_origin(sky: Sky, sample_rate_hz: int) -> int:
    """The sample that event times count from, unless the caller chooses one."""
    if sky.start is None and sky.repeat_s is not None:
        return 0
    return to_sample(sky.start or DEFAULT_START, sample_rate_hz)


@dataclass(frozen=True)
class Timeline:
    """A sky's origin and loop at one sample rate."""

    sample_rate_hz: int
    origin_sample: int
    repeat_s: float | None

    def samples(self, seconds: float) -> int:
        return round(Fraction(seconds) * self.sample_rate_hz)

    def span(self, event: Event) -> Span:
        """When an event is on, counted from the origin. In a loop, a missing end is that of the loop."""
        first, last = (0, self.samples(self.repeat_s)) if self.repeat_s else (-FOREVER_SAMPLES, FOREVER_SAMPLES)
        return Span(
            first if event.start_s is None else self.samples(event.start_s),
            last if event.end_s is None else self.samples(event.end_s),
        )

    def origins(self, span: Span, window: Span) -> Iterator[int]:
        """The origin of each pass of the loop in which ``span`` overlaps ``window``."""
        if self.repeat_s is None:
            if span.shifted(self.origin_sample).within(window).length:
                yield self.origin_sample
            return
        period = self.samples(self.repeat_s)
        first_pass = (window.start - self.origin_sample - span.stop) // period + 1
        yield from range(self.origin_sample + first_pass * period, window.stop - span.start, period)


def oscillation(
    frequency_hz: float, sample_rate_hz: int, elapsed_samples: int, count: int, decay_s: float | None = None
) -> np.ndarray:
    """``count`` samples of a tone that had unit amplitude and zero phase ``elapsed_samples`` earlier."""
    # Exact, because a float loses the phase after the 1e14 samples since the epoch.
    turns = float(Fraction(frequency_hz) * elapsed_samples / sample_rate_hz % 1)
    fading = 0 if decay_s is None else 1 / (decay_s * sample_rate_hz)
    step = complex(-fading, 2 * np.pi * frequency_hz / sample_rate_hz)
    # An outer product of two short tones costs far less than an exponential for each sample.
    stride = int(count**0.5) + 1
    coarse = np.exp(step * np.arange(0, count, stride) + complex(-fading * elapsed_samples, 2 * np.pi * turns))
    fine = np.exp(step * np.arange(stride))
    return (coarse.astype(np.complex64)[:, None] * fine.astype(np.complex64)).ravel()[:count]
