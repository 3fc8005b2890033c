"""What trouble on a radio's network link costs, with the real driver and daemon in virtual time."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rxstream.products import GapCause, Timing
from rxstream.radio.board import Board
from rxstream_sim.hardware.network import Network
from rxstream_sim.hardware.streamer import RXStreamer
from tests.radio.bench import RATE_HZ, Bench, at, fault
from tests.radio.daemon_bench import DaemonBench
from tests.support.sites import small_site

PACKET_SAMPLES = RATE_HZ // 50
#: Samples are flowing by then.
STEADY_S = 5


def assert_accounted_for(bench):
    """The fault log and the counter hold exactly the samples that were not published, and those that were are true."""
    logged = []
    for piece in bench.logged:
        start = logged.pop()[0] if logged and logged[-1][1] == piece.start_sample else piece.start_sample
        logged.append((start, piece.stop_sample))
    assert logged == [(start, stop) for start, stop, _ in bench.gaps]
    assert bench.status["counters"]["samples_lost"] == sum(stop - start for start, stop in logged)
    assert "radio" not in bench.status["alarms"] and bench.blocks[-1].timing_quality == Timing.LOCKED
    bench.assert_true_to_the_sky()


def causes(bench):
    return [key for key, _ in itertools.groupby((piece.cause, piece.detail) for piece in bench.logged)]


@settings(max_examples=4)
@given(st.floats(0, 1))
def test_a_lost_control_packet_costs_no_sample(into_second_s):
    bench = DaemonBench(fault("control_loss", STEADY_S + into_second_s)).run(STEADY_S + 3)
    assert 1 <= bench.longest_turn_s < 1.5
    assert not bench.gaps and not bench.counters and bench.healthy_between(STEADY_S, STEADY_S + 3) == {True}
    assert bench.blocks[-1].stop_sample > at(STEADY_S + 2.8)


@settings(max_examples=8)
@given(st.floats(0, 1), st.sampled_from([0.3, 0.95, 1.5, 3.2]), st.booleans())
def test_an_outage_costs_its_own_length_and_no_reopening(into_second_s, down_s, hold_for_pps):
    start_s = STEADY_S + into_second_s
    site = small_site(acquisition={"hold_for_pps": hold_for_pps and down_s < 2})
    bench = DaemonBench(fault("link_down", start_s, end_s=start_s + down_s), site=site).run(start_s + down_s + 2.5)
    ((start, stop, cause),) = bench.gaps
    assert 0 <= at(start_s) - start <= PACKET_SAMPLES and 0 <= at(start_s + down_s) - stop <= PACKET_SAMPLES
    assert cause == GapCause.PACKET_LOSS and bench.counters == {"packet_losses": 1}
    assert {block.timing_quality for block in bench.blocks} == {Timing.LOCKED}
    assert_accounted_for(bench)


@pytest.mark.parametrize("start_s", [5.13, 5.57, 5.99])
def test_the_samples_before_an_outage_go_out_before_the_other_daemons_give_up_on_them(start_s):
    bench = DaemonBench(fault("link_down", start_s, end_s=start_s + 3)).run(start_s + 0.9)
    assert 0 <= at(start_s) - bench.blocks[-1].stop_sample <= PACKET_SAMPLES
    assert len(bench.run(start_s + 6).gaps) == 1
    assert_accounted_for(bench)


@pytest.mark.parametrize("down_s", [0.3, 1.5, 3.5, 9])
def test_an_outage_that_begins_during_a_check_costs_no_more(monkeypatch, down_s):
    # The radio is asked for its time just as the cable is pulled.
    bench, now_ticks = DaemonBench(fault("link_down", 5.005, end_s=5.005 + down_s)).run(4.9), Board.now_ticks
    monkeypatch.setattr(Board, "now_ticks", lambda board: bench.clock.sleep(0.01) or now_ticks(board))
    bench.run(5.1)
    assert bench.longest_turn_s > min(down_s, 3)
    assert bench.run(8 + down_s).gaps == [(at(5), at(5 + down_s), GapCause.PACKET_LOSS)]
    assert bench.counters == {"packet_losses": 1}
    assert_accounted_for(bench)


def test_a_long_outage_is_named_and_counted_while_it_lasts():
    bench = DaemonBench(fault("link_down", 5.5, end_s=15)).run(12)
    at_s, first = next((at_s, status["alarms"]) for at_s, status in bench.statuses if "radio" in status["alarms"])
    assert at_s < 6.4 and "its samples stopped coming" in first["radio"]
    assert "it does not answer on the network; waiting for it" in bench.status["alarms"]["radio"]
    bench.run(19)
    assert bench.counters == {"packet_losses": 1} and len(bench.rack.open_attempts_s) == 1
    assert {piece.cause for piece in bench.logged} == {"packet loss"}
    assert_accounted_for(bench)


@pytest.mark.parametrize("down_s", [12, 30, pytest.param(90, marks=pytest.mark.slow)])
def test_an_outage_that_outlasts_the_hosts_buffer_has_the_radio_reopened(down_s):
    bench = DaemonBench(fault("link_down", 5.5, end_s=5.5 + down_s)).run(4.5 + down_s)
    assert down_s < 30 or bench.status["counters"]["samples_lost"] > (down_s - 15) * RATE_HZ
    bench.run(down_s + (17 if down_s < 60 else 45))
    assert len({block.opened_at for block in bench.blocks}) == 2
    assert causes(bench) == [("packet loss", "it does not answer on the network")]
    assert max(later - earlier for earlier, later in itertools.pairwise(bench.progress_s)) < 10
    assert_accounted_for(bench)


@pytest.mark.parametrize("down_s", [1.5, 4.5])
def test_an_outage_that_outlasts_a_small_buffer_is_blamed_on_the_link(monkeypatch, down_s):
    site = small_site(acquisition={"device_args": f"recv_buff_size={4 * RATE_HZ}"})
    bench, now_ticks = DaemonBench(fault("link_down", 5.005, end_s=5 + down_s), site=site).run(4.9), Board.now_ticks
    monkeypatch.setattr(Board, "now_ticks", lambda board: bench.clock.sleep(0.01) or now_ticks(board))
    assert causes(bench.run(18)) == [("packet loss", "it does not answer on the network")]
    assert_accounted_for(bench)


@pytest.mark.parametrize("start_s", [5.001, 5.52])
@pytest.mark.parametrize("down_s", [0.2, 2, 20])
def test_a_reboot_is_named_and_does_not_blame_the_clock(start_s, down_s):
    bench = DaemonBench(fault("reboot", start_s, end_s=start_s + down_s)).run(down_s + 16)
    assert causes(bench)[-1] == ("restart", "it has rebooted, or another program has opened it")
    assert bench.counters == {"reopenings": 1} and at(start_s) - bench.gaps[0][0] <= PACKET_SAMPLES
    assert_accounted_for(bench)


@pytest.mark.parametrize("share", [0.05, *(pytest.param(share, marks=pytest.mark.slow) for share in (0.01, 0.2))])
def test_a_lossy_link_costs_only_its_lost_packets(share):
    bench = DaemonBench(fault("lossy_link", STEADY_S, end_s=35, share=share)).run(42)
    assert set(bench.counters) == {"packet_losses"} and causes(bench) == [("packet loss", "")]
    lost_share = bench.status["counters"]["samples_lost"] / (30 * RATE_HZ)
    assert lost_share == pytest.approx(1 - (1 - share) ** 2, rel=0.35)
    assert_accounted_for(bench)


LINK_FAULT = st.one_of(
    st.tuples(st.sampled_from(["control_loss", "overflow", "bad_packet", "clock_reset"]), st.just({})),
    st.tuples(st.sampled_from(["link_down", "reboot"]), st.fixed_dictionaries({"samples": st.integers(1, 300_000)})),
    st.tuples(
        st.just("lossy_link"), st.fixed_dictionaries({"samples": st.integers(1, 300_000), "share": st.floats(0, 0.7)})
    ),
    st.tuples(st.just("clock_jump"), st.fixed_dictionaries({"seconds": st.sampled_from([-1, 0.02, 1])})),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0, 9), LINK_FAULT), min_size=2, max_size=5))
def test_no_mixture_of_link_faults_lets_a_wrong_sample_out_or_loses_one_uncounted(script):
    bench = DaemonBench(*(fault(kind, start_s, **keys) for start_s, (kind, keys) in script))
    while not (bench.blocks and bench.blocks[-1].stop_sample > at(18) and not bench.alarms):
        bench.turn()
        assert bench.clock.monotonic() < 90
    assert_accounted_for(bench)


@pytest.mark.parametrize(
    "words",
    ["AssertionError: reply.sequence == request.sequence in __peek32", "send: Network is unreachable [system:101]"],
)
def test_a_late_reply_or_a_port_that_was_down_is_no_reason_to_reopen(monkeypatch, words):
    bench, now_ticks = Bench().run(STEADY_S), Board.now_ticks
    errors = [RuntimeError(words)] * (3 if "reply" in words else 1)

    def failing_now_ticks(board):
        if errors:
            raise errors.pop()
        return now_ticks(board)

    monkeypatch.setattr(Board, "now_ticks", failing_now_ticks)
    assert not bench.run(STEADY_S + 2).counters and not errors and not bench.gaps
    assert bench.blocks[-1].stop_sample > at(STEADY_S + 1.8)


def test_a_stream_whose_stop_was_lost_is_not_taken_for_the_next(monkeypatch):
    # The link is down for the stop commands and the drain, and up again for the start.
    bench = Bench(fault("bad_packet", 5.3), fault("packet_loss", 5.31, end_s=5.6)).run(STEADY_S)
    arrivals = iter([False] * 3)
    monkeypatch.setattr(Network, "tell_control_port", lambda _network: next(arrivals, True))
    assert bench.run(9).counters == {"restarts": 2}
    bench.assert_true_to_the_sky()


def test_a_lost_start_command_costs_one_more_restart(monkeypatch):
    bench = Bench(fault("overflow", 5.3)).run(STEADY_S)
    arrivals = iter([True, True, True, False])
    monkeypatch.setattr(Network, "tell_control_port", lambda _network: next(arrivals, True))
    assert bench.run(9).counters == {"restarts": 2, "overflows": 1} and not bench.alarms
    bench.assert_true_to_the_sky()


def test_a_stream_that_uhd_starts_again_during_the_drain_is_stopped_again():
    bench = Bench(fault("bad_packet", 5.3), fault("overflow", 5.35)).run(5.2)
    bench.clock.sleep(0.3)
    assert bench.run(9).counters == {"restarts": 1} and not bench.alarms
    bench.assert_true_to_the_sky()


def test_the_rubbish_in_a_bursts_last_packet_is_not_published(monkeypatch):
    recv = RXStreamer.recv

    def recv_with_a_shorter_channel(streamer, buffer, metadata, timeout):
        count = recv(streamer, buffer, metadata, timeout)
        if metadata.end_of_burst:
            buffer[1, count // 2 :] = 12_345
        return count

    monkeypatch.setattr(RXStreamer, "recv", recv_with_a_shorter_channel)
    bench = Bench(fault("overflow", 5.31)).run(6.5)
    assert bench.gaps == [(at(5.3), at(6), GapCause.OVERFLOW)]
    bench.assert_true_to_the_sky()


def test_a_call_that_freezes_every_thread_is_no_stall(monkeypatch):
    daemon = DaemonBench().run(STEADY_S).daemon
    began_s = daemon._progressed_at = daemon._watched_at_s

    def is_stalled_after(seconds):
        monkeypatch.setattr("time.monotonic", lambda: began_s + seconds)
        daemon._report()
        return "stalled" in daemon._alarms.standing

    assert not is_stalled_after(6)
    # If the loop still does not move while statuses go out, it has stalled.
    assert [is_stalled_after(6 + half / 2) for half in range(1, 10)] == [False] * 7 + [True] * 2
