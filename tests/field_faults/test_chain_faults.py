"""Faults from real sites that fall to the stream, the recorder and the detector."""

import hashlib
import signal

import numpy as np
import pytest

from rxstream import DecodeStage, LocateStage, Window, read_level0, read_level1, read_level2
from rxstream.storage.fault_log import read_faults
from tests.radio.bench import Bench as RadioBench
from tests.radio.bench import fault
from tests.support.commands import PATIENCE_S, rxstream, started, wait_for
from tests.support.live import Bench
from tests.support.recorder import ORIGIN, RATE, block, recorded, seconds_on_disk, unaccounted
from tests.support.sites import (
    START_S,
    STEADY,
    assert_same_columns,
    distance_km,
    samples_of,
    saved,
    small_site,
    strongest_places,
    window_of,
    write_channels,
)


@pytest.mark.slow
def test_row_06_a_frozen_subscriber_costs_the_others_nothing(site):
    site = saved(site, acquisition={"block_seconds": 0.5}, stream={"queue_seconds": 5, "patience_seconds": 60})
    with (
        Bench(site) as bench,
        started("record", "--config", site.source) as recorder,
        started("decode", "--config", site.source) as decoder,
    ):
        bench.wait_until_listening(recorder, "record")
        bench.wait_until_listening(decoder, "decode")
        decoder.send_signal(signal.SIGSTOP)
        for second in range(0, 60, 4):
            bench.play(second, second + 4)
            wait_for(lambda done=second + 4: bench.counter(recorder, "record", "blocks") == 6 * done, "the recorder")
        decoder.send_signal(signal.SIGCONT)
        wait_for(lambda: bench.counter(decoder, "decode", "integrations") > 2, "the decoder to wake")
        for second in range(60, 1000):
            bench.play(second, second + 1)
            wait_for(lambda done=second + 1: bench.counter(recorder, "record", "blocks") == 6 * done, "the recorder")
            if bench.status(decoder, "decode")["readings"]["sample"] > (START_S + 62) * RATE:
                break
        # What it missed was dropped, not held for it.
        assert bench.counter(decoder, "decode", "lost_messages") > 3 * 80
        assert bench.counter(recorder, "record", "lost_messages") == 0
        for child in (recorder, decoder):
            child.terminate()
            assert child.wait(PATIENCE_S) == 0
    output = site.output.directory
    assert all(window.present[:, 74:50_074].all() for window in read_level0(output, site))
    assert seconds_on_disk(output) == list(range(second + 1))
    assert "blocks lost in transit" in {event.detail for event in read_faults(output, "decode")}
    for cells in read_level1(output):
        assert cells.scans_used == cells.scan_mask.sum()
        assert cells.avg_spectra_noise.real == pytest.approx(5000 * 100**2, rel=0.25)


def turned(window, antennas, phase_rad, opened_at):
    voltages = window.samples[antennas].astype("f4").view("c8") * np.complex64(np.exp(1j * phase_rad))
    window.samples[antennas], window.opened_at[:] = np.rint(voltages.view("f4")), START_S - 100
    window.opened_at[antennas] = opened_at
    return window


def test_row_14_a_quarter_turn_after_a_restart_is_unverified_and_measured(demo_site):
    site = demo_site.with_changes(calibration={"measured_at": START_S - 50})
    decode, locate = DecodeStage(site), LocateStage(site)
    before, no_slips = locate.run(decode.run(turned(window_of(site), [3], 0, START_S - 100))[0])
    after, (slip,) = locate.run(decode.run(turned(window_of(site), [3], np.pi / 2, START_S - 10))[0])
    assert (before.calibration_verified, no_slips, after.calibration_verified) == (1, [], 0)
    assert (slip.antennas, slip.cause) == ((3,), "phase slip")
    assert float(slip.detail.split()[0]) == pytest.approx(90, abs=5)


def test_row_13_a_channel_of_noise_alone_is_flagged(site):
    window = window_of(site)
    window.samples[2] = np.random.default_rng(0).permutation(window.samples[2])
    cells, (event,) = DecodeStage(site).run(window)
    assert (event.antennas, event.cause, cells.antennas_used[2]) == ((2,), "no signal", False)


