"""The recording daemon: every radio's blocks to Digital RF. It has its own process because writes hold the GIL."""

import contextlib

from rxstream.config import Site
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.storage.files import sole_writer
from rxstream.storage.level0_writer import ChannelWriter
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber


def run_record(site: Site) -> None:
    require_radios(site)
    folder = site.output.directory / "level0"
    names = site.array.channels or [f"antenna{antenna}" for antenna in range(site.antenna_count)]
    with contextlib.ExitStack() as stack:
        daemon = stack.enter_context(Daemon(site, "record", INTEGRATION_QUEUE))
        stack.enter_context(sole_writer(folder))
        writers = [
            stack.enter_context(contextlib.closing(ChannelWriter(folder / name, site.sample_rate_hz))) for name in names
        ]
        subscriber = stack.enter_context(Subscriber(site, "iq"))
        daemon.ready()
        for messages in daemon.batches(subscriber):
            for block in (message.body for message in messages):
                for antenna, samples in zip(block.antennas, block.samples, strict=True):
                    daemon.counters["samples"] += writers[antenna].write(block.start_sample, samples)
