"""Faults of the stream, the device and its tuning that operators of USRPs have reported."""

import importlib.machinery
import sys

import numpy as np
import pytest

from rxstream.errors import UserError
from rxstream.products import Fault, GapCause
from rxstream.radio import uhd_import
from rxstream_sim.hardware import simulated_uhd, types
from tests.radio.bench import Bench, at, fault, voltages
from tests.radio.daemon_bench import DaemonBench
from tests.support.commands import refusal
from tests.support.sites import START_S, saved, small_site

DIRECT_ONLY = {"point": [], "direct": {"snr_db": 60}, "noise": {"enabled": False}}


def correlation(bench, seconds):
    """Of antenna 0 with the code, for each delay, over the scan that starts then."""
    blocks = [bench.block_at(seconds), bench.block_at(seconds + 0.05)]
    scan = voltages(np.concatenate([block.samples[0] for block in blocks]))
    code = np.repeat(bench.site.chips, bench.site.samples_per_chip)
    return np.fft.ifft(np.fft.fft(scan) * np.fft.fft(code).conj())


def test_row_01_a_loss_is_measured_exactly_and_moves_nothing():
    marker = fault("fill", 4.5, samples=1, value=20_000)
    bench = DaemonBench(fault("packet_loss", 3.31, samples=12_345), fault("overflow", 3.6), marker, sky=DIRECT_ONLY)
    bench.run(5)
    # The packet that an overflow cuts short is dropped too. This one had 155 samples.
    overflow = Fault(at(3.6) - 155, 20_155, (0, 1), "overflow")
    assert bench.logged == [Fault(at(3.31), 12_345, (0, 1), "packet loss"), overflow]
    assert bench.status["counters"]["samples_lost"] == 32_500
    marked = bench.block_at(4.5)
    assert marked.start_sample + abs(voltages(marked.samples[0])).argmax() == at(4.5)
    assert abs(correlation(bench, 4.7)).argmax() == abs(correlation(bench, 3.1)).argmax()


def test_row_02_a_silent_jump_and_a_late_error_are_each_found_once():
    bench = DaemonBench(fault("time_jump", 3.2, samples=777), fault("packet_loss", 4.307, samples=50)).run(5)
    assert bench.gaps == [(at(3.2), at(3.2) + 777, GapCause.TIME_JUMP), (at(4.307), at(4.308), GapCause.PACKET_LOSS)]
    assert [gap.length_samples for gap in bench.logged] == [777, 50]
    bench.assert_true_to_the_sky()


def test_row_03_a_stream_that_dies_after_an_overflow_is_restarted():
    bench = DaemonBench(fault("overflow", 3.5), fault("stall", 3.5), fault("stall", 5.2)).run(8)
    assert bench.gaps == [(at(3.48), at(4), GapCause.OVERFLOW), (at(5.2), at(7), GapCause.RESTART)]
    assert bench.healthy_between(3.51, 4) == bench.healthy_between(6.3, 7) == {False}
    assert bench.status["healthy"] and bench.status["counters"]["restarts"] == 2
    assert not [at_s for at_s in bench.progress_s if 5.3 < at_s < 6.1]
    bench.assert_true_to_the_sky()


def test_row_04_a_radio_that_cannot_be_reopened_is_retried_until_it_can():
    bench = DaemonBench(fault("stall", 4, end_s=120), fault("reopen_fails", 4, end_s=120)).run(119)
    assert bench.status["alarms"]["radio"].startswith("radio a: it is not found on the network (UHD: LookupError")
    waits_s = np.diff(bench.rack.open_attempts_s[1:])
    np.testing.assert_allclose(waits_s, [1, 2, 4, 8, 16, 30, 30], atol=0.15)
    bench.run(135)
    assert bench.healthy_between(5.2, 135) == {False} and list(bench.status["alarms"]) == ["gap"]
    assert bench.longest_turn_s < 1 and np.diff(bench.progress_s).max() < 5
    assert bench.logged[0].start_sample == at(4)
    assert {piece.detail for piece in bench.logged} == {"its samples stopped coming"}
    bench.assert_true_to_the_sky()


