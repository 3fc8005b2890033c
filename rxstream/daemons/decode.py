"""The decoding daemon: align, screen and decode every radio's blocks; store and publish Level 1."""

import math
import time

from rxstream.config import Site
from rxstream.daemons.archive import Archive
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.screen.history import History
from rxstream.stages import DecodeStage
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.level1 import LEVEL1
from rxstream.stream.align import Aligner
from rxstream.stream.endpoints import senders_of
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber


def run_decode(site: Site) -> None:
    require_radios(site)
    with (
        # Each integration sends its cells and its map.
        Daemon(site, "decode", 2 * INTEGRATION_QUEUE) as daemon,
        Archive(LEVEL1, site) as archive,
        FaultLog(site, site.output.directory, daemon.name) as fault_log,
    ):
        stage, aligner, history = DecodeStage(site), Aligner(site, senders_of(site, "iq")), History(site)
        stage.warm_up()

        def decode_ready(now_s: float) -> None:
            while window := aligner.pop(now_s):
                cells, faults = stage.run(window)
                history.first_sample = aligner.joined_sample
                fault_log.add(history.extend(window.start_sample, faults), history.seen_until_sample)
                if cells is not None:
                    archive.add(cells)
                    archive.finish_all_but(archive.store.hour_of(cells.start_sample))
                    daemon.publisher.publish("level1", cells)
                    daemon.publisher.publish("map", stage.decoder.last_map(cells.start_sample))
                    daemon.counters.update(integrations=1, cells=len(cells))
                daemon.counters["faults"] = fault_log.count
                daemon.readings["sample"] = window.start_sample + site.integration_samples

        with Subscriber(site, "iq") as subscriber:
            daemon.ready()
            for messages in daemon.batches(subscriber):
                for message in messages:
                    aligner.add(message.sender, message.body, time.monotonic())
                daemon.counters["late_blocks"] = aligner.late_blocks
                decode_ready(time.monotonic())
        history.stop_sample = aligner.parted_sample
        decode_ready(math.inf)
