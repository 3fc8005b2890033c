"""The driver on each model of USRP that the double has."""

from fractions import Fraction

import numpy as np
import pytest

from rxstream.config import load_site
from rxstream.errors import UserError
from rxstream.products import GapCause, Timing
from rxstream.radio.board import Board
from rxstream.radio.models import check_radio, device_arguments
from rxstream.resources import bundled
from rxstream_sim.hardware import Rack, VirtualClock, simulated_uhd
from rxstream_sim.sky import site_sky
from tests.radio.bench import Bench, fault
from tests.radio.usrps import DIRECT_SAMPLERS, USRPS, phases_of_openings, usrp_bench, usrp_site
from tests.support.sites import START_S, small_site


def streaming(bench, for_s=0.1):
    """Runs until this many seconds of samples have come since the latest gap."""
    while True:
        bench.turn()
        assert bench.clock.monotonic() < 60, bench.alarms
        since = bench.gaps[-1][1] if bench.gaps else bench.blocks[0].start_sample if bench.blocks else None
        if since and bench.blocks[-1].stop_sample - since >= for_s * bench.site.sample_rate_hz and not bench.alarms:
            return bench


def first_second(usrp):
    """The driver waits for an N210 or a B210 to lock, so their samples begin later."""
    return 5 if USRPS[usrp][0] in ("n210", "b210") else 3


@pytest.mark.parametrize("usrp", USRPS)
def test_phase_holds_through_an_overflow_and_a_reopening_is_flagged(usrp):
    start_s = first_second(usrp)
    faults = fault("overflow", start_s + 0.2), fault("sensor_hang", start_s + 1.2, seconds=0.1)
    bench = usrp_bench(usrp, *faults, carrier_hz=144_300_000.37)
    while "reopenings" not in bench.counters:
        bench.turn()
    streaming(bench)
    assert [cause for *_, cause in bench.gaps] == [GapCause.OVERFLOW, GapCause.RESTART]
    assert {block.timing_quality for block in bench.blocks} == {Timing.LOCKED} and not bench.warnings
    before, after = phases_of_openings(bench)
    if usrp in DIRECT_SAMPLERS:
        bench.assert_true_to_the_sky()
    else:
        assert (np.abs(after - before) > 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize("usrp", ["n210", "b210", "n310"])
@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("packet_loss", {"samples": 700}, GapCause.PACKET_LOSS),
        ("bad_packet", {}, GapCause.RESTART),
        ("clock_jump", {"seconds": 0.02}, None),
    ],
)
def test_each_model_recovers_and_lets_no_wrong_sample_out(usrp, kind, keys, cause):
    bench = usrp_bench(usrp, fault(kind, first_second(usrp) + 0.2, **keys))
    while not bench.gaps:
        bench.turn()
    streaming(bench)
    assert len(bench.gaps) == 1 and cause in (None, bench.gaps[0][2])
    assert len(phases_of_openings(bench)) == (1 if cause else 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usrp", "cause"), [("n210", GapCause.PACKET_LOSS), ("b210", GapCause.OVERFLOW), ("n310", GapCause.OVERFLOW)]
)
def test_a_host_that_freezes_for_longer_than_its_buffer_lasts_keeps_the_phase(usrp, cause):
    bench = streaming(usrp_bench(usrp, acquisition={"device_args": "recv_buff_size=400000,num_recv_frames=64"}))
    bench.clock.sleep(1.2)
    bench.run(first_second(usrp) + 3.3)
    assert [cause for *_, cause in bench.gaps] == [cause] and len(phases_of_openings(bench)) == 1


def test_a_tuning_word_that_uhd_does_not_read_back_leaves_no_turn_of_phase():
    # The word lands 0.077 Hz above this, which UHD takes for the same frequency.
    streaming(usrp_bench("x300", carrier_hz=49_500_000.4), for_s=0.3).assert_true_to_the_sky()


@pytest.mark.parametrize(
    ("usrp", "carrier_hz"),
    [("x300", 150e6), ("x300", 199e6), ("x300", 224.1e6), ("x300", 320e6), ("n210", 49.5e6), ("n210", 79e6)],
)
def test_a_basic_rx_is_upright_and_in_phase_in_every_nyquist_zone(usrp, carrier_hz):
    bench = streaming(usrp_bench(usrp, carrier_hz=carrier_hz))
    assert abs(bench.blocks[0].tuned_frequency_hz - carrier_hz) < 6 and not bench.warnings
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize(("usrp", "carrier_hz"), [("x300", 100.04e6), ("n210", 50e6), ("n210", 149.97e6)])
def test_a_carrier_on_the_fold_of_the_spectrum_is_warned_of(usrp, carrier_hz):
    assert "mirror image" in usrp_bench(usrp, carrier_hz=carrier_hz).run(0.5).warnings["mirror"]


@pytest.mark.parametrize(("usrp", "antennas"), [("x300", [5, 0, 2, 1]), ("n310", [5, 0, 2, 1]), ("b210", [3])])
def test_each_channel_carries_its_own_antenna(usrp, antennas):
    assert len(phases_of_openings(streaming(usrp_bench(usrp, antennas=antennas)))[0]) == len(antennas)


