"""Eight weak echoes for three seconds under each hard sky, so that 24 can be found."""

import functools

import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage
from tests.support.hard_cases import KINDS, VARIANTS, icebear_site
from tests.support.hard_skies import score_sky
from tests.support.sites import small_site

CASES = KINDS | VARIANTS


@pytest.fixture(scope="module")
def small():
    site = small_site()
    return site, (DecodeStage(site), LocateStage(site))


@pytest.fixture(scope="module")
def icebear(reference_data):
    @functools.cache
    def make(antennas=range(10), enabled=True):
        site, waveform = icebear_site(reference_data, antennas)
        site = site.with_changes(clean={"enabled": enabled})
        return site, (DecodeStage(site), LocateStage(site)), waveform

    return make


def assert_seen_through(case, site, stages, waveform=None):
    score = score_sky(site, stages, case.spoil, seed=1, waveform=waveform, weak_db=case.weak_db)
    assert score.found >= 21 and score.false_rows <= case.most_false_rows
    assert score.kinds == [sorted(case.kinds)] * 3
    assert [fault for fault in score.faults if fault.is_loss] == []
    assert abs(np.mean(score.noise_db)) < 0.6


@pytest.mark.parametrize("name", KINDS)
def test_six_antennas_see_through_each_kind(small, name):
    assert_seen_through(CASES[name], *small)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_icebear_sees_through_each_sky_with_its_real_waveform(icebear, name):
    assert_seen_through(CASES[name], *icebear())


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_six_of_icebears_antennas_see_through_each_kind(icebear, name):
    assert_seen_through(CASES[name], *icebear((0, 1, 2, 4, 6, 9)))


@pytest.mark.slow
def test_cleaning_a_storm_cuts_its_elevation_error_by_a_third(icebear):
    errors_deg = []
    for site, stages, waveform in (icebear(enabled=False), icebear()):
        score = score_sky(site, stages, KINDS["a storm of 20 dB"].spoil, seconds=1, waveform=waveform, weak_db=None)
        errors_deg.append(np.percentile(np.abs(score.elevation_errors_deg), 90))
    assert errors_deg[1] < 2 / 3 * errors_deg[0]
