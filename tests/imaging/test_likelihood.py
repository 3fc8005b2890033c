import numpy as np
import pytest

from rxstream.imaging.aperture import Aperture
from rxstream.imaging.likelihood import Measurement, evaluate, source_covariances
from tests.support.visibilities import gaussian, wavefronts

#: White power; then azimuth, elevation, power and both variances of two sources.
PARAMETERS = np.array([0.05, 0.3, 0.2, 0.5, 0.03**2, 0.01**2, -0.4, 0.12, 0.3, 0.005**2, 0.02**2])


@pytest.fixture
def aperture(demo_site):
    return Aperture(demo_site.array.positions_m, demo_site.wavelength_m)


def model(aperture, parameters):
    return aperture.matrices(source_covariances(aperture, parameters[None]))[0].astype(complex)


@pytest.mark.parametrize("extent_deg", [(0, 0), (3, 0), (6, 0), (0, 2), (1, 0.5)])
def test_the_model_is_the_integral_over_a_gaussian(demo_site, aperture, extent_deg):
    steps = np.linspace(-5, 5, 301)
    weights = np.exp(-(steps[:, None] ** 2 + steps**2) / 2).ravel()
    fronts = wavefronts(demo_site, 10 + extent_deg[0] * steps[:, None], 9 + extent_deg[1] * steps).reshape(-1, 10)
    integral = (fronts.T * weights) @ fronts.conj() / weights.sum()
    parameters = np.array([0, *np.radians([10, 9]), 1, *np.radians(extent_deg) ** 2])
    assert np.abs(model(aperture, parameters) - integral).max() < (0.025 if any(extent_deg) else 1e-5)


def test_cost_gradient_and_information_match_plain_algebra(aperture):
    rng = np.random.default_rng(0)
    data, clutter = (looks @ looks.conj().T / 30 for looks in gaussian(rng, 2, 10, 30))
    measurement = Measurement(
        aperture, aperture.pack_matrices(data[None]), aperture.pack_matrices(clutter), np.float32([0.2]), 30
    )
    fit = evaluate(measurement, np.array([0]), PARAMETERS[None])
    covariance = model(aperture, PARAMETERS) + 0.2 * clutter
    inverse = np.linalg.inv(covariance)
    steps = np.diag([1e-2, *[1e-4, 1e-4, 1e-2, 2e-6, 2e-6] * 2])
    slopes = [
        inverse @ (model(aperture, PARAMETERS + step) - model(aperture, PARAMETERS - step)) / (2 * step.max())
        for step in steps
    ]
    information = np.einsum("aij,bji->ab", slopes, slopes).real
    scale = np.sqrt(information.diagonal())
    gradient = np.einsum("aij,ji->a", slopes, np.eye(10) - inverse @ data).real
    assert fit.cost[0] == pytest.approx(np.linalg.slogdet(covariance)[1] + np.trace(inverse @ data).real, abs=1e-3)
    np.testing.assert_allclose(fit.gradient[0] / scale, gradient / scale, atol=0.02)
    np.testing.assert_allclose(
        fit.information[0] / np.outer(scale, scale), information / np.outer(scale, scale), atol=0.01
    )
