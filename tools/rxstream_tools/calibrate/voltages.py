"""The uncorrected voltages of each integration, from recordings or live, with their bad samples marked."""

import itertools
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.cli.progress import progress_bar
from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Window
from rxstream.screen.screen import own_span, screen
from rxstream.storage.level0.recording import Recording
from rxstream.stream.align import Aligner
from rxstream.stream.endpoints import senders_of
from rxstream.stream.subscriber import Subscriber
from rxstream.timebase import format_sample, to_sample

logger = logging.getLogger(__name__)

#: Listening ends when no radio has sent for this many of the site's spells of patience.
_SILENT_PATIENCES = 5


@dataclass(frozen=True, eq=False)
class Voltages:
    """One integration. ``values`` is complex64 of shape (antenna, sample), and zero wherever ``good`` is false."""

    start_sample: int
    values: np.ndarray
    good: np.ndarray


def screened(site: Site, window: Window) -> Voltages:
    """Only the samples of a fault are lost, since no scan has to be whole."""
    start, stop = own_span(site, window.start_sample)
    own = slice(start - window.first_sample, stop - window.first_sample)
    good = window.present[:, own] & np.array(site.array.mask)[:, None]
    for fault in screen(site, window).faults:
        good[list(fault.antennas), fault.start_sample - start : fault.stop_sample - start] = False
    values = window.samples[:, own].astype(np.float32, order="C").view(np.complex64)[..., 0]
    values[~good] = 0
    return Voltages(start, values, good)


def voltages_from(
    site: Site, recordings: Sequence[Path], start: datetime | None, stop: datetime | None, live_s: float | None
) -> Iterator[Voltages]:
    """In time order, from the arguments that the commands share."""
    if bool(recordings) == (live_s is not None):
        raise UserError("give either recordings or --live SECONDS")
    if live_s is not None and (start or stop):
        raise UserError("--start and --stop choose from recordings; leave them out with --live")
    windows = _recorded(site, recordings, start, stop) if live_s is None else _live(site, live_s)
    return (screened(site, window) for window in windows)


def _recorded(site: Site, paths: Sequence[Path], start: datetime | None, stop: datetime | None) -> Iterator[Window]:
    rate_hz = site.sample_rate_hz
    stretches = [
        (starts, recording)
        for path in paths
        for recording in [Recording(path, site, logger.warning)]
        for starts in recording.integrations()
    ]
    if not stretches:
        raise UserError(f"{paths[0]}: holds less than one scan of samples; give a longer recording")
    stretches.sort(key=lambda stretch: stretch[0].start)
    chosen, first = [], to_sample(start, rate_hz) if start else 0
    for starts, recording in stretches:
        end = min(starts.stop, to_sample(stop, rate_hz)) if stop else starts.stop
        if wanted := range(max(starts.start, -(-first // starts.step) * starts.step), end, starts.step):
            chosen.append((wanted, recording))
            # The same samples a second time would only make the errors look smaller.
            first = wanted[-1] + starts.step
    if not chosen:
        held = format_sample(stretches[0][0].start, rate_hz), format_sample(stretches[-1][0][-1], rate_hz)
        raise UserError(f"{paths[0]}: has nothing between --start and --stop; the data run from {held[0]} to {held[1]}")
    windows = itertools.chain.from_iterable(recording.windows(starts) for starts, recording in chosen)
    total = sum(len(starts) for starts, _ in chosen)
    with progress_bar("Integrations") as progress:
        for done, window in enumerate(windows):
            # A short job has no bar, which would only push a refusal out of sight.
            if total * site.integration_seconds > 30:
                progress(done + 1, total)
            yield window


def _live(site: Site, seconds: float) -> Iterator[Window]:
    if not site.radio:
        raise UserError(f"{site.source}: radio: none is given; --live needs a TOML file with [[radio]] tables")
    aligner, left = Aligner(site, senders_of(site, "iq")), math.ceil(seconds / site.integration_seconds)
    silence_s, heard_at_s = _SILENT_PATIENCES * site.stream.patience_seconds, time.monotonic()
    with Subscriber(site, "iq") as subscriber:
        while left:
            messages, now_s = subscriber.receive(0.1), time.monotonic()
            for message in messages or ():
                aligner.add(message.sender, message.body, now_s)
                heard_at_s = now_s
            if now_s - heard_at_s > silence_s:
                raise UserError(
                    f"{site.source}: no radio has sent for {silence_s:g} s; start the site from this same file"
                )
            while left and (window := aligner.pop(now_s)):
                # The integration that was under way when listening began does not count.
                left -= own_span(site, window.start_sample)[0] >= aligner.joined_sample
                yield window
