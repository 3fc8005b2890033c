"""What ``process`` and ``image`` have to do: their inputs, checked and cut into pieces, less what is stored."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.resuming import check_same_level1, check_same_recording
from rxstream.offline.run import Run, RunOptions, Summary
from rxstream.offline.worker import Outcome, Piece
from rxstream.screen.history import History
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.layout import find_files
from rxstream.storage.level0.channel import PROPERTIES
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.timebase import format_sample

logger = logging.getLogger(__name__)

#: A piece reads into its neighbours' files, so a short one wastes time; a long one leaves a worker idle at the end.
_PIECE_INTEGRATIONS = 10


def process_recording(path: Path, site: Site, output: Path, options: RunOptions) -> Summary:
    """Level 0 to Levels 1 and 2."""
    recording = Recording(path, site)
    recording.compare_frequencies()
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
        if stored := [start for start in starts if start in decoded]:
            check_same_recording(site, recording, level1, stored[:_PIECE_INTEGRATIONS])
        yield from _pieces([start for start in starts if start in decoded and start not in located], None)
        for locate in (True, False):
            wanted = [start for start in starts if start not in decoded and (start not in located) == locate]
            yield from _pieces(wanted, recording.folder.resolve(), is_recording=True, locate=locate)

    history = History(site, recording.spans)
    with FaultLog(site, output, "process") as fault_log:

        def report(outcome: Outcome) -> None:
            for start, faults in outcome.faults.items():
                fault_log.add(history.extend(start, faults), history.seen_until_sample)

        summary = Run(site, output, [level1, level2], options).execute(ranges, plan, report)
    summary.faults += fault_log.count
    return summary


def image_files(paths: Sequence[Path], site: Site, output: Path, options: RunOptions) -> Summary:
    """Level 1 to Level 2."""
    level2 = HourlyStore(LEVEL2, site, output)
    starts_by_hour: dict[int, dict[Path, np.ndarray]] = {}
    damaged = []
    if empty := [path for path in paths if not path.exists() or not find_files(path, LEVEL1.folder)]:
        raise UserError(f"{empty[0]}: is no Level 1 file, and holds none (*.h5); check the path")
    files = list(dict.fromkeys(file for path in paths for file in find_files(path, LEVEL1.folder)))
    if recordings := [file.parent for file in files if file.name == PROPERTIES]:
        raise UserError(f"{recordings[0].parent}: is a recording, not Level 1; use rxstream process")
    for file_path in files:
        try:
            file = Level1File(file_path)
        except UserError as error:
            damaged.append(str(error))
            continue
        with file:
            file.check_against(site)
            for hour, starts in itertools.groupby(options.select(site, file.starts), level2.hour_of):
                starts_by_hour.setdefault(hour, {})[file_path] = np.array(list(starts))
    if len(damaged) == len(files):
        raise UserError(damaged[0])

    def plan(hour: int, _starts: list[int]) -> Iterator[Piece]:
        stored, taken = level2.starts(hour), set[int]()
        for file_path, starts in starts_by_hour[hour].items():
            own = [start for start in starts.tolist() if start not in taken]
            if repeats := len(starts) - len(own):
                logger.warning("%s: %d of its times are in an earlier input too, which is used", file_path, repeats)
            if common := stored.intersection(own):
                with Level1File(file_path) as file:
                    check_same_level1(file, level2, min(common))
            yield from _pieces([start for start in own if start not in stored], file_path.resolve())
            taken.update(own)

    ranges = [np.unique(np.concatenate(list(by_file.values()))) for _, by_file in sorted(starts_by_hour.items())]
    run = Run(site, output, [level2], options)
    run.note_damage(damaged)
    return run.execute(ranges, plan)


def _pieces(starts: list[int], source: Path | None, is_recording: bool = False, locate: bool = True) -> Iterator[Piece]:
    for first in range(0, len(starts), _PIECE_INTEGRATIONS):
        yield Piece(tuple(starts[first : first + _PIECE_INTEGRATIONS]), source, is_recording, locate)
