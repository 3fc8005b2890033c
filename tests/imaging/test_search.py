"""The quick searches against plain algebra, and the searches that a mixture is spared."""

import numpy as np
import pytest

from rxstream.imaging import Imager
from rxstream.imaging.aperture import Aperture
from rxstream.imaging.eigenvector import dominant
from rxstream.imaging.likelihood import evaluate
from rxstream.imaging.measure import measure
from rxstream.imaging.peaks import Templates
from rxstream.imaging.point_fit import fit_points
from rxstream.imaging.refine import refine, start_from
from rxstream.imaging.search import Banks
from tests.imaging.hard_cases import with_interferers
from tests.support.visibilities import cells_of, echo, gaussian

ALL = np.ones(10, bool)


@pytest.fixture
def aperture(demo_site):
    return Aperture(demo_site.array.positions_m, demo_site.wavelength_m)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def test_peaks_are_the_highest_of_separate_lobes(rng):
    fronts, weights, scales = gaussian(rng, 203, 7), gaussian(rng, 21, 7), rng.uniform(1, 2, (2, 203))
    lobe, rows = np.arange(203) // 5, np.arange(21) % 2
    templates = Templates(fronts.astype("c8").view("f4"), 0.7 * lobe[:, None] * np.ones(3))
    found = templates.peaks_of_power(weights, scales, rows, 3, 0.7)
    for chosen, scores in zip(found, np.abs(weights @ fronts.conj().T) ** 2 * scales[rows], strict=True):
        ranked = np.argsort(-scores)[: np.sum(scores > 0.7 * scores.max())]
        expected = ranked[np.sort(np.unique(lobe[ranked], return_index=True)[1])]
        assert chosen.tolist() == [*expected, -1, -1][:3]


def test_troughs_are_the_lowest_products(rng):
    vectors, weights, scale = rng.uniform(0, 1, (50, 9)), rng.uniform(0, 5, (11, 9)), rng.uniform(1, 2, 50)
    chosen, values = Templates(vectors, np.zeros((50, 3))).troughs(weights, scale, 1, 1.1)
    products = weights @ vectors.T * scale
    assert chosen[:, 0].tolist() == products.argmin(axis=1).tolist()
    np.testing.assert_allclose(values[:, 0], products.min(axis=1), rtol=1e-3)


def test_the_dominant_eigenvector_is_found_behind_a_null(aperture, rng):
    fronts, noise = gaussian(rng, 20, 2, 10), rng.uniform(0.5, 2, (20, 10))
    voltages = gaussian(rng, 20, 30, 2) * [10, 4] @ fronts + gaussian(rng, 20, 30, 10)
    covariances = voltages.transpose(0, 2, 1) @ voltages.conj() / 30
    found = dominant(aperture.pack_matrices(covariances), np.arange(20), noise, fronts[:, :1])
    null = (fronts[:, 0] / np.sqrt(noise))[:, :, None]
    whitener = (np.eye(10) - null @ np.linalg.pinv(null)) / np.sqrt(noise)[:, None, :]
    values, vectors = np.linalg.eigh(whitener @ covariances @ whitener.conj().transpose(0, 2, 1))
    np.testing.assert_allclose([found.value, found.trace], [values[:, -1], values.sum(axis=1)], rtol=1e-3)
    assert np.abs((found.vector * vectors[:, :, -1].conj()).sum(axis=1)).min() > 0.999


def test_the_closed_form_finds_the_point_that_the_general_fit_does(demo_site, aperture, rng):
    truth, cells = (rng.uniform(-40, 40, 50), rng.uniform(6, 40, 50)), np.arange(50)
    voltages = echo(demo_site, rng, *truth, rng.uniform(5, 25, 50)) + 2 * gaussian(rng, 50, 10, 10)
    measurement = measure(aperture, cells_of(demo_site, rng, voltages, with_interferers(demo_site, [5])), ALL, cells)[0]
    start = start_from(measurement, cells, np.column_stack([*np.radians(np.add(truth, 0.3)), np.zeros((50, 3))]))
    points, general = fit_points(measurement, cells, start), refine(measurement, cells, start, wide=False)
    np.testing.assert_allclose(points.cost, evaluate(measurement, cells, points.parameters).cost, atol=0.02)
    np.testing.assert_allclose(points.cost, general.cost, atol=0.02)


def test_the_stronger_of_two_echoes_is_found_under_the_sidelobes_of_both(demo_site, rng):
    imager, errors_deg = Imager(demo_site), []
    for azimuth in rng.uniform(-40, 0, 15):
        voltages = echo(demo_site, rng, [azimuth], [12], 62, looks=100) + echo(demo_site, rng, [9], [7], 57, looks=100)
        sidelobes = 1e-4 * voltages[0].T @ voltages[0].conj() / 100
        cells = cells_of(demo_site, rng, voltages.reshape(10, 10, 10), np.eye(10) + sidelobes)
        errors_deg.append(imager.image(cells, ALL).azimuth_deg - azimuth)
    assert np.mean(np.abs(errors_deg) > 1.5) < 0.05


def test_a_weak_wide_echo_is_not_taken_for_a_mixture(demo_site, rng):
    voltages = echo(demo_site, rng, rng.uniform(-40, 40, 1000), rng.uniform(5, 18, 1000), 3, (3, 1))
    assert np.mean(Imager(demo_site).image(cells_of(demo_site, rng, voltages), ALL).azimuth_extent_deg < 1) < 0.03


def test_a_mixture_is_placed_on_its_stronger_source_without_a_wide_search(demo_site, rng, monkeypatch):
    searched, wide_starts = [], Banks.wide_starts
    monkeypatch.setattr(Banks, "wide_starts", lambda *given: searched.append(len(given[1])) or wide_starts(*given))
    azimuth, elevation = rng.uniform(-40, 40, (2, 400)), rng.uniform(5, 18, (2, 400))
    voltages = sum(
        echo(demo_site, rng, *place, steady=True) for place in zip(azimuth, elevation, (15, 11), strict=True)
    )
    found = Imager(demo_site).image(cells_of(demo_site, rng, voltages), ALL)
    assert np.mean(np.hypot(found.azimuth_deg - azimuth[0], found.elevation_deg - elevation[0]) < 1.5) > 0.96
    assert sum(searched) < 20


def test_a_weak_echo_outside_is_not_taken_for_a_mixture_inside(demo_site, rng):
    azimuth, elevation = rng.uniform(50, 310, 400), rng.uniform(5, 60, 400)
    found = Imager(demo_site).image(cells_of(demo_site, rng, echo(demo_site, rng, azimuth, elevation, 5)), ALL)
    assert np.mean(np.abs((found.azimuth_deg - azimuth + 180) % 360 - 180) < 2) > 0.98
