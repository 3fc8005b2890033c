"""Checks that what an earlier run stored came from the same data, by doing one of its integrations again."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, Echoes
from rxstream.stages import DecodeStage
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.level0.recording import Recording
from rxstream.storage.level1 import Level1File

#: Another processor rounds differently. Other samples move the noise by a thousandth or more.
SAME_NOISE = 1e-5


def check_same_recording(site: Site, recording: Recording, level1: HourlyStore[Cells], starts: Iterable[int]) -> None:
    """``starts`` are stored integrations of one hour. One stored with other losses proves nothing, and is passed over.

    The noise depends on the cleaning, so each is decoded with the ``[clean]`` and the other codes that the hour had.
    """
    starts = tuple(starts)
    if not starts:
        return
    hour = level1.hour_of(starts[0])
    stages = [DecodeStage(own_site) for own_site in _sites_as_stored(site, level1, hour)]
    for window in recording.windows(starts):
        stored = next(level1.read(hour, {window.start_sample}), None)
        if stored is None:
            continue
        noises = [
            fresh.avg_spectra_noise.real
            for fresh in (stage.run(window)[0] for stage in stages)
            if fresh is not None
            and np.array_equal(fresh.scan_mask, stored.scan_mask)
            and all(fresh.antennas_used == stored.antennas_used)
        ]
        if any(math.isclose(noise, stored.avg_spectra_noise.real, rel_tol=SAME_NOISE) for noise in noises):
            return
        if len(noises) == len(stages):
            raise _other_data(level1, hour, recording.folder)


def _sites_as_stored(site: Site, level1: HourlyStore[Cells], hour: int) -> list[Site]:
    """The site with the hour's ``[clean]``, once for each set of other codes that the hour was made with."""
    clean = (level1.stored_site(hour) or site).clean
    return [
        site.model_copy(update={"link": (), "clean": clean.model_copy(update={"other_codes": codes})})
        for codes in level1.other_code_sets(hour)
    ] or [site]


def check_same_level1(file: Level1File, level2: HourlyStore[Echoes], start: int) -> None:
    """``start`` is an integration of both."""
    hour, fresh = level2.hour_of(start), None
    # The run itself reports a damaged integration.
    with contextlib.suppress(UserError):
        fresh = file.read(start)
    stored = next(level2.read(hour, {start}), None)
    if fresh is None or stored is None or not math.isfinite(stored.noise):
        return
    if not math.isclose(fresh.avg_spectra_noise.real, stored.noise, rel_tol=SAME_NOISE):
        raise _other_data(level2, hour, file.path)


def _other_data(store: HourlyStore, hour: int, source: object) -> UserError:
    return UserError(f"{store.path(hour)}: was made from other data than {source}; use another --out, or --overwrite")
