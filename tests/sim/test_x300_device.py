"""The X300 that is simulated on the wire, without UHD: its packets, its flow control and its faults."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.errors import UserError
from rxstream_sim.playback import Playback, open_loop
from rxstream_sim.x300.typed_faults import typed_fault
from tests.radio.bench import fault, voltages
from tests.real_uhd.wire import RATE_HZ, wire_site
from tests.sim.wire_host import (
    DDC,
    FIRMWARE,
    FPGA,
    LATE,
    MTU,
    OVERRUN,
    PACKET_SAMPLES,
    RADIO,
    START,
    STOP,
    TICK_RATE_HZ,
    TIMED,
    Host,
    seconds,
)
from tests.support.sites import START_S, write_channels

PACKET_S = PACKET_SAMPLES / RATE_HZ
CLOCK_STATUS, FPGA_COMPAT, CLAIM_STATUS, CLAIM_TIME = 0xA00C, 0xA018, 0x6014, 0x6018


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its carrier lies on a step of the tuning word, so the samples on the wire are the sky's own."""
    return wire_site(tmp_path_factory.mktemp("wire"), ["127.0.0.2", "127.0.0.3"], radar={"carrier_hz": 37.5e6})


def test_a_timed_burst_carries_the_sky_in_full_packets_and_a_stop_ends_it_at_once(site):
    host = Host(site).stream(0.08)
    assert not host.packets
    host.run(0.3).command(STOP).run(0.4)
    assert seconds(host.packets[0].sample) == 0.1
    assert [packet.sequence for packet in host.packets] == list(range(len(host.packets)))
    assert {(len(packet.pairs), packet.is_last) for packet in host.packets[:-1]} == {(PACKET_SAMPLES, False)}
    assert host.packets[-1].is_last and abs(len(host.voltages()) - 0.2 * RATE_HZ) <= 5
    assert np.abs(host.voltages() - host.sky_voltages()).max() < 0.75


def test_a_finite_command_counts_ticks_and_a_late_one_is_reported(site):
    host = Host(site).open()
    host.control(RADIO, 0x1018, 1000 * 1000)
    host.command(1 | TIMED, 0.1).run(0.2)
    assert (len(host.voltages()), host.packets[-1].is_last, host.errors) == (1000, True, [])
    host.command(START | TIMED, 0.19).run(0.3)
    assert (len(host.voltages()), host.errors) == (1000, [LATE])


@pytest.mark.parametrize(
    ("port", "writes", "gain"),
    [
        (DDC, {8 * 133: 9_007}, 0.5),
        # Over SPI: select the ADC, and give its register 0x55 twelve half decibels.
        (RADIO, {0x80000 + 8 * 169: 16 << 24 | 64, 0x80000 + 8 * 170: 0x55C0 << 16}, 10 ** (6 / 20)),
        (RADIO, {0x80000 + 8 * 228: 0b11}, 0),
        (DDC, {8 * 128: 500}, 0),
    ],
    ids=["scale", "ADC gain", "the socket without a cable", "another rate"],
)
def test_the_samples_follow_the_registers(site, port, writes, gain):
    host = Host(site).open()
    for address, value in writes.items():
        host.control(port, address, value)
    first = host.command(START | TIMED, 0.1).run(0.12).packets[:1]
    host.packets = first
    assert np.abs(host.voltages() - gain * host.sky_voltages()).max() < 0.75


def test_the_cables_are_where_the_site_file_says(tmp_path):
    site = wire_site(tmp_path, ["127.0.0.2"], radar={"carrier_hz": 37.5e6}, radio={"subdev": "B:0 A:0"})
    host = Host(site).stream(0.12)
    assert np.abs(host.voltages() - host.sky_voltages(row=1)).max() < 0.75


def test_a_host_that_stops_reading_gets_a_full_buffer_and_then_an_overrun(site):
    host = Host(site).stream(0.3, buffer_bytes=147_200)
    read, host.is_reading = len(host.packets), False
    host.run(0.7)
    assert (len(host.packets) - read, host.errors, host.gaps) == (100, [OVERRUN], [])


def test_a_simulator_that_was_held_up_does_not_blame_the_host(site):
    host = Host(site).stream(0.2, buffer_bytes=147_200)
    host.is_reading = False
    host.run(0.8, step_s=0.6).run(0.9)
    host.is_reading = True
    host.run(1.1)
    assert (host.errors, host.gaps) == ([], []) and seconds(host.packets[-1].sample) > 1.09


def test_a_simulator_that_cannot_keep_up_overflows_and_says_so(site, caplog):
    host = Host(site).open(buffer_bytes=2**31)
    host.control(DDC, 8 * 128, 1)
    host.command(START).run(0.1)
    assert host.errors == [OVERRUN] and len(host.packets) < 200
    assert "front end A:0 of a overflows: the simulator cannot keep up" in caplog.text


