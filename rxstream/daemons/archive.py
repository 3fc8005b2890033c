"""A daemon's hourly files: journalled at once, and built in the background when their hour is over."""

import contextlib
import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Generic

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.layout import Layout, LevelT

logger = logging.getLogger(__name__)

_RETRY_AFTER_S = 60.0


class Archive(contextlib.ExitStack, Generic[LevelT]):
    """It also finishes what a killed daemon left, and everything on exit. A failing disk only sets ``problem``."""

    def __init__(self, layout: Layout[LevelT], site: Site) -> None:
        super().__init__()
        self.store: HourlyStore[LevelT] = HourlyStore(layout, site, site.output.directory)
        self._append_problem: str | None = None
        self._finish_problems: dict[Path, str] = {}
        self._prepared: set[Path] = set()
        self._finishing: dict[Path, Future] = {}
        self.enter_context(sole_writer(self.store.folder))
        #: The files that have a journal, and the time from which each may be built.
        self._unfinished = dict.fromkeys(self.store.unfinished(), 0.0)
        self._builder = self.enter_context(ThreadPoolExecutor(1, "finish"))
        self.callback(self._finish_everything)

    @property
    def problem(self) -> str | None:
        return self._append_problem or next(iter(self._finish_problems.values()), None)

    def add(self, product: LevelT) -> bool:
        """Store an integration, and say whether that worked."""
        hour = self.store.hour_of(product.start_sample)
        try:
            if self.store.path(hour) not in self._prepared:
                self._prepare(hour)
            self.store.append(product)
            self._append_problem = None
        except (OSError, UserError) as error:
            self._prepared.discard(self.store.path(hour))
            self._append_problem = f"{self.store.layout.folder} is published but not stored: {error}"
        return self._append_problem is None

    def finish_all_but(self, *kept_hours: int) -> None:
        """Start to build the file of every other hour that has a journal."""
        kept = set(map(self.store.path, kept_hours))
        for path, due_s in sorted(self._unfinished.items()):
            if path not in kept and time.monotonic() >= due_s:
                self.store.close()
                del self._unfinished[path]
                self._prepared.discard(path)
                self._finishing[path] = self._builder.submit(finish, self.store.layout, path)
        for path in [path for path, future in self._finishing.items() if future.done()]:
            self._collect(path)

    def _prepare(self, hour: int) -> None:
        path = self.store.path(hour)
        if path in self._finishing:
            self._collect(path)
        if self.store.has_other_settings(hour):
            logger.warning("the settings have changed, so the hour so far is now %s", self.store.set_aside(hour))
        self.store.prepare(hour)
        self._prepared.add(path)
        self._unfinished.setdefault(path, 0.0)

    def _collect(self, path: Path) -> None:
        self._finish_problems.pop(path, None)
        if error := self._finishing.pop(path).exception():
            self._finish_problems[path] = f"{path} cannot be built, and stays a journal for now: {error}"
            self._unfinished[path] = time.monotonic() + _RETRY_AFTER_S
            logger.error("%s", self._finish_problems[path])

    def _finish_everything(self) -> None:
        self._unfinished = dict.fromkeys(self._unfinished, 0.0)
        self.finish_all_but()
        wait(self._finishing.values())
        self.finish_all_but()