def test_a_simulated_x300_without_its_limits_takes_any_number_of_antennas():
    site = usrp_site("x300", rate_hz=50_000, antennas=[0, 1, 2, 3, 4, 5], gain_db=20)
    streaming(Bench(site=site)).assert_true_to_the_sky()


@pytest.mark.parametrize("usrp", [usrp for usrp in USRPS if usrp not in DIRECT_SAMPLERS])
@pytest.mark.parametrize("carrier_hz", [49.5e6, 440.2e6])
def test_a_local_oscillator_lies_outside_the_band(usrp, carrier_hz):
    bench = usrp_bench(usrp, carrier_hz=carrier_hz)
    board = Board(simulated_uhd(bench.rack), bench.site, bench.radio)
    assert all(200e3 < lo_hz - carrier_hz < 600e3 for lo_hz in board.lo_hz)
    assert all(abs(tuned_hz - carrier_hz) < 6 for tuned_hz in board.tuned_hz)


def test_a_beacon_site_has_a_model_and_a_frequency_for_each_radio():
    site = load_site(bundled("configs") / "beacon.toml")
    values = site.resolved()
    values["radio"][1] |= {"model": "b210", "serial": "31A2B3C"}
    site = site.from_values(values, site.source)
    for radio, band in zip(site.radio, site.beacon.band, strict=True):
        board = Board(simulated_uhd(Rack(site_sky(site), site, radio, VirtualClock(START_S))), site, radio)
        assert all(abs(tuned_hz - Fraction(band.carrier_hz)) < 6 for tuned_hz in board.tuned_hz)
        assert any(board.lo_hz) == radio.is_usb


@pytest.mark.parametrize(
    ("usrp", "rate_hz", "arguments"),
    [
        ("x300", 200_000, "type=x300,addr=usrp.invalid,master_clock_rate=200000000,recv_buff_size=33554432"),
        ("n210", 200_000, "type=usrp2,addr=usrp.invalid,master_clock_rate=100000000,recv_buff_size=33554432"),
        # 125 MHz would need the odd decimation 625, which is beyond the CIC filter.
        ("n310", 200_000, "type=n3xx,addr=usrp.invalid,master_clock_rate=153600000,recv_buff_size=33554432"),
        ("n310", 250_000, "type=n3xx,addr=usrp.invalid,master_clock_rate=125000000,recv_buff_size=33554432"),
        ("b210", 200_000, "type=b200,serial=31A2B3C,master_clock_rate=28000000,num_recv_frames=256"),
        ("b210", 50_000, "type=b200,serial=31A2B3C,master_clock_rate=25000000,num_recv_frames=256"),
    ],
)
def test_the_master_clock_suits_the_rate(usrp, rate_hz, arguments):
    bench = usrp_bench(usrp, rate_hz=rate_hz)
    check_radio(bench.site, bench.radio)
    assert ",".join(map("=".join, device_arguments(bench.site, bench.radio).items())) == arguments
    board = Board(simulated_uhd(bench.rack), bench.site, bench.radio)
    assert board.tick_rate_hz == board.ticks_per_sample * rate_hz


def test_the_automatic_clock_of_a_b210_is_not_exact_and_is_refused():
    bench = usrp_bench("b210", acquisition={"device_args": "master_clock_rate=25.6e6"})
    usrp = simulated_uhd(bench.rack).usrp.MultiUSRP()
    usrp.set_rx_rate(200e3)
    # The PLL's fraction is 1,002,700.8 of 2,088,960, and is rounded up. Its output is divided by 32.
    assert usrp.get_master_clock_rate() - 25.6e6 == pytest.approx(0.2 / 2_088_960 * 40e6 / 32)
    del usrp
    with pytest.raises(UserError, match=r"device_args: .* 25600000.119\d+ Hz, which drifts from the PPS"):
        bench.run(1)


def test_a_b210_on_its_own_crystal_raises_no_alarm():
    bench = streaming(usrp_bench("b210", acquisition={"clock_source": "internal", "time_source": "internal"}))
    assert {block.timing_quality for block in bench.blocks} == {Timing.UNKNOWN}


@pytest.mark.parametrize("usrp", ["x300", "n210", "b210", "n310"])
def test_a_missing_reference_is_named_and_waited_for(usrp):
    bench = usrp_bench(usrp, fault("reference_unlock", 0, end_s=32)).run(31.5)
    assert "it finds no 10 MHz reference" in bench.alarms["radio"] and not bench.blocks
    assert streaming(bench).blocks[-1].timing_quality == Timing.LOCKED


def test_a_b210_that_is_not_found_gets_the_remedies_of_usb():
    bench = usrp_bench("b210", fault("reopen_fails", 0, end_s=1)).run(1)
    assert all(words in bench.alarms["radio"] for words in ("not found on USB", "radio.serial", "images_downloader"))
    assert streaming(bench).counters["reopenings"] >= 1


def test_a_site_file_of_the_first_release_names_x300s_on_ethernet():
    assert {(radio.model, radio.is_usb) for radio in small_site().radio} == {("x300", False)}
