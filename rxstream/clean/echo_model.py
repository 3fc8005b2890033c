"""The voltages that echoes make, as a linear function of their Doppler spectra, and its adjoint. Compiled code only.

An echo is a train of impulses, one for each chip, at each of a few neighbouring delays (taps). Each tap has its own
complex gain, so the model fits any pulse shape and any fraction of a gate without being told either. A gain is a sum of
tones, which an FFT evaluates at evenly spaced knots; between knots it changes linearly.

A tap touches only every n-th sample, for n samples a chip. Each such phase of the samples is a problem of its own, with
one sample to a chip. Sixteen looks are solved side by side, in the rows of ``rxstream.decode.fft``.
"""

from typing import NamedTuple

import numpy as np

from rxstream.clean.signed_sums import GROUP, Sums, signed_sums
from rxstream.decode.fft import FftPlan, get_row, put_row, transform
from rxstream.jit import compiled, compiled_bare
from rxstream.lanes import splat


class Taps(NamedTuple):
    """The taps of one phase, in groups of ``GROUP`` consecutive delays, and the tones that each has."""

    #: For each tap, the place in the pattern arrays of the chip that reaches the first sample.
    origins: np.ndarray
    #: Tap t has the tones from ``tone_edges[t]`` up to ``tone_edges[t + 1]``. Each tone is one bin of the FFT.
    tone_edges: np.ndarray
    tone_bins: np.ndarray
    #: The signs of ``GROUP`` chips as bits: from each chip backwards, and from each chip forwards.
    backward_patterns: np.ndarray
    forward_patterns: np.ndarray
    #: Samples from one knot to the next.
    hop: int


class Scratch(NamedTuple):
    """``gains`` is an array of rows: (tap, FFT bin or knot)."""

    gains: np.ndarray
    sums: Sums


@compiled_bare
def evaluate_gain(tones: np.ndarray, tone_bins: np.ndarray, plan: FftPlan, rows: np.ndarray) -> None:
    """From the tones of one tap, put its gain at knot k in row ``plan.row_of_bin[k]``."""
    length = len(plan.twiddles)
    for row in range(length):
        put_row(rows, row, (splat(0), splat(0)))
    for tone in range(len(tones)):
        # The forward transform of the mirrored spectrum is the inverse transform.
        put_row(rows, length - tone_bins[tone] if tone_bins[tone] else 0, get_row(tones, tone))
    if len(tones):
        transform(rows, plan)


@compiled
def synthesise(tones: np.ndarray, taps: Taps, plan: FftPlan, scratch: Scratch, samples: np.ndarray) -> None:
    """Fill the rows of ``samples``, a whole number of hops, from those of ``tones``."""
    hop, tap_rows, zero = taps.hop, scratch.gains.shape[1], (splat(0), splat(0))
    terms, sums = scratch.sums.terms, scratch.sums.sums
    for tap in range(len(taps.origins)):
        first, stop = taps.tone_edges[tap], taps.tone_edges[tap + 1]
        evaluate_gain(tones[first:stop], taps.tone_bins[first:stop], plan, scratch.gains[tap])
    group_origins, places = taps.origins[::GROUP].copy(), np.arange(len(samples))
    for sample in range(len(samples)):
        put_row(samples, sample, zero)
    for knot in range(len(samples) // hop + 1):
        first, stop = max((knot - 1) * hop + 1, 0), min((knot + 1) * hop, len(samples))
        for tap in range(len(taps.origins)):
            put_row(terms, tap, get_row(scratch.gains, tap * tap_rows + plan.row_of_bin[knot]))
        signed_sums(scratch.sums, group_origins, places[first:stop], taps.backward_patterns)
        for sample in range(first, stop):
            weight = np.float32(1 - abs(sample - knot * hop) / hop)
            before, added = get_row(samples, sample), get_row(sums, sample - first)
            put_row(samples, sample, (before[0] + weight * added[0], before[1] + weight * added[1]))


@compiled
def analyse(samples: np.ndarray, taps: Taps, plan: FftPlan, scratch: Scratch, tones: np.ndarray) -> None:
    """The adjoint of ``synthesise``."""
    hop, tap_rows, zero = taps.hop, scratch.gains.shape[1], (splat(0), splat(0))
    terms, sums = scratch.sums.terms, scratch.sums.sums
    knots = len(samples) // hop + 1
    for knot in range(knots):
        first, stop = max((knot - 1) * hop + 1, 0), min((knot + 1) * hop, len(samples))
        for sample in range(first, stop):
            weight, value = np.float32(1 - abs(sample - knot * hop) / hop), get_row(samples, sample)
            put_row(terms, sample - first, (weight * value[0], weight * value[1]))
        for spare in range(GROUP):
            put_row(terms, stop - first + spare, zero)
        signed_sums(scratch.sums, np.arange(first, stop, GROUP), taps.origins, taps.forward_patterns)
        for tap in range(len(taps.origins)):
            put_row(scratch.gains, tap * tap_rows + knot, get_row(sums, tap))
    for tap in range(len(taps.origins)):
        if taps.tone_edges[tap] < taps.tone_edges[tap + 1]:
            rows = scratch.gains[tap]
            for row in range(knots, len(plan.twiddles)):
                put_row(rows, row, zero)
            transform(rows, plan)
            for tone in range(taps.tone_edges[tap], taps.tone_edges[tap + 1]):
                put_row(tones, tone, get_row(rows, plan.row_of_bin[taps.tone_bins[tone]]))
