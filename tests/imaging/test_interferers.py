"""Wide-band noise from one direction stays in the spectra, and fades from cell to cell."""

import numpy as np
import pytest

from rxstream import LocateStage
from tests.imaging.hard_cases import with_interferers
from tests.support.sites import small_site
from tests.support.visibilities import cells_of, echo, gaussian, wavefronts


@pytest.fixture(scope="module", params=[10, 6])
def site_and_stage(request, demo_site):
    site = demo_site if request.param == 10 else small_site()
    return site, LocateStage(site)


def errors_deg(site, echoes, azimuth, elevation):
    azimuth_error = (echoes.azimuth - site.receiver.heading_deg - azimuth + 180) % 360 - 180
    return np.hypot(azimuth_error, echoes.raw_elevation - elevation)


@pytest.mark.parametrize(
    ("powers_db", "snr_db", "extent_deg"),
    [((10,), 8, (0, 0)), ((30,), 8, (0, 0)), ((30, 30), 8, (0, 0)), ((40,), 8, (0, 0)), ((30,), 12, (3, 1))],
)
def test_an_echo_under_interferers_is_placed_and_valid(site_and_stage, powers_db, snr_db, extent_deg):
    (site, stage), rng = site_and_stage, np.random.default_rng(0)
    truth = rng.uniform(-40, 40, 300), rng.uniform(6, 18, 300)
    voltages = echo(site, rng, *truth, snr_db, extent_deg, steady=True)
    echoes, faults = stage.run(cells_of(site, rng, voltages, with_interferers(site, powers_db)))
    # Six antennas that null two directions have the use of only four.
    least_valid, tolerance_deg = (0.98, 2) if site.antenna_count == 10 else (0.88, 5)
    assert faults == [] and echoes.valid.mean() > least_valid
    assert np.mean(errors_deg(site, echoes, *truth)[echoes.valid == 1] < tolerance_deg) > 0.98


def test_a_strong_echo_is_not_taken_for_the_interferer_that_its_sidelobes_make(site_and_stage):
    (site, stage), rng = site_and_stage, np.random.default_rng(0)
    front = wavefronts(site, 10, 9) * np.exp(1j * np.radians(4) * rng.standard_normal(site.antenna_count))
    clutter = np.eye(site.antenna_count) + 100 * np.outer(front, front.conj())
    echoes, faults = stage.run(cells_of(site, rng, 1000 * gaussian(rng, 50, 10, 1) * front, clutter))
    assert faults == [] and echoes.valid.all() and echoes.fit_quality.min() > 0.95
    assert errors_deg(site, echoes, 10, 9).max() < 1.5
