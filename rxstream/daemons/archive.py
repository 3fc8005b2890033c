"""A daemon's hourly files: journalled at once, and built in the background when their hour is over."""

import contextlib
import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Generic

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Echoes
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.layout import Layout, LevelT

logger = logging.getLogger(__name__)

_RETRY_AFTER_S = 60.0
#: An unreadable record is a single event, so its alarm is held for long enough to be seen.
_UNREADABLE_ALARM_S = 600.0


class Archive(contextlib.ExitStack, Generic[LevelT]):
    """It also finishes what a killed daemon left, and everything on exit. A failing disk only sets ``problem``."""

    def __init__(self, layout: Layout[LevelT], site: Site) -> None:
        super().__init__()
        self.store: HourlyStore[LevelT] = HourlyStore(layout, site, site.output.directory)
        self._append_problem: str | None = None
        self._finish_problems: dict[Path, str] = {}
        self._unreadable: str | None = None
        self._unreadable_until_s = 0.0
        #: The files that are ready for more, and whether each holds cleaned data.
        self._prepared: dict[Path, bool] = {}
        self._finishing: dict[Path, Future] = {}
        self.enter_context(sole_writer(self.store.folder))
        #: The files that have a journal, and the time from which each may be built.
        self._unfinished = dict.fromkeys(self.store.unfinished(), 0.0)
        self._builder = self.enter_context(ThreadPoolExecutor(1, "finish"))
        self.callback(self._finish_everything)

    @property
    def problem(self) -> str | None:
        unreadable = self._unreadable if time.monotonic() < self._unreadable_until_s else None
        return self._append_problem or next(iter(self._finish_problems.values()), unreadable)

    def add(self, product: LevelT) -> bool:
        """Store an integration, and say whether that worked."""
        hour = self.store.hour_of(product.start_sample)
        # Level 2 is stored as its Level 1 was made, which may have been before cleaning was switched on or off.
        is_cleaned = bool(product.cleaned) if isinstance(product, Echoes) else self.store.is_cleaned
        try:
            if self._prepared.get(self.store.path(hour)) not in (is_cleaned, self.store.is_cleaned):
                self._prepare(hour, is_cleaned)
            self.store.append(product)
            self._append_problem = None
        except (OSError, UserError) as error:
            self._prepared.pop(self.store.path(hour), None)
            self._append_problem = f"{self.store.layout.folder} is published but not stored: {error}"
        return self._append_problem is None

    def finish_all_but(self, *kept_hours: int) -> None:
        """Start to build the file of every other hour that has a journal."""
        kept = set(map(self.store.path, kept_hours))
        for path, due_s in sorted(self._unfinished.items()):
            if path not in kept and time.monotonic() >= due_s:
                self.store.close()
                del self._unfinished[path]
                self._prepared.pop(path, None)
                self._finishing[path] = self._builder.submit(finish, self.store.layout, path)
        for path in [path for path, future in self._finishing.items() if future.done()]:
            self._collect(path)

    def _prepare(self, hour: int, is_cleaned: bool) -> None:
        store, path = self.store, self.store.path(hour)
        if path in self._finishing:
            self._collect(path)
        if is_cleaned != store.is_cleaned:
            switched = store.cleaning_switched()
            # A latecomer joins an hour that is already under the site's settings, and its `cleaned` tells it apart.
            # Otherwise a backlog and the live stream would keep setting each other's file aside.
            if not switched.has_other_settings(hour) or store.has_other_settings(hour):
                store = switched
        if store.has_other_settings(hour):
            self.store.close()
            self._note_unreadable(finish(store.layout, path))
            if path.exists():
                logger.warning("the settings have changed, so the hour so far is now %s", store.set_aside(hour))
        store.prepare(hour)
        self._prepared[path] = store.is_cleaned
        self._unfinished.setdefault(path, 0.0)

    def _collect(self, path: Path) -> None:
        self._finish_problems.pop(path, None)
        future = self._finishing.pop(path)
        if error := future.exception():
            self._finish_problems[path] = f"{path} cannot be built, and stays a journal for now: {error}"
            self._unfinished[path] = time.monotonic() + _RETRY_AFTER_S
            logger.error("%s", self._finish_problems[path])
        else:
            self._note_unreadable(future.result())

    def _note_unreadable(self, problems: list[str]) -> None:
        if problems:
            self._unreadable, self._unreadable_until_s = problems[0], time.monotonic() + _UNREADABLE_ALARM_S

    def _finish_everything(self) -> None:
        self._unfinished = dict.fromkeys(self._unfinished, 0.0)
        self.finish_all_but()
        wait(self._finishing.values())
        self.finish_all_but()
