"""``rxstream process`` for a beacon station. Only the passes are read, and one core is far faster than real time."""

import contextlib
import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pymap3d

from rxstream.beacon.stage import BeaconStage
from rxstream.config import Site
from rxstream.config.elements import STALE_DAYS, read_elements
from rxstream.errors import UserError
from rxstream.geo.orbit import Orbit
from rxstream.offline.overwrite import discard_drafts, replace_with_drafts
from rxstream.offline.run import RunOptions, check_stored
from rxstream.screen.history import History
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.files import sole_writer
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.level0.recording import Recording

logger = logging.getLogger(__name__)


@dataclass
class PassSummary:
    """What a run did, in seconds with the satellite up."""

    integrations: int = 0
    already_done: int = 0
    with_both_carriers: int = 0
    faults: int = 0
    files: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)

    def in_words(self) -> str:
        resumed = f" ({self.already_done} more were already done; --overwrite redoes them)" if self.already_done else ""
        counts = f"{self.integrations} s of passes{resumed}, {self.with_both_carriers} s with both carriers"
        damaged = (f"DAMAGED, and skipped: {problem}" for problem in self.damaged)
        return "\n".join([f"{counts}; faults: {self.faults}", *self.files, *damaged])


def process_passes(path: Path, site: Site, output: Path, options: RunOptions) -> PassSummary:
    """Level 0 to the beacon's files."""
    beacon, recording, summary = site.require_beacon(), Recording(path, site), PassSummary()
    recording.compare_frequencies()
    orbit, store = Orbit(read_elements(beacon.tle_file, beacon.satellite)), HourlyStore(CARRIERS, site, output)
    starts = [
        start for every in recording.integrations() for start in _in_view(site, orbit, options.select(site, every))
    ]
    if not starts:
        raise UserError(
            f"{recording.folder}: the satellite is never {beacon.min_elevation_deg:g} degrees up in it; "
            f"check --start, --stop and {beacon.tle_file}"
        )
    by_hour = {hour: list(own) for hour, own in itertools.groupby(starts, store.hour_of)}
    if (age_days := max(abs(hour - orbit.epoch_s(hour)) for hour in by_hour) / 86_400) > STALE_DAYS:
        logger.warning("%s: the elements are %.0f days off; add a set of that date", beacon.tle_file, age_days)
    stage, history = BeaconStage(site, orbit), History(site, recording.spans)
    with sole_writer(store.folder), FaultLog(site, output, "process") as fault_log, contextlib.ExitStack() as cleanup:
        for hour, own in by_hour.items():
            check_stored(store, hour, set(own), options.overwrite)
        target = store.drafts() if options.overwrite else store
        for hour, own in by_hour.items():
            # A run that was killed may have left one.
            discard_drafts([store], hour)
            cleanup.callback(discard_drafts, [store], hour)
            wanted, faulty_starts = sorted(set(own) - target.starts(hour)), set()
            summary.already_done += len(own) - len(wanted)
            target.prepare(hour)
            with contextlib.closing(target):
                for window in recording.windows(wanted):
                    carriers, faults = stage.run(window)
                    fault_log.add(history.extend(window.start_sample, faults), history.seen_until_sample)
                    if faults:
                        faulty_starts.add(window.start_sample)
                    if carriers:
                        target.append(carriers)
                        summary.with_both_carriers += bool(np.isfinite(carriers.residual).all())
                    summary.integrations += 1
                    options.progress(summary.integrations + summary.already_done, len(starts))
            summary.damaged += finish(CARRIERS, target.path(hour))
            if options.overwrite:
                summary.damaged += replace_with_drafts([store], hour, faulty_starts)
            summary.files += [str(store.path(hour))] if store.path(hour).exists() else []
    summary.faults, summary.damaged = fault_log.count, [*recording.damaged, *summary.damaged]
    return summary


def _in_view(site: Site, orbit: Orbit, starts: Sequence[int]) -> list[int]:
    origin, kept = (site.receiver.latitude_deg, site.receiver.longitude_deg, site.receiver.altitude_m), []
    for first in range(0, len(starts), 600):
        batch = np.array(starts[first : first + 600])
        seconds = batch // site.sample_rate_hz
        positions_m = orbit.positions_m(int(seconds[0]), seconds - seconds[0] + 0.5)
        elevation_deg = pymap3d.ecef2aer(*np.nan_to_num(positions_m).T, *origin)[1]
        kept += batch[elevation_deg >= site.require_beacon().min_elevation_deg].tolist()
    return kept
