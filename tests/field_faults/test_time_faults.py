"""Faults of GPS and of the radios' clocks that operators of USRPs have reported."""

import contextlib
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from rxstream.products import Timing
from rxstream.radio.gps import Gpsd
from rxstream.radio.gps_time import GpsTime
from tests.radio.bench import Bench, at, fault, voltages
from tests.radio.daemon_bench import DaemonBench
from tests.radio.gpsd_server import GpsdServer
from tests.support.commands import wait_for
from tests.support.sites import START_S, small_site

YEAR_2006_S = datetime(2006, 1, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("start_s", "quality", "notices"), [(-9, Timing.UNLOCKED, "alarms"), (4, Timing.HOLDOVER, "warnings")]
)
def test_row_07_nothing_is_stamped_with_a_wrong_gps_date(start_s, quality, notices):
    bench = DaemonBench(fault("gps_wrong_date", start_s, seconds=YEAR_2006_S - START_S)).run(8)
    assert (
        "GPS says 2006-01-01" in bench.status[notices]["gps"] and "host says 2020-12-13" in bench.status[notices]["gps"]
    )
    assert (bench.blocks[-1].timing_quality, bench.blocks[-1].gps_fix) == (quality, 0)
    bench.assert_true_to_the_sky()


def test_row_07_a_host_that_shares_the_wrong_date_records_nothing():
    error_s = YEAR_2006_S - START_S
    bench = Bench(fault("gps_wrong_date", -9, seconds=error_s), host_error_s=error_s).run(10)
    assert not bench.blocks and "set the host's clock" in bench.alarms["radio"]


def test_row_07_a_wrong_date_through_the_real_gpsd_is_not_believed(monkeypatch):
    monkeypatch.setattr("rxstream.radio.gps_time.FRESH_S", 0.6)
    with GpsdServer() as server, contextlib.closing(Gpsd(server.settings)) as source:
        gps = GpsTime(source, server.settings, time)
        for was_usable in (False, True):
            server.error_s = YEAR_2006_S + 60 - time.time()
            wait_for(lambda: gps.update() or "GPS says" in (gps.problem or ""), "the disagreement")
            assert gps.is_usable == was_usable
            server.error_s = 0
            wait_for(lambda: gps.update() or gps.has_fix, "a fix")
            assert gps.offset_s + time.monotonic() == pytest.approx(time.time(), abs=300)


@pytest.mark.parametrize("reset_s", [4, 4.32, 4.36])
def test_row_08_a_clock_reset_to_zero_is_caught_and_set_again(reset_s):
    bench = DaemonBench(fault("clock_reset", reset_s)).run(9)
    (gap,) = bench.logged
    # The stamps of a running stream count on, so it is the next check that finds the reset.
    assert at(reset_s - 0.1) < gap.start_sample <= at(reset_s) and gap.detail.startswith("its clock ")
    assert bench.status["healthy"] and bench.status["counters"]["clock_errors"] == 1
    bench.assert_true_to_the_sky()


def test_row_09_each_loss_of_lock_shows_in_status_and_in_the_blocks():
    bench = DaemonBench(
        fault("gps_no_fix", -9, end_s=8),
        fault("gps_no_fix", 10, end_s=17),
        fault("gps_silent", 19, end_s=23),
        fault("reference_unlock", 24, end_s=26),
        site=small_site(gps={"holdover_seconds": 5}),
    )
    for seconds, state, alarms, warnings, words in [
        (7, (Timing.UNLOCKED, 0, 1), ["gps"], [], "no fix"),
        (9, (Timing.LOCKED, 1, 1), [], [], ""),
        (13, (Timing.HOLDOVER, 0, 1), [], ["gps"], "no fix"),
        (16, (Timing.UNLOCKED, 0, 1), ["gps"], [], "no fix"),
        (22, (Timing.HOLDOVER, 0, 1), [], ["gps"], "silent"),
        (25, (Timing.UNLOCKED, 1, 0), ["reference"], [], "10 MHz"),
        (31, (Timing.LOCKED, 1, 1), [], ["gap"], ""),
    ]:
        block, status = bench.run(seconds).blocks[-1], bench.status
        assert (block.timing_quality, block.gps_fix, block.reference_locked) == state
        assert (list(status["alarms"]), list(status["warnings"])) == (alarms, warnings)
        assert words in str(status["alarms"] | status["warnings"])
        assert status["readings"]["timing_quality"] == state[0].name.lower()
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize(("ppm", "hold_for_pps", "last_s"), [(-500_000, False, 4.3), (5, True, 4), (5, False, 5)])
def test_row_10_a_clock_that_drifts_after_it_was_set_is_caught_at_the_next_pps(ppm, hold_for_pps, last_s):
    site = small_site(acquisition={"hold_for_pps": hold_for_pps})
    bench = DaemonBench(fault("clock_drift", 4.33, ppm=ppm), site=site).run(10)
    (gap,) = bench.logged
    assert "from a whole second at the last PPS" in gap.detail
    assert gap.start_sample == pytest.approx(at(last_s), abs=1500)
    # Only a drift too slow for the host's clock to see gets out, and only until the next edge.
    escaped = range(at(4.3), at(5)) if last_s == 5 else ()
    bench.assert_true_to_the_sky([block for block in bench.blocks if block.start_sample not in escaped])


def test_row_11_a_shift_of_100_ns_comes_with_a_new_opening_and_shows_in_a_reference_signal():
    faults = (fault("sensor_hang", 3.5, seconds=0, radio="b"), fault("delay", 5, ns=100, radio="b"))
    options = {"site": small_site(radar={"carrier_hz": 49.5e6}), "sky": {"point": [], "direct": {"snr_db": 70}}}
    steady, shifted = (Bench(*faults, radio=radio, **options).run(8.2) for radio in (0, 1))
    before, after = (
        np.vdot(voltages(steady.block_at(s).samples[0]), voltages(shifted.block_at(s).samples[0])) for s in (3.1, 8.1)
    )
    # 100 ns is 4.95 turns of the carrier.
    assert np.angle(after / before, deg=True) == pytest.approx(18, abs=0.2)
    assert steady.block_at(8.1).opened_at == steady.block_at(3.1).opened_at
    assert shifted.block_at(8.1).opened_at > shifted.block_at(3.1).opened_at
