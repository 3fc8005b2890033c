"""Times the two stages on made-up echoes of one site, in processor seconds, so that it works beside a live one."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rxstream.config import Site
from rxstream.products import Window
from rxstream.stages import DecodeStage, LocateStage

_ECHOES = 40
_NOISE_COUNTS = 30
_ABOVE_CUTOFF_DB = 10
_REPEATS = 3


@dataclass(frozen=True)
class StageCosts:
    """For one integration that has ``cells`` cells."""

    cells: int
    decode_s: float
    locate_s: float


def measure_stages(site: Site) -> StageCosts:
    window, decode, locate = synthetic_window(site), DecodeStage(site), LocateStage(site)
    cells, _ = decode.run(window)
    decode_s = _median_cost_s(lambda: decode.run(window))
    if cells is None:
        return StageCosts(0, decode_s, 0)
    locate.run(cells)
    return StageCosts(len(cells), decode_s, _median_cost_s(lambda: locate.run(cells)))


def synthetic_window(site: Site) -> Window:
    """Noise and point echoes in the field of view. They are plane waves, or the fit would be slower than in life."""
    random, decode = np.random.default_rng(0), site.decode
    azimuths, elevations = (
        np.radians(random.uniform(*edges, _ECHOES)) for edges in (site.imaging.azimuth_deg, site.imaging.elevation_deg)
    )
    directions = [np.cos(elevations) * np.sin(azimuths), np.cos(elevations) * np.cos(azimuths), np.sin(elevations)]
    feeds = np.array(site.array.feed_magnitude) * np.exp(-1j * np.radians(site.array.feed_phase_deg))
    feeds = feeds / np.abs(feeds).max()
    steering = np.exp(2j * np.pi / site.wavelength_m * site.array.positions_m @ directions)
    snr = 10 ** ((min(decode.snr_cutoff_db, 20) + _ABOVE_CUTOFF_DB) / 10)
    amplitude = _NOISE_COUNTS * np.sqrt(2 * snr / site.scan_samples)

    code = np.repeat(site.chips, site.samples_per_chip)
    gates = np.linspace(decode.clutter_gates, decode.gates - decode.noise_gates, _ECHOES + 2)[1:-1].astype(int)
    cycles = np.arange(site.scan_samples) / site.scan_samples
    period = np.zeros((site.antenna_count, site.scan_samples), np.complex64)
    for gate, phases in zip(gates, steering.T, strict=True):
        doppler_bin = random.integers(site.doppler_bins // 4 + 1)
        period += amplitude * np.outer(phases, np.roll(code, gate) * np.exp(2j * np.pi * doppler_bin * cycles))

    window = Window.empty(site, site.integration_samples)
    count = window.samples.shape[1]
    first_gate_at = window.start_sample - decode.lead_gates - window.first_sample
    for antenna, feed in enumerate(feeds):
        noise = random.normal(0, _NOISE_COUNTS, 2 * count).view(complex)
        voltages = feed * (np.resize(np.roll(period[antenna], first_gate_at), count) + noise)
        window.samples[antenna] = voltages.view(float).reshape(count, 2).round()
    window.present[:] = True
    return window


def _median_cost_s(work: Callable[[], object]) -> float:
    costs_s = []
    for _ in range(_REPEATS):
        began_s = time.process_time()
        work()
        costs_s.append(time.process_time() - began_s)
    return float(np.median(costs_s))
