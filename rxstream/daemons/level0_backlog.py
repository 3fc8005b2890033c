"""The integrations that the decoder missed while it was down or behind, read from Level 0 in the background."""

import collections
import contextlib
import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Window
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level0.discovery import channel_names
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level0.writer import file_of
from rxstream.storage.other_names import starts_under_other_names
from rxstream.timebase import SECONDS_PER_HOUR, format_sample

logger = logging.getLogger(__name__)

#: How far back a daemon looks. Older data are a job for `rxstream process` or `rxstream image`.
MOST_HOURS_TO_CATCH_UP = 48
#: By then the recorder has finished the file that was open when the decoder came back.
_RECORDER_DELAY_S = 3.0


class Level0Backlog(contextlib.AbstractContextManager):
    """The integrations that Level 0 on this host has and Level 1 lacks, oldest first.

    A thread does all the searching and reading, so that a slow disk never holds up live data. ``level1`` is used in
    that thread. ``problems`` gathers a line for each stretch that cannot be caught up.
    """

    def __init__(self, site: Site, level1: HourlyStore[Cells]) -> None:
        self.problems: collections.deque[str] = collections.deque(maxlen=10)
        self._site, self._level1 = site, level1
        self._thread, self._is_closed = ThreadPoolExecutor(1, "catch up"), threading.Event()
        self._searches: list[Future[None]] = []
        self._reading: Future[Window | None] | None = None
        self._recording: Recording | None = None
        #: By hour, the starts that Level 1 lacks. It is replaced and never changed, as both threads read it.
        self._missing: dict[int, list[int]] = {}
        self._hour_in_hand: int | None = None
        self._live_start: int | None = None
        self._due_s = 0.0

    def __exit__(self, *_exception: object) -> None:
        self._is_closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def __bool__(self) -> bool:
        return bool(self._missing or self._reading)

    def __len__(self) -> int:
        return sum(map(len, self._missing.values()))

    @property
    def is_searching(self) -> bool:
        """Whether it is still unknown which hours will get more."""
        for search in [search for search in self._searches if search.done()]:
            self._searches.remove(search)
            search.result()
        return bool(self._searches) or (self._live_start is None and self._site.record.enabled)

    @property
    def hours(self) -> set[int]:
        """The hours that may still get more."""
        return {*self._missing, *([self._hour_in_hand] if self._reading and self._hour_in_hand else [])}

    def ends(self) -> list[int]:
        """The first and the last start that Level 1 lacks. This waits for the search to end."""
        for search in self._searches:
            search.result()
        starts = [start for own in self._missing.values() for start in own]
        return [min(starts), max(starts)] if starts else []

    def live_from(self, start_sample: int) -> None:
        """Call for each live integration. A search follows the first, and any break in their times."""
        last_start, self._live_start = self._live_start, start_sample
        if last_start == start_sample - self._site.integration_samples:
            return
        self.look_again(last_start + 1 if last_start is not None and last_start < start_sample else 0)

    def look_again(self, since_sample: int) -> None:
        """Search from this sample to the latest live integration. With 0, search from the first that is stored."""
        if self._live_start is not None and self._site.record.enabled:
            self._due_s = time.monotonic() + _RECORDER_DELAY_S
            self._searches.append(self._thread.submit(self._search, since_sample, self._live_start))

    def pop(self) -> Window | None:
        """The next window, if it has been read. This never waits."""
        if self._reading and self._reading.done():
            reading, self._reading = self._reading, None
            if window := reading.result():
                return window
        if self._missing and not self._reading and time.monotonic() >= self._due_s:
            self._hour_in_hand = min(self._missing)
            self._reading = self._thread.submit(self._read_next, self._hour_in_hand)
        return None

    def _search(self, since_sample: int, until_sample: int) -> None:
        try:
            try:
                found = self._lacking(since_sample, until_sample)
            except FileNotFoundError:
                # A journal became its hourly file while it was being read.
                found = self._lacking(since_sample, until_sample)
        except (OSError, UserError) as error:
            self._give_up(f"before {self._time(until_sample)}", str(error))
            return
        self._missing = self._missing | {
            hour: sorted({*starts, *self._missing.get(hour, ())}) for hour, starts in found.items() if starts
        }

    def _lacking(self, since_sample: int, until_sample: int) -> dict[int, list[int]]:
        """By hour. Nothing counts that lies before the first stored integration, or before a change of settings."""
        level1, rate_hz, step = self._level1, self._site.sample_rate_hz, self._site.integration_samples
        last_hour = level1.hour_of(until_sample)
        first_hour = max(level1.hour_of(since_sample), last_hour - MOST_HOURS_TO_CATCH_UP * SECONDS_PER_HOUR)
        stored_hours = [hour for hour in level1.hours(0 if not since_sample else first_hour) if hour <= last_hour]
        lacking = {}
        for hour in range(last_hour, first_hour - 1, -SECONDS_PER_HOUR):
            stored, other = self._stored(hour)
            is_first = bool(other) or (not since_sample and [hour] == stored_hours[:1])
            first = max(since_sample, hour * rate_hz, max(other, default=-1) + 1)
            if is_first and not other:
                first = min(stored, default=until_sample)
            starts = range(-(-first // step) * step, min(until_sample, (hour + SECONDS_PER_HOUR) * rate_hz), step)
            if hour == last_hour or self._has_recording(hour):
                lacking[hour] = [start for start in starts if start not in stored]
            if is_first or self._is_closed.is_set():
                return lacking
        if not since_sample and not stored_hours:
            return {}
        hour_before = first_hour - SECONDS_PER_HOUR
        if not since_sample and hour_before not in stored_hours and self._has_recording(hour_before):
            reason = f"it is over {MOST_HOURS_TO_CATCH_UP} hours old"
            self._give_up(f"before {self._time(first_hour * rate_hz)}", reason)
        return lacking

    def _stored(self, hour: int) -> tuple[set[int], set[int]]:
        """The hour's starts under these settings, and under others."""
        starts = self._level1.starts(hour)
        other = self._level1.set_aside_starts(hour) | starts_under_other_names(self._level1.layout, self._site, hour)
        return (set(), starts | other) if starts and self._level1.differs_beyond_cleaning(hour) else (starts, other)

    def _read_next(self, hour: int) -> Window | None:
        """Starts of which Level 0 has nothing are passed over."""
        starts, window = self._missing[hour], None
        index = next((index for index, start in enumerate(starts) if self._is_recorded(start)), len(starts))
        if index:
            first, last = self._time(starts[0]), self._time(starts[index - 1])
            logger.info("cannot catch up from %s to %s, as Level 0 on this host lacks that time too", first, last)
        rest = starts[index + 1 :]
        try:
            if index < len(starts):
                self._recording = self._recording or Recording(self._site.output.directory, self._site, logger.warning)
                window = next(self._recording.windows([starts[index]]))
        except (OSError, UserError) as error:
            self._recording, rest = None, []
            self._give_up(f"from {self._time(starts[index])} to {self._time(starts[-1])}", str(error))
        self._missing = {own: left for own, left in (self._missing | {hour: rest}).items() if left}
        return window

    def _is_recorded(self, start_sample: int) -> bool:
        rate_hz, last_sample = self._site.sample_rate_hz, start_sample + self._site.integration_samples - 1
        seconds = range(start_sample // rate_hz, last_sample // rate_hz + 1)
        return any(path.exists() for second in seconds for path in self._files_of(second))

    def _has_recording(self, hour: int) -> bool:
        return any(path.parent.exists() for path in self._files_of(hour))

    def _files_of(self, second: int) -> list[Path]:
        folder = self._site.output.directory / "level0"
        return [file_of(folder / name, second) for name in channel_names(self._site)]

    def _give_up(self, span: str, reason: str) -> None:
        self.problems.append(f"what was missed {span} is not caught up ({reason}); run rxstream process on that time")

    def _time(self, sample: int) -> str:
        return format_sample(sample, self._site.sample_rate_hz)
