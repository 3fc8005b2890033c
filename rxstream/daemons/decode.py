"""The decoding daemon: align, screen and decode every radio's blocks; store and publish Level 1."""

import contextlib
import shutil

import numpy as np

from rxstream.config import Site
from rxstream.daemons.catch_up import Level0Backlog, warn_of_what_is_left
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.daemons.interference import InterferenceWatch
from rxstream.daemons.storing import Storing
from rxstream.daemons.transmitter import TransmitterWatch
from rxstream.daemons.windows import WindowFeed, cure_of
from rxstream.products import Cells, Fault, Window
from rxstream.products.faults import antenna_words
from rxstream.stages import DecodeStage
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.stream.subscriber import INTEGRATION_QUEUE


def run_decode(site: Site) -> None:
    require_radios(site)
    with (
        # Each integration sends its cells, its map and its levels.
        Daemon(site, "decode", 3 * INTEGRATION_QUEUE) as daemon,
        Storing(LEVEL1, site, daemon) as storing,
    ):
        _DecodeLoop(site, daemon, storing).run()


class _DecodeLoop:
    def __init__(self, site: Site, daemon: Daemon, storing: Storing[Cells]) -> None:
        self._site, self._daemon, self._storing, self._archive = site, daemon, storing, storing.archive
        self._stage, self._feed = DecodeStage(site), WindowFeed(site, daemon, storing.fault_log)
        self._backlog = Level0Backlog(site, HourlyStore(LEVEL1, site, site.output.directory))
        self._interference, self._transmitter = InterferenceWatch(site, daemon), TransmitterWatch(site, daemon)

    def run(self) -> None:
        self._stage.warm_up()
        with self._backlog:
            for window in self._feed.windows(lambda: 0.01 if self._backlog else 0.1, self._catch_up):
                self._decode_live(window)

    def _decode_live(self, window: Window) -> None:
        daemon = self._daemon
        cells, faults = self._stage.run(window)
        faults = self._feed.account(window, faults)
        self._interference.see(window.start_sample, cells)
        if window.present.any():
            self._storing.housekeeping.see(window.stop_sample, int(window.timing_quality.max()))
        if self._feed.has_begun(window):
            self._backlog.live_from(window.start_sample)
        if cells is not None:
            self._deliver(cells, is_live=True)
            self._transmitter.see(cells, may_write=not self._archive.problem)
            daemon.readings["noise"] = cells.avg_spectra_noise.real
            daemon.publisher.publish("map", self._stage.decoder.last_map(cells.start_sample))
        if faults and self._feed.has_begun(window):
            daemon.counters["scans_dropped"] += self._site.decode.scans - (cells.scans_used if cells is not None else 0)
        if self._storing.has_recovered():
            self._backlog.look_again(0)
        if not self._backlog.is_searching:
            self._archive.finish_all_but(self._archive.store.hour_of(window.start_sample), *self._backlog.hours)
        daemon.readings["backlog"] = len(self._backlog)
        warn_of_what_is_left(daemon, self._backlog.problems)
        with contextlib.suppress(OSError):
            daemon.readings["disk_free_gb"] = round(shutil.disk_usage(self._archive.store.folder).free / 1e9, 2)
        daemon.alarm("antennas", self._left_out(cells, faults))

    def _catch_up(self) -> None:
        self._storing.show()
        window = self._backlog.pop() if self._storing.may_catch_up else None
        if window and (cells := self._stage.run(window)[0]) is not None:
            self._deliver(cells, is_live=False)
            self._daemon.counters["caught_up"] += 1

    def _deliver(self, cells: Cells, is_live: bool) -> None:
        self._storing.add(cells, is_live)
        self._daemon.publisher.publish("level1", cells, caught_up=not is_live)
        self._daemon.counters.update(integrations=1, cells=len(cells))

    def _left_out(self, cells: Cells | None, faults: list[Fault]) -> str | None:
        unused = np.array(self._site.array.mask) & (True if cells is None else ~cells.antennas_used)
        causes = sorted({fault.cause for fault in faults if unused[list(fault.antennas)].any()})
        if not causes:
            return None
        return f"{antenna_words(np.flatnonzero(unused).tolist())} left out: {', '.join(causes)}; {cure_of(causes[0])}"
