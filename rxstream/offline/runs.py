"""Plans an offline run hour by hour, leaves out what is already stored, and sums up the outcome."""

import bisect
import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.pool import Pool
from rxstream.offline.worker import Outcome, Piece
from rxstream.processes import usable_cores
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.layout import find_files
from rxstream.storage.level0_reader import Recording
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.timebase import format_sample, to_sample

logger = logging.getLogger(__name__)

#: A piece reads into its neighbours' files, so a short one wastes time; a long one leaves a worker idle at the end.
_PIECE_INTEGRATIONS = 5
#: Starting a worker takes about as long as this many integrations.
_INTEGRATIONS_PER_WORKER = 20

#: Called with the integrations done and their total.
Progress = Callable[[int, int], None]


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


@dataclass(frozen=True)
class RunOptions:
    """``workers`` of None uses the cores that the work can fill. Integrations start in [start, stop)."""

    workers: int | None = None
    start: datetime | None = None
    stop: datetime | None = None
    overwrite: bool = False
    progress: Progress | None = None

    def select(self, site: Site, starts: Sequence[int]) -> Sequence[int]:
        first, last = (
            default if time is None else bisect.bisect_left(starts, to_sample(time, site.sample_rate_hz))
            for time, default in ((self.start, 0), (self.stop, len(starts)))
        )
        return starts[first:last]


def process_recording(path: Path, site: Site, output: Path, options: RunOptions) -> Summary:
    """Level 0 to Levels 1 and 2."""
    recording = Recording(path, site)
    everything = recording.integrations()
    if not everything:
        raise UserError(f"{recording.folder}: holds no samples, or less than one code period; check the recording")
    ranges = [options.select(site, starts) for starts in everything]
    if not any(ranges):
        first, last = (format_sample(start, site.sample_rate_hz) for start in (everything[0][0], everything[-1][-1]))
        raise UserError(f"{recording.folder}: has nothing between --start and --stop; it runs from {first} to {last}")
    level1, level2 = HourlyStore(LEVEL1, site, output), HourlyStore(LEVEL2, site, output)

    def plan(hour: int, starts: list[int]) -> Iterator[Piece]:
        decoded, located = level1.starts(hour), level2.starts(hour)
        yield from _pieces([start for start in starts if start in decoded and start not in located], None)
        for locate in (True, False):
            wanted = [start for start in starts if start not in decoded and (start not in located) == locate]
            yield from _pieces(wanted, recording.folder, is_recording=True, locate=locate)

    return _Run(site, output, [level1, level2], options).execute(ranges, plan)


def image_files(paths: Sequence[Path], site: Site, output: Path, options: RunOptions) -> Summary:
    """Level 1 to Level 2."""
    level2 = HourlyStore(LEVEL2, site, output)
    starts_by_hour: dict[int, dict[Path, np.ndarray]] = {}
    for path in paths:
        files = find_files(path, LEVEL1.folder)
        if not files:
            raise UserError(f"{path}: holds no Level 1 files (*.h5); check the path")
        for file_path in files:
            with Level1File(file_path) as file:
                _check_against_site(file, site)
                for hour, starts in itertools.groupby(options.select(site, file.starts), level2.hour_of):
                    starts_by_hour.setdefault(hour, {})[file_path] = np.array(list(starts))

    def plan(hour: int, _starts: list[int]) -> Iterator[Piece]:
        taken = level2.starts(hour)
        for file_path, starts in starts_by_hour[hour].items():
            yield from _pieces([start for start in starts.tolist() if start not in taken], file_path)
            taken.update(starts.tolist())

    ranges = [np.unique(np.concatenate(list(files.values()))) for _, files in sorted(starts_by_hour.items())]
    return _Run(site, output, [level2], options).execute(ranges, plan)


def _pieces(starts: list[int], source: Path | None, is_recording: bool = False, locate: bool = True) -> Iterator[Piece]:
    for first in range(0, len(starts), _PIECE_INTEGRATIONS):
        yield Piece(tuple(starts[first : first + _PIECE_INTEGRATIONS]), source, is_recording, locate)


