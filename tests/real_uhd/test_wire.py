"""The real UHD and the real driver, on the X300s of `rxstream sim x300`."""

import time

from rxstream_sim.sky import site_sky
from tests.real_uhd.wire import RATE_HZ, Reader, simulated_x300s, wire_site


def test_samples_are_true_to_the_sky_before_and_after_an_overflow_and_a_reboot(tmp_path, new_addresses):
    site = wire_site(tmp_path, new_addresses(1))
    with simulated_x300s(site) as wire, Reader(site) as reader:
        reader.read_past()
        reader.read_past(wire.strike("overflow") + 0.1)
        assert reader.driver.health.counters["overflows"] == 1
        rebooted_s = wire.strike("reboot", end_s=0.2)
        reader.read_past(rebooted_s + 0.3)
        assert reader.blocks[-1].opened_at > rebooted_s > reader.blocks[0].opened_at
        assert reader.blocks[-1].stop_sample < time.time() * RATE_HZ
    reader.assert_true_to(site_sky(site))
