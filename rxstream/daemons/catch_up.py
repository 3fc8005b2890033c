"""What a daemon missed while it was down or behind, found in the level before its own and done in idle moments."""

import collections
import logging
import time

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Echoes, Window
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1
from rxstream.timebase import SECONDS_PER_HOUR

logger = logging.getLogger(__name__)

#: A longer outage of the decoder is a job for `rxstream process`.
_MOST_SECONDS_TO_DECODE = 600
_MOST_HOURS_TO_LOCATE = 48
#: By then the recorder has finished the file that was open when the decoder came back.
_RECORDER_DELAY_S = 3.0
_READ_AHEAD = 4


class Level0Backlog:
    """The integrations between the last one stored and the first live one, if Level 0 is on this host."""

    def __init__(self, site: Site, level1: HourlyStore[Cells]) -> None:
        self._site, self._level1 = site, level1
        self._starts: collections.deque[int] | None = None
        self._due_s = 0.0

    def __bool__(self) -> bool:
        return bool(self._starts)

    def ends(self) -> list[int]:
        return [self._starts[0], self._starts[-1]] if self._starts else []

    def live_from(self, start_sample: int) -> None:
        """Only the first call counts."""
        if self._starts is not None:
            return
        self._starts, self._due_s = collections.deque(), time.monotonic() + _RECORDER_DELAY_S
        earliest = start_sample - _MOST_SECONDS_TO_DECODE * self._site.sample_rate_hz
        hours = set(map(self._level1.hour_of, (max(earliest, 0), start_sample)))
        try:
            if self._site.record.enabled and not any(map(self._level1.differs_beyond_cleaning, hours)):
                stored = [
                    start for hour in hours for start in self._level1.starts(hour) if earliest <= start < start_sample
                ]
                wanted = range(min(stored, default=start_sample), start_sample, self._site.integration_samples)
                set_aside = [start for hour in hours for start in self._level1.set_aside_starts(hour)]
                self._starts.extend(sorted(set(wanted).difference(stored, set_aside)))
        except (OSError, UserError) as error:
            logger.warning("cannot catch up: %s", error)

    def pop(self) -> Window | None:
        if not self._starts or time.monotonic() < self._due_s:
            return None
        try:
            return next(Recording(self._site.output.directory, self._site).windows([self._starts.popleft()]))
        except (OSError, UserError) as error:
            logger.info("cannot catch up from Level 0: %s", error)
            self._starts.clear()
            return None


class Level1Backlog:
    """The integrations that Level 1 has and Level 2 lacks, oldest first, if Level 1 is on this host."""

    def __init__(self, site: Site, level2: HourlyStore[Echoes]) -> None:
        self._level1, self._level2 = HourlyStore(LEVEL1, site, site.output.directory), level2
        self._missing: dict[int, set[int]] = {}
        self._read: collections.deque[Cells] = collections.deque()
        self._hours_to_compare: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._missing or self._read or self._hours_to_compare)

    def __len__(self) -> int:
        return len(self._read) + sum(map(len, self._missing.values()))

    @property
    def hours(self) -> set[int]:
        """Those that may still get more."""
        return {
            *self._missing,
            *self._hours_to_compare,
            *(self._level2.hour_of(cells.start_sample) for cells in self._read),
        }

    def look_back(self, since_hour: int = 0) -> None:
        """Something from this hour on may have been missed."""
        hours = self._level1.hours(since_hour)
        self._hours_to_compare.update(
            hour for hour in hours if hour > hours[-1] - _MOST_HOURS_TO_LOCATE * SECONDS_PER_HOUR
        )

    def done(self, start_sample: int) -> None:
        """It came over the socket after all."""
        self._missing.get(self._level2.hour_of(start_sample), set()).discard(start_sample)

    def pop(self) -> Cells | None:
        """One small step of work: it may give nothing although more is left."""
        if self._read:
            return self._read.popleft()
        hour = min(self._hours_to_compare or self._missing)
        try:
            if hour in self._hours_to_compare:
                self._hours_to_compare.remove(hour)
                if not (self._level1.differs_beyond_cleaning(hour) or self._level2.differs_beyond_cleaning(hour)):
                    located = self._level2.starts(hour) | self._level2.set_aside_starts(hour)
                    self._missing[hour] = self._level1.starts(hour) - located
            else:
                wanted = set(sorted(self._missing[hour])[:_READ_AHEAD])
                self._read.extend(self._level1.read(hour, wanted))
                self._missing[hour] -= wanted
        except FileNotFoundError:
            # A journal became its hourly file while it was being read.
            self._hours_to_compare.add(hour)
        except (OSError, UserError) as error:
            logger.warning("cannot catch up: %s", error)
            self._missing.pop(hour, None)
        self._missing = {hour: starts for hour, starts in self._missing.items() if starts}
        return None
