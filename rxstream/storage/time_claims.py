"""Follows the time stamps of a daemon's live integrations, and takes back a run of them that proves to be wrong.

Which of two integrations with one time counts is decided on reading, by ``journal.prevailing``. So a run is taken back
just by moving its segments out of the journal, and whatever it had displaced counts again.
"""

import logging
import math
from pathlib import Path

from rxstream.config import Site
from rxstream.products import Timing
from rxstream.storage.files import sync
from rxstream.storage.stored_hour import displaced_folder
from rxstream.storage.time_steps import Step, TimeSteps

logger = logging.getLogger(__name__)

_ALARM_S = 60.0
#: For this long after a step, ``TimeSteps`` may still find that the step was wrong.
_DOUBT_S = 3600.0
#: Lost messages look like a smaller step ahead. True data soon reach such stamps anyway, and displace them.
_FAR_AHEAD_S = 300.0
_REMEDY = "check the GPS receiver and the host's clock"


class TimeClaims:
    """Has no clock: callers pass the host's monotonic time."""

    def __init__(self, site: Site) -> None:
        self._steps, self._integration_samples = TimeSteps(site.sample_rate_hz), site.integration_samples
        self._problem, self._noted_at_s = "", -math.inf
        self._stepped_at_s = -math.inf
        #: The segments written since the last step that may be wrong, each with its hourly file.
        self._run: dict[Path, Path] = {}
        self._run_quality: int = Timing.UNLOCKED
        self._wrong_run: dict[Path, Path] = {}

    def problem(self, now_s: float) -> str | None:
        return self._problem if now_s - self._noted_at_s < _ALARM_S else None

    def files_in_doubt(self, now_s: float) -> set[Path]:
        """The hourly files that must stay journals, because some of their segments may yet be taken back."""
        if now_s - self._stepped_at_s > _DOUBT_S:
            self._run, self._stepped_at_s = {}, -math.inf
        return {*self._run.values(), *self._wrong_run.values()}

    def is_step(self, start_sample: int, timing_quality: int, now_s: float) -> bool:
        """Call for each live integration. True if it goes back or far ahead, or cancels such a step."""
        steps = self._steps
        is_back = steps.see(start_sample, start_sample + self._integration_samples, now_s) is Step.BACK
        size_s, is_in_doubt = abs(steps.step_s), self._stepped_at_s > -math.inf
        if steps.has_cancelled and is_in_doubt and timing_quality <= self._run_quality:
            self._wrong_run |= self._run
            self._run, self._stepped_at_s = {}, -math.inf
            way = "ahead" if is_back else "behind"
            self._note(f"the time stamps were {size_s:.0f} s {way} for a while, and those data are set aside", now_s)
            return True
        if is_back or (steps.has_stepped and steps.step_s > _FAR_AHEAD_S):
            self._run, self._stepped_at_s, self._run_quality = {}, now_s, timing_quality
            way = "back" if is_back else "ahead"
            self._note(f"the time stamps went {way} by {size_s:.0f} s; the best-timed data of each time count", now_s)
            return True
        if steps.has_stepped:
            # A later step could cancel only this one, so the run stands.
            self._run, self._stepped_at_s = {}, -math.inf
        self._run_quality = min(self._run_quality, timing_quality)
        return False

    def note_second_claim(self, now_s: float) -> None:
        """A live integration has the time of another that is stored, perhaps by an earlier run."""
        if self.problem(now_s):
            self._noted_at_s = now_s
        else:
            self._note("new data have the time stamps of stored data, and the best-timed of each count", now_s)

    def note_segment(self, path: Path, segment: Path) -> None:
        """A live integration of the hourly file ``path`` has gone to this segment."""
        if self._stepped_at_s > -math.inf:
            self._run[segment] = path

    def withdraw_wrong_run(self) -> set[Path]:
        """Move any segments that have proved wrong to ``NAME.h5.displaced``, and return their hourly files."""
        paths = set(self._wrong_run.values())
        for segment, path in self._wrong_run.items():
            if segment.exists():
                folder = displaced_folder(path)
                segment.rename(folder / segment.name)
                sync(folder)
                sync(segment.parent)
                logger.warning("%s: holds integrations whose time stamps were wrong", folder)
        self._wrong_run = {}
        return paths

    def _note(self, event: str, now_s: float) -> None:
        self._problem, self._noted_at_s = f"{event}; {_REMEDY}", now_s
