"""The demo site under a chosen sky, and a stopwatch for processor time."""

import time
from collections.abc import Callable

from rxstream.config import Site, load_site
from rxstream.products import Timing, Window
from rxstream.resources import bundled
from rxstream_sim.sky import Sky, Synthesiser, load_sky, to_int16

SITE_FILE = bundled("configs") / "demo.toml"
SITE: Site = load_site(SITE_FILE)
START_SAMPLE = 1_607_835_600 * SITE.sample_rate_hz


def sky_named(name: str) -> Sky:
    return load_sky(bundled("configs") / f"{name}-sky.toml")


def window_of(sky_name: str, second: int = 0) -> Window:
    window = Window.empty(SITE, START_SAMPLE + second * SITE.integration_samples)
    voltages = Synthesiser(sky_named(sky_name), SITE).voltages(window.first_sample, window.present.shape[1])
    for antenna, samples in enumerate(to_int16(voltages)):
        window.place(antenna, window.first_sample, samples, Timing.LOCKED)
    return window


def processor_seconds(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started
