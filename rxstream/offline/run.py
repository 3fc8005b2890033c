"""Carries out an offline run hour by hour, and sums up its outcome."""

import bisect
import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.overwrite import discard_drafts, replace_with_drafts
from rxstream.offline.pool import Pool
from rxstream.offline.worker import Outcome, Piece
from rxstream.processes import usable_cores
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.stored_hour import UNKNOWN_SETTINGS
from rxstream.timebase import to_sample

logger = logging.getLogger(__name__)

#: Starting a worker takes about as long as this many integrations.
_INTEGRATIONS_PER_WORKER = 20

#: The ascending starts of integrations, in stretches.
Ranges = Sequence[Sequence[int] | np.ndarray]
#: Given the stores that are written to, an hour and the starts of its integrations, the pieces that are still to do.
Plan = Callable[[list[HourlyStore], int, list[int]], Iterable[Piece]]


@dataclass
class Summary:
    """What a run did. ``already_done`` counts integrations that an earlier run had stored."""

    integrations: int = 0
    already_done: int = 0
    cells: int = 0
    rows: int = 0
    valid_rows: int = 0
    scans_dropped: int = 0
    faults: int = 0
    files: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)

    def __add__(self, other: "Summary") -> "Summary":
        """Counts are added, and lists joined without repeats."""
        totals = {name: value + getattr(other, name) for name, value in vars(self).items()}
        for name in ("files", "damaged"):
            totals[name] = list(dict.fromkeys(totals[name]))
        return Summary(**totals)


@dataclass(frozen=True)
class RunOptions:
    """``workers`` of None uses the cores that the work can fill. ``progress`` takes the work done and its total.

    ``clean`` is for ``process``. None follows the site file, except where the output was begun without cleaning.
    """

    workers: int | None = None
    start: datetime | None = None
    stop: datetime | None = None
    overwrite: bool = False
    progress: Callable[[int, int], None] = lambda _done, _total: None
    scheduler: str | None = None
    clean: bool | None = None

    def select(self, site: Site, starts: Sequence[int]) -> Sequence[int]:
        """Those of the ascending starts that lie in [start, stop)."""
        first, last = (
            default if time is None else bisect.bisect_left(starts, to_sample(time, site.sample_rate_hz))
            for time, default in ((self.start, 0), (self.stop, len(starts)))
        )
        return starts[first:last]


def check_stored(store: HourlyStore, hour: int, starts: set[int], overwrite: bool) -> None:
    """Refuse a run that would mix with other settings, or delete what it does not make again."""
    if not overwrite and UNKNOWN_SETTINGS in store.fingerprints(hour):
        raise UserError(
            f"{store.path(hour)}: its settings were lost with its journal's description.json; "
            "use another --out, or --overwrite"
        )
    if not overwrite and store.has_other_settings(hour):
        stored, difference = store.stored_site(hour), ""
        if stored and stored.clean.enabled != store.is_cleaned:
            difference = f" (cleaning was {'on' if stored.clean.enabled else 'off'})"
        raise UserError(
            f"{store.path(hour)}: was made with other settings{difference}; use another --out, or --overwrite"
        )
    if overwrite and (lost := len(store.starts(hour) - starts)):
        raise UserError(
            f"{store.path(hour)}: --overwrite would lose {lost} of its integrations that are not in this run; "
            "widen the run, use another --out, or delete the file"
        )