def test_outages_shorter_than_the_buffer_are_made_good_and_a_longer_one_stops_the_stream(site):
    # The buffer holds 0.2 s, and the three short outages add up to more.
    outages = [fault("link_down", start_s, end_s=start_s + 0.08) for start_s in (0.15, 0.55, 0.95)]
    host = Host(site, *outages, fault("link_down", 1.4, end_s=1.7)).stream(2, buffer_bytes=161_000)
    assert [(round(stop - start, 1), is_told) for start, stop, is_told in host.gaps] == 3 * [(0.1, True)]
    assert 1.35 < seconds(host.packets[-1].sample) < 1.4


@pytest.mark.parametrize(("kind", "is_told"), [("packet_loss", True), ("gap", True), ("stall", False)])
def test_a_loss_takes_the_whole_packets_that_it_touches(site, kind, is_told):
    [(start_s, stop_s, shows)] = Host(site, fault(kind, 0.15, end_s=0.2)).stream(0.3).gaps
    assert 0.15 - PACKET_S < start_s <= 0.15 and 0.2 <= stop_s < 0.2 + PACKET_S and shows == is_told


def test_an_outage_takes_the_packets_that_were_due_in_it_however_late_they_are_sent(site):
    host = Host(site, fault("link_down", 0.15, end_s=0.25)).stream(0.1).run(0.4, step_s=0.13)
    [(start_s, stop_s, is_told)] = host.gaps
    assert 0.15 - PACKET_S < start_s <= 0.15 and 0.25 - PACKET_S < stop_s <= 0.25 and is_told


def test_a_time_jump_keeps_its_length_and_is_not_told(site):
    [(start_s, stop_s, is_told)] = Host(site, fault("time_jump", 0.15, samples=77)).stream(0.3).gaps
    assert 0.15 <= start_s < 0.15 + PACKET_S and round((stop_s - start_s) * RATE_HZ) == 77 and not is_told


def test_a_scripted_overflow_ends_the_burst_and_a_new_start_cures_a_stall(site):
    host = Host(site, fault("overflow", 0.15), fault("stall", 0.3)).stream(0.2)
    assert (len(host.voltages()), host.packets[-1].is_last, host.errors) == (10_000, True, [OVERRUN])
    host.command(START | TIMED, 0.25).run(0.4)
    assert seconds(host.packets[-1].sample) < 0.3
    host.command(STOP).command(START | TIMED, 0.45).run(0.5)
    assert seconds(host.packets[-1].sample) > 0.49 and host.errors == [OVERRUN]


def test_a_bad_packet_is_shorter_than_its_header_says(site):
    [bad] = [packet for packet in Host(site, fault("bad_packet", 0.15)).stream(0.2).packets if packet.is_cut_short]
    assert 0.15 - PACKET_S < seconds(bad.sample) <= 0.15


def test_a_lossy_link_loses_its_share(site):
    packets = Host(site, fault("lossy_link", 0.1, share=0.2)).stream(1.1).packets
    assert len(packets) / packets[-1].sequence == pytest.approx(0.8, abs=0.06)


def test_a_control_loss_takes_one_request_of_each_path_and_no_sample(site):
    host = Host(site, fault("control_loss", 0.15)).stream(0.2)
    assert [host.peek(FPGA_COMPAT) for _ in range(2)] == [None, 39 << 16]
    assert [host.control(DDC, 16) for _ in range(2)] == [None, 255]
    assert not host.run(0.3).gaps


def test_a_reboot_loses_the_stream_the_routes_the_claim_and_the_time(site):
    host = Host(site, fault("reboot", 0.2, end_s=0.4)).stream(0.1)
    host.poke(CLAIM_TIME, 1)
    assert host.run(0.3).peek(CLAIM_STATUS) is None
    assert (host.run(0.5).peek(CLAIM_STATUS), host.control(DDC, 16)) == (0, None)
    assert host.ticks() < 0.4 * TICK_RATE_HZ and seconds(host.packets[-1].sample) < 0.2
    assert host.open().control(DDC, 16) == 255


def test_a_fault_of_another_radio_does_not_strike(site):
    assert Host(site, fault("link_down", 0, radio="b")).peek(FPGA_COMPAT) == 39 << 16


def test_a_claim_lapses_two_seconds_after_its_time_last_changed(site):
    host = Host(site)
    for until_s, written, is_claimed in ((0, 5, 1), (1.5, 6, 1), (3.4, 6, 1), (3.6, 6, 0), (3.7, 7, 1), (3.8, 0, 0)):
        host.run(until_s).poke(CLAIM_TIME, written)
        assert host.peek(CLAIM_STATUS) == is_claimed


def test_a_late_pps_loads_the_time_late_and_latches_what_it_loads(site):
    host = Host(site, fault("pps_late", -5, seconds=0.37)).run(0.5)
    host.load_time(100 * TICK_RATE_HZ, when=2)
    assert host.run(1.5).ticks(register=120) == 100 * TICK_RATE_HZ
    assert host.ticks() / TICK_RATE_HZ == pytest.approx(100 + host.clock.monotonic() - 1.37)