def test_row_05_a_sensor_that_hangs_and_raises_has_the_radio_reopened():
    bench = DaemonBench(fault("sensor_hang", 4, seconds=3)).run(16)
    assert "reply timed out" in bench.logged[0].detail and len(bench.logged) == 1
    assert bench.blocks[-1].opened_at > bench.blocks[0].opened_at + 3
    assert list(bench.status["alarms"]) == ["gap"] and bench.status["counters"]["reopenings"] == 1
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize(("stated_hz", "doppler_hz"), [(0.477, 0), (0, 0.477)])
def test_row_12_a_still_target_has_no_doppler_despite_the_tuning_step(stated_hz, doppler_hz):
    site = small_site(radar={"carrier_hz": 49.5e6}, acquisition={"transmitter_offset_hz": stated_hz})
    bench = Bench(site=site, sky=DIRECT_ONLY | {"transmitter_offset_hz": 0.477}).run(4.3)
    assert bench.blocks[0].tuned_frequency_hz - 49.5e6 == pytest.approx(0.477, abs=5e-4)
    turn = np.vdot(correlation(bench, 3), correlation(bench, 4))
    assert np.angle(turn) / (2 * np.pi) == pytest.approx(doppler_hz, abs=1e-4)


def test_row_12_the_receivers_own_residual_is_removed_too():
    site = small_site(radar={"carrier_hz": 70e6})
    bench = Bench(site=site, sky=DIRECT_ONLY).run(3.4)
    assert abs(bench.blocks[0].tuned_frequency_hz - 70e6) == pytest.approx(5, abs=0.5)
    assert np.angle(np.vdot(correlation(bench, 3), correlation(bench, 3.1))) == pytest.approx(0, abs=1e-4)


def test_row_15_repeated_starts_leave_no_timed_command_behind():
    naive = simulated_uhd(Bench().rack).usrp.MultiUSRP()
    naive.set_command_time(types.TimeSpec(1.0))
    with pytest.raises(RuntimeError, match="space in command buffer"):
        for _ in range(12):
            naive.set_rx_freq(types.TuneRequest(40e6))

    bench = Bench()
    bench.rack.command_time_is_set = True
    for start in range(12):
        # Every other one is stopped before its first sample.
        bench.run(bench.clock.time() - START_S + (3.2 if start % 2 else 1))
        bench.driver.close()
        assert not bench.counters
        assert not (bench.rack.queued_commands or bench.rack.command_time_is_set or bench.rack.is_streaming)
        bench.start_driver()
    assert len({block.opened_at for block in bench.blocks}) == 6


def test_row_16_a_coerced_rate_or_frequency_is_refused_with_both_values():
    with pytest.raises(UserError, match=r"carrier_hz: radio a was asked for 40000000.000 Hz and tuned to 4000300\d"):
        Bench(fault("mistune", 0, hz=3000)).run(1)
    with pytest.raises(UserError, match=r"sample_rate_hz: radio a was asked for 50000 S/s and gives 196078.431"):
        Bench(x300_limits=True).run(1)
    Bench(site=small_site(radar={"sample_rate_hz": 200_000}), x300_limits=True).run(3.2).assert_true_to_the_sky()


def test_row_19_uhd_for_numpy_1_is_refused_under_numpy_2(site, tmp_path, monkeypatch):
    # A stand-in, so that no mistake here can reach a network. The contract tests load Debian's own.
    package = tmp_path / "system" / "uhd"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("raise SystemExit('imported')")
    binding = package / f"libpyuhd{importlib.machinery.EXTENSION_SUFFIXES[0]}"
    binding.write_bytes(b"\0numpy.core._multiarray_umath\0_ARRAY_API\0")
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(uhd_import.np, "__version__", "2.4.0")
    radio = {"name": "a", "antennas": [0, 1], "address": "x300.invalid"}
    site = site.from_values(site.resolved() | {"radio": [radio]}, site.source)
    site = saved(site, radar={"sample_rate_hz": 200_000}, acquisition={"driver": "x300"})
    line = refusal("acquire", "--config", site.source)
    assert "built for NumPy 1" in line and "pip install 'numpy<2'" in line and "uhd" not in sys.modules
