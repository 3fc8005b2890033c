"""Latitude, longitude and altitude on WGS84, and the local axes there, with few trigonometric calls."""

import numpy as np
import pymap3d

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
#: Two passes of Bowring's formula are exact to well under a millimetre at the altitudes of echoes.
_PASSES = 2


class Geodetic:
    """The places of Earth-centred vectors (3, point), in metres. NaN stays NaN."""

    def __init__(self, centred_m: np.ndarray) -> None:
        (x, y, z), major, minor = centred_m, _WGS84.semimajor_axis, _WGS84.semiminor_axis
        level, focus_squared = np.sqrt(x * x + y * y), major**2 - minor**2
        outward, upward = level * (minor / major) ** 2, z
        for _ in range(_PASSES):
            cosine, sine = _normalised(major * outward, minor * upward)
            outward = level - focus_squared / major * cosine * cosine * cosine
            upward = z + focus_squared / minor * sine * sine * sine
        self._cos_latitude, self._sin_latitude = cosine, sine = _normalised(outward, upward)
        self._cos_longitude, self._sin_longitude = _normalised(x, y)
        self.latitude_deg, self.longitude_deg = np.degrees(np.arctan2(upward, outward)), np.degrees(np.arctan2(y, x))
        self.altitude_m = level * cosine + z * sine - np.sqrt((major * cosine) ** 2 + (minor * sine) ** 2)

    def east_north_up(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The local components of one Earth-centred vector at each place."""
        x, y, z = vectors
        outward = self._cos_longitude * x + self._sin_longitude * y
        return (
            self._cos_longitude * y - self._sin_longitude * x,
            self._cos_latitude * z - self._sin_latitude * outward,
            self._cos_latitude * outward + self._sin_latitude * z,
        )


def _normalised(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = np.sqrt(first * first + second * second)
    return first / length, second / length
