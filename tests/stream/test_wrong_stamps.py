"""Radios whose time stamps are wrong for a while cost those seconds, and no others."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.products import IqBlock, Timing
from rxstream.stream.align import Aligner
from tests.support.sites import START_S, small_site

SITE = small_site()
RATE = SITE.sample_rate_hz
RADIOS = {radio.name: radio.antennas for radio in SITE.radio}
BLOCKS_A_SECOND = 4


def true_seconds(seconds, error_s, wrong_quality=Timing.LOCKED):
    """For each radio, the seconds that came out whole, with their own samples.

    ``error_s(radio, second)`` is added to the stamps, and None means silence. Each sample holds its true second.
    """
    aligner, count, found = Aligner(SITE, list(RADIOS)), RATE // BLOCKS_A_SECOND, {radio: set() for radio in RADIOS}

    def collect(now_s):
        for window in iter(lambda: aligner.pop(now_s), None):
            second, first = window.start_sample // RATE - START_S, window.start_sample - window.first_sample
            for radio, (antenna, _) in RADIOS.items():
                own = np.s_[antenna, first : first + RATE]
                if window.present[own].all() and (window.samples[own][:, 0] == second).all():
                    found[radio].add(second)

    for index in range(seconds * BLOCKS_A_SECOND):
        second, now_s = index // BLOCKS_A_SECOND, index / BLOCKS_A_SECOND
        for radio, antennas in RADIOS.items():
            if (error := error_s(radio, second)) is not None:
                start, samples = (START_S + error) * RATE + index * count, np.full((2, count, 2), second, "i2")
                quality = wrong_quality if error else Timing.LOCKED
                aligner.add(radio, IqBlock(start, RATE, quality, np.array(antennas), samples), now_s)
        collect(now_s)
    collect(math.inf)
    return found


@given(
    st.sampled_from(["a", "c", "abc"]),
    st.sampled_from([1, 2, 5, 13, 30, 365 * 86_400]),
    st.sampled_from([-1, 1]),
    st.integers(1, 16),
)
def test_only_the_wrongly_stamped_seconds_are_lost(radios, size_s, sign, length_s):
    wrong = range(4, 4 + length_s)
    found = true_seconds(24, lambda radio, second: sign * size_s * (radio in radios and second in wrong))
    for radio in RADIOS:
        assert found[radio] == set(range(24)) - set(wrong if radio in radios else ())


@pytest.mark.parametrize("error_s", [-1000, 1000])
def test_one_locked_radio_outweighs_two_that_are_not(error_s):
    found = true_seconds(30, lambda radio, second: error_s * (radio != "a" and 4 <= second < 24), Timing.UNLOCKED)
    assert found["a"] == set(range(30)) and found["b"] == set(range(30)) - set(range(4, 24))


def test_radios_that_return_are_not_shut_out_by_one_that_ran_ahead_alone():
    def error_s(radio, second):
        return 1000 * (second >= 4) if radio == "a" else None if 3 <= second < 8 else 0

    assert true_seconds(30, error_s)["b"] == set(range(30)) - set(range(3, 8))
