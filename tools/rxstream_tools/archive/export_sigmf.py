"""A recording as SigMF: one pair of files for each channel, with a capture for each unbroken run."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.files import replacing
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.states import stated_frequency_hz
from rxstream.timebase import format_sample
from rxstream.version import __version__

_STEP_PARTS = 2**21


def write_sigmf(channel: AnyChannel, metadata_path: Path, start_s: float | None, stop_s: float | None) -> int:
    """Padding is left out, as a gap. Returns the number of samples; with none, nothing is written."""
    import sigmf

    if not channel.is_complex:
        raise UserError(f"{channel.folder}: holds real samples; give a recording of complex IQ")
    rate_hz, step = channel.sample_rate_hz, max(1, _STEP_PARTS // channel.subchannels)
    low = 0 if start_s is None else math.ceil(Fraction(str(start_s)) * rate_hz)
    high = 2**62 if stop_s is None else math.ceil(Fraction(str(stop_s)) * rate_hz)
    part, data_path = np.dtype("<i2" if channel.is_int16 else "<f4"), metadata_path.with_suffix(".sigmf-data")
    spans = [(max(start, low), min(stop, high)) for start, stop in channel.spans() if max(start, low) < min(stop, high)]
    if not spans:
        return 0
    runs, count, reached = [], 0, None
    with replacing(data_path) as temporary, temporary.open("wb") as data:
        reads = (
            run
            for start, stop in spans
            for first in range(start, stop, step)
            for run in channel.read(first, min(first + step, stop))
        )
        for first, rows in reads:
            is_true = (
                ~(rows == np.iinfo(rows.dtype).min).all(axis=(1, 2))
                if rows.dtype.kind == "i"
                else ~np.isnan(rows).all(axis=(1, 2))
            )
            for start, stop in np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2).tolist():
                if first + start != reached:
                    runs.append((count, first + start))
                data.write(rows[start:stop].astype(part).tobytes())
                count, reached = count + stop - start, first + stop
    settings: dict[str, Any] = {
        "core:datatype": "ci16_le" if channel.is_int16 else "cf32_le",
        "core:sample_rate": float(rate_hz),
        "core:num_channels": channel.subchannels,
        "core:recorder": f"rxstream {__version__}",
    }
    metadata, frequency_hz = sigmf.SigMFFile(global_info=settings), stated_frequency_hz(channel)
    for row, sample in runs:
        second, nanoseconds = divmod(round(sample * 10**9 / rate_hz), 10**9)
        capture = {"core:datetime": f"{format_sample(second, 1)[:-1]}.{nanoseconds:09d}Z", "core:global_index": sample}
        metadata.add_capture(row, capture | ({"core:frequency": frequency_hz} if frequency_hz else {}))
    metadata.validate()
    with replacing(metadata_path) as temporary:
        temporary.write_text(metadata.dumps())
    return count
