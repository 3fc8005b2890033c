"""Volumes and layers against the statistics that they should have."""

import numpy as np
import pytest

from rxstream_sim.sky import truth_rows
from tests.sim.witness import START_S, decibels, decode, doppler_axis_hz, look, noiseless, place_at, power, small_site

SITE = small_site()
START = START_S * SITE.sample_rate_hz
DELAY = 345
CENTRE = place_at(SITE, DELAY)
AXIS_HZ = doppler_axis_hz(SITE)


def volume(**keys):
    sky = noiseless(aurora=[CENTRE | {"type": "II", "snr_db": 20, "horizontal_extent_km": 5} | keys])
    return sky, truth_rows(sky, SITE, START, START + 1)[0]


def moments(axis, weights):
    mean = np.average(axis, weights=weights)
    return mean, np.average((axis - mean) ** 2, weights=weights) ** 0.5


@pytest.mark.parametrize(
    ("kind", "speed_m_s", "width_m_s"), [("I", 360, 40), (2, 0, 130), ("iii", 180, 15), ("IV", 720, 40)]
)
def test_each_type_has_its_speed_and_its_central_snr(kind, speed_m_s, width_m_s):
    sky, row = volume(type=kind)
    hz_per_m_s = 2 / SITE.wavelength_m  # The small site is nearly monostatic from there.
    assert row.doppler_hz == pytest.approx(speed_m_s * hz_per_m_s, rel=0.01)
    assert row.doppler_width_hz == pytest.approx(width_m_s * hz_per_m_s, rel=0.02)
    (cells,) = power(decode(sky, SITE, [DELAY], scans=200))
    assert row.snr_db == pytest.approx(20)
    assert decibels(cells[np.abs(AXIS_HZ - row.doppler_hz).argmin()]) == pytest.approx(20, abs=0.8)
    assert AXIS_HZ[cells.argmax()] == pytest.approx(row.doppler_hz, abs=20)


def test_the_map_is_as_wide_as_the_truth_says_and_cells_are_independent():
    sky, row = volume(doppler_hz=-100, doppler_width_hz=50)
    delays = np.arange(DELAY - 11, DELAY + 12)
    spectra = decode(sky, SITE, delays, scans=100)
    near = np.abs(AXIS_HZ + 100) < 170
    cells = power(spectra)[:, near] - power(spectra)[:, ~near].mean()
    assert moments(AXIS_HZ[near], cells.sum(axis=0)) == pytest.approx((-100, 50), abs=4)
    centre, width = moments(delays, cells.sum(axis=1))
    assert centre == pytest.approx(DELAY, abs=0.2)
    assert width == pytest.approx(np.hypot(row.path_extent_km / SITE.gate_km, 0.8), rel=0.07)
    core = spectra[0, 8:15, :, -7:-2]
    core = core / core.std(axis=1, keepdims=True)
    assert np.mean(np.abs(core) ** 4) == pytest.approx(2, abs=0.2)
    for one, other in ((core[4:], core[:-4]), (core[:, 1:], core[:, :-1]), (core[..., 2:], core[..., :-2])):
        assert abs(np.mean(one * other.conj())) < 0.2


@pytest.mark.parametrize("extent_km", [3, 12, 40])
def test_coherence_falls_with_baseline_and_width(extent_km):
    azimuth_deg, elevation_deg, slant_m = look(SITE.receiver, CENTRE)
    sky, row = volume(
        horizontal_extent_km=extent_km, cross_extent_km=0, vertical_extent_km=0, bearing_deg=azimuth_deg + 93
    )
    ground_km = slant_m / 1000 * np.cos(np.radians(elevation_deg))
    assert row.azimuth_extent_deg == pytest.approx(np.degrees(extent_km / ground_km), rel=0.03)
    spectra = decode(sky, SITE, range(DELAY - 3, DELAY + 7), scans=100)[..., np.abs(AXIS_HZ) < 70]
    coherence = np.corrcoef(spectra.reshape(4, -1))[0]
    azimuth = np.radians(azimuth_deg - SITE.receiver.heading_deg)
    across_m = SITE.array.positions_m @ [np.cos(azimuth), -np.sin(azimuth), 0]
    phase_spread = 2 * np.pi / SITE.wavelength_m * across_m * extent_km * 1000 / slant_m
    np.testing.assert_allclose(np.abs(coherence), np.exp(-(phase_spread**2) / 2), atol=0.07)


def test_a_layer_is_flat_topped_and_each_cell_has_one_direction():
    layer = {"altitude_km": 105, "path_km": [1000, 1060], "azimuth_deg": [-20, 20], "doppler_hz": [-200, 200]}
    sky = noiseless(layer=[layer | {"snr_db": 15}])
    spectra = decode(sky, SITE, [337, 343, 350, 365], scans=100)
    cells = decibels(power(spectra)[:, np.abs(AXIS_HZ) < 170].mean(axis=1))
    assert cells[:3] == pytest.approx(15, abs=0.8) and cells[3] < 8
    (row,) = truth_rows(sky, SITE, START, START + 1)
    assert (row.altitude_km, row.path_km) == pytest.approx((105, 1030), abs=0.01)
    for doppler_bin in (-6, 0, 5):
        coherence = np.corrcoef(spectra[:2, 1, :, doppler_bin])[1, 0]
        sine = np.angle(coherence) * SITE.wavelength_m / (2 * np.pi * 14 * np.cos(np.radians(row.elevation_deg)))
        assert abs(coherence) > 0.8
        assert np.degrees(np.arcsin(sine)) == pytest.approx(AXIS_HZ[doppler_bin] / 10, abs=2)
