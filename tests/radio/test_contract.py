"""What the driver relies on in UHD. These tests run on the double and on the real library, so the two cannot part.

Here they run in virtual time. ``tests/real_uhd/test_contract.py`` imports them, and replaces the fixture ``x300``.
Its host may be busy, so no test may demand that something happens soon.
"""

import numpy as np
import pytest

from tests.radio.subject import BUFFER_S, PACKET_SAMPLES, RATE_HZ, TICK_RATE_HZ, TICKS_PER_SAMPLE, Double

TUNING_STEP_HZ = TICK_RATE_HZ / 2**24


@pytest.fixture
def x300():
    return Double()


def error_of(call, *arguments):
    with pytest.raises(RuntimeError) as raised:
        call(*arguments)
    return " ".join(str(raised.value).split())


def test_a_radio_is_claimed_until_it_is_let_go_and_opening_resets_it(x300):
    x300.usrp.set_time_now(x300.types.TimeSpec(1000.0))
    assert x300.error_of_another_program().startswith("LookupError: KeyError: No devices found for")
    # Within one process, UHD hands out the device that is already open.
    assert x300.uhd.usrp.MultiUSRP(x300.arguments).get_time_now().get_real_secs() >= 1000
    x300.close()
    usrp = x300.usrp
    assert usrp.get_time_now().get_real_secs() < 500
    assert usrp.get_rx_subdev_spec().to_string() == "A:0 A:1 B:0 B:1"
    assert (usrp.get_clock_source(0), usrp.get_time_source(0)) == ("internal", "internal")
    assert [usrp.get_rx_antenna(), usrp.get_rx_freq(), usrp.get_rx_gain()] == ["AB", 0, 0]
    assert (usrp.get_master_clock_rate(), usrp.get_rx_rate()) == (TICK_RATE_HZ, TICK_RATE_HZ)


def test_sources_and_sensors(x300):
    usrp = x300.usrp
    assert usrp.get_clock_sources(0) == usrp.get_time_sources(0) == ["internal", "external", "gpsdo"]
    assert usrp.get_mboard_sensor_names() == ["ref_locked"]
    usrp.set_clock_source("external")
    sensor = usrp.get_mboard_sensor("ref_locked")
    assert (sensor.name, sensor.to_bool(), sensor.unit) == ("Ref", True, "locked")
    assert error_of(usrp.get_mboard_sensor, "gps_locked") == "LookupError: KeyError: Invalid sensor name: gps_locked"
    assert error_of(usrp.set_time_source, "sundial").startswith("LookupError: KeyError: ")


def test_a_time_is_loaded_at_the_next_pps_and_latched_there(x300):
    x300.usrp.set_time_source("external")
    x300.usrp.set_time_now(x300.types.TimeSpec(0.25))
    asked_at_s = x300.clock.time()
    x300.usrp.set_time_next_pps(x300.types.TimeSpec(5000, 0.0))
    while (latched := x300.timekeeper.get_ticks_last_pps()) < 4999 * TICK_RATE_HZ:
        x300.clock.sleep(0.02)
    assert latched % TICK_RATE_HZ == 0
    # The radio's second is now the host's, and the edge was the first after the request.
    before_s, radio_s, after_s = x300.clock.time(), x300.timekeeper.get_ticks_now() / TICK_RATE_HZ, x300.clock.time()
    edge_s = np.ceil(before_s - (radio_s - 5000) - 1e-3)
    assert asked_at_s < edge_s <= after_s - (radio_s - 5000) + 1e-3
    assert x300.usrp.get_time_last_pps().to_ticks(TICK_RATE_HZ) % TICK_RATE_HZ == 0


