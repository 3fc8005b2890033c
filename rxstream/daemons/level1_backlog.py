"""The integrations that the imager missed while it was down or behind, read from Level 1 in idle moments."""

import collections
import math

from rxstream.config import Site
from rxstream.daemons.level0_backlog import MOST_HOURS_TO_CATCH_UP
from rxstream.errors import UserError
from rxstream.products import Cells, Echoes
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.other_names import starts_under_other_names

_READ_AHEAD = 4


class Level1Backlog:
    """The integrations that Level 1 on this host has and Level 2 lacks, oldest first.

    An integration that was located with other settings, or by another method, is not lacking. ``problems`` gathers a
    line for each hour that cannot be caught up.
    """

    def __init__(self, site: Site, level2: HourlyStore[Echoes]) -> None:
        self.problems: collections.deque[str] = collections.deque(maxlen=10)
        self._level1, self._level2 = HourlyStore(LEVEL1, site, site.output.directory), level2
        self._site = site
        self._missing: dict[int, set[int]] = {}
        self._read: collections.deque[Cells] = collections.deque()
        self._hours_to_compare: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._missing or self._read or self._hours_to_compare)

    def __len__(self) -> int:
        return len(self._read) + sum(map(len, self._missing.values()))

    @property
    def hours(self) -> set[int]:
        """The hours that may still get more."""
        return {
            *self._missing,
            *self._hours_to_compare,
            *(self._level2.hour_of(cells.start_sample) for cells in self._read),
        }

    def look_back(self, since_hour: int = 0, until_hour: float = math.inf) -> list[int]:
        """Something in these hours may have been missed. Returns those of them that will be looked at.

        The newest stored hours are taken, however far apart, so that one with a wrong date cannot hide the others.
        """
        try:
            hours = [hour for hour in self._level1.hours(since_hour) if hour <= until_hour]
            older, hours = hours[:-MOST_HOURS_TO_CATCH_UP], hours[-MOST_HOURS_TO_CATCH_UP:]
            if older and not self._located(older[-1]):
                self._give_up(older[-1], f"it lies before the newest {MOST_HOURS_TO_CATCH_UP} hours, as others may")
        except (OSError, UserError) as error:
            self.problems.append(f"cannot look for Level 1 to catch up ({error}); check the disk")
            return []
        self._hours_to_compare.update(hours)
        return hours

    def done(self, start_sample: int) -> None:
        """This integration came over the socket after all."""
        self._missing.get(self._level2.hour_of(start_sample), set()).discard(start_sample)
        self._read = collections.deque(cells for cells in self._read if cells.start_sample != start_sample)

    def pop(self) -> Cells | None:
        """One small step of work: it may give nothing although more is left."""
        if self._read:
            return self._read.popleft()
        # The newest hour is compared first, as that is where something is most often missing.
        hour = max(self._hours_to_compare) if self._hours_to_compare else min(self._missing)
        try:
            if hour in self._hours_to_compare:
                self._hours_to_compare.remove(hour)
                self._compare(hour)
            else:
                wanted = set(sorted(self._missing[hour])[:_READ_AHEAD])
                self._read.extend(self._level1.read(hour, wanted))
                self._missing[hour] -= wanted
        except FileNotFoundError:
            # A journal became its hourly file while it was being read.
            self._hours_to_compare.add(hour)
        except (OSError, UserError) as error:
            self._give_up(hour, str(error))
            self._missing.pop(hour, None)
        self._missing = {hour: starts for hour, starts in self._missing.items() if starts}
        return None

    def _compare(self, hour: int) -> None:
        located = self._located(hour)
        missing, other_settings = self._level1.starts(hour) - located, self._under_other_settings(self._level1, hour)
        if missing and self._level1.differs_beyond_cleaning(hour):
            missing, other_settings = set(), missing
        if other_settings - missing - located:
            self._give_up(hour, "it was decoded with other settings")
        self._missing[hour] = missing - {cells.start_sample for cells in self._read}

    def _located(self, hour: int) -> set[int]:
        return self._level2.starts(hour) | self._under_other_settings(self._level2, hour)

    def _under_other_settings(self, store: HourlyStore, hour: int) -> set[int]:
        return store.set_aside_starts(hour) | starts_under_other_names(store.layout, self._site, hour)

    def _give_up(self, hour: int, reason: str) -> None:
        self.problems.append(
            f"Level 2 lacks some of {self._level1.path(hour)}, which is not caught up ({reason}); "
            "run rxstream image on it"
        )
