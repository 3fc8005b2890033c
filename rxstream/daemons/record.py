"""The recording daemon: every radio's blocks to Digital RF."""

import contextlib
import threading
import time
from collections.abc import Iterator

from rxstream.config import Site
from rxstream.daemons.blocks import BlockSubscriber
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.daemons.housekeeping import Housekeeping
from rxstream.processes import release_memory
from rxstream.storage.level0.recorder import Recorder
from rxstream.stream.endpoints import senders_of
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber

_TEND_INTERVAL_S = 0.5
_RELEASE_INTERVAL_S = 10.0
_ECHO_WAIT_S = 0.1


def run_record(site: Site) -> None:
    require_radios(site)
    with (
        Daemon(site, "record", INTEGRATION_QUEUE) as daemon,
        Recorder(site, daemon.counters, background=True) as recorder,
        Housekeeping(site, daemon) as housekeeping,
        BlockSubscriber(site) as blocks,
        _hearing_events(site, recorder) as echoes,
    ):
        tended_at_s = released_at_s = time.monotonic()
        recorder.tend(tended_at_s, time.time())
        _report(daemon, recorder, echoes, tended_at_s)
        daemon.ready()
        for messages in daemon.batches(blocks):
            now_s = time.monotonic()
            for message in messages:
                recorder.write(message.body, blocks.gap_cause(message), now_s)
                housekeeping.see(message.body.stop_sample, message.body.timing_quality)
                daemon.counters["blocks"] += 1
                daemon.readings["sample"] = message.body.stop_sample
            if now_s - tended_at_s > _TEND_INTERVAL_S:
                tended_at_s = now_s
                recorder.tend(now_s, time.time())
                _report(daemon, recorder, echoes, now_s)
            if now_s - released_at_s > _RELEASE_INTERVAL_S:
                # Seconds that waited for a slow disk would otherwise stay in the process for good.
                released_at_s = now_s
                release_memory()


def _report(daemon: Daemon, recorder: Recorder, echoes: Subscriber | None, now_s: float) -> None:
    for key, text in recorder.alarms(now_s).items():
        (daemon.alarm_of_silence if key == "silence" else daemon.alarm)(key, text)
    while recorder.events:
        daemon.alarm_for(*recorder.events.popitem())
    daemon.warn("ring", recorder.ring_warning)
    if echoes and echoes.lost > daemon.counters["events_unheard"]:
        daemon.counters["events_unheard"] = echoes.lost
        daemon.alarm_for(
            "events_unheard",
            "Level 2 was lost on its way to the recorder, so the ring may delete a strong event; "
            "look for one in Level 2, and add it to kept-seconds.txt",
        )
    daemon.readings.update(
        disk_free_gb=round(recorder.free_bytes / 1e9, 2),
        ring_gb=round(recorder.ring.bytes / 1e9, 2),
        recent_faults=recorder.recent_faults(now_s),
    )


@contextlib.contextmanager
def _hearing_events(site: Site, recorder: Recorder) -> Iterator[Subscriber | None]:
    """A thread reads Level 2 as it comes, since an imager that catches up overruns its short queue in an instant."""
    stopping = threading.Event()

    def listen(echoes: Subscriber) -> None:
        while not stopping.is_set():
            for message in echoes.receive(_ECHO_WAIT_S) or ():
                recorder.consider(message.body)

    keeps_events = site.record.keep_snr_db is not None or site.record.keep_cells is not None
    if not (keeps_events and senders_of(site, "level2")):
        yield None
        return
    with Subscriber(site, "level2") as echoes:
        listener = threading.Thread(target=listen, args=(echoes,), name="events", daemon=True)
        listener.start()
        try:
            yield echoes
        finally:
            stopping.set()
            listener.join()