@pytest.mark.parametrize(
    ("asked_hz", "decimation"),
    [(200e3, 1000), (50e3, 1020), (300e3, 668), (390_625, 512), (1.5e6, 133), (3e6, 67), (199e3, 1004), (500e6, 1)],
)
def test_a_rate_is_coerced_without_an_error(x300, asked_hz, decimation):
    usrp = x300.with_two_channels()
    usrp.set_rx_rate(asked_hz)
    assert [TICK_RATE_HZ / usrp.get_rx_rate(channel) for channel in (0, 1)] == pytest.approx([decimation] * 2)


@pytest.mark.parametrize(
    ("asked_hz", "tuned_hz"),
    [
        (49.5e6, 4_152_361 * TUNING_STEP_HZ),
        # Within 0.1 Hz of a step, the request itself is read back.
        (4_000_000 * TUNING_STEP_HZ + 0.05, 4_000_000 * TUNING_STEP_HZ + 0.05),
        (150e6, -50e6),
        (250e6, 50e6),
    ],
)
def test_a_frequency_is_read_back_as_its_step_or_its_alias(x300, asked_hz, tuned_hz):
    usrp = x300.with_two_channels()
    usrp.set_rx_freq(x300.types.TuneRequest(25e6), 1)
    result = usrp.set_rx_freq(x300.types.TuneRequest(asked_hz))
    assert [usrp.get_rx_freq(), usrp.get_rx_freq(1)] == pytest.approx([tuned_hz, 25e6], abs=1e-3)
    assert (result.actual_rf_freq, -result.actual_dsp_freq) == pytest.approx((0, tuned_hz), abs=1e-3)


def test_ranges_and_gain(x300):
    usrp = x300.with_two_channels()
    gains, frequencies = usrp.get_rx_gain_range(), usrp.get_rx_freq_range()
    assert (gains.start(), gains.stop(), frequencies.start(), frequencies.stop()) == (0, 6, 0, 350e6)
    taken_db = [usrp.set_rx_gain(asked_db) or usrp.get_rx_gain() for asked_db in (20, 2.5, 2.6, 2.9, -3)]
    assert taken_db == [6, 2.5, 2.5, 2.5, 0]


def test_subdevs_and_ports(x300):
    usrp, spec = x300.with_two_channels(), x300.uhd.usrp.SubdevSpec
    assert (usrp.get_rx_num_channels(), usrp.get_rx_subdev_name(1)) == (2, "BasicRX (0)")
    assert sorted(usrp.get_rx_antennas()) == ["A", "AB", "B", "BA"]
    assert "Invalid antenna" in error_of(usrp.set_rx_antenna, "RX2")
    assert error_of(usrp.get_rx_antennas, 2) == "LookupError: KeyError: Invalid RX channel: 2"
    assert error_of(usrp.set_rx_subdev_spec, spec("A:A B:A")) == (
        "LookupError: Could not find radio on mboard 0 that matches subdev A:A"
    )


def test_a_timed_start_gives_whole_packets_from_that_tick_on(x300):
    streamer, command = x300.streamer, x300.types.StreamCMD(x300.types.StreamMode.start_cont)
    assert streamer.get_max_num_samps() == PACKET_SAMPLES
    assert "stream now on multiple channels" in error_of(streamer.issue_stream_cmd, command)
    assert x300.read(timeout_s=0.05) == ("ERROR_CODE_TIMEOUT", 0, None, "")
    x300.start()
    assert [x300.read() for _ in range(2)] == [("", PACKET_SAMPLES, start, "") for start in (0, PACKET_SAMPLES)]


def test_a_read_splits_or_joins_packets_and_has_its_first_samples_stamp(x300):
    x300.start()
    assert [x300.read(count) for count in (363, 1, 1000, 50, 42)] == [
        ("", 363, 0, "more_fragments"),
        ("", 1, 363, ""),
        ("", 1000, 364, ""),
        ("", 50, 1364, "more_fragments"),
        ("", 42, 1414, ""),
    ]