class Run:
    """One run into the given stores. It plans one hour at a time.

    With ``overwrite`` it writes drafts, and each hour's drafts replace the stored files once they are all whole.
    """

    def __init__(self, site: Site, output: Path, stores: list[HourlyStore], options: RunOptions) -> None:
        self._site, self._output, self._stores, self._options = site, output, stores, options
        self._targets = [store.drafts() for store in stores] if options.overwrite else stores
        self._summary = Summary()
        self._done = self._total = 0
        self._pieces_left: dict[int, int] = {}
        #: For each hour that has drafts, the integrations that were made from samples with a fault.
        self._faulty_starts: dict[int, set[int]] = {}

    def execute(self, ranges: Ranges, plan: Plan, report: Callable[[Outcome], None] | None = None) -> Summary:
        """``ranges`` holds the ascending starts of all integrations. ``report`` sees each outcome, in order."""
        self._total = sum(map(len, ranges))
        workers = self._options.workers or max(1, min(usable_cores(), self._total // _INTEGRATIONS_PER_WORKER))
        with contextlib.ExitStack() as stack:
            for store in self._stores:
                stack.enter_context(sole_writer(store.folder))
            self.check(ranges)
            stack.callback(self._discard_unused_drafts)
            slip_log = stack.enter_context(FaultLog(self._site, self._output, "image"))
            stack.enter_context(threadpool_limits(1))
            pool = stack.enter_context(Pool(self._site, self._output, workers, self._options.scheduler))
            # The next hour's pieces are handed out while this one's last are still running.
            for outcome in pool.outcomes(
                piece for hour, starts in self._by_hour(ranges) for piece in self._begin_hour(hour, list(starts), plan)
            ):
                self._finish_hours(pool)
                hour = next(iter(self._pieces_left))
                self._pieces_left[hour] -= 1
                if self._options.overwrite:
                    self._faulty_starts[hour].update(start for start, faults in outcome.faults.items() if faults)
                self._count(outcome)
                slip_log.add(outcome.slips, max((slip.stop_sample for slip in outcome.slips), default=None))
                if report:
                    report(outcome)
                self._finish_hours(pool)
            self._finish_hours(pool)
            pool.wait_for_files()
        self._summary.damaged += pool.unreadable
        self._summary.faults = slip_log.count
        self._summary.files = [file for file in self._summary.files if Path(file).exists()]
        return self._summary

    def check(self, ranges: Ranges) -> None:
        """Refuse now what ``execute`` would refuse for the sake of the hours that are stored."""
        for hour, starts in self._by_hour(ranges):
            wanted = set(starts)
            for store in self._stores:
                check_stored(store, hour, wanted, self._options.overwrite)

    def _by_hour(self, ranges: Ranges) -> Iterator[tuple[int, Iterator[int]]]:
        return itertools.groupby(map(int, itertools.chain(*ranges)), self._stores[0].hour_of)

    def _begin_hour(self, hour: int, starts: list[int], plan: Plan) -> list[Piece]:
        # A run that was killed may have left some.
        discard_drafts(self._stores, hour)
        if self._options.overwrite:
            self._faulty_starts[hour] = set()
        pieces = [replace(piece, is_draft=self._options.overwrite) for piece in plan(self._targets, hour, starts)]
        already_done = len(starts) - sum(len(piece.starts) for piece in pieces)
        self._summary.already_done += already_done
        self._advance(already_done)
        for store in self._targets if pieces else ():
            store.prepare(hour)
        self._pieces_left[hour] = len(pieces)
        return pieces

    def _finish_hours(self, pool: Pool) -> None:
        for hour in list(itertools.takewhile(lambda hour: not self._pieces_left[hour], self._pieces_left)):
            del self._pieces_left[hour]
            for store in self._targets:
                pool.finish(store.layout.folder, store.path(hour))
            if self._options.overwrite:
                pool.after_files(functools.partial(self._replace_hour, hour))
            self._summary.files += [str(store.path(hour)) for store in self._stores]

    def _replace_hour(self, hour: int) -> None:
        self._summary.damaged += replace_with_drafts(self._stores, hour, self._faulty_starts[hour])
        del self._faulty_starts[hour]

    def _discard_unused_drafts(self) -> None:
        for hour in self._faulty_starts:
            discard_drafts(self._stores, hour)

    def note_damage(self, problems: Iterable[str]) -> None:
        """Name each damaged file once."""
        for problem in problems:
            if problem not in self._summary.damaged:
                logger.error("skipped %s", problem)
                self._summary.damaged.append(problem)

    def _count(self, outcome: Outcome) -> None:
        for name in ("integrations", "cells", "rows", "valid_rows", "scans_dropped"):
            setattr(self._summary, name, getattr(self._summary, name) + getattr(outcome, name))
        self.note_damage(outcome.damaged)
        self._advance(outcome.attempted)

    def _advance(self, integrations: int) -> None:
        self._done += integrations
        self._options.progress(self._done, self._total)


def execute_all(runs: Sequence[tuple[Run, Ranges, Plan]], report: Callable[[Outcome], None] | None = None) -> Summary:
    """Several runs into one folder, in turn. None of them writes if a later one would be refused."""
    for run, ranges, _ in runs[1:]:
        run.check(ranges)
    return sum((run.execute(ranges, plan, report) for run, ranges, plan in runs), Summary())
