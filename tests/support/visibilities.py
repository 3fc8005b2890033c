"""Level 1 cells drawn straight from scatterers' plane waves, and the Cramér-Rao bound on their directions."""

import numpy as np

from rxstream.products import Cells


def wavefronts(site, azimuth_deg, elevation_deg):
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    direction = np.stack(
        [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)], -1
    )
    return np.exp(2j * np.pi / site.wavelength_m * direction @ site.array.positions_m.T)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def echo(site, rng, azimuth_deg, elevation_deg, snr_db, extent_deg=(0, 0), looks=10, steady=False):
    """Voltages (cell, look, antenna) of one source in each cell, against unit noise."""
    count, scatterers = len(azimuth_deg), 40 if any(extent_deg) else 1
    shape = (count, looks, scatterers)
    azimuth = np.asarray(azimuth_deg)[:, None, None] + extent_deg[0] * rng.standard_normal(shape)
    elevation = np.asarray(elevation_deg)[:, None, None] + extent_deg[1] * rng.standard_normal(shape)
    amplitudes = np.exp(2j * np.pi * rng.random(shape)) if steady else gaussian(rng, *shape)
    voltages = (amplitudes[..., None] * wavefronts(site, azimuth, elevation)).sum(axis=2)
    return voltages * np.sqrt(10 ** (np.reshape(snr_db, (-1, 1, 1)) / 10) / scatterers)


def cells_of(site, rng, voltages, clutter=None, start_sample=0, rf_distance_km=1000.0):
    """Add noise of the covariance ``clutter`` (white, if None) and average the looks."""
    count, looks, antennas = voltages.shape
    clutter = np.eye(antennas) if clutter is None else clutter
    voltages = voltages + gaussian(rng, *voltages.shape) @ np.linalg.cholesky(clutter).T
    covariance = np.einsum("cli,clj->cij", voltages, voltages.conj()) / looks
    first, second = np.triu_indices(antennas, 1)
    spectra, xspectra = np.einsum("cii->ci", covariance), covariance[:, first, second]
    values = {
        "start_sample": start_sample,
        "scans_used": looks,
        "scan_mask": np.ones(looks, bool),
        "antennas_used": np.ones(antennas, bool),
        "timing_quality": 0,
        "snr_threshold_db": 1.0,
        "radio_opened_at": 0,
        "calibration_from": 0,
        "feed_magnitude": site.array.feed_magnitude,
        "feed_phase_deg": site.array.feed_phase_deg,
        "cells_over_limit": 0,
        "avg_spectra_noise": 1.0,
        "doppler_shift": np.zeros(count),
        "rf_distance": np.broadcast_to(rf_distance_km, count),
        "snr_db": 10 * np.log10(np.maximum(spectra.real.mean(axis=1) - 1, 1e-3)),
        "spectra": spectra,
        "xspectra": xspectra,
        "spectra_variance": np.zeros_like(spectra),
        "xspectra_variance": np.zeros_like(xspectra),
    }
    for name in ("noise", "clutter_corr"):
        values |= {f"spectra_{name}": clutter.diagonal(), f"xspectra_{name}": clutter[first, second]}
    return Cells.from_arrays(values)


def cramer_rao_deg(site, azimuth_deg, elevation_deg, snr_db, looks=10):
    """Standard errors (cell, 2) of azimuth and elevation for a fading point source in white noise."""
    step = 1e-4
    front = wavefronts(site, azimuth_deg, elevation_deg)
    moved = [wavefronts(site, azimuth_deg + step, elevation_deg), wavefronts(site, azimuth_deg, elevation_deg + step)]
    slopes = np.stack([np.angle(other / front) / step for other in moved], axis=1)
    slopes -= slopes.mean(axis=2, keepdims=True)
    snr, antennas = 10 ** (snr_db / 10), site.antenna_count
    information = 2 * looks * snr * (antennas * snr / (1 + antennas * snr)) * slopes @ slopes.transpose(0, 2, 1)
    return np.sqrt(np.einsum("cii->ci", np.linalg.inv(information)))