def test_the_firmware_shows_the_faults_of_the_motherboard(site):
    faults = (fault("fpga_image", 0, end_s=1), fault("reference_unlock", 0), fault("reopen_fails", 0, end_s=1))
    host, discovery = Host(site, *faults, fault("sensor_hang", 2)), struct.pack(">4I", 1, 99, 0, 0)
    assert (host.peek(FPGA_COMPAT), host.send(FIRMWARE, discovery)) == (38 << 16, [])
    assert host.peek(CLOCK_STATUS) & 4
    host.poke(0xA008, 0)
    assert not host.peek(CLOCK_STATUS) & 4
    assert (host.run(2.1).peek(FPGA_COMPAT), host.send(FIRMWARE, discovery)) == (39 << 16, [discovery])
    assert host.peek(CLOCK_STATUS) is None and host.open().peek(CLOCK_STATUS) is not None


def test_a_start_is_late_while_that_fault_lasts(site):
    host = Host(site, fault("late_start", 0)).stream(0.2)
    assert (host.errors, host.packets) == ([LATE], [])


def test_added_faults_strike_and_a_running_burst_does_not_show_a_step_of_the_clock(site):
    host = Host(site).stream(0.1)
    for line in ('kind = "clock_jump", seconds = 2', 'kind = "dead", start_s = 0.1'):
        host.device.add_fault(typed_fault(line, site, round((START_S + 0.3) * RATE_HZ)))
    assert host.run(0.5).ticks() - host.rack.now_tick() == 2 * TICK_RATE_HZ
    assert host.voltages()[59_990:60_000].all() and not host.voltages()[60_000:].any()


def test_the_probe_of_the_frame_size_is_echoed_up_to_a_jumbo_frame(site):
    host = Host(site)
    assert host.send(MTU, struct.pack(">2I", 1, 8000)) == [struct.pack(">2I7992x", 2, 8)]
    assert host.send(MTU, struct.pack(">2I1464x", 1, 8)) == [struct.pack(">2I", 2, 1472)]
    assert host.send(MTU, struct.pack(">2I", 1, 2**32 - 1)) == []


def test_a_recording_loops_over_its_whole_integrations_with_its_gaps(site, tmp_path):
    site = site.with_changes(decode={"scans": 2})
    samples = np.random.default_rng(1).integers(-3000, 3000, (4, 100_000, 2), np.int16)
    present = np.ones((4, 100_000), bool)
    # The second is another radio's gap.
    present[1, 60_000:61_000] = present[2, 40_000:41_000] = False
    write_channels(tmp_path, RATE_HZ, 1_500_000_000 * RATE_HZ - 10_000, samples, present)
    loop = open_loop(tmp_path, site)
    host = Host(site, source=Playback(tmp_path, site, (0, 1), loop, START_S * RATE_HZ)).stream(0.9)
    assert [(round(start, 2), round(stop, 2)) for start, stop, _ in host.gaps] == [(0.25, 0.26), (0.65, 0.66)]
    for packet in host.packets:
        recorded = 10_000 + (packet.sample - START_S * RATE_HZ + np.arange(PACKET_SAMPLES)) % 80_000
        np.testing.assert_array_equal(voltages(packet.pairs), voltages(samples[0, recorded]))


@pytest.mark.parametrize(("dtype", "count", "words"), [("f4", 400_000, "int16"), ("i2", 1000, "longer recording")])
def test_a_recording_that_a_radio_cannot_carry_is_refused(site, tmp_path, dtype, count, words):
    write_channels(tmp_path, RATE_HZ, START_S * RATE_HZ, np.ones((4, count, 2), dtype))
    with pytest.raises(UserError, match=words):
        open_loop(tmp_path, site)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data())
def test_no_datagram_kills_it(site, data):
    """Most are a real opening's packets with some bytes changed, so that they get past the first checks."""
    host = Host(site).open().command(START | TIMED, 0.001)
    real = list(host.sent)
    for _ in range(8):
        port, payload, _ = data.draw(st.sampled_from(real))
        payload = bytearray(payload)
        for index, byte in data.draw(st.dictionaries(st.integers(0, len(payload) - 1), st.integers(0, 255))).items():
            payload[index] = byte
        for damaged in (payload, payload[: data.draw(st.integers(0, len(payload)))]):
            host.device.receive(real[0]._replace(port=port, payload=bytes(damaged)))
    for port in (FIRMWARE, FPGA, MTU):
        host.device.receive(real[0]._replace(port=port, payload=data.draw(st.binary(max_size=80))))
    host.clock.sleep(0.002)
    host.device.step()
    assert host.peek(FPGA_COMPAT) == 39 << 16