def test_a_slice_is_silently_copied_and_a_wrong_shape_raises(x300):
    x300.start()
    buffer, metadata = np.zeros((2, 600), np.int32), x300.types.RXMetadata()
    assert x300.streamer.recv(buffer[:, 100:], metadata, 10) == 500 and not buffer.any()
    assert x300.streamer.recv(buffer, metadata, 10) == 600 and buffer.any()
    assert "does not match the dimensions of the data array" in error_of(x300.streamer.recv, buffer[0], metadata)


def test_a_late_start_is_reported_once_and_gives_no_samples(x300):
    x300.start(in_s=-0.1)
    assert x300.read_until_error() == ("ERROR_CODE_LATE_COMMAND", 0, None, "")
    # Each channel reports it, and UHD may pass on the second report too.
    x300.clock.sleep(0.1)
    x300.read(timeout_s=0.01)
    assert x300.read(timeout_s=0.1).error == "ERROR_CODE_TIMEOUT"


def test_a_stop_ends_a_read_at_a_last_packet_and_calls_off_a_waiting_start(x300):
    x300.start()
    assert x300.read().start == 0
    x300.start(in_s=0.2)
    x300.clock.sleep(0.4)
    x300.stop()
    reads = x300.drain(RATE_HZ * 3)
    assert reads[0].start == PACKET_SAMPLES - x300.samples_between_starts and reads[0].count > 0.3 * RATE_HZ
    assert len(reads) == 1


def test_a_finite_burst_ends_with_a_short_packet(x300):
    x300.start(samples=500)
    assert [x300.read(), x300.read()] == [("", 364, 0, ""), ("", 136, 364, "end_of_burst")]
    assert x300.read(timeout_s=0.05).error == "ERROR_CODE_TIMEOUT"


@pytest.mark.parametrize("kind", ["packet_loss", "link_down"])
def test_lost_packets_are_reported_after_a_short_read_and_the_stream_goes_on(x300, kind):
    x300.start()
    x300.read()
    lost_at = x300.position_of(x300.strike(kind, end_s=0.1))
    reads = [x300.read(RATE_HZ)]
    while not reads[-1].error:
        reads.append(x300.read(RATE_HZ))
    *_, before, error = reads
    assert error == ("ERROR_CODE_OVERFLOW (Out of sequence error)", 0, before.start + before.count, "out_of_sequence")
    assert error.start == pytest.approx(lost_at, abs=x300.slack_samples)
    # Each channel's loss is reported.
    assert x300.read() == error
    assert x300.read().start - error.start == pytest.approx(0.1 * RATE_HZ, abs=x300.slack_samples)


def test_a_lossy_link_reports_each_gap_before_the_packet_that_follows_it(x300):
    x300.start()
    reached, end = 0, x300.position_of(x300.strike("lossy_link", end_s=0.3, share=0.2) + 0.4)
    gaps, is_reported = 0, False
    while reached < end:
        read = x300.read()
        if not read.error:
            assert (read.start > reached) == is_reported and read.start % PACKET_SAMPLES == 0
            gaps, reached = gaps + is_reported, read.start + read.count
        is_reported = read.flags == "out_of_sequence"
    assert gaps > 10


def test_an_overflow_follows_a_last_packet_and_uhd_starts_again_by_itself(x300):
    x300.start()
    x300.read()
    overflow_at = x300.position_of(x300.strike("overflow"))
    while "end_of_burst" not in (last := x300.read()).flags:
        assert not last.error
    assert last.start + last.count == pytest.approx(overflow_at, abs=x300.slack_samples)
    # Not even a stop prevents that, since it is the read which reports the overflow that starts the stream.
    x300.clock.sleep(0.1)
    x300.stop()
    assert x300.read_until_error() == ("ERROR_CODE_OVERFLOW (Overflow)", 0, last.start + last.count, "")
    assert x300.read().start > last.start + 0.15 * RATE_HZ


