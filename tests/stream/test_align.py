import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rxstream.products import IqBlock
from rxstream.stream.align import Aligner
from tests.support.sites import START_S, small_site

SITE = small_site()
RATE = SITE.sample_rate_hz
ORIGIN = START_S * RATE
RADIOS = {radio.name: radio.antennas for radio in SITE.radio}


def stamped(antennas, start, count):
    """Samples that say which sample and antenna they are."""
    return np.stack(np.broadcast_arrays((start + np.arange(count)) % 30_011, np.array(antennas)[:, None]), -1).astype(
        "i2"
    )


def block(radio, offset, count):
    return IqBlock(ORIGIN + offset, RATE, 0, np.array(RADIOS[radio]), stamped(RADIOS[radio], ORIGIN + offset, count))


def drain(aligner, now_s):
    return list(iter(lambda: aligner.pop(now_s), None))


def feed(aligner, radios, second, now_s):
    for radio in radios:
        aligner.add(radio, block(radio, second * RATE, RATE), now_s)
    return drain(aligner, now_s)


@given(
    st.fixed_dictionaries(
        {name: st.lists(st.tuples(st.integers(1, 40_000), st.booleans()), min_size=1, max_size=8) for name in RADIOS}
    ),
    st.randoms(),
)
def test_every_sample_lands_at_its_index_and_no_other_is_present(runs, random):
    sent, queues = np.zeros((6, 600_000), bool), {}
    for radio, pieces in runs.items():
        offsets = np.cumsum([0] + [count for count, _ in pieces]).tolist()
        queues[radio] = [block(radio, at, count) for at, (count, kept) in zip(offsets, pieces, strict=False) if kept]
        for item in queues[radio]:
            sent[list(RADIOS[radio]), item.start_sample - ORIGIN + 100_000 : item.stop_sample - ORIGIN + 100_000] = True
    order = [radio for radio, queue in queues.items() for _ in queue]
    random.shuffle(order)
    aligner, windows = Aligner(SITE, list(RADIOS)), []
    for radio in order:
        aligner.add(radio, queues[radio].pop(0), 0)
        windows += drain(aligner, 0)
    windows += drain(aligner, math.inf)
    unseen = sent.copy()
    for window in windows:
        span = slice(window.first_sample - ORIGIN + 100_000, window.stop_sample - ORIGIN + 100_000)
        np.testing.assert_array_equal(window.present, sent[:, span])
        expected = stamped(range(6), window.first_sample, window.present.shape[1])
        assert (window.samples == expected)[window.present].all()
        unseen[:, span] = False
    assert not unseen.any() and aligner.late_blocks == 0
    assert np.all(np.diff([window.start_sample for window in windows]) > 0)


def test_a_silent_radio_is_waited_for_once_and_may_return():
    aligner = Aligner(SITE, list(RADIOS))
    feed(aligner, "abc", 0, now_s=0)
    assert feed(aligner, "ab", 1, now_s=1) == []
    assert [window.present[4].all() for window in feed(aligner, "ab", 2, now_s=2.5)] == [False, False]
    assert len(feed(aligner, "ab", 3, now_s=3.5)) == 1
    windows = [window for second in (4, 5, 6) for window in feed(aligner, "abc", second, now_s=second)]
    assert windows[-1].present.all()


def test_a_usrp_is_waited_for_through_an_outage_and_the_retry_that_follows_it():
    aligner = Aligner(SITE.with_changes(acquisition={"driver": "usrp", "options": {}}), list(RADIOS))
    feed(aligner, "abc", 0, now_s=0)
    assert feed(aligner, "ab", 1, now_s=1) == feed(aligner, "ab", 2, now_s=2.5) == []
    assert feed(aligner, "c", 1, now_s=2.6)[-1].present[4, -RATE:].all()
    assert len(feed(aligner, "ab", 3, now_s=5.7)) == 2


def test_waiting_is_bounded_even_if_the_clock_stands_still():
    aligner = Aligner(SITE, list(RADIOS))
    windows = [window for second in range(40) for window in feed(aligner, "a", second, now_s=0)]
    assert len(windows) >= 40 - SITE.stream.queue_seconds - 1


def test_a_block_from_the_far_future_does_not_take_the_others_with_it():
    aligner = Aligner(SITE, list(RADIOS))
    feed(aligner, "abc", 0, now_s=0)
    aligner.add("a", block("a", 10**12, 100), 0)
    windows = [window for second in (1, 2, 3) for window in feed(aligner, "abc", second, now_s=second)]
    assert windows[-1].present.all()
    assert max(window.start_sample for window in drain(aligner, math.inf)) < ORIGIN + 5 * RATE


def test_it_starts_over_when_time_goes_back_for_good():
    aligner = Aligner(SITE, list(RADIOS))
    for second in (1000, 1001):
        feed(aligner, "abc", second, now_s=0)
    windows = [window for second in range(12) for window in feed(aligner, "abc", second, now_s=second / 1.5)]
    windows += [window for second in range(12, 16) for window in feed(aligner, "abc", second, now_s=second / 1.5)]
    assert aligner.late_blocks > 0
    assert windows[-1].start_sample == ORIGIN + 14 * RATE and windows[-1].present.all()
