"""The disk's side of a daemon's ``Archive``: journals each integration, and has the hourly files built."""

import contextlib
import errno
import logging
import os
import shutil
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Echoes
from rxstream.storage.files import sole_writer, sync
from rxstream.storage.home_disk import HomeDisk
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.journal import are_identical
from rxstream.storage.layout import Layout, LevelT
from rxstream.storage.stored_hour import SPARE_BYTES, keep_if_unopenable
from rxstream.storage.syncer import Syncer
from rxstream.storage.time_claims import TimeClaims

logger = logging.getLogger(__name__)

_RETRY_AFTER_S = 60.0
#: An unreadable record is a single event, so its alarm is held for long enough to be seen.
_UNREADABLE_ALARM_S = 600.0
_CHECK_THE_DISK = "check the disk and the kernel's log"
_REMEDIES = {
    errno.ENOSPC: "free space on that disk",
    errno.EDQUOT: "free space on that disk, or raise the quota",
    errno.EROFS: "the disk may have failed, so check it and mount it again for writing",
    errno.EACCES: "let the daemon's user write there",
    errno.EPERM: "let the daemon's user write there",
    errno.EEXIST: "move away the file that has the name of a day's folder",
    errno.ENOTDIR: "move away the file that has the name of a day's folder",
}


@dataclass
class _OpenHour:
    """An hour that is ready for more. ``store`` has the hour's settings, and ``starts`` is what it holds."""

    store: HourlyStore
    starts: set[int]


