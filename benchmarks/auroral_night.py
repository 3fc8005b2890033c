"""Level 2 of a simulated night, for trying the plots: one second in every three minutes, through the whole chain.

python -m benchmarks.auroral_night DIR
"""

import contextlib
import sys
from pathlib import Path

import numpy as np

from benchmarks.common import SITE
from rxstream import DecodeStage, LocateStage
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level2 import LEVEL2
from rxstream_sim.sky import Sky
from tests.support.sites import window_of

HOURS, STEP_S = 7, 180
OUTAGE_HOURS = (4.9, 5.2)


def sky_at(hour: float) -> Sky:
    """Arcs that drift south and back, and brighten in two substorms, over a steady shower."""
    activity = np.exp(-(((hour - 2.2) / 0.9) ** 2)) + 0.8 * np.exp(-(((hour - 5.6) / 0.7) ** 2))
    arcs = [
        {
            "type": kind,
            "latitude_deg": 58.6 - 1.7 * activity + north_deg,
            "longitude_deg": -104.5 + east_deg + 1.2 * np.sin(2 * hour + east_deg),
            "altitude_km": altitude_km,
            "snr_db": 2 + 17 * activity,
            "speed_m_s": speed_m_s * np.cos(0.55 * hour),
            "horizontal_extent_km": 28,
            "cross_extent_km": 9 + 9 * activity,
            "bearing_deg": 95 + 5 * east_deg,
        }
        for kind, north_deg, east_deg, altitude_km, speed_m_s in (
            ("I", 0, -3.5, 104, 520),
            ("II", 0.5, 0.5, 108, 90),
            ("I", -0.9, 4, 102, -480),
        )
    ]
    shower = {
        "latitude_deg": 56,
        "longitude_deg": -105.5,
        "altitude_km": 93,
        "radius_km": 260,
        "rate_per_s": 3,
        "wind_m_s": [50, -30, 0],
    }
    return Sky.from_values(
        {
            "seed": round(1000 * hour),
            "repeat_s": 60,
            "direct": {"snr_db": 18},
            "shower": [shower],
            "aurora": arcs if activity > 0.1 else [],
        }
    )


if __name__ == "__main__":
    decode, locate, store = DecodeStage(SITE), LocateStage(SITE), HourlyStore(LEVEL2, SITE, Path(sys.argv[1]))
    with contextlib.closing(store):
        for second in range(0, 3600 * HOURS, STEP_S):
            if not OUTAGE_HOURS[0] < second / 3600 < OUTAGE_HOURS[1]:
                echoes = locate.run(decode.run(window_of(SITE, second, sky_at(second / 3600)))[0])[0]
                store.prepare(store.hour_of(echoes.start_sample))
                store.append(echoes)
    for path in store.unfinished():
        finish(LEVEL2, path)
