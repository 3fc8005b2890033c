from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rxstream.errors import UserError
from rxstream.products import GapCause, Timing
from rxstream.radio.mixer import Mixer
from rxstream.radio.x300 import open_radio
from rxstream_sim.hardware.streamer import RXStreamer
from tests.radio.bench import Bench, at, fault, voltages
from tests.support.sites import small_site


@pytest.mark.parametrize("tuning_bits", [24, 32])
@pytest.mark.parametrize("carrier_hz", [40e6, 49_500_000.45, 440_200_000.1])
def test_samples_are_in_phase_with_the_epoch_whatever_the_tuning(carrier_hz, tuning_bits):
    site = small_site(radar={"carrier_hz": carrier_hz}, acquisition={"transmitter_offset_hz": 0.011})
    bench = Bench(fault("overflow", 3.4), site=site, tuning_bits=tuning_bits).run(4.5)
    assert [block.start_sample for block in bench.blocks[:3]] == [at(3), at(3.05), at(3.1)]
    assert len(bench.gaps) == 1
    assert {(block.center_frequency_hz, block.timing_quality) for block in bench.blocks} == {(carrier_hz + 0.011, 0)}
    bench.assert_true_to_the_sky()


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(1, 9000), st.integers(1, 9000)), min_size=1, max_size=5),
    st.sampled_from([0.005, 0.05, 0.0333]),
)
def test_exactly_the_lost_samples_are_missing(stretches, block_seconds):
    edges = np.cumsum(stretches).reshape(-1, 2).tolist()
    faults = [fault("packet_loss", 3 + start / 50_000, samples=stop - start) for start, stop in edges]
    bench = Bench(*faults, site=small_site(acquisition={"block_seconds": block_seconds})).run(5.2)
    assert bench.gaps == [(at(3) + start, at(3) + stop, GapCause.PACKET_LOSS) for start, stop in edges]
    size = round(block_seconds * 50_000)
    assert all(block.start_sample // size == (block.stop_sample - 1) // size for block in bench.blocks)
    assert all(block.stop_sample % size == 0 or block.stop_sample - at(3) in np.ravel(edges) for block in bench.blocks)
    bench.assert_true_to_the_sky()


ANY_FAULT = st.one_of(
    st.tuples(st.sampled_from(["overflow", "bad_packet", "stall", "clock_reset", "sensor_hang"]), st.just({})),
    st.tuples(
        st.sampled_from(["gap", "time_jump", "stall", "reopen_fails", "pps_lost"]),
        st.fixed_dictionaries({"samples": st.integers(1, 90_000)}),
    ),
    st.tuples(
        st.just("clock_jump"), st.fixed_dictionaries({"seconds": st.sampled_from([-1, -1e-4, 3e-6, 0.02, 1, 3600])})
    ),
)


@pytest.mark.slow
@settings(max_examples=30)
@example([(7.25, ("stall", {})), (8.0, ("clock_reset", {}))])
@given(st.lists(st.tuples(st.floats(0, 8), ANY_FAULT), min_size=2, max_size=5))
def test_no_mixture_of_faults_lets_a_wrong_sample_out_or_stops_the_radio(script):
    bench = Bench(*(fault(kind, start_s, **keys) for start_s, (kind, keys) in script))
    while not (bench.blocks and bench.blocks[-1].stop_sample > at(12) and not bench.alarms):
        bench.turn()
        assert bench.clock.monotonic() < 60
    assert all(start < stop for start, stop, _ in bench.gaps)
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize("kind", ["bad_packet", "alignment", "broken_chain"])
def test_an_error_code_restarts_the_stream_on_a_whole_second(kind):
    bench = Bench(fault(kind, 3.321)).run(4.5)
    assert bench.gaps == [(at(3.321), at(4), GapCause.RESTART)]
    assert kind.upper() in bench.driver.health.interruption and not bench.alarms
    bench.assert_true_to_the_sky()


def test_a_late_start_is_tried_again():
    bench = Bench(fault("late_start", 0, end_s=2.1)).run(2.5)
    assert "LATE_COMMAND" in bench.alarms["radio"]
    assert bench.run(4.5).counters == {"restarts": 1} and not bench.alarms
    bench.assert_true_to_the_sky()


def test_a_jump_hidden_inside_a_read_is_not_published(monkeypatch):
    monkeypatch.setattr(RXStreamer, "get_max_num_samps", lambda _self: 1700)
    bench = Bench(fault("time_jump", 3.41, samples=300)).run(4.5)
    assert [cause for *_, cause in bench.gaps] == [GapCause.TIME_JUMP]
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize(("frozen_s", "causes"), [(4, []), (12, [GapCause.OVERFLOW])])
def test_a_frozen_host_loses_only_what_its_buffer_cannot_hold(frozen_s, causes):
    bench = Bench().run(3.5)
    bench.clock.sleep(frozen_s)
    bench.run(5.5 + frozen_s)
    assert [cause for *_, cause in bench.gaps] == causes
    assert "reopenings" not in bench.counters
    bench.assert_true_to_the_sky()


@pytest.mark.parametrize("gps_delay_s", [0, 0.5, 0.9])
def test_gps_names_the_second_when_the_host_is_wrong(gps_delay_s):
    bench = Bench(host_error_s=0.9, gps_delay_s=gps_delay_s).run(8)
    assert not bench.gaps and bench.blocks[-1].stop_sample > at(7.9)
    bench.assert_true_to_the_sky()


def test_a_change_of_the_hosts_clock_is_only_a_warning():
    bench = Bench().run(3.5)
    bench.host.error_s = 3600
    bench.run(8)
    assert "+3600 s from GPS" in bench.warnings["host_clock"]
    assert not bench.gaps and not bench.alarms and bench.blocks[-1].timing_quality == Timing.LOCKED


def test_a_second_named_wrongly_by_the_host_is_never_called_locked_and_is_mended():
    bench = Bench(fault("gps_no_fix", -9, end_s=8), host_error_s=-1).run(12)
    bench.host.error_s = 0
    bench.run(20)
    assert bench.blocks[0].timing_quality == Timing.UNLOCKED and bench.counters["clock_errors"] == 1
    bench.assert_true_to_the_sky([block for block in bench.blocks if block.timing_quality == Timing.LOCKED])


def test_a_missing_pps_is_named_at_the_start_and_held_over_later():
    site = small_site(gps={"holdover_seconds": 3})
    bench = Bench(fault("pps_lost", 0, end_s=2.5), fault("pps_lost", 7.5), site=site).run(2.4)
    assert "no PPS" in bench.alarms["radio"]
    bench.run(11)
    assert [bench.block_at(s).timing_quality for s in (7, 9, 10.5)] == [Timing.LOCKED, Timing.HOLDOVER, Timing.UNLOCKED]
    assert list(bench.alarms) == ["pps"] and not bench.gaps


def test_an_internal_clock_needs_no_gps_and_claims_nothing():
    site = small_site(acquisition={"clock_source": "internal", "time_source": "Internal"})
    bench = Bench(fault("gps_silent", -9), site=site).run(4)
    assert {block.timing_quality for block in bench.blocks} == {Timing.UNKNOWN} and not bench.alarms


def test_a_gpsdo_has_its_own_lock_watched():
    site = small_site(acquisition={"clock_source": "gpsdo", "time_source": "gpsdo"})
    bench = Bench(fault("gpsdo_no_fix", 3), site=site).run(6)
    assert "GPSDO" in bench.warnings["pps"] and bench.blocks[-1].timing_quality == Timing.HOLDOVER


@pytest.mark.parametrize("value", [0, 7, [-20_000, 300], -32_768])
def test_a_fill_is_still_constant_after_mixing_and_never_padding(value):
    bench = Bench(fault("fill", 3.04, end_s=3.16, value=value)).run(3.5)
    filled = np.concatenate([block.samples for block in bench.blocks], axis=1)[:, 2000:8000]
    assert (filled == filled[:, :1]).all() and filled.min() > -32_768


def test_a_clipped_sample_is_still_at_full_scale_after_mixing():
    raw = np.random.default_rng(1).integers(-20_000, 20_000, (1, 1000, 2), np.int16)
    raw[0, ::4, 0], raw[0, 1::4, 1] = 32_767, -32_768
    mixed = Mixer([Fraction(1100)], Fraction(1000), 50_000, at(0), 1000).mix(at(1), raw)
    np.testing.assert_array_equal(np.abs(mixed[0].astype(int)).max(axis=1) == 32_767, np.arange(1000) % 4 < 2)
    turn = voltages(mixed)[0, 2::4] / voltages(raw)[0, 2::4]
    np.testing.assert_allclose(turn, np.exp(2j * np.pi * np.arange(2, 1000, 4) / 500), atol=2e-3)


def with_radios(*radios, **changes):
    site = small_site(**changes)
    tables = [{"name": f"r{index}", "antennas": [index]} | keys for index, keys in enumerate(radios)]
    return site.from_values(site.resolved() | {"radio": tables}, site.source)


@pytest.mark.parametrize(
    ("radios", "changes", "words"),
    [
        ([{}], {}, r"radio\[0\].address: is missing"),
        ([{"address": "x300.invalid"}] * 2, {}, "given to two radios"),
        ([{"address": "x300.invalid"}], {}, "cannot make 50000 S/s"),
        ([{"address": "addr=x300.invalid"}], {}, "the address alone"),
        ([{"subdev": "A:0 B:0"}], {}, "subdev: has 2 entries"),
        ([{}], {"acquisition": {"clock_source": "internal"}}, "time_source: must be internal too"),
    ],
)
def test_a_site_mistake_is_refused_before_uhd_is_loaded(monkeypatch, radios, changes, words):
    monkeypatch.setattr("rxstream.radio.x300.load_uhd", pytest.fail)
    with pytest.raises(UserError, match=words):
        site = with_radios(*radios, **changes)
        open_radio(site, site.radio[0])


def test_an_unknown_port_is_refused():
    with pytest.raises(UserError, match="no port 'RX2' on A:0; use one of A, B"):
        Bench(site=with_radios({"ports": ["RX2"]})).run(1)


@pytest.mark.parametrize("antennas", [[3], [5, 0, 2, 1]])
def test_each_channel_carries_its_own_antenna(antennas):
    Bench(site=with_radios({"antennas": antennas, "gain_db": 0})).run(3.3).assert_true_to_the_sky()
