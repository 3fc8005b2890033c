"""The voltages that echoes make, as a linear function of their Doppler spectra, and its adjoint. Compiled code only.

An echo is a train of impulses, one for each chip, at each of a few neighbouring delays (taps). Each tap has its own
complex gain, so the model fits any pulse shape and any fraction of a gate without being told either. A gain is a sum of
tones, which an FFT evaluates at evenly spaced knots; between knots it changes linearly.

A tap touches only every n-th sample, for n samples a chip. Each such phase of the samples is a problem of its own, with
one sample to a chip. Sixteen looks are solved side by side, in the rows of ``rxstream.decode.fft``.
"""

from typing import NamedTuple

import numpy as np

from rxstream.decode.fft import ROW_VALUES, Complex, FftPlan, get_row, put_row, transform
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, load, splat

#: The code is binary, so all signed sums of this many neighbours are tabulated once, and then looked up.
GROUP = 4
PATTERNS = 2**GROUP
#: The groups whose tables fit the first cache.
TABLE_GROUPS = 10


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
    """Arrays of rows: (tap, FFT bin or knot), the tables of signed sums, and their input and output."""

    gains: np.ndarray
    table: np.ndarray
    terms: np.ndarray
    sums: np.ndarray


@compiled
def evaluate_gains(tones: np.ndarray, taps: Taps, plan: FftPlan, gains: np.ndarray) -> None:
    """Each tap's gain at knot k goes to ``gains[tap, plan.row_of_bin[k]]``."""
    length, zero = len(plan.twiddles), (splat(0), splat(0))
    for tap in range(len(taps.origins)):
        rows = gains[tap]
        for row in range(length):
            put_row(rows, row, zero)
        for tone in range(taps.tone_edges[tap], taps.tone_edges[tap + 1]):
            # The forward transform of the mirrored spectrum is the inverse transform.
            put_row(rows, (length - taps.tone_bins[tone]) % length, get_row(tones, tone))
        if taps.tone_edges[tap] < taps.tone_edges[tap + 1]:
            transform(rows, plan)


@compiled
def synthesise(tones: np.ndarray, taps: Taps, plan: FftPlan, scratch: Scratch, samples: np.ndarray) -> None:
    """Fill the rows of ``samples``, a whole number of hops, from those of ``tones``."""
    hop, tap_rows, zero = taps.hop, scratch.gains.shape[1], (splat(0), splat(0))
    evaluate_gains(tones, taps, plan, scratch.gains)
    group_origins, places = taps.origins[::GROUP].copy(), np.arange(len(samples))
    for sample in range(len(samples)):
        put_row(samples, sample, zero)
    for knot in range(len(samples) // hop + 1):
        first, stop = max((knot - 1) * hop + 1, 0), min((knot + 1) * hop, len(samples))
        for tap in range(len(taps.origins)):
            put_row(scratch.terms, tap, get_row(scratch.gains, tap * tap_rows + plan.row_of_bin[knot]))
        _signed_sums(scratch, group_origins, places[first:stop], taps.backward_patterns)
        for sample in range(first, stop):
            weight = np.float32(1 - abs(sample - knot * hop) / hop)
            before, added = get_row(samples, sample), get_row(scratch.sums, sample - first)
            put_row(samples, sample, (before[0] + weight * added[0], before[1] + weight * added[1]))


@compiled
def analyse(samples: np.ndarray, taps: Taps, plan: FftPlan, scratch: Scratch, tones: np.ndarray) -> None:
    """The adjoint of ``synthesise``."""
    hop, tap_rows, zero = taps.hop, scratch.gains.shape[1], (splat(0), splat(0))
    knots = len(samples) // hop + 1
    for knot in range(knots):
        first, stop = max((knot - 1) * hop + 1, 0), min((knot + 1) * hop, len(samples))
        for sample in range(first, stop):
            weight, value = np.float32(1 - abs(sample - knot * hop) / hop), get_row(samples, sample)
            put_row(scratch.terms, sample - first, (weight * value[0], weight * value[1]))
        for spare in range(GROUP):
            put_row(scratch.terms, stop - first + spare, zero)
        _signed_sums(scratch, np.arange(first, stop, GROUP), taps.origins, taps.forward_patterns)
        for tap in range(len(taps.origins)):
            put_row(scratch.gains, tap * tap_rows + knot, get_row(scratch.sums, tap))
    for tap in range(len(taps.origins)):
        if taps.tone_edges[tap] < taps.tone_edges[tap + 1]:
            rows = scratch.gains[tap]
            for row in range(knots, len(plan.twiddles)):
                put_row(rows, row, zero)
            transform(rows, plan)
            for tone in range(taps.tone_edges[tap], taps.tone_edges[tap + 1]):
                put_row(tones, tone, get_row(rows, plan.row_of_bin[taps.tone_bins[tone]]))


@compiled
def _signed_sums(scratch: Scratch, group_places: np.ndarray, sum_places: np.ndarray, patterns: np.ndarray) -> None:
    """Sum s adds each group g of terms with the signs ``patterns[sum_places[s] + group_places[g]]``."""
    table, sums = scratch.table, scratch.sums
    batches = -(-len(group_places) // TABLE_GROUPS)
    for batch in range(batches):
        first, stop = batch * len(group_places) // batches, (batch + 1) * len(group_places) // batches
        for group in range(first, stop):
            _tabulate(scratch.terms, GROUP * group, table, PATTERNS * (group - first))
        # Two sums at once keep the adders busy. Unsigned indices spare Numba its test for negative ones.
        for index in range(0, len(sum_places), 2):
            place, next_place = sum_places[index], sum_places[min(index + 1, len(sum_places) - 1)]
            total = next_total = (splat(0), splat(0))
            if batch:
                total, next_total = get_row(sums, index), get_row(sums, index + 1)
            for group in range(np.uint64(first), np.uint64(stop)):
                at = (np.int64(group) - first) * PATTERNS * ROW_VALUES
                total = _add_entry(total, table, at, patterns[np.uint64(place + group_places[group])])
                next_total = _add_entry(next_total, table, at, patterns[np.uint64(next_place + group_places[group])])
            put_row(sums, index, total)
            put_row(sums, index + 1, next_total)


@inlined
def _add_entry(total: Complex, table: np.ndarray, at: int, pattern: int) -> Complex:
    at += np.int64(pattern) * ROW_VALUES
    return total[0] + load(table, at), total[1] + load(table, at + WIDTH)


@inlined
def _tabulate(terms: np.ndarray, first_term: int, table: np.ndarray, first_row: int) -> None:
    """Row p is the sum of four terms, of which term b is negated if bit b of p is set."""
    low, high = _signed_pairs(terms, first_term), _signed_pairs(terms, first_term + 2)
    for upper in range(4):
        for lower in range(4):
            total = low[lower][0] + high[upper][0], low[lower][1] + high[upper][1]
            put_row(table, first_row + 4 * upper + lower, total)


@inlined
def _signed_pairs(terms: np.ndarray, row: int) -> tuple[Complex, Complex, Complex, Complex]:
    first, second = get_row(terms, row), get_row(terms, row + 1)
    total, difference = (first[0] + second[0], first[1] + second[1]), (first[0] - second[0], first[1] - second[1])
    return total, (0 - difference[0], 0 - difference[1]), difference, (0 - total[0], 0 - total[1])
