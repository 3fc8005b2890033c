"""The Wiener estimate of the echoes in sixteen looks, by conjugate gradients.

With A the echo model, it minimises |y - A c|^2 + sum(penalty |c|^2) over the valid samples y. A tone's penalty is the
noise over its expected power, so a tone that holds little echo takes little noise.
"""

import numpy as np

from rxstream.clean.echo_model import Scratch, Taps, analyse, synthesise
from rxstream.decode.fft import FftPlan, get_row, put_row
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, lane_sum, load, maximum, splat

#: Steps end when one lowers the cost by less than this share of what is left in the samples.
_SETTLED = 0.01
#: The falls of the cost are extrapolated as if each were at most this share of the last.
_SLOWEST_RATIO = 0.7


@compiled
def solve(
    samples: np.ndarray,
    valid: np.ndarray,
    tones: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
    model: tuple[Taps, FftPlan, Scratch],
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_warm: bool,
    most_steps: int,
) -> tuple[int, float, float]:
    """Improve ``tones``, and turn ``samples`` into what they leave.

    Gives the steps taken, an estimate of the energy that endless steps would still remove, and the energy left.

    ``valid`` is (sample, WIDTH), 1 or 0. ``prior`` holds each tone's penalty and preconditioner. ``work`` holds two
    arrays of the size of ``tones`` and one of that of ``samples``. Unless ``is_warm``, the tones must be zero.
    """
    (penalties, preconditioner), (taps, plan, scratch), (gradient, direction, change) = prior, model, work
    if is_warm:
        synthesise(tones, taps, plan, scratch, change)
        _mask(change, valid)
        _step(samples, change, splat(-1))
    direction[:] = 0
    last_slope, last_fall, rest, left = splat(np.inf), np.inf, 0.0, 0.0
    for step in range(most_steps):
        analyse(samples, taps, plan, scratch, gradient)
        slope = splat(0)
        for tone in range(len(tones)):
            pull, now = get_row(gradient, tone), get_row(tones, tone)
            real, imaginary = pull[0] - penalties[tone] * now[0], pull[1] - penalties[tone] * now[1]
            put_row(gradient, tone, (preconditioner[tone] * real, preconditioner[tone] * imaginary))
            slope += preconditioner[tone] * (real * real + imaginary * imaginary)
        kept, curvature = slope / last_slope, splat(0)
        for tone in range(len(tones)):
            pull, before = get_row(gradient, tone), get_row(direction, tone)
            real, imaginary = pull[0] + kept * before[0], pull[1] + kept * before[1]
            put_row(direction, tone, (real, imaginary))
            curvature += penalties[tone] * (real * real + imaginary * imaginary)
        synthesise(direction, taps, plan, scratch, change)
        # A lane with no look in it has no slope and no curvature.
        length = slope / maximum(curvature + _mask(change, valid), splat(1e-30))
        _step(tones, direction, length)
        left, fall = lane_sum(_step(samples, change, 0 - length)), lane_sum(length * slope)
        # The falls of the cost shrink about geometrically.
        ratio = min(fall / max(last_fall, 1e-30), _SLOWEST_RATIO)
        rest = fall * ratio / (1 - ratio)
        if fall <= _SETTLED * left:
            return step + 1, rest, left
        last_slope, last_fall = maximum(slope, splat(1e-30)), fall
    return most_steps, rest, left


@inlined
def _mask(rows: np.ndarray, valid: np.ndarray) -> Lanes:
    """Zero what is not valid, and give the energy of the rest."""
    energy = splat(0)
    for row in range(len(rows)):
        value, weight = get_row(rows, row), load(valid, row * WIDTH)
        put_row(rows, row, (weight * value[0], weight * value[1]))
        energy += weight * (value[0] * value[0] + value[1] * value[1])
    return energy


@inlined
def _step(rows: np.ndarray, direction: np.ndarray, length: Lanes) -> Lanes:
    """Add ``length`` times the direction, and give the energy of the result."""
    energy = splat(0)
    for row in range(len(rows)):
        value, change = get_row(rows, row), get_row(direction, row)
        real, imaginary = value[0] + length * change[0], value[1] + length * change[1]
        put_row(rows, row, (real, imaginary))
        energy += real * real + imaginary * imaginary
    return energy