class ArchiveWriter(contextlib.ExitStack, Generic[LevelT]):
    """One thread at a time may call the methods. Any thread may read the problems."""

    def __init__(self, layout: Layout[LevelT], site: Site) -> None:
        super().__init__()
        self._store: HourlyStore[LevelT] = HourlyStore(layout, site, site.output.directory)
        self._claims = TimeClaims(site)
        self._append_error: OSError | UserError | None = None
        self._finish_problems: dict[Path, str] = {}
        self._unreadable: str | None = None
        self._unreadable_until_s = 0.0
        self._open: dict[Path, _OpenHour] = {}
        self._last_segment: Path | None = None
        self._finishing: dict[Path, Future[list[str]]] = {}
        self._lock = self.enter_context(sole_writer(self._store.folder))
        self._disk = HomeDisk(self._store.folder)
        #: The files that have a journal, and the time from which each may be built.
        self._unfinished = dict.fromkeys(self._store.unfinished(), 0.0)
        self._syncer = self.enter_context(Syncer())
        self._builder = self.enter_context(ThreadPoolExecutor(1, "finish"))
        self.callback(self._finish_everything)

    @property
    def problem(self) -> str | None:
        folder = self._store.folder
        if error := self._append_error:
            return f"{folder} is published but not stored: {_with_remedy(error)}"
        if sync_problem := self._syncer.problem:
            return f"{folder} may not reach the disk: {sync_problem}; {_CHECK_THE_DISK}"
        unreadable = self._unreadable if time.monotonic() < self._unreadable_until_s else None
        return next(iter(self._finish_problems.copy().values()), unreadable)

    @property
    def time_problem(self) -> str | None:
        return self._claims.problem(time.monotonic())

    def add(self, product: LevelT, is_live: bool, arrived_s: float) -> bool:
        """Store an integration, and say whether that worked. ``arrived_s`` is the host's monotonic time."""
        try:
            self._add(product, is_live, arrived_s)
        except (OSError, UserError) as error:
            self._append_error = error
            self._store.close()
            if self._needs_remounting:
                self._lock.release()
            return False
        return True

    def finish_all_but(self, *kept_hours: int) -> None:
        """Start to build the file of every other hour that has a journal, unless its time stamps are in doubt."""
        # The lock must follow a moved folder between integrations too. The next write reports any failure.
        if not self._needs_remounting:
            with contextlib.suppress(OSError, UserError):
                self._claim_folder()
        self._start_builds({*map(self._store.path, kept_hours), *self._claims.files_in_doubt(time.monotonic())})

    @property
    def _needs_remounting(self) -> bool:
        """While anything on a failed disk is open, even the lock, the disk can be neither unmounted nor repaired."""
        return getattr(self._append_error, "errno", None) in (errno.EROFS, errno.EIO, errno.ENODEV)

    def _add(self, product: LevelT, is_live: bool, arrived_s: float) -> None:
        store, start = self._store, product.start_sample
        self._claim_folder()
        if start in self._ready_for(product).starts:
            stored = next(store.read(store.hour_of(start), {start}), None)
            if stored is not None and (not is_live or are_identical(stored, product)):
                return
            if stored is not None:
                self._claims.note_second_claim(arrived_s)
        if is_live and self._claims.is_step(start, product.timing_quality, arrived_s):
            # What follows a step gets segments of its own, which can be set aside as a whole.
            store.close()
        for path in self._claims.withdraw_wrong_run():
            self._open.pop(path, None)
        hour = self._ready_for(product)
        if getattr(self._append_error, "errno", None) == errno.ENOSPC:
            _require_room(store.folder)
        segment = store.append(product, is_live)
        hour.starts.add(start)
        if is_live:
            self._claims.note_segment(store.path(store.hour_of(start)), segment)
        # A new segment survives a power cut only if its name does, and the names of its folders.
        self._syncer.mark(segment, *(() if segment == self._last_segment else segment.parents[:4]))
        self._last_segment = segment
        if self._append_error:
            sync(segment)
            self._append_error = None

    def _claim_folder(self) -> None:
        self._disk.check()
        self._lock.renew()

    def _ready_for(self, product: LevelT) -> _OpenHour:
        hour = self._store.hour_of(product.start_sample)
        path = self._store.path(hour)
        # Level 2 is stored as its Level 1 was made, which may have been before cleaning was switched on or off.
        is_cleaned = bool(product.cleaned) if isinstance(product, Echoes) else self._store.is_cleaned
        if (known := self._open.get(path)) and not self._store.is_in_place(hour):
            self._store.close()
            # Any records that were left behind are this run's, so their settings are known.
            known.store.prepare(hour)
            logger.warning("the journal of %s was moved or deleted; the rest of the hour goes to a new one", path)
            known = None
        if not known or known.store.is_cleaned not in (is_cleaned, self._store.is_cleaned):
            self._open.pop(path, None)
            known = self._open[path] = self._prepare(hour, is_cleaned)
        return known

    def _prepare(self, hour: int, is_cleaned: bool) -> _OpenHour:
        store, path = self._store, self._store.path(hour)
        if path in self._finishing:
            self._collect(path)
        self._note_unreadable(keep_if_unopenable(store.layout, path))
        if is_cleaned != store.is_cleaned:
            switched = store.cleaning_switched()
            # A latecomer joins an hour that is already under the site's settings, and its `cleaned` tells it apart.
            # Otherwise a backlog and the live stream would keep setting each other's file aside.
            if not switched.has_other_settings(hour) or store.has_other_settings(hour):
                store = switched
        if store.has_other_settings(hour):
            self._store.close()
            self._note_unreadable(finish(store.layout, path, store.site))
            if path.exists():
                logger.warning("the settings have changed, so the hour so far is now %s", store.set_aside(hour))
        self._unfinished.setdefault(path, 0.0)
        store.prepare(hour)
        return _OpenHour(store, self._store.starts(hour))

    def _start_builds(self, kept: set[Path]) -> None:
        for path, due_s in sorted(self._unfinished.items()):
            if path in kept or time.monotonic() < due_s:
                continue
            self._store.close()
            self._open.pop(path, None)
            try:
                self._claim_folder()
            except (OSError, UserError) as error:
                self._postpone(path, error)
            else:
                del self._unfinished[path]
                self._finishing[path] = self._builder.submit(finish, self._store.layout, path, self._store.site)
        for path in [path for path, future in self._finishing.items() if future.done()]:
            self._collect(path)

    def _collect(self, path: Path) -> None:
        future = self._finishing.pop(path)
        if error := future.exception():
            self._postpone(path, error)
        else:
            self._finish_problems.pop(path, None)
            self._note_unreadable(future.result())

    def _postpone(self, path: Path, error: BaseException) -> None:
        problem = f"{path} cannot be built, and stays a journal for now: {_with_remedy(error)}"
        if problem != self._finish_problems.get(path):
            logger.error("%s", problem)
        self._finish_problems[path], self._unfinished[path] = problem, time.monotonic() + _RETRY_AFTER_S

    def _note_unreadable(self, problems: list[str]) -> None:
        if problems:
            self._unreadable, self._unreadable_until_s = problems[0], time.monotonic() + _UNREADABLE_ALARM_S

    def _finish_everything(self) -> None:
        self._store.close()
        wait(self._finishing.values())
        self._start_builds(set(self._unfinished))
        self._unfinished = dict.fromkeys(self._unfinished, 0.0)
        self._start_builds(set())
        for path in list(self._finishing):
            self._collect(path)


def _require_room(folder: Path) -> None:
    """On a full disk a small record fits now and then, which is no recovery."""
    if shutil.disk_usage(folder).free < SPARE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def _with_remedy(error: BaseException) -> str:
    """The same words for the same fault each time, so that an alarm is logged once."""
    if not isinstance(error, OSError):
        return str(error) if isinstance(error, UserError) else f"{error}; {_CHECK_THE_DISK}"
    if error.errno == errno.ENODEV and not error.filename:
        # From ``HomeDisk``, with its own remedy.
        return str(error.strerror)
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"{cause}; {_REMEDIES.get(error.errno or 0, _CHECK_THE_DISK)}"
