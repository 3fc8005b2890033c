"""A curve through a table of densities.

Virtual height depends on the slope at reflection, so straight lines between coarse rows are kilometres out. A plain
spline has the slope, but rings at the foot of a layer and beside a thin one, and makes up layers there.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly


def through_rows(altitude_m: np.ndarray, density_m3: np.ndarray) -> PPoly:
    """A spline through each layer, held to the shape of its rows, with a corner where it meets empty space."""
    peak_m3 = density_m3.max()
    # Tables often stand a small constant in for zero.
    floor_m3 = density_m3.min() if density_m3.min() < 1e-3 * peak_m3 else 0.0
    is_filled = density_m3 > floor_m3 + 1e-12 * peak_m3
    excess_m3 = np.where(is_filled, density_m3 - floor_m3, 0)
    knots_m, columns = [altitude_m[:1]], []

    def stay_empty(until_m: float) -> None:
        if until_m > knots_m[-1][-1]:
            knots_m.append(np.array([until_m]))
            columns.append(np.zeros((4, 1)))

    for first, end in np.flatnonzero(np.diff(np.r_[False, is_filled, False])).reshape(-1, 2):
        rows = slice(max(first - 1, 0), end + 1)
        x, y = altitude_m[rows].copy(), excess_m3[rows]
        if end - first >= 3:
            x[0], x[-1] = _foot_m(x[:4], y[:4]), _foot_m(x[::-1][:4], y[::-1][:4])
        stay_empty(x[0])
        knots_m.append(x[1:])
        columns.append(CubicHermiteSpline(x, y, _slopes(x, y)).c)
    stay_empty(altitude_m[-1])
    coefficients = np.hstack(columns)
    coefficients[3] += floor_m3
    return PPoly(coefficients, np.concatenate(knots_m))


def _foot_m(x: np.ndarray, y: np.ndarray) -> float:
    """Where the parabola through a layer's outer three rows reaches zero, if short of the empty row ``x[0]``."""
    if y[0] > 0:
        return x[0]
    gap_m = x[0] - x[1]
    roots = np.roots(np.linalg.solve(np.vander((x[1:] - x[1]) / gap_m), y[1:]))
    shares = roots.real[(roots.imag == 0) & (roots.real > 1e-6) & (roots.real < 1 - 1e-6)]
    return x[1] + gap_m * shares.min() if len(shares) else x[0]


def _slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    slopes, secants = CubicSpline(x, y)(x, 1), np.diff(y) / np.diff(x)
    before, after = np.r_[secants[0], secants], np.r_[secants, secants[-1]]
    # Within three times either secant, a cubic cannot overshoot its rows.
    most = np.where(before * after > 0, 3 * np.minimum(np.abs(before), np.abs(after)), 0)
    held = np.sign(after) * (np.sign(after) * slopes).clip(0, most)
    # But the top of a rounded layer may well lie between two rows.
    bends_down = np.r_[True, (after < before)[1:-1], True]
    is_rounded = np.r_[False, bends_down[:-2] & bends_down[1:-1] & bends_down[2:], False]
    return np.where(is_rounded, slopes.clip(after, before), held)
