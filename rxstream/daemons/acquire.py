"""The acquisition daemon: one radio's blocks, published as they come."""

import contextlib

from rxstream.config import Site
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.errors import UserError
from rxstream.radio import open_driver
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.subscriber import iq_queue


def run_acquire(site: Site, radio_name: str | None) -> None:
    require_radios(site)
    radios = [radio for radio in site.radio if radio_name in (None, radio.name)]
    if len(radios) != 1:
        raise UserError(f"{site.source}: give --radio as one of {', '.join(radio.name for radio in site.radio)}")
    with (
        Daemon(site, acquire_name(radios[0].name), iq_queue(site)) as daemon,
        contextlib.closing(open_driver(site, radios[0])) as driver,
    ):
        daemon.ready()
        while not daemon.stopping:
            if block := driver.read():
                daemon.publisher.publish("iq", block)
                daemon.counters["samples"] += block.stop_sample - block.start_sample
                daemon.readings["sample"] = block.stop_sample
