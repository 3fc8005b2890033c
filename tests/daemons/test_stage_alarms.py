"""The real decoder and imager, with a test in place of the radios."""

import subprocess

import pytest

from rxstream import read_level0, read_level1, read_level2
from rxstream_sim.sky import site_sky
from tests.support.commands import PATIENCE_S, started, wait_for
from tests.support.live import Bench
from tests.support.sites import START_S, saved


@pytest.mark.slow
def test_silence_loss_and_a_transmitter_that_goes_off_are_alarms_and_are_logged(site):
    site = saved(site, record={"enabled": False})
    empty_sky = site_sky(site).model_copy(update={"direct": None, "point": ()})
    with (
        Bench(site) as bench,
        started("decode", "--config", site.source, stderr=subprocess.PIPE) as decoder,
        started("locate", "--config", site.source) as locator,
    ):
        bench.wait_until_listening(locator, "locate")
        bench.wait_until_listening(decoder, "decode")
        bench.play(0, 8)
        wait_for(lambda: bench.counter(locator, "locate", "integrations"), "the first rows")
        for child, name in ((decoder, "decode"), (locator, "locate")):
            wait_for(lambda child=child, name=name: "input" in bench.alarms(child, name), f"{name} to miss its input")
        assert "transmitter" not in bench.alarms(decoder, "decode")
        bench.play(9, 15, empty_sky)
        wait_for(lambda: {"transmitter", "lost_data"} <= set(bench.alarms(decoder, "decode")), "two more alarms")
        bench.play(15, 18)
        wait_for(lambda: "transmitter" not in bench.alarms(decoder, "decode"), "the transmitter to be heard")
        decoder.terminate()
        log = decoder.communicate(timeout=PATIENCE_S)[1]
    assert "direct signal has been gone" in log and "cleared: no radio has sent" in log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spells", "true_seconds"),
    [
        pytest.param([(10, 16, False), (4, 20, True)], range(4, 20), id="ahead"),
        pytest.param([(0, 12, True), (4, 8, False), (16, 20, True)], [*range(12), *range(16, 20)], id="behind"),
    ],
)
def test_wrong_stamps_cost_no_true_second_at_any_level(site, spells, true_seconds):
    """Each spell is (first stamp, last stamp, whether they are true). Wrongly stamped samples are noise alone."""
    site = saved(site, stream={"patience_seconds": 60, "queue_seconds": 30})
    noise, config = site_sky(site).model_copy(update={"direct": None, "point": ()}), ("--config", site.source)
    noise = noise.model_copy(update={"noise": noise.noise.model_copy(update={"rms_counts": 30})})
    with (
        Bench(site) as bench,
        started("record", *config) as recorder,
        started("decode", *config) as decoder,
        started("locate", *config) as locator,
    ):
        children, blocks = {"record": recorder, "decode": decoder, "locate": locator}, 0
        for name, child in children.items():
            bench.wait_until_listening(child, name)
        for first, stop, is_true in spells:
            for second in range(first, stop, 2):
                bench.play(second, second + 2, None if is_true else noise)
                blocks += 12
                wait_for(lambda sent=blocks: bench.counter(decoder, "decode", "blocks") == sent, "the decoder")
        wait_for(lambda: all("time" in bench.alarms(children[name], name) for name in ("record", "decode")), "alarms")
        for child in children.values():
            child.terminate()
            assert child.wait(PATIENCE_S) == 0
    output, rate_hz, wanted = site.output.directory, site.sample_rate_hz, [START_S + own for own in true_seconds]
    loud = [
        window.start_sample // rate_hz
        for window in read_level0(output, site)
        if window.present[:, 74:50_074].all() and window.samples[:, 74:50_074].std() > 50
    ]
    assert loud == wanted
    assert [cells.start_sample // rate_hz for cells in read_level1(output) if len(cells)] == wanted
    assert sorted(set(read_level2(output)["time"])) == wanted


@pytest.mark.slow
def test_what_the_decoder_catches_up_on_is_no_step_in_time_for_the_imager(site):
    site = saved(site, stream={"patience_seconds": 60})
    config = ("--config", site.source)
    with Bench(site) as bench, started("record", *config) as recorder, started("locate", *config) as locator:
        for child, name in ((recorder, "record"), (locator, "locate")):
            bench.wait_until_listening(child, name)
        for first in (0, 8):
            with started("decode", *config) as decoder:
                bench.wait_until_listening(decoder, "decode")
                bench.play(first, first + 4)
                wait_for(lambda own=first: bench.counter(locator, "locate", "integrations") >= own + 3, "the rows")
                if not first:
                    decoder.kill()
                    bench.play(4, 8)
                    continue
                bench.play(12, 14)
                wait_for(lambda: bench.counter(locator, "locate", "integrations") >= 13, "the last rows")
        assert "repeated_time" not in bench.alarms(locator, "locate")
    assert sorted(set(read_level2(site.output.directory)["time"] - START_S)) == list(range(13))
