"""What ``process`` and ``image`` have to do: their inputs, checked and cut into pieces, less what is stored."""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.clean import Clean
from rxstream.errors import UserError
from rxstream.offline.cleaning import CleaningChoice
from rxstream.offline.level1_inputs import InputGroup, StartsByHour, group_by_cleaning
from rxstream.offline.resuming import check_same_level1, check_same_recording
from rxstream.offline.run import Run, RunOptions, Summary, execute_all
from rxstream.offline.worker import Outcome, Piece
from rxstream.screen.history import History
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.layout import find_files
from rxstream.storage.level0.channel import PROPERTIES
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.overlap import newest_first
from rxstream.timebase import SECONDS_PER_HOUR, format_sample

#: A piece reads into its neighbours' files, so a short one wastes time; a long one leaves a worker idle at the end.
_PIECE_INTEGRATIONS = 10


def process_recording(
    path: Path, site: Site, output: Path, options: RunOptions, cleaning: CleaningChoice | None = None
) -> Summary:
    """Level 0 to Levels 1 and 2. The links of one command share a ``cleaning``."""
    choice = cleaning or CleaningChoice([(site, output)], options)
    recording = Recording(path, site)
    recording.compare_frequencies()
    everything = recording.integrations()
    if not everything:
        raise UserError(f"{recording.folder}: holds no samples, or less than one code period; check the recording")
    ranges = [options.select(site, starts) for starts in everything]
    if not any(ranges):
        first, last = (format_sample(start, site.sample_rate_hz) for start in (everything[0][0], everything[-1][-1]))
        raise UserError(f"{recording.folder}: has nothing between --start and --stop; it runs from {first} to {last}")

    def plan(stores: list[HourlyStore], hour: int, starts: list[int]) -> Iterator[Piece]:
        level1, level2 = stores
        choice.tell_if_held_back(site, level1.is_cleaned)
        decoded, located = level1.starts(hour), level2.starts(hour)
        if stored := [start for start in starts if start in decoded]:
            check_same_recording(site, recording, level1, stored[:_PIECE_INTEGRATIONS])
        yield from _pieces([start for start in starts if start in decoded and start not in located], None)
        for locate in (True, False):
            wanted = [start for start in starts if start not in decoded and (start not in located) == locate]
            yield from _pieces(wanted, recording.folder.resolve(), is_recording=True, locate=locate)

    runs = []
    for is_cleaned, own_ranges in _split_by_cleaning(site, ranges, choice):
        own_site = site.cleaning_switched(is_cleaned)
        level1, level2 = HourlyStore(LEVEL1, own_site, output), HourlyStore(LEVEL2, own_site, output)
        run = Run(own_site, output, [level1, level2], options)
        runs.append((run, own_ranges, plan))
    history = History(site, recording.spans)
    with FaultLog(site, output, "process") as fault_log:

        def report(outcome: Outcome) -> None:
            for start, faults in outcome.faults.items():
                fault_log.add(history.extend(start, faults), history.seen_until_sample)

        summary = execute_all(runs, report)
    summary.faults += fault_log.count
    return summary


def image_files(paths: Sequence[Path], site: Site, output: Path, options: RunOptions) -> Summary:
    """Level 1 to Level 2, which is stored with the ``[clean]`` of its Level 1, whatever the site's own is."""
    hour_of = HourlyStore(LEVEL2, site, output).hour_of
    starts_by_hour: StartsByHour = {}
    cleaning: dict[Path, Clean] = {}
    damaged, holdings = [], []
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
            try:
                cleaning[file_path] = file.cleaning
                holdings.append(file.holding())
            except UserError as error:
                damaged.append(str(error))
                continue
            for hour, starts in itertools.groupby(options.select(site, file.starts), hour_of):
                starts_by_hour.setdefault(hour, {})[file_path] = np.array(list(starts))
    if len(damaged) == len(files):
        raise UserError(damaged[0])
    order = {holding.path: place for place, holding in enumerate(newest_first(holdings))}
    starts_by_hour = {
        hour: {path: own[path] for path in sorted(own, key=order.__getitem__)} for hour, own in starts_by_hour.items()
    }

    def plan(group: InputGroup, stores: list[HourlyStore], hour: int, _starts: list[int]) -> Iterator[Piece]:
        (level2,) = stores
        stored = level2.starts(hour)
        for file_path, starts in group.starts[hour].items():
            if common := stored.intersection(starts.tolist()):
                with Level1File(file_path) as file:
                    check_same_level1(file, level2, min(common))
            wanted = [start for start in starts.tolist() if start not in stored]
            yield from _pieces(wanted, file_path.resolve(), earlier=group.earlier)

    runs = []
    for group in group_by_cleaning(site, starts_by_hour, cleaning):
        level2 = HourlyStore(LEVEL2, group.site, output, group.earlier)
        ranges = [np.sort(np.concatenate(list(by_file.values()))) for by_file in group.starts.values()]
        runs.append((Run(group.site, output, [level2], options), ranges, functools.partial(plan, group)))
    runs[0][0].note_damage(damaged)
    return execute_all(runs)


def _split_by_cleaning(
    site: Site, ranges: Sequence[Sequence[int]], choice: CleaningChoice
) -> list[tuple[bool, list[Sequence[int]]]]:
    """The ranges of starts cut at the hours, and joined into stretches that are all cleaned or all not."""
    hour_samples, parts = SECONDS_PER_HOUR * site.sample_rate_hz, []
    for starts in ranges:
        while starts:
            hours = starts[0] // hour_samples
            count = bisect.bisect_left(starts, (hours + 1) * hour_samples)
            parts.append((choice.is_on(site, hours * SECONDS_PER_HOUR), starts[:count]))
            starts = starts[count:]
    return [(is_on, [part for _, part in own]) for is_on, own in itertools.groupby(parts, lambda part: part[0])]


def _pieces(
    starts: list[int], source: Path | None, is_recording: bool = False, locate: bool = True, earlier: int = 0
) -> Iterator[Piece]:
    for first in range(0, len(starts), _PIECE_INTEGRATIONS):
        yield Piece(tuple(starts[first : first + _PIECE_INTEGRATIONS]), source, is_recording, locate, earlier)
