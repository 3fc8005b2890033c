import dataclasses

import numpy as np
import pytest

from rxstream.imaging import Imager
from tests.support.visibilities import cells_of, cramer_rao_deg, echo, wavefronts

ALL = np.ones(10, bool)


@pytest.fixture(scope="module")
def imager(demo_site):
    return Imager(demo_site)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def worst_tenth(errors):
    return np.percentile(np.abs(errors), 90)


@pytest.mark.parametrize("snr_db", [3, 10, 20])
def test_points_reach_the_bound_and_state_their_errors(demo_site, imager, rng, snr_db):
    truth = rng.uniform(-44, 44, 2000), rng.uniform(4, 18, 2000)
    found = imager.image(cells_of(demo_site, rng, echo(demo_site, rng, *truth, snr_db)), ALL)
    ideal = cramer_rao_deg(demo_site, *truth, snr_db) * rng.standard_normal((50, 2000, 2))
    for axis, name in enumerate(("azimuth", "elevation")):
        errors = getattr(found, f"{name}_deg") - truth[axis]
        assert worst_tenth(errors) < 1.25 * worst_tenth(ideal[..., axis])
        assert 0.60 < np.mean(np.abs(errors) < getattr(found, f"{name}_error_deg")) < 0.76
    assert found.poor_fit.mean() < 0.01


@pytest.mark.parametrize("extent_deg", [(1, 1), (3, 1), (6, 1)])
def test_extents_are_measured(demo_site, imager, rng, extent_deg):
    truth = rng.uniform(-35, 35, 300), rng.uniform(6, 18, 300)
    found = imager.image(cells_of(demo_site, rng, echo(demo_site, rng, *truth, 15, extent_deg)), ALL)
    assert np.median(found.azimuth_extent_deg) == pytest.approx(extent_deg[0], rel=0.1)
    assert np.median(found.elevation_extent_deg) == pytest.approx(extent_deg[1], rel=0.25)
    assert abs(np.median(found.elevation_deg - truth[1])) < 0.1


def test_correlated_clutter_pulls_no_echo_towards_itself(demo_site, imager, rng):
    front = wavefronts(demo_site, 10.5, 12.5)
    clutter = np.eye(10) + 2 * np.outer(front, front.conj())
    voltages = echo(demo_site, rng, np.full(500, 10), np.full(500, 10), 6)
    found = imager.image(cells_of(demo_site, rng, voltages, clutter), ALL)
    assert abs(np.median(found.elevation_deg) - 10) < 0.06
    assert abs(np.median(found.azimuth_deg) - 10) < 0.02


def test_an_echo_outside_the_field_of_view_is_found_there(demo_site, imager, rng):
    truth = rng.uniform(50, 310, 100), rng.uniform(5, 80, 100)
    found = imager.image(cells_of(demo_site, rng, echo(demo_site, rng, *truth, 15)), ALL)
    assert np.abs((found.azimuth_deg - truth[0] + 180) % 360 - 180).max() < 1
    assert not imager.field_of_view.contains(found.azimuth_deg, found.elevation_deg).any()


def test_an_antenna_left_out_has_no_say(demo_site, imager, rng):
    voltages = echo(demo_site, rng, np.full(50, -20), np.full(50, 12), 20)
    voltages[..., 4] *= 30j
    found = imager.image(cells_of(demo_site, rng, voltages), np.arange(10) != 4)
    assert np.abs(found.elevation_deg - 12).max() < 0.4


def test_cells_that_cannot_be_imaged_keep_their_rows(demo_site, imager, rng):
    cells = cells_of(demo_site, rng, echo(demo_site, rng, np.zeros(4), np.full(4, 10), 20))
    cells.xspectra[0, 3], cells.spectra[1], cells.xspectra[2] = np.nan, 0, 0
    found = imager.image(cells, ALL)
    assert np.isnan(found.azimuth_deg).tolist() == [True, True, False, False]
    assert found.poor_fit.tolist() == [False, False, True, False]
    assert np.isnan(imager.image(cells, np.arange(10) < 2).azimuth_deg).tolist() == [True] * 4


def test_a_file_without_clutter_is_still_imaged(demo_site, imager, rng):
    cells = cells_of(demo_site, rng, echo(demo_site, rng, np.full(20, 5), np.full(20, 10), 15))
    found = imager.image(dataclasses.replace(cells, spectra_clutter_corr=np.zeros(10, complex)), ALL)
    assert np.abs(found.azimuth_deg - 5).max() < 0.2
