"""Random skies whose events have known classes and winds, taken from IQ to Level 2."""

import numpy as np
import pymap3d

from rxstream import DecodeStage, LocateStage
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level2 import LEVEL2
from rxstream_sim.sky import Sky, truth_rows
from tests.support.sites import START_S, window_of

SCENE_S, SCENE_STEP_S = 3, 20
#: Ranges of speed and of width, in m/s, about the textbook values.
TYPES = {
    "I": ((310, 430), (25, 60)),
    "II": ((0, 130), (90, 200)),
    "III": ((150, 215), (8, 25)),
    "IV": ((620, 850), (25, 60)),
}


def write_level2(site, folder, skies):
    """``skies`` has pairs of a second and its sky."""
    decode, locate, store = DecodeStage(site), LocateStage(site), HourlyStore(LEVEL2, site, folder)
    store.prepare(START_S)
    for second, sky in skies:
        store.append(locate.run(decode.run(window_of(site, second, sky))[0])[0])
    store.close()
    finish(LEVEL2, store.path(START_S))


def place(site, rng, range_km, altitude_km):
    azimuth_deg = site.receiver.heading_deg + rng.uniform(-38, 38)
    elevation_deg = np.degrees(np.arcsin(altitude_km / range_km - range_km / 12_750))
    origin = site.receiver.latitude_deg, site.receiver.longitude_deg, 0
    latitude_deg, longitude_deg, _ = pymap3d.aer2geodetic(azimuth_deg, elevation_deg, 1000 * range_km, *origin)
    return {"latitude_deg": float(latitude_deg), "longitude_deg": float(longitude_deg), "altitude_km": altitude_km}


def mixed_sky(site, rng, start_s, with_tone):
    """Aurora of each type, two meteors and an aircraft, at ranges well apart."""
    ranges_km = iter(rng.permutation(np.arange(380, 1000, 110)).tolist())
    aurora = [
        place(site, rng, next(ranges_km), rng.uniform(98, 115))
        | {
            "name": kind,
            "type": kind,
            "snr_db": rng.uniform(6, 20),
            "speed_m_s": rng.uniform(*speeds) * rng.choice([-1, 1]),
            "speed_width_m_s": rng.uniform(*widths),
            "horizontal_extent_km": rng.uniform(2, 6),
        }
        for kind, (speeds, widths) in TYPES.items()
    ]
    meteors = [
        place(site, rng, next(ranges_km), rng.uniform(85, 105))
        | {
            "name": f"meteor{number}",
            "snr_db": rng.uniform(16, 32),
            "start_s": start_s + rng.uniform(0, SCENE_S - 1),
            "decay_s": rng.uniform(0.1, 0.8),
            "velocity_m_s": [*rng.uniform(-100, 100, 2), 0],
        }
        for number in range(2)
    ]
    aircraft = place(site, rng, rng.uniform(40, 160), rng.uniform(8, 12)) | {
        "name": "aircraft",
        "snr_db": rng.uniform(8, 25),
        "velocity_m_s": [*rng.uniform(-200, 200, 2), 0],
    }
    values = {"seed": int(rng.integers(10**6)), "direct": {"snr_db": 20}, "point": [aircraft]}
    tone = {"tone": {"power": rng.uniform(0.5, 3), "offset_hz": rng.uniform(-3e4, 3e4)}} if with_tone else {}
    return Sky.from_values(values | {"aurora": aurora, "meteor": meteors} | tone)


def write_mixed_scenes(site, folder, count, seed):
    """Returns each true event as (class, start of its scene, path, width in m/s or None)."""
    rng, skies, truth = np.random.default_rng(seed), [], []
    for scene in range(count):
        start_s = scene * SCENE_STEP_S
        sky = mixed_sky(site, rng, start_s, with_tone=scene % 4 == 3)
        skies += [(start_s + second, sky) for second in range(SCENE_S)]
        first = (START_S + start_s) * site.sample_rate_hz
        paths_km = {
            row.name: row.path_km for row in truth_rows(sky, site, first, first + SCENE_S * site.sample_rate_hz)
        }
        widths = {aurora.name: aurora.speed_width_m_s for aurora in sky.aurora}
        paths_km = paths_km | {"interference": None} if sky.tone else paths_km
        del paths_km["direct"]
        truth += [
            (name.rstrip("01"), START_S + start_s, path_km, widths.get(name)) for name, path_km in paths_km.items()
        ]
    write_level2(site, folder, skies)
    return truth


def matches(truth, events):
    """For each true event, the largest that was found at its time and path, or None."""
    for _, start_s, path_km, _ in truth:
        near = [
            event
            for event in events
            if 0 <= event.time - start_s < SCENE_S
            and (event.kind == "interference" if path_km is None else abs(event.path_km - path_km) < 20)
            and (path_km is None or event.path_extent_km < 100)
        ]
        yield max(near, key=lambda event: event.cells, default=None)


def write_windy_meteors(site, folder, wind_m_s, seed, count=500, seconds=20):
    """A tenth of the trails have any speed that a meteor might."""
    rng, skies = np.random.default_rng(seed), []
    for second in range(seconds):
        meteors = [
            place(site, rng, rng.uniform(300, 900), rng.normal(94, 2))
            | {
                "snr_db": rng.uniform(14, 26),
                "start_s": 5 * second + rng.uniform(0, 0.6),
                "decay_s": rng.uniform(0.1, 0.5),
            }
            | ({"doppler_hz": rng.uniform(-48, 48)} if rng.random() < 0.1 else {"velocity_m_s": [*wind_m_s, 0]})
            for _ in range(count // seconds)
        ]
        skies.append((5 * second, Sky.from_values({"seed": seed, "meteor": meteors})))
    write_level2(site, folder, skies)