def test_a_host_that_does_not_read_keeps_a_buffer_of_samples_and_then_overflows(x300):
    # A new streamer, since what an old one has lost on the link takes up room for a while.
    x300.with_two_channels()
    x300.start()
    x300.read()
    x300.clock.sleep(BUFFER_S + 0.5)
    error = x300.read_until_error()
    assert error.error == "ERROR_CODE_OVERFLOW (Overflow)"
    assert error.start == pytest.approx(BUFFER_S * RATE_HZ, rel=0.05)


def test_a_bad_packet_is_an_error_without_a_time(x300):
    x300.start()
    x300.read()
    x300.strike("bad_packet")
    assert x300.read_until_error() == ("ERROR_CODE_BAD_PACKET", 0, None, "")


def test_a_step_of_the_clock_does_not_show_in_a_running_stream(x300):
    start_ticks, reached = x300.start(), x300.read().count
    end = x300.position_of(x300.strike("clock_jump", seconds=100) + 0.05)
    while reached < end:
        assert x300.read()[:3] == ("", PACKET_SAMPLES, reached)
        reached += PACKET_SAMPLES
    assert x300.timekeeper.get_ticks_now() > start_ticks + end * TICKS_PER_SAMPLE + 99 * TICK_RATE_HZ


def test_the_firmware_is_asked_again_after_a_lost_request_and_the_control_port_is_not(x300):
    usrp = x300.usrp
    x300.sleep_until(x300.strike("control_loss") - 0.1)
    # UHD's claim may be the request that is lost, and then the next call waits for that.
    assert x300.longest_call_s(x300.timekeeper.get_ticks_now, for_s=0.3) > 0.9
    began_s = x300.clock.time()
    assert error_of(usrp.get_time_now) == "RfnocError: OpTimeout: Control operation timed out waiting for ACK"
    assert x300.clock.time() - began_s > 0.9
    x300.close()


def test_without_a_link_requests_raise_after_three_tries_and_commands_vanish(x300):
    streamer, timekeeper = x300.streamer, x300.timekeeper
    start_s = x300.strike("link_down", end_s=7)
    x300.sleep_until(start_s + 0.01)
    command = x300.types.StreamCMD(x300.types.StreamMode.start_cont)
    command.stream_now, command.time_spec = False, x300.types.TimeSpec(0.0)
    streamer.issue_stream_cmd(command)
    assert error_of(timekeeper.get_ticks_now) == (
        f"EnvironmentError: IOError: {x300.address}: x300 fw communication failure #3 "
        "EnvironmentError: IOError: x300 fw peek32 - reply timed out"
    )
    assert x300.clock.time() - start_s > 2.9
    x300.sleep_until(start_s + 7.05)
    # That start would have been late.
    assert x300.read(timeout_s=0.05).error == "ERROR_CODE_TIMEOUT"
    x300.start()
    assert x300.read() == ("", PACKET_SAMPLES, 0, "")
    del streamer, timekeeper
    x300.close()


def test_an_outage_that_outlasts_the_buffer_ends_the_streamer_for_good(x300):
    x300.start()
    x300.read()
    end_s = x300.strike("link_down", end_s=BUFFER_S + 0.3) + BUFFER_S + 0.3
    while x300.clock.time() < end_s + 0.2:
        last = x300.read(timeout_s=0.1)
    assert last.error == "ERROR_CODE_TIMEOUT"
    x300.stop()
    x300.start()
    assert not x300.read(timeout_s=0.7).count
    x300.close()


def test_a_radio_that_has_rebooted_counts_from_zero_and_obeys_only_a_new_opening(x300):
    x300.usrp.set_time_now(x300.types.TimeSpec(1000.0))
    x300.start()
    x300.read()
    x300.sleep_until(x300.strike("reboot", end_s=0.1) + 0.15)
    assert x300.timekeeper.get_ticks_now() < 500 * TICK_RATE_HZ
    assert not any(read.error for read in x300.drain())
    x300.start()
    assert x300.read(timeout_s=0.5).error == "ERROR_CODE_TIMEOUT"
    x300.close()
    x300.start()
    assert x300.read() == ("", PACKET_SAMPLES, 0, "")