@pytest.mark.parametrize(("dtype", "cause"), [(np.int16, "padding"), (np.float32, "not finite")])
@pytest.mark.slow
def test_row_17_padding_never_reaches_the_processing_and_replay_agrees(site, tmp_path, dtype, cause):
    site = saved(site, stream={"patience_seconds": 60})
    samples = samples_of(site, ORIGIN + 16_000, 4 * RATE).astype(dtype)
    present = np.ones(samples.shape[:2], bool)
    present[:, 70_000:90_000] = present[3, 120_000:121_000] = False
    write_channels(tmp_path / "padded", RATE, ORIGIN + 16_000, samples, present, is_continuous=True)
    write_channels(tmp_path / "true", RATE, ORIGIN + 16_000, samples, present)
    rxstream("process", tmp_path / "padded", "--config", site.source, "--out", tmp_path / "a")
    rxstream("process", tmp_path / "true", "--config", site.source, "--out", tmp_path / "b")
    source = tmp_path / ("padded" if dtype is np.int16 else "true")
    with started("sim", "replay", source, "--config", site.source, "--out", tmp_path / "c", "--fast") as child:
        assert child.wait(PATIENCE_S) == 0
    rows = read_level2(tmp_path / "a")
    assert_same_columns(rows, read_level2(tmp_path / "b"))
    assert_same_columns(rows, read_level2(tmp_path / "c"))
    assert {event.cause for event in read_faults(tmp_path / "a")} == {cause}
    assert set(rows["doppler_shift"]) == {0, 40}
    assert distance_km(strongest_places(rows), STEADY).max() < 8 and len(set(rows["time"])) == 5


def test_row_18_old_blocks_duplicates_and_a_kill_do_not_stop_the_recorder(site):
    site = saved(site, stream={"patience_seconds": 60})
    output = site.output.directory

    def digests():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in output.glob("level0/*/*/rf@*.h5")}

    with Bench(site) as bench:

        def send(child, *blocks):
            taken = bench.counter(child, "record", "blocks")
            for offset, count in blocks:
                bench.radios[0].publish("iq", block(offset, count))
            wait_for(lambda: bench.counter(child, "record", "blocks") == taken + len(blocks), "the recorder")

        with started("record", "--config", site.source) as child:
            bench.wait_until_listening(child, "record")
            send(child, (10_000, 20_000), (0, 5000), (10_000, 20_000), (30_000, 30_000))
            wait_for(lambda: bench.counter(child, "record", "bad_blocks") == 2, "the old blocks to be counted")
            wait_for(lambda: len(digests()) == 2, "the first second's files")
            child.kill()
        finished = digests()
        with started("record", "--config", site.source) as child:
            bench.wait_until_listening(child, "record")
            send(child, (40_000, 5000), (70_000, 60_000))
            child.terminate()
            assert child.wait(PATIENCE_S) == 0
    assert finished.items() <= digests().items() and not list(output.glob("level0/antenna*/**/tmp.*"))
    assert recorded(output) == {*range(10_000, 50_000), *range(70_000, 130_000)}
    assert unaccounted(output) == set()


def test_row_11_a_shift_of_100_ns_on_reopening_is_unverified_and_a_reference_shows_it():
    site = small_site(radar={"carrier_hz": 49.5e6}, calibration={"measured_at": START_S + 4})
    faults = fault("clock_reset", 6.2, radio="b"), fault("delay", 7, radio="b", ns=100)
    reference = {"point": [{"latitude_deg": 63.5, "longitude_deg": 11.5, "altitude_km": 100, "snr_db": 30}]}
    radios = [RadioBench(*faults, site=site, radio=number, sky=reference).run(17) for number in range(3)]
    decode, locate, verified, phases_deg = DecodeStage(site), LocateStage(site), [], []
    for second in (4, 14):
        window = Window.empty(site, ORIGIN + second * RATE)
        for item in (item for radio in radios for item in radio.blocks):
            for antenna, samples in zip(item.antennas, item.samples, strict=True):
                window.place(antenna, item.start_sample, samples, item.timing_quality, item.opened_at)
        cells = decode.run(window)[0]
        verified.append(locate.run(cells)[0].calibration_verified)
        phases_deg.append(np.angle(cells.xspectra[cells.snr_db.argmax(), :5], deg=True))
    assert verified == [1, 0]
    # 100 ns is 4.95 turns of the carrier.
    assert (phases_deg[0] - phases_deg[1] + 180) % 360 - 180 == pytest.approx([0, 18, 18, 0, 0], abs=2)
