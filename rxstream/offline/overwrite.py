"""``--overwrite``: an hour is made anew under hidden names, and these drafts replace the stored files once whole."""

import logging
import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.offline.resuming import SAME_NOISE
from rxstream.products import Carriers, Cells, Echoes
from rxstream.storage.files import keep_copy, sync, temporary_name
from rxstream.storage.finished_file import FinishedFile
from rxstream.storage.hourly import HourlyStore, finish
from rxstream.storage.layout import DECODE_TABLES, LevelT
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.stored_hour import JOURNAL_SUFFIX, journal_of, keep_if_unopenable

logger = logging.getLogger(__name__)


def discard_drafts(stores: Sequence[HourlyStore], hour: int) -> None:
    """Delete what an unfinished run has made of the hour's drafts."""
    for store in stores:
        draft = store.drafts().path(hour)
        shutil.rmtree(journal_of(draft), ignore_errors=True)
        for file in (draft, temporary_name(draft)):
            if file.exists():
                file.unlink()


def replace_with_drafts(stores: Sequence[HourlyStore], hour: int, faulty_starts: set[int]) -> list[str]:
    """Put the hour's finished drafts in place. ``stores`` has the lowest level first.

    If the old files hold data that the drafts lack, they are kept, and the result has one line that says so.
    ``faulty_starts`` are the integrations whose samples had a fault: only those can be poorer than before.
    """
    problems = []
    for store in stores:
        finish(store.layout, store.path(hour), store.site)
    if not all(store.drafts().path(hour).exists() for store in stores):
        discard_drafts(stores, hour)
        if old := [store.path(hour) for store in stores if store.path(hour).exists()]:
            problems.append(f"{old[0]}: is left as it was, since none of it could be made again")
    else:
        for store in stores:
            keep_if_unopenable(store.layout, store.path(hour))
        if poorer := max(_count_poorer(store, hour, faulty_starts) for store in stores):
            kept = [keep_copy(store.path(hour), "replaced") for store in stores if store.path(hour).exists()]
            problems.append(
                f"{kept[0]}: is the old file, kept because {poorer} of its integrations could not be made again in "
                "full; restore the input and run again, or give it its old name back"
            )
        if len(stores) > 1:
            _set_stale_methods_aside(stores[1], hour)
        # Level 2 goes first, so that a kill between the two never leaves the old one beside a new Level 1.
        for store in reversed(stores):
            store.drafts().path(hour).replace(store.path(hour))
            sync(store.path(hour).parent)
    for problem in problems:
        logger.error("%s", problem)
    return problems


def _count_poorer(store: HourlyStore[LevelT], hour: int, faulty_starts: set[int]) -> int:
    """How many stored integrations the draft lacks, or has made from fewer samples."""
    old, new = FinishedFile(store.layout, store.path(hour)), FinishedFile(store.layout, store.drafts().path(hour))
    doubtful = faulty_starts & old.starts & new.starts
    count = len(old.starts - new.starts)
    for before, after in zip(old.read(doubtful), new.read(doubtful), strict=True):
        if isinstance(before, Cells) and isinstance(after, Cells):
            # An antenna that the site file now masks is left out on purpose.
            unused = np.flatnonzero(np.array(store.site.array.mask) & ~after.antennas_used)
            has_lost_antenna = np.isin(unused, np.flatnonzero(before.antennas_used)).any()
            count += bool(has_lost_antenna or after.scan_mask.mean() < before.scan_mask.mean())
        elif isinstance(before, Echoes) and isinstance(after, Echoes):
            count += after.antennas_used < min(before.antennas_used, sum(store.site.array.mask))
        elif isinstance(before, Carriers) and isinstance(after, Carriers):
            count += bool(after.valid.sum() < before.valid.sum())
    return count


def _set_stale_methods_aside(level2: HourlyStore, hour: int) -> None:
    """Rename the hour's Level 2 files of other imaging methods, if the new Level 1 is not what they were made from."""
    path, draft = level2.path(hour), level2.drafts().path(hour)
    before, _, after = path.name.rpartition(f"_{level2.site.imaging.method}_{path.parent.name}_")
    names = {
        file.name.removesuffix(JOURNAL_SUFFIX) for file in path.parent.glob(f"{before}_*_{path.parent.name}_{after}*")
    }
    for other in (path.with_name(name) for name in sorted(names) if name.endswith(after) and name != path.name):
        finish(LEVEL2, other)
        if _is_stale(other, draft, level2.site):
            kept = keep_copy(other, "replaced")
            other.unlink()
            logger.warning("%s: was made from the old Level 1, and is now %s; run rxstream image again", other, kept)


def _is_stale(other: Path, draft: Path, new_site: Site) -> bool:
    old, new = FinishedFile(LEVEL2, other), FinishedFile(LEVEL2, draft)
    try:
        site = stored_site((old.description or {}).get("site", ""), other)
    except UserError:
        # Not ours, so not made from this Level 1.
        return False
    if site.radar.experiment != new_site.radar.experiment:
        return False
    if site.fingerprint(*DECODE_TABLES) != new_site.fingerprint(*DECODE_TABLES) or old.starts - new.starts:
        return True
    # Each integration carries the noise of its Level 1, which any change of samples moves.
    return any(
        before is not None
        and after is not None
        and not (
            math.isclose(before.noise, after.noise, rel_tol=SAME_NOISE)
            and before.calibration_from == after.calibration_from
        )
        for before, after in zip(old.read(old.starts), new.read(old.starts), strict=True)
    )
