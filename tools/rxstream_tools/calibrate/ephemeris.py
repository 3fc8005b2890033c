"""Radio stars: their names and coordinates, and where a site sees them."""

import math
import re
import warnings
from datetime import datetime
from typing import NamedTuple

import erfa
import numpy as np

from rxstream.config.places import Place
from rxstream.errors import UserError
from rxstream.timebase import as_utc

_UNIX_EPOCH_JULIAN_DAY = 2_440_587.5
_SIXTIETHS = r"(\d\d?)[m':\s]\s*(\d\d?(?:\.\d*)?)(?:s|\"|'')?"
_SEXAGESIMAL = re.compile(rf"(\d\d?)[h:\s]\s*{_SIXTIETHS}[\s,;]*([+-]|(?<=[\s,;]))(\d\d?)[d°:\s]\s*{_SIXTIETHS}")
_DEGREES = re.compile(r"(\d+(?:\.\d*)?)\s*(?:deg|d|°)[\s,;]*([+-]?\d+(?:\.\d*)?)\s*(?:deg|d|°)")
_LOOKALIKES = str.maketrans({"\u2032": "'", "\u2019": "'", "\u2033": '"', "\u201d": '"', "\u2212": "-"})


class Star(NamedTuple):
    """Coordinates are J2000."""

    name: str
    right_ascension_deg: float
    declination_deg: float

    def separation_deg(self, other: "Star") -> float:
        return math.degrees(erfa.seps(*np.radians([*self[1:], *other[1:]])))


CYGNUS_A = Star("Cygnus A", 299.868167, 40.733917)
CASSIOPEIA_A = Star("Cassiopeia A", 350.85, 58.815)
BRIGHT_STARS = (CYGNUS_A, CASSIOPEIA_A)
_BY_NAME = {"cygnusa": CYGNUS_A, "cyga": CYGNUS_A, "cassiopeiaa": CASSIOPEIA_A, "casa": CASSIOPEIA_A}


def parse_source(text: str) -> Star:
    """A name, or coordinates. A bare decimal right ascension could be hours or degrees, so it needs its unit."""
    plain = text.strip().lower().translate(_LOOKALIKES)
    if star := _BY_NAME.get(re.sub(r"[\s_-]", "", plain)):
        return star
    ascension_deg = declination_deg = math.nan
    if match := _SEXAGESIMAL.fullmatch(plain):
        ascension_deg = 15 * _from_sixtieths(*match.group(1, 2, 3))
        declination_deg = (-1 if match[4] == "-" else 1) * _from_sixtieths(*match.group(5, 6, 7))
    elif match := _DEGREES.fullmatch(plain):
        ascension_deg, declination_deg = float(match[1]), float(match[2])
    if not (ascension_deg <= 360 and abs(declination_deg) <= 90):
        raise UserError(
            f"--source: {text[:60]!r} is not a source; use cygnus-a, cassiopeia-a, or J2000 coordinates "
            'such as "05h34m32s +22d00m52s" or "83.633d +22.014d"'
        )
    return Star(f"J2000 {ascension_deg:.3f}d {declination_deg:+.3f}d", ascension_deg, declination_deg)


def _from_sixtieths(whole: str, minutes: str, seconds: str) -> float:
    in_range = int(minutes) < 60 and float(seconds) < 60
    return int(whole) + int(minutes) / 60 + float(seconds) / 3600 if in_range else math.nan


def look_angles_deg(star: Star, place: Place, time: datetime) -> tuple[float, float]:
    """Azimuth east of true north, and elevation. UT1 is taken as UTC, which is right to 0.004 degrees.

    Refraction is left out, since a level atmosphere delays all antennas of a level array alike.
    """
    days, seconds = divmod(as_utc(time).timestamp(), 86_400)
    with warnings.catch_warnings():
        # It doubts years past its table of leap seconds, which here reach only the slow terms.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        azimuth, zenith_angle, *_ = erfa.atco13(
            *np.radians(star[1:]),
            pr=0,
            pd=0,
            px=0,
            rv=0,
            utc1=_UNIX_EPOCH_JULIAN_DAY + days,
            utc2=seconds / 86_400,
            dut1=0,
            elong=math.radians(place.longitude_deg),
            phi=math.radians(place.latitude_deg),
            hm=place.altitude_m,
            xp=0,
            yp=0,
            phpa=0,
            tc=0,
            rh=0,
            wl=1e6,
        )
    return math.degrees(azimuth), 90 - math.degrees(zenith_angle)


def array_direction(star: Star, place: Place, time: datetime) -> np.ndarray:
    """The unit vector to the star: right of boresight, along it, and up."""
    azimuth_deg, elevation_deg = look_angles_deg(star, place, time)
    azimuth, elevation = np.radians([azimuth_deg - place.heading_deg, elevation_deg])
    return np.array([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])
