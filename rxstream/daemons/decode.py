"""The decoding daemon: align, screen and decode every radio's blocks; store and publish Level 1."""

import contextlib
import math
import shutil
import time

import numpy as np

from rxstream.config import Site
from rxstream.daemons.archive import Archive
from rxstream.daemons.blocks import BlockSubscriber
from rxstream.daemons.catch_up import Level0Backlog
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.products import Cells, Fault, Window
from rxstream.products.faults import antenna_words
from rxstream.screen.channel_levels import channel_levels
from rxstream.screen.history import History
from rxstream.stages import DecodeStage
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.level1 import LEVEL1
from rxstream.stream.align import Aligner
from rxstream.stream.endpoints import senders_of
from rxstream.stream.subscriber import INTEGRATION_QUEUE


def run_decode(site: Site) -> None:
    require_radios(site)
    with (
        # Each integration sends its cells, its map and its levels.
        Daemon(site, "decode", 3 * INTEGRATION_QUEUE) as daemon,
        Archive(LEVEL1, site) as archive,
        FaultLog(site, site.output.directory, daemon.name) as fault_log,
    ):
        _DecodeLoop(site, daemon, archive, fault_log).run()


class _DecodeLoop:
    def __init__(self, site: Site, daemon: Daemon, archive: Archive[Cells], fault_log: FaultLog) -> None:
        self._site, self._daemon, self._archive, self._fault_log = site, daemon, archive, fault_log
        self._stage, self._history = DecodeStage(site), History(site)
        self._aligner = Aligner(site, senders_of(site, "iq"))
        self._backlog = Level0Backlog(site, archive.store)
        self._decoded_at_s = time.monotonic()

    def run(self) -> None:
        daemon, aligner = self._daemon, self._aligner
        self._stage.warm_up()
        with BlockSubscriber(self._site) as blocks:
            daemon.ready()
            for messages in daemon.batches(blocks, lambda: 0.01 if self._backlog else 0.1):
                now_s = time.monotonic()
                for message in messages:
                    aligner.add(message.sender, message.body, now_s)
                    self._history.explain(message.body, blocks.gap_cause(message))
                daemon.counters["blocks"] += len(messages)
                daemon.counters["late_blocks"] = aligner.late_blocks
                # The time of the batch, not of now: blocks that came while decoding have not been read yet.
                while window := aligner.pop(now_s):
                    self._decode_live(window)
                if not messages and not daemon.stopping:
                    self._catch_up()
                quiet_s = now_s - self._decoded_at_s - self._site.integration_seconds
                daemon.alarm(
                    "input", "no radio is sending" if quiet_s > 5 * self._site.stream.patience_seconds else None
                )
        self._history.stop_sample = aligner.parted_sample
        while window := aligner.pop(math.inf):
            self._decode_live(window)

    def _decode_live(self, window: Window) -> None:
        daemon, history = self._daemon, self._history
        cells, faults = self._stage.run(window)
        daemon.publisher.publish("levels", channel_levels(window))
        history.first_sample = self._aligner.joined_sample
        faults = history.extend(window.start_sample, faults)
        self._fault_log.add(faults, history.seen_until_sample)
        if cells is not None:
            self._backlog.live_from(window.start_sample)
            self._deliver(cells)
            daemon.readings["noise"] = cells.avg_spectra_noise.real
            daemon.publisher.publish("map", self._stage.decoder.last_map(cells.start_sample))
        if faults and window.first_sample >= history.first_sample:
            daemon.counters["scans_dropped"] += self._site.decode.scans - (cells.scans_used if cells is not None else 0)
        self._archive.finish_all_but(*map(self._archive.store.hour_of, (window.start_sample, *self._backlog.ends())))
        self._decoded_at_s = time.monotonic()
        daemon.counters["faults"] = self._fault_log.count
        daemon.readings["sample"] = window.start_sample + self._site.integration_samples
        daemon.readings["recent_faults"] = list(self._fault_log.recent)
        with contextlib.suppress(OSError):
            daemon.readings["disk_free_gb"] = round(shutil.disk_usage(self._archive.store.folder).free / 1e9, 2)
        daemon.alarm("antennas", self._left_out(cells, faults))

    def _catch_up(self) -> None:
        if (window := self._backlog.pop()) and (cells := self._stage.run(window)[0]) is not None:
            self._deliver(cells)
            self._daemon.counters["caught_up"] += 1

    def _deliver(self, cells: Cells) -> None:
        self._daemon.counters["not_stored"] += not self._archive.add(cells)
        self._daemon.alarm("disk", self._archive.problem)
        self._daemon.publisher.publish("level1", cells)
        self._daemon.counters.update(integrations=1, cells=len(cells))

    def _left_out(self, cells: Cells | None, faults: list[Fault]) -> str | None:
        unused = np.array(self._site.array.mask) & (True if cells is None else ~cells.antennas_used)
        causes = sorted({fault.cause for fault in faults if unused[list(fault.antennas)].any()})
        return f"{antenna_words(np.flatnonzero(unused).tolist())} left out: {', '.join(causes)}" if causes else None
