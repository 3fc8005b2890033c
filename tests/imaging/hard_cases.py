"""Simulated aurora with radios away, and clutter with interferers in it. The accuracy benchmark shares them."""

import numpy as np
import pymap3d

from rxstream import DecodeStage, LocateStage
from rxstream_sim.sky import Sky
from tests.support.sites import distance_km, window_of
from tests.support.visibilities import wavefronts

#: No auroral volume here is nearly this large, so a row this far from its centre is in a wrong lobe.
WRONG_LOBE_KM = 150


def aurora(site, seed):
    """A sky of one volume at 105 km, of 10 to 22 dB and with a sigma of 5 to 20 km, and its centre."""
    rng, receiver = np.random.default_rng(seed), site.receiver
    azimuth_deg, range_km = receiver.heading_deg + rng.uniform(-35, 35), rng.uniform(330, 700)
    elevation_deg = np.degrees(np.arcsin(105 / range_km - range_km / 12_800))
    latitude, longitude, altitude_m = pymap3d.aer2geodetic(
        azimuth_deg, elevation_deg, 1000 * range_km, receiver.latitude_deg, receiver.longitude_deg, 0
    )
    centre = (float(latitude), float(longitude), float(altitude_m) / 1000)
    volume = dict(zip(("latitude_deg", "longitude_deg", "altitude_km"), centre, strict=True)) | {
        "type": ("I", "II")[seed % 2],
        "doppler_hz": 50,
        "snr_db": rng.uniform(10, 22),
        "horizontal_extent_km": rng.uniform(5, 20),
    }
    return Sky.from_values({"seed": seed, "aurora": [volume]}), centre


def auroral_rows(site, windows, away):
    """The flags of every row of these (window, centre), and its distance from the centre, without some antennas."""
    decode, locate, flags, errors_km = DecodeStage(site), LocateStage(site), [], []
    for window, centre in windows:
        window.present[:] = ~np.isin(np.arange(site.antenna_count), away)[:, None]
        echoes = locate.run(decode.run(window)[0])[0]
        flags.append(echoes.flags)
        errors_km.append(distance_km((echoes.latitude, echoes.longitude, echoes.altitude), centre))
    return np.concatenate(flags), np.concatenate(errors_km)


def auroral_windows(site, count):
    return [(window_of(site, sky=sky), centre) for sky, centre in (aurora(site, seed) for seed in range(count))]


def with_interferers(site, powers_db):
    """Unit noise, plus up to two plane waves from the horizon: one in the field of view, and one behind it."""
    fronts = wavefronts(site, np.array([25, -110])[: len(powers_db)], 0) * 10 ** (np.array(powers_db)[:, None] / 20)
    return np.eye(site.antenna_count) + fronts.T @ fronts.conj()
