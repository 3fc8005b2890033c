"""Haselgrove's equations in Earth-centred axes, with group path as the running variable.

A state is position, the index vector n, phase path, absorption in nepers, and X as integrated along the way.
"""

import math

import numpy as np
from scipy.constants import c

from rxstream.jit import inlined
from rxstream_tools.science.rays.medium import FIELD_POWERS, FIELD_SPACING, Medium
from rxstream_tools.science.rays.plasma import appleton

PHASE, NEPERS, RUNNING_X, STATE_SIZE = 6, 7, 8, 9
#: Rows of the scratch array. The first three hold each component of Y with its gradient.
_UP, SCRATCH_SHAPE = 3, (4, 4)

_appleton = inlined(appleton)


@inlined
def count_below(sorted_values: np.ndarray, value: float) -> int:
    low, high = 0, len(sorted_values)
    while low < high:
        middle = (low + high) // 2
        if sorted_values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _spline_weights(t: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    s = 1 - t
    values = (s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6)
    return values, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@inlined
def _fill_field(medium: Medium, state: np.ndarray, r: float, out: np.ndarray) -> None:
    """Each component of Y, after its gradient. NaN off the grid, which ends the ray."""
    axes, half, nearness = medium.axes, len(medium.field) // 2, medium.radius_m / r
    east, north, base = 0.0, 0.0, r
    for k in range(3):
        east, north, base = east + axes[0, k] * state[k], north + axes[1, k] * state[k], base + axes[2, k] * state[k]
    east, north = east / base, north / base
    u, v = east / FIELD_SPACING + half, north / FIELD_SPACING + half
    if not (1 <= u < 2 * half - 1 and 1 <= v < 2 * half - 1):
        out[0, 3] = math.nan
        return
    first_u, first_v = int(u) - 1, int(v) - 1
    weights_u, slopes_u = _spline_weights(u - int(u))
    weights_v, slopes_v = _spline_weights(v - int(v))
    cube = nearness * nearness * nearness
    for component in range(3):
        value, by_u, by_v, by_nearness = 0.0, 0.0, 0.0, 0.0
        for i in range(4):
            for j in range(4):
                node, slope = 0.0, 0.0
                for power in range(FIELD_POWERS):
                    slope = slope * nearness + node
                    node = node * nearness + medium.field[first_u + i, first_v + j, component, power]
                value += weights_u[i] * weights_v[j] * node
                by_u += slopes_u[i] * weights_v[j] * node
                by_v += weights_u[i] * slopes_v[j] * node
                by_nearness += weights_u[i] * weights_v[j] * slope
        out[component, 3] = cube * value
        for k in range(3):
            of_base = state[k] / r + axes[2, k]
            level = by_u * (axes[0, k] - east * of_base) + by_v * (axes[1, k] - north * of_base)
            radial = (3 * value + nearness * by_nearness) * state[k] / (r * r)
            out[component, k] = cube * (level / (base * FIELD_SPACING) - radial)


@inlined
def _partials(x: float, y2: float, q: float, p: float, sign: float) -> tuple[float, ...]:
    """Appleton's g and n², and the Hamiltonian with its derivatives by X, Y², q = n² and p = (n·Y)²."""
    if y2 == 0:
        return 0.0, 1 - x, q - 1 + x, 1.0, 0.0, 1.0, 0.0
    along2 = p / q
    g, n2, by_x, by_along2, by_across2 = _appleton(x, along2, y2 - along2, sign)
    if 2 * x < 1 + (sign - 1) / 2 * math.sqrt(y2):
        tilt = (by_along2 - by_across2) / q
        return g, n2, q - n2, -by_x, -by_across2, 1 + tilt * along2, -tilt
    # Appleton's root has no derivative at the Spitze, nor where n is zero. The polynomial that it solves does, and has
    # the same rays, but cannot tell the modes apart in thin plasma. So it takes over half way to reflection.
    rest = 1 - x
    by_x = (p - q + 4 * rest - y2) * q - p - 3 * rest * rest + y2
    linear = x * p - 2 * rest * rest + y2 * (2 - x)
    value = ((rest - y2) * q + linear) * q - x * p + (rest * rest - y2) * rest
    return g, n2, value, by_x, (1 - q) * (q - rest), 2 * (rest - y2) * q + linear, x * (q - 1)


@inlined
def fill_rates(
    medium: Medium, sign: float, state: np.ndarray, rates: np.ndarray, scratch: np.ndarray
) -> tuple[float, float, float, float]:
    """The state's derivative by group path. Returns the altitude, its derivative, X, and the n² that is due there."""
    r = math.sqrt(state[0] * state[0] + state[1] * state[1] + state[2] * state[2])
    sine = state[2] / r
    squeeze = 1 / (1 + medium.oblateness * sine * sine)
    surface_m = medium.radius_m * math.sqrt(squeeze)
    altitude_m, lean = r - surface_m, surface_m * squeeze * medium.oblateness * sine / r
    for k in range(3):
        scratch[_UP, k] = (1 - lean * sine) * state[k] / r
        for column in range(4):
            scratch[k, column] = 0.0
    scratch[_UP, 2] += lean

    x, x_slope, piece = 0.0, 0.0, count_below(medium.knots_m, altitude_m) - 1
    if 0 <= piece < len(medium.cubics):
        for power in range(4):
            x_slope = x_slope * (altitude_m - medium.knots_m[piece]) + x
            x = x * (altitude_m - medium.knots_m[piece]) + medium.cubics[piece, power]
        if x != 0 and len(medium.field):
            _fill_field(medium, state, r, scratch)

    q, y2, dot = 0.0, 0.0, 0.0
    for k in range(3):
        q, y2, dot = (
            q + state[3 + k] * state[3 + k],
            y2 + scratch[k, 3] * scratch[k, 3],
            dot + state[3 + k] * scratch[k, 3],
        )
    p = dot * dot
    g, n2, hamiltonian, by_x, by_y2, by_q, by_p = _partials(x, y2, q, p, sign)
    # One over -f dH/df, which turns Hamilton's parameter into group path.
    pace = 1 / (2 * (q * by_q + 2 * p * by_p + x * by_x + y2 * by_y2))
    # The Hamiltonian is zero on a true ray. Taking it off keeps the integrator's drift out of the phase.
    climb, phase = 0.0, -pace * hamiltonian
    for k in range(3):
        rates[k] = 2 * pace * (by_q * state[3 + k] + by_p * dot * scratch[k, 3])
        force = by_x * x_slope * scratch[_UP, k]
        for j in range(3):
            force += 2 * (by_y2 * scratch[j, 3] + by_p * dot * state[3 + j]) * scratch[j, k]
        rates[3 + k] = -pace * force
        climb, phase = climb + rates[k] * scratch[_UP, k], phase + rates[k] * state[3 + k]
    collisions = medium.neutral_collisions_per_s * math.exp((80e3 - altitude_m) / medium.collision_scale_m)
    collisions += medium.ion_collisions_per_s * x
    z = collisions / (2 * math.pi * medium.carrier_hz * (1 + g))
    rates[NEPERS] = pace * (x * by_x + 2 * y2 * by_y2 + 2 * p * by_p) * collisions / (c * (1 + z * z))
    rates[PHASE], rates[RUNNING_X] = phase, x_slope * climb
    return altitude_m, climb, x, n2
