"""Writes a simulated Level 0 recording, with its truth beside it."""

import contextlib
import itertools
import math
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import digital_rf
import numpy as np

from rxstream.config import Site
from rxstream.config.links import link_folder
from rxstream.errors import UserError
from rxstream.storage.level0.checksum import append_checksum
from rxstream.timebase import SECONDS_PER_HOUR, to_sample
from rxstream_sim.sky import Sky, Synthesiser, iter_truth, to_int16, write_truth
from rxstream_sim.sky.faults import ScriptedFault, script_faults
from rxstream_sim.sky.gaps import kept_spans, recorded_gaps
from rxstream_sim.sky.pass_truth import write_pass_truth
from rxstream_sim.sky.spoiler import Spoiler
from rxstream_sim.sky.synthesiser import FULL_SCALE_COUNTS
from rxstream_sim.sky.timeline import DEFAULT_START, Span

SampleType = Literal["int16", "float32"]

MAX_SECONDS = 366 * 86_400
_FILE_MILLISECONDS = 1000
#: Samples of all antennas that are held at once.
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Recording:
    """What was written. The samples reach a little past the integrations, for the first and last gates."""

    level0: Path
    truth: Path
    origin_sample: int
    #: Of the first integration.
    start_sample: int
    integrations: int
    truth_rows: int
    #: Real or imaginary parts at full scale.
    clipped_values: int


def write_recording(
    sky: Sky,
    site: Site,
    out_dir: str | os.PathLike[str],
    seconds: float,
    start: datetime | None = None,
    sample_type: SampleType = "int16",
    progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Write ``level0/`` and ``truth.csv``, rounding the start and the length up to whole integrations.

    Each ``[[link]]`` has its own ``truth.csv``, in the folder that ``process`` would write that link to.
    A sky with neither ``start`` nor ``repeat_s`` has its origin at the start of the recording. So have the faults
    of any sky without ``start``.
    ``progress`` is called with the samples written and the samples in all.
    """
    if sample_type not in ("int16", "float32"):
        raise UserError(f"{sample_type!r} is not a sample type; use int16 or float32")
    integrations = _integrations(sky, site, seconds, start)
    tail_samples = site.window_samples - site.integration_samples
    samples = Span(integrations.start, integrations.stop + tail_samples).shifted(-site.decode.lead_gates)
    if samples.start < 0:
        raise UserError("the recording would begin before 1970, which Digital RF cannot hold; start it later")
    floating = sky.start is None and sky.repeat_s is None
    synthesiser = Synthesiser(sky, site, origin_sample=integrations.start if floating else None)
    fault_origin = synthesiser.origin_sample if sky.start else integrations.start
    faults = script_faults(sky.fault, sky.source, site, fault_origin)
    gaps = recorded_gaps(faults, site, holds_floats=sample_type == "float32")
    spoiler = Spoiler(sky, site, synthesiser, faults)

    level0, truth = Path(out_dir) / "level0", Path(out_dir) / "truth.csv"
    folders = _channel_folders(site, level0)
    _refuse_existing(level0, truth)
    _refuse_too_large(level0, samples.length * site.antenna_count * 2 * np.dtype(sample_type).itemsize)
    with contextlib.ExitStack() as stack:
        writers = [stack.enter_context(_open_channel(folder, site, samples.start, sample_type)) for folder in folders]
        clipped_values = _write_samples(spoiler, gaps, writers, samples, sample_type, progress)
    for path in (path for folder in folders for path in folder.glob("*/rf@*.h5")):
        append_checksum(path)
    if site.beacon:
        row_count = write_pass_truth(sky, site, [sample // site.sample_rate_hz for sample in integrations], truth)
    else:
        row_count = write_truth(iter_truth(sky, site, *integrations, synthesiser.origin_sample), truth)
    for link in site.link:
        folder = link_folder(Path(out_dir), link.name)
        folder.mkdir(parents=True, exist_ok=True)
        write_truth(iter_truth(sky, site, *integrations, synthesiser.origin_sample, link.name), folder / truth.name)
    return Recording(
        level0=level0,
        truth=truth,
        origin_sample=synthesiser.origin_sample,
        start_sample=integrations.start,
        integrations=integrations.length // site.integration_samples,
        truth_rows=row_count,
        clipped_values=clipped_values,
    )


def _integrations(sky: Sky, site: Site, seconds: float, start: datetime | None) -> Span:
    if not 0 < seconds <= MAX_SECONDS:
        raise UserError(f"cannot record {seconds:g} seconds; give more than 0 and at most {MAX_SECONDS}")
    size = site.integration_samples
    first = -(-to_sample(start or sky.start or DEFAULT_START, site.sample_rate_hz) // size) * size
    return Span(first, first + size * max(1, math.ceil(round(seconds * site.sample_rate_hz) / size)))


def _channel_folders(site: Site, level0: Path) -> list[Path]:
    names = site.array.channels or [f"antenna{antenna}" for antenna in range(site.antenna_count)]
    for name in names:
        if Path(name).name != name or name == ".." or "\0" in name:
            raise UserError(f"{site.source}: array.channels: {name!r} is not a plain folder name; rename it")
    return [level0 / name for name in names]


def _refuse_existing(level0: Path, truth: Path) -> None:
    if os.path.lexists(truth) or (level0.exists() and any(level0.iterdir())):
        raise UserError(f"{level0.parent}: already holds a recording; choose another folder, or remove that one")


def _refuse_too_large(level0: Path, needed_bytes: int) -> None:
    path = level0.resolve()
    free_bytes = shutil.disk_usage(next(p for p in itertools.chain([path], path.parents) if p.exists())).free
    if needed_bytes > free_bytes:
        raise UserError(
            f"{level0.parent}: the recording needs {needed_bytes / 1e9:.1f} GB, and {free_bytes / 1e9:.1f} GB "
            "are free; record fewer seconds, or choose another disk"
        )


def _open_channel(folder: Path, site: Site, first_sample: int, sample_type: SampleType) -> Any:
    folder.mkdir(parents=True)
    return digital_rf.DigitalRFWriter(
        str(folder),
        np.dtype(sample_type),
        SECONDS_PER_HOUR,
        _FILE_MILLISECONDS,
        first_sample,
        site.sample_rate_hz,
        1,
        is_complex=True,
        # Continuous mode would pad the first and last files, and pass the padding off as data.
        is_continuous=False,
        marching_periods=False,
    )


def _write_samples(
    spoiler: Spoiler,
    gaps: list[ScriptedFault],
    writers: list[Any],
    samples: Span,
    sample_type: SampleType,
    progress: Callable[[int, int], None] | None,
) -> int:
    """Returns the number of values that clipped."""
    block_samples, clipped_values = _BLOCK_VALUES // len(writers), 0
    for first in range(samples.start, samples.stop, block_samples):
        count = min(block_samples, samples.stop - first)
        voltages = spoiler.voltages(first, count)
        for antenna, row in enumerate(voltages):
            spoiler.wrap(antenna, first, row)
        if sample_type == "int16":
            block = to_int16(voltages)
            clipped_values += int(np.count_nonzero(np.abs(block) == FULL_SCALE_COUNTS))
        else:
            block = voltages.view(np.float32).reshape(*voltages.shape, 2)
        for antenna, (writer, pairs) in enumerate(zip(writers, block, strict=True)):
            spoiler.overwrite(antenna, first, pairs)
            for kept in kept_spans(gaps, antenna, Span(first, first + count)):
                writer.rf_write(pairs[slice(*kept.shifted(-first))], kept.start - samples.start)
        if progress:
            progress(first + count - samples.start, samples.length)
    return clipped_values
