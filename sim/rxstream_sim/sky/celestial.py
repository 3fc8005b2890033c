"""Where a star stands over the turning Earth, by classical formulae, as a check on the tools, which use ERFA."""

import numpy as np

_J2000_UNIX_S = 946_728_000
_ARCSECOND = np.pi / 648_000
_ABERRATION = 20.4955 * _ARCSECOND


def _turned(vector: np.ndarray, axis: int, angle: float) -> np.ndarray:
    """The same vector, on axes that are turned about one of them."""
    first, second, turned = (axis + 1) % 3, (axis + 2) % 3, vector.copy()
    turned[first] = np.cos(angle) * vector[first] + np.sin(angle) * vector[second]
    turned[second] = np.cos(angle) * vector[second] - np.sin(angle) * vector[first]
    return turned


def star_direction(right_ascension_deg: float, declination_deg: float, unix_s: float) -> np.ndarray:
    """The Earth-fixed unit vector to J2000 coordinates, to about an arcsecond if UT1 is UTC."""
    days = (unix_s - _J2000_UNIX_S) / 86_400
    centuries = days / 36_525
    ascension, declination = np.radians([right_ascension_deg, declination_deg])
    star = np.array([np.cos(ascension), np.sin(ascension), 0]) * np.cos(declination) + [0, 0, np.sin(declination)]

    # Precession, IAU 1976.
    star = _turned(star, 2, -(2306.2181 + 0.30188 * centuries) * centuries * _ARCSECOND)
    star = _turned(star, 1, (2004.3109 - 0.42665 * centuries) * centuries * _ARCSECOND)
    star = _turned(star, 2, -(2306.2181 + 1.09468 * centuries) * centuries * _ARCSECOND)

    # Aberration and nutation are simplest on the ecliptic.
    obliquity = (84_381.448 - 46.815 * centuries) * _ARCSECOND
    mean_sun, anomaly, moon, node = np.radians(
        np.array([280.4665, 357.5291, 218.3165, 125.0445])
        + np.array([36_000.7698, 35_999.0503, 481_267.8813, -1934.1363]) * centuries
    )
    sun = mean_sun + np.radians(1.915) * np.sin(anomaly)
    star = _turned(star, 0, obliquity) + _ABERRATION * np.array([np.sin(sun), -np.cos(sun), 0])
    arguments = np.array([node, 2 * mean_sun, 2 * moon, 2 * node])
    in_longitude = (np.sin(arguments) * [-17.2, -1.32, -0.23, 0.21]).sum() * _ARCSECOND
    in_obliquity = (np.cos(arguments) * [9.2, 0.57, 0.1, -0.09]).sum() * _ARCSECOND
    star = _turned(_turned(star, 2, -in_longitude), 0, -obliquity - in_obliquity)

    mean_sidereal = np.radians((280.46061837 + 360.98564736629 * days + 0.000387933 * centuries**2) % 360)
    star = _turned(star, 2, mean_sidereal + in_longitude * np.cos(obliquity))
    return star / np.sqrt((star**2).sum())
