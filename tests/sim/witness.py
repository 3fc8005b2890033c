"""A small radar, and a matched filter and geometry that owe nothing to the simulator or to the receiver."""

from pathlib import Path

import numpy as np
import pymap3d
import scipy.fft

from rxstream.config import Site
from rxstream_sim.sky import Sky, Synthesiser

START_S = 1_607_835_600
LIGHT_M_S = 299_792_458
#: 400 km south-west of the small site, 100 km up.
PLACE = {"latitude_deg": -45.5, "longitude_deg": 166.0, "altitude_km": 100}


def small_site(**changes) -> Site:
    """Four antennas in the southern hemisphere; 20 scans a second, 50 bins of 20 Hz, gates of 3 km."""
    values = {
        "radar": {"carrier_hz": 32.55e6, "sample_rate_hz": 100_000},
        "receiver": {"name": "rx", "latitude_deg": -43, "longitude_deg": 170, "altitude_m": 300, "heading_deg": 215},
        "transmitter": {"name": "tx", "latitude_deg": -42, "longitude_deg": 171.5},
        "array": {
            "x_m": [0, 14, 60, -20],
            "y_m": [0, 0, 0, -90],
            "z_m": [0, 0.2, -0.5, 1],
            "feed_magnitude": [1, 2, 0.5, 6],
            "feed_phase_deg": [0, 30, -75, 140],
        },
        "code": {"seed": 5, "length": 2500, "chip_rate_hz": 50_000},
        "decode": {"decimation": 100, "scans": 10, "gates": 600, "lead_gates": 10},
    }
    return Site.from_values(values, Path("small.toml")).with_changes(**changes)


def noiseless(**tables) -> Sky:
    return Sky.from_values({"start": START_S, "noise": {"enabled": False}} | tables)


def place_at(site: Site, delay_samples: float) -> dict:
    """Straight above ``PLACE``'s ground, at the height that gives this delay."""
    heights_km = np.linspace(50, 250, 2001)
    delays = path_m(site, PLACE | {"altitude_km": heights_km}) / LIGHT_M_S * site.sample_rate_hz
    return PLACE | {"altitude_km": float(np.interp(delay_samples, delays, heights_km))}


def look(station, place: dict) -> tuple:
    """Azimuth, elevation and range."""
    target = place["latitude_deg"], place["longitude_deg"], place["altitude_km"] * 1000
    return pymap3d.geodetic2aer(
        *np.broadcast_arrays(*target), station.latitude_deg, station.longitude_deg, station.altitude_m
    )


def path_m(site: Site, place: dict):
    return look(site.receiver, place)[2] + look(site.transmitter, place)[2]


def decode(sky: Sky, site: Site, delays, scans: int = 10, after_s: float = 0) -> np.ndarray:
    """Corrected spectra in units of the noise's rms: (antennas, delays, scans, Doppler bins)."""
    delays, count = list(delays), scans * site.scan_samples
    start = START_S * site.sample_rate_hz + round(after_s * site.sample_rate_hz)
    voltages = Synthesiser(sky, site).voltages(start, count + max(delays))
    correction = np.exp(1j * np.radians(site.array.feed_phase_deg)) / site.array.feed_magnitude
    voltages *= correction[:, None] / (sky.noise.rms_counts * site.scan_samples**0.5)
    code = np.tile(np.repeat(site.chips, site.samples_per_chip), scans)
    shape = len(voltages), scans, site.doppler_bins, site.decode.decimation
    blocks = [(voltages[:, delay : delay + count] * code).reshape(shape).sum(axis=-1) for delay in delays]
    return scipy.fft.fft(np.stack(blocks, axis=1))


def power(spectra: np.ndarray) -> np.ndarray:
    """(delays, Doppler bins)."""
    return (np.abs(spectra) ** 2).mean(axis=(0, 2))


def decibels(ratio):
    return 10 * np.log10(ratio)


def doppler_axis_hz(site: Site) -> np.ndarray:
    return np.fft.fftfreq(site.doppler_bins, site.decode.decimation / site.sample_rate_hz)
