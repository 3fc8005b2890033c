"""A row in the wrong lobe is flagged, and one whose lobe is sure is not."""

import numpy as np
import pytest

from rxstream import Flag, LocateStage
from tests.imaging.hard_cases import WRONG_LOBE_KM, auroral_rows, auroral_windows
from tests.support.sites import small_site
from tests.support.visibilities import cells_of, echo


@pytest.fixture(scope="module")
def windows():
    return auroral_windows(small_site(), 10)


@pytest.fixture(scope="module")
def stages(demo_site):
    return {10: (demo_site, LocateStage(demo_site)), 6: (small_site(), LocateStage(small_site()))}


def located(site, stage, snr_db, **options):
    """The rows of 1,000 echoes, and how many degrees each is off."""
    rng = np.random.default_rng(0)
    azimuth, elevation = rng.uniform(-40, 40, 1000), rng.uniform(6, 18, 1000)
    echoes = stage.run(cells_of(site, rng, echo(site, rng, azimuth, elevation, snr_db, **options)))[0]
    azimuth_error = (echoes.azimuth - site.receiver.heading_deg - azimuth + 180) % 360 - 180
    return echoes, np.hypot(azimuth_error, echoes.raw_elevation - elevation)


@pytest.mark.parametrize("away", [(0, 1), (2, 3), (4, 5)])
def test_with_a_radio_away_the_valid_rows_are_in_the_right_lobe(windows, away):
    flags, errors_km = auroral_rows(small_site(), windows, away)
    wrong = errors_km > WRONG_LOBE_KM
    assert wrong[flags == Flag.AMBIGUOUS_LOBE].any()
    assert wrong[flags == 0].mean() < 0.005 and np.mean(flags == 0) > 0.3


def test_with_every_radio_aurora_stays_valid(windows):
    assert np.mean(auroral_rows(small_site(), windows, ())[0] == 0) > 0.98


@pytest.mark.parametrize("antennas", [10, 6])
def test_weak_steady_points_are_not_in_doubt(stages, antennas):
    echoes = located(*stages[antennas], 5, steady=True)[0]
    assert np.mean(echoes.flags & Flag.AMBIGUOUS_LOBE > 0) < 0.005


@pytest.mark.parametrize("antennas", [10, 6])
def test_a_weak_wide_echo_in_the_wrong_lobe_is_flagged(stages, antennas):
    echoes, errors_deg = located(*stages[antennas], 3, extent_deg=(6, 1))
    assert np.mean(errors_deg > 10) > 0.01
    assert np.mean(errors_deg[echoes.valid == 1] > 10) < 0.006 and echoes.valid.mean() > 0.7
