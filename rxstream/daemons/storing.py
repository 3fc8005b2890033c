"""Connects a daemon's hourly files, fault log and housekeeping to its status."""

import contextlib
import math
import time
from typing import Generic

from rxstream.config import Site
from rxstream.daemons.archive import Archive
from rxstream.daemons.daemon import Daemon
from rxstream.daemons.housekeeping import Housekeeping
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.layout import Layout, LevelT

_RETRY_AFTER_S = 5.0


class Storing(contextlib.ExitStack, Generic[LevelT]):
    """All that a processing daemon keeps on its disk."""

    def __init__(self, layout: Layout[LevelT], site: Site, daemon: Daemon) -> None:
        super().__init__()
        self._daemon = daemon
        self.archive: Archive[LevelT] = self.enter_context(Archive(layout, site))
        self.fault_log = self.enter_context(FaultLog(site, site.output.directory, daemon.name))
        self.housekeeping = self.enter_context(Housekeeping(site, daemon))
        self._failed_at_s = -math.inf
        self._not_stored_before = 0

    @property
    def may_catch_up(self) -> bool:
        """False for a while after the disk has refused an integration, since the work would be lost."""
        return time.monotonic() - self._failed_at_s > _RETRY_AFTER_S

    def add(self, product: LevelT, is_live: bool = True) -> None:
        """Store an integration. One that was caught up on is not live."""
        self._failed_at_s = -math.inf if self.archive.add(product, is_live) else time.monotonic()
        self.show()

    def has_recovered(self) -> bool:
        """True once after each spell of lost integrations, when the disk works again. They may now be caught up."""
        if self.archive.not_stored == self._not_stored_before or self.archive.problem:
            return False
        self._not_stored_before = self.archive.not_stored
        return True

    def show(self) -> None:
        """Call often, as a write can fail after ``add`` has returned."""
        daemon, archive = self._daemon, self.archive
        daemon.alarm("disk", archive.problem)
        daemon.alarm("fault_log", self.fault_log.problem)
        daemon.alarm("repeated_time", archive.time_problem)
        if archive.not_stored > daemon.counters["not_stored"]:
            text = f"{archive.store.folder}: integrations were not stored in the last minute; check that disk"
            daemon.alarm_for("not_stored", text)
        daemon.counters["not_stored"] = archive.not_stored
