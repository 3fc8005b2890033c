"""What trouble on the link costs real acquisition daemons, through the real UHD."""

import time

import pytest

from rxstream.products import Timing
from tests.radio.subject import PACKET_SAMPLES
from tests.real_uhd.station import Station
from tests.real_uhd.wire import RATE_HZ, wire_site

#: The host's buffer holds 5 s.
BUFFER = {"device_args": "recv_buff_size=4000000"}


def causes(station, radio):
    return [(piece.cause, piece.detail) for piece in station.logged(radio)]


def openings(station, radio):
    return len({block.opened_at for block in station.blocks[radio]})


def test_a_lost_control_packet_costs_nothing_and_an_outage_only_its_own_time(tmp_path, new_addresses):
    outages = {"a": [], "b": [], "c": []}
    with Station(wire_site(tmp_path, new_addresses(3), acquisition=BUFFER)) as station:
        # Each trouble begins as the PPS edge is asked for, in mid-second, and just before the edge. Each radio gets
        # each trouble only once, since losses that come close together can add up to more than the buffer.
        for into_second_s, radios in ((0.02, "abc"), (0.45, "bca"), (0.9, "cab")):
            for radio, down_s in zip(radios, (0, 0.3, 1.5), strict=True):
                wait_s = (into_second_s - time.time() - 0.2) % 1
                keys = {"kind": "link_down", "end_s": wait_s + down_s} if down_s else {"kind": "control_loss"}
                start_s = station.wire.strike(radio=radio, start_s=wait_s, **keys)
                outages[radio] += [(start_s * RATE_HZ, (start_s + down_s) * RATE_HZ)] if down_s else []
            station.listen_past(start_s + 3)
        # Any restart would have shown by then, and the last status has counted every gap.
        station.listen_past(time.time() + 1)
        station.stop()
    for radio, scripted in outages.items():
        # A packet is lost whole.
        assert station.gaps(radio) == [pytest.approx(outage, abs=PACKET_SAMPLES + 1) for outage in scripted]
        assert causes(station, radio) == [("packet loss", "")] * 2
        counters = station.statuses[radio][-1]["counters"]
        assert (counters["restarts"], counters["reopenings"], openings(station, radio)) == (0, 0, 1)
        assert {block.timing_quality for block in station.blocks[radio]} == {Timing.LOCKED}
        assert not any("stalled" in status["alarms"] for status in station.statuses[radio])
        station.assert_true_to_the_sky(radio)


def test_a_longer_outage_a_reboot_and_a_lossy_link_mend_themselves_and_are_accounted_for(tmp_path, new_addresses):
    with Station(wire_site(tmp_path, new_addresses(3), acquisition=BUFFER)) as station:
        start_s = station.wire.strike("link_down", radio="a", end_s=7)
        station.wire.strike("reboot", radio="b", end_s=2)
        station.wire.strike("lossy_link", radio="c", end_s=5, share=0.01)
        station.wire.strike("overflow", radio="c", start_s=8)
        station.listen_past(start_s + 10)
        station.listen_past(time.time() + 1)
        station.stop()
    assert [len(station.gaps(radio)) for radio in "ab"] == [1, 1] and len(station.gaps("c")) > 20
    assert set(causes(station, "a")) == {("packet loss", "it does not answer on the network")}
    assert causes(station, "b")[-1] == ("restart", "it has rebooted, or another program has opened it")
    assert set(causes(station, "c")[:-1]) == {("packet loss", "")} and causes(station, "c")[-1] == ("overflow", "")
    assert [openings(station, radio) for radio in "abc"] == [2, 2, 1]
    for radio in "abc":
        assert station.blocks[radio][-1].timing_quality == Timing.LOCKED
        assert not any("stalled" in status["alarms"] for status in station.statuses[radio])
        station.assert_true_to_the_sky(radio)
