"""The Appleton-Hartree index of a cold plasma, for arrays or for compiled scalars.

X is the square of plasma frequency over wave frequency, and Y is gyrofrequency over wave frequency.
"""

from typing import Any

import numpy as np
from scipy import constants

#: The squared plasma frequency of one electron in a cubic metre.
PLASMA_HZ2_M3 = constants.e**2 / (4 * np.pi**2 * constants.epsilon_0 * constants.m_e)
GYRO_HZ_T = constants.e / (2 * np.pi * constants.m_e)
#: The sign before the root in Appleton and Hartree's formula.
MODE_SIGNS = {"O": 1.0, "X": -1.0}


def appleton(x: Any, along2: Any, across2: Any, sign: float) -> tuple[Any, Any, Any, Any, Any]:
    """From X and the squares of Y's parts: g in n² = 1 - X / (1 + g), n², and n²'s derivative by each of the three.

    g solves (1 - X) g² + across2 g = (1 - X) along2, and each root is written so that nothing cancels.
    """
    rest = 1 - x
    # The tiny term makes g zero without a field.
    root = np.sqrt(across2 * across2 + 4 * rest * rest * along2) + 1e-100
    g = 2 * rest * along2 / (across2 + root) if sign > 0 else -(across2 + root) / (2 * rest)
    scale = sign * x / ((1 + g) * (1 + g) * root)
    return g, (rest + g) / (1 + g), scale * (g * g - along2) - 1 / (1 + g), scale * rest, -scale * g


def group_index(x: np.ndarray, along2: np.ndarray, across2: np.ndarray, sign: float) -> np.ndarray:
    """d(n f)/df at a fixed wave normal."""
    _, n2, by_x, by_along2, by_across2 = appleton(x, along2, across2, sign)
    return (n2 - x * by_x - along2 * by_along2 - across2 * by_across2) / np.sqrt(np.maximum(n2, 1e-18))


def ellipticity_deg(x: np.ndarray, along: np.ndarray, across2: np.ndarray, sign: float) -> np.ndarray:
    """0 is linear, and 45 is circular and right-handed about the wave normal. ``along`` is Y's part along that."""
    return -sign * np.degrees(np.arctan2(2 * (1 - x) * along, across2)) / 2
