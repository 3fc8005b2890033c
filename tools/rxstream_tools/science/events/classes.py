"""The rules that give an event its class. docs/events.md has them as a table."""

import math

_COMPACT_CHIPS = 1.0
_TRAIL_SPREAD_M_S = 75
_TRAIL_SPEED_M_S = 150
_TRAIL_AGE_S = 60
#: Winds reach the speed above, so a trail that is plainly brief may be faster by the error of its speed.
_BRIEF_SPEED_M_S = 200
_BRIEF_AGE_S = 2
_AIRCRAFT_ALTITUDE_KM = 30
#: The radio horizon of the highest airliners.
_AIRCRAFT_RANGE_KM = 500
_ECHO_ALTITUDES_KM = (50, 400)
# In units of the ion-acoustic speed.
_BROAD = 0.2
_SLOWEST = {"IV": 1.45, "I": 0.72, "III": 0.25}


def is_trail_like(extent_chips: float, spread_m_s: float) -> bool:
    """Compact in range and narrow in speed."""
    return extent_chips <= _COMPACT_CHIPS and spread_m_s <= _TRAIL_SPREAD_M_S


def point_kind(altitude_km: float, range_km: float, trail_like: bool, age_s: float, speed_m_s: float) -> str:
    """The class of anything but aurora, for which it is empty."""
    # An echo with no place lies on the direct path, where only aircraft fly.
    if math.isnan(altitude_km) or (altitude_km < _AIRCRAFT_ALTITUDE_KM and range_km < _AIRCRAFT_RANGE_KM):
        return "aircraft" if trail_like else "unknown"
    if not _ECHO_ALTITUDES_KM[0] <= altitude_km <= _ECHO_ALTITUDES_KM[1]:
        return "unknown"
    if trail_like and abs(speed_m_s) <= (_BRIEF_SPEED_M_S if age_s <= _BRIEF_AGE_S else _TRAIL_SPEED_M_S):
        return "meteor" if age_s <= _TRAIL_AGE_S else "unknown"
    return ""


def aurora_type(speed_m_s: float, width_m_s: float, acoustic_speed_m_s: float) -> str:
    kind = next((kind for kind, slowest in _SLOWEST.items() if abs(speed_m_s) >= slowest * acoustic_speed_m_s), "II")
    return "II" if kind == "III" and width_m_s > _BROAD * acoustic_speed_m_s else kind
