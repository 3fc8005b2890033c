"""The real UHD and the real driver, on the X300s of `rxstream sim x300`."""

import time

import numpy as np

from rxstream.products import GapCause
from rxstream_sim.sky import site_sky
from tests.radio.bench import voltages
from tests.real_uhd.wire import RATE_HZ, Reader, simulated_x300s, wire_site
from tests.support.sites import START_S, write_channels


def test_samples_are_true_to_the_sky_through_two_overflows_and_a_reboot(tmp_path, new_addresses):
    # The buffer holds 1.5 s.
    site = wire_site(tmp_path, new_addresses(1), acquisition={"device_args": "recv_buff_size=1200000"})
    with simulated_x300s(site) as wire, Reader(site) as reader:
        counters = reader.read_past().driver.health.counters
        reader.read_past(wire.strike("overflow") + 0.1)
        assert counters["overflows"] == 1
        # Nothing is scripted here: a host that does not read is enough.
        time.sleep(2.5)
        reader.read_past(time.time())
        assert counters["overflows"] == 2
        assert [block.gap_cause for block in reader.blocks[1:] if block.gap_cause] == 2 * [GapCause.OVERFLOW]
        rebooted_s = wire.strike("reboot", end_s=0.2)
        reader.read_past(rebooted_s + 0.3)
        assert reader.blocks[-1].opened_at > rebooted_s > reader.blocks[0].opened_at
        assert reader.blocks[-1].stop_sample < time.time() * RATE_HZ
    reader.assert_true_to(site_sky(site))


def test_a_recording_comes_back_with_its_gap_on_other_sockets_at_an_aliased_carrier(tmp_path, new_addresses):
    inputs = {"subdev": "B:1 A:0", "ports": ["A", "B"]}
    site = wire_site(tmp_path, new_addresses(1), radar={"carrier_hz": 150.012e6}, radio=inputs)
    samples = np.random.default_rng(1).integers(-3000, 3000, (2, RATE_HZ, 2), np.int16)
    present = np.ones((2, RATE_HZ), bool)
    present[1, 70_000:80_000] = False
    write_channels(tmp_path / "level0", RATE_HZ, START_S * RATE_HZ, samples, present)
    with simulated_x300s(site, "--recording", tmp_path), Reader(site) as reader:
        reader.read_past()
        reader.read_past(reader.blocks[0].start_sample / RATE_HZ + 2)
    received = np.zeros(RATE_HZ, bool)
    for block in reader.blocks:
        recorded = np.arange(block.start_sample, block.stop_sample) % RATE_HZ
        received[recorded] = True
        assert np.abs(voltages(block.samples) - voltages(samples[:, recorded])).max() < 1.5
    # The gap grows to whole packets.
    assert not received[70_000:80_000].any() and received[: 70_000 - 364].all() and received[80_000 + 364 :].all()
