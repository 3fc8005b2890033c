"""A recording as SigMF: one pair of files for each channel, with a capture for each unbroken run and each retune."""

import functools
import hashlib
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.files import replacing
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.recording import is_padding
from rxstream.storage.level0.states import split_runs, states_of
from rxstream.timebase import format_sample
from rxstream.version import __version__

logger = logging.getLogger(__name__)

_STEP_PARTS = 2**21


def write_sigmf(
    channel: AnyChannel,
    metadata_path: Path,
    start_s: float | None,
    stop_s: float | None,
    *,
    on_damage: Callable[[str], None] | None = None,
) -> int:
    """Padding is left out, as a gap. Returns the number of samples; with none, nothing is written.

    A damaged file is a gap too, and is named to ``on_damage``, or else in the log.
    """
    import sigmf

    if not channel.is_complex:
        raise UserError(f"{channel.folder}: holds real samples; give a recording of complex IQ")
    rate_hz = channel.sample_rate_hz
    low = 0 if start_s is None else math.ceil(Fraction(str(start_s)) * rate_hz)
    high = 2**62 if stop_s is None else math.ceil(Fraction(str(stop_s)) * rate_hz)
    part, data_path = np.dtype("<i2" if channel.is_int16 else "<f4"), metadata_path.with_suffix(".sigmf-data")
    spans = [(max(start, low), min(stop, high)) for start, stop in channel.spans() if max(start, low) < min(stop, high)]
    runs = _true_runs(channel, spans, on_damage or functools.cache(logger.warning))
    if (first_run := next(runs, None)) is None:
        return 0
    captures, count, expected, digest = [], 0, None, hashlib.sha512()
    with replacing(data_path) as temporary, temporary.open("wb") as data:
        for sample, rows, frequency_hz in itertools.chain([first_run], runs):
            if (sample, frequency_hz) != expected:
                captures.append((count, sample, frequency_hz))
            content = rows.astype(part).tobytes()
            data.write(content)
            digest.update(content)
            count, expected = count + len(rows), (sample + len(rows), frequency_hz)
    settings: dict[str, Any] = {
        "core:datatype": "ci16_le" if channel.is_int16 else "cf32_le",
        "core:sample_rate": float(rate_hz),
        "core:num_channels": channel.subchannels,
        "core:recorder": f"rxstream {__version__}",
        "core:sha512": digest.hexdigest(),
    }
    metadata = sigmf.SigMFFile(global_info=settings)
    for row, sample, frequency_hz in captures:
        second, nanoseconds = divmod(round(sample * 10**9 / rate_hz), 10**9)
        capture = {"core:datetime": f"{format_sample(second, 1)[:-1]}.{nanoseconds:09d}Z", "core:global_index": sample}
        metadata.add_capture(row, capture | ({"core:frequency": frequency_hz} if frequency_hz else {}))
    metadata.validate()
    with replacing(metadata_path) as temporary:
        temporary.write_text(metadata.dumps())
    return count


def _true_runs(
    channel: AnyChannel, spans: list[tuple[int, int]], on_damage: Callable[[str], None]
) -> Iterator[tuple[int, np.ndarray, float]]:
    """Runs with no padding and one tuning: the first sample, (sample, subchannel, 2), and the centre frequency."""
    for problem in channel.problems:
        on_damage(problem)
    states, step = states_of(channel, on_damage), _STEP_PARTS // channel.subchannels
    for start, stop in spans:
        for step_start in range(start, stop, step):
            runs = list(channel.read(step_start, min(step_start + step, stop), on_damage))
            for first, rows, state in split_runs(runs, states) if runs else ():
                is_true = ~is_padding(channel, rows).all(axis=1)
                for low, high in np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2).tolist():
                    yield first + low, rows[low:high], state.center_frequency_hz
