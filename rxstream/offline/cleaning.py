"""Decides which hours ``process`` cleans, so that an output folder begun without cleaning carries on without."""

import bisect
import contextlib
import functools
import logging
from collections.abc import Sequence
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.run import RunOptions
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2

logger = logging.getLogger(__name__)


class CleaningChoice:
    """For one command. ``links`` holds the site and the output folder of each link, the first link first."""

    def __init__(self, links: Sequence[tuple[Site, Path]], options: RunOptions) -> None:
        self._links, self._options = {site.transmitter.name: (site, output) for site, output in links}, options
        self._output = links[0][1]
        self._stored_hours = functools.cache(self._find_stored_hours)
        self._has_told = False

    def is_on(self, site: Site, hour: int) -> bool:
        """Whether to clean this hour of this link."""
        if self._options.clean is not None:
            return self._options.clean
        if self._options.overwrite or not site.clean.enabled:
            return site.clean.enabled
        # A link that has stored nothing yet follows the others.
        for name in (site.transmitter.name, *self._links):
            if stores := self._stored_hours(name):
                # A new hour follows the last one before it, or else the first one.
                hours = list(stores)
                nearest = hours[max(0, bisect.bisect_right(hours, hour) - 1)]
                # The run itself reports a damaged file, if it touches it.
                with contextlib.suppress(UserError):
                    if stored := stores[nearest].stored_site(nearest):
                        return stored.clean.enabled
        return True

    def tell_if_held_back(self, site: Site, is_on: bool) -> None:
        """Say, once, that the site's cleaning is off for the sake of what is stored."""
        if site.clean.enabled and not is_on and self._options.clean is None and not self._has_told:
            self._has_told = True
            logger.warning(
                "%s: was begun without cleaning, and resumes without; to clean, use another --out or --overwrite",
                self._output,
            )

    def _find_stored_hours(self, name: str) -> dict[int, HourlyStore]:
        """In time order, each with its Level 1 store, or its Level 2 store if it has no Level 1."""
        stores: list[HourlyStore] = [HourlyStore(LEVEL2, *self._links[name]), HourlyStore(LEVEL1, *self._links[name])]
        return dict(sorted({hour: store for store in stores for hour in store.hours()}.items()))
