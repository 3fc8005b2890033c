"""The recording daemon: every radio's blocks to Digital RF. It has its own process because writes hold the GIL."""

import time

from rxstream.config import Site
from rxstream.daemons.blocks import BlockSubscriber
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.storage.level0.recorder import Recorder
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber

_TEND_INTERVAL_S = 0.5


def run_record(site: Site) -> None:
    require_radios(site)
    with (
        Daemon(site, "record", INTEGRATION_QUEUE) as daemon,
        Recorder(site, daemon.counters) as recorder,
        BlockSubscriber(site) as blocks,
        Subscriber(site, "level2") as echoes,
    ):
        recorder.tend(time.monotonic(), time.time())
        daemon.ready()
        tended_at_s = 0.0
        for messages in daemon.batches(blocks):
            now_s = time.monotonic()
            for message in messages:
                recorder.write(message.body, blocks.gap_cause(message), now_s)
                daemon.counters["blocks"] += 1
                daemon.readings["sample"] = message.body.stop_sample
            if now_s - tended_at_s > _TEND_INTERVAL_S:
                tended_at_s = now_s
                while events := echoes.receive(0):
                    recorder.consider(events[0].body)
                recorder.tend(now_s, time.time())
                daemon.alarm("disk", recorder.problem)
                daemon.readings.update(
                    disk_free_gb=round(recorder.free_bytes / 1e9, 2),
                    ring_gb=round(recorder.ring.bytes / 1e9, 2),
                    recent_faults=list(recorder.fault_log.recent),
                )
