"""A daemon's hourly files: journalled at once, and built in the background when their hour is over."""

import contextlib
import logging
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Generic

from rxstream.config import Site
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.layout import Layout, LevelT

logger = logging.getLogger(__name__)


class Archive(contextlib.ExitStack, Generic[LevelT]):
    """On entry it starts to finish what a killed daemon left; on exit it finishes everything."""

    def __init__(self, layout: Layout[LevelT], site: Site) -> None:
        super().__init__()
        self.store: HourlyStore[LevelT] = HourlyStore(layout, site, site.output.directory)
        self._open_hours: set[int] = set()
        self._finishing: dict[Path, Future] = {}
        self.enter_context(sole_writer(self.store.folder))
        self._builder = self.enter_context(ThreadPoolExecutor(1, "finish"))
        self.callback(self.finish_all_but, None)
        self._left_over = set(self.store.unfinished())

    def add(self, product: LevelT) -> None:
        hour = self.store.hour_of(product.start_sample)
        if hour not in self._open_hours:
            self._open(hour)
        self.store.append(product)

    def finish_all_but(self, *kept_hours: int | None) -> None:
        """Start to build the file of every other hour that has a journal."""
        hours = self._open_hours - set(kept_hours)
        paths = (self._left_over | set(map(self.store.path, hours))) - {
            self.store.path(hour) for hour in kept_hours if hour is not None
        }
        if paths:
            self.store.close()
        self._open_hours -= hours
        self._left_over -= paths
        for path in sorted(paths):
            self._finishing[path] = self._builder.submit(finish, self.store.layout, path)
        for path in [path for path, future in self._finishing.items() if future.done()]:
            self._finishing.pop(path).result()

    def _open(self, hour: int) -> None:
        path = self.store.path(hour)
        if path in self._finishing:
            self._finishing.pop(path).result()
        if self.store.has_other_settings(hour):
            logger.warning("the settings have changed, so the hour so far is now %s", self.store.set_aside(hour))
        self.store.prepare(hour)
        self._open_hours.add(hour)
        self._left_over.discard(path)