def _check_against_site(file: Level1File, site: Site) -> None:
    antennas = len(file.read(file.starts[0]).antennas_used) if file.starts else site.antenna_count
    for name, theirs, ours in (
        ("the number of antennas", antennas, site.antenna_count),
        ("rx_sample_rate", file.sample_rate_hz, site.sample_rate_hz),
        ("center_freq", file.setting("center_freq"), site.radar.carrier_hz),
    ):
        if theirs is not None and not np.allclose(theirs, ours, rtol=1e-6):
            raise UserError(f"{file.path}: {name} is {theirs}, but {site.source} says {ours}; use its own site file")
    for name, ours, consequence in (
        ("rx_ant_coords", site.array.positions_m.T, "the site file's positions are used"),
        ("rx_feed_corr", np.array([site.array.feed_magnitude, site.array.feed_phase_deg]), "the file's stays applied"),
    ):
        theirs = file.setting(name)
        if theirs is not None and (theirs.shape != ours.shape or not np.allclose(theirs, ours, atol=1e-3)):
            logger.warning("%s: %s differs from %s; %s", file.path, name, site.source, consequence)


class _Run:
    def __init__(self, site: Site, output: Path, stores: list[HourlyStore], options: RunOptions) -> None:
        self._site, self._output, self._stores, self._options = site, output, stores, options
        self._summary = Summary()
        self._done = self._total = 0

    def execute(self, ranges: Sequence[Sequence[int] | np.ndarray], plan: Callable[[int, list[int]], Iterable[Piece]]) -> Summary:
        def by_hour() -> Iterator[tuple[int, Iterator[int]]]:
            return itertools.groupby(map(int, itertools.chain(*ranges)), self._stores[0].hour_of)

        self._total = sum(map(len, ranges))
        workers = self._options.workers or max(1, min(usable_cores(), self._total // _INTEGRATIONS_PER_WORKER))
        with contextlib.ExitStack() as stack:
            for store in self._stores:
                stack.enter_context(sole_writer(store.folder))
            self._settle_other_settings([hour for hour, _ in by_hour()])
            stack.enter_context(threadpool_limits(1))
            pool = stack.enter_context(Pool(self._site, self._output, workers))
            for hour, starts in by_hour():
                self._do_hour(pool, hour, list(starts), plan)
        self._summary.files = [file for file in self._summary.files if Path(file).exists()]
        return self._summary

    def _settle_other_settings(self, hours: list[int]) -> None:
        for store, hour in itertools.product(self._stores, hours):
            if self._options.overwrite:
                store.discard(hour)
            elif store.has_other_settings(hour):
                raise UserError(f"{store.path(hour)}: was made with other settings; use another --out, or --overwrite")

    def _do_hour(self, pool: Pool, hour: int, starts: list[int], plan: Callable[[int, list[int]], Iterable[Piece]]) -> None:
        pieces = list(plan(hour, starts))
        already_done = len(starts) - sum(len(piece.starts) for piece in pieces)
        self._summary.already_done += already_done
        self._advance(already_done)
        for store in self._stores if pieces else ():
            store.prepare(hour)
        for outcome in pool.outcomes(pieces):
            self._count(outcome)
        for store in self._stores:
            pool.finish(store.layout.folder, store.path(hour))
            self._summary.files.append(str(store.path(hour)))

    def _count(self, outcome: Outcome) -> None:
        for name in ("integrations", "cells", "rows", "valid_rows", "scans_dropped"):
            setattr(self._summary, name, getattr(self._summary, name) + getattr(outcome, name))
        self._summary.faults += len(outcome.faults)
        for fault in outcome.faults:
            logger.warning("%s", fault.describe(self._site.sample_rate_hz))
        self._advance(outcome.attempted)

    def _advance(self, integrations: int) -> None:
        self._done += integrations
        if self._options.progress:
            self._options.progress(self._done, self._total)
