"""What a recording holds, channel by channel, with no site file."""

import collections
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rxstream.screen.stretches import filled_stretches
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.states import stated_frequency_hz
from rxstream.timebase import format_sample

_STEP_PARTS = 2**21
_MOST_LISTED = 100


def describe_channel(channel: AnyChannel, quick: bool, on_damage: Callable[[str], None]) -> dict[str, Any]:
    """A sample is true unless it is padding or NaN. With ``quick``, only the ends of each span are read."""
    spans, rate_hz = list(channel.spans()), channel.sample_rate_hz
    description: dict[str, Any] = {
        "sample_rate_hz": float(rate_hz),
        "subchannels": channel.subchannels,
        "center_frequency_hz": stated_frequency_hz(channel),
        "start": _time(spans[0][0], rate_hz) if spans else None,
        "stop": _time(spans[-1][1], rate_hz) if spans else None,
    }
    if quick or not channel.is_complex:
        return description | {"spans": len(spans)}
    counts: collections.Counter[str] = collections.Counter(samples=0, padding=0, gaps=0, missing=0, filled=0, clipped=0)
    power, reached = np.zeros(channel.subchannels), None
    faults: list[dict[str, Any]] = []

    def note(cause: str, start: int, length: int) -> None:
        if len(faults) < _MOST_LISTED:
            faults.append({"time": _time(start, rate_hz), "length_samples": length, "cause": cause})

    for first, rows in _runs(channel, spans, on_damage):
        if reached is not None and first > reached:
            counts.update(gaps=1, missing=first - reached)
            note("gap", reached, first - reached)
        reached, is_integer = first + len(rows), rows.dtype.kind == "i"
        padding = (
            (rows == np.iinfo(rows.dtype).min).all(axis=(1, 2)) if is_integer else ~np.isfinite(rows).all(axis=(1, 2))
        )
        values = np.where(padding[:, None, None], 0, rows).astype(np.float32)
        power += np.einsum("nci,nci->c", values, values, dtype=float)
        counts.update(samples=int((~padding).sum()), padding=int(padding.sum()))
        counts["clipped"] += (
            int((np.abs(values) >= np.iinfo(rows.dtype).max).any(axis=(1, 2)).sum()) if is_integer else 0
        )
        for stretch in filled_stretches(np.ascontiguousarray(values[:, 0]), ~padding):
            counts["filled"] += stretch.stop - stretch.start
            note(f"fill ({stretch.detail})", first + stretch.start, stretch.stop - stretch.start)
        description["type"] = rows.dtype.name
    return description | counts | {"rms": np.sqrt(power / max(1, counts["samples"])).tolist(), "faults": faults}


def _runs(
    channel: AnyChannel, spans: list[tuple[int, int]], on_damage: Callable[[str], None]
) -> Iterator[tuple[int, np.ndarray]]:
    step = max(1, min(_STEP_PARTS // channel.subchannels, 10 * math.ceil(channel.sample_rate_hz)))
    for start, stop in spans:
        for first in range(start // step * step, stop, step):
            yield from channel.read(max(first, start), min(first + step, stop), on_damage)


def _time(sample: int, rate_hz: Fraction) -> str:
    return format_sample(round(sample * 1_000_000 / rate_hz), 1_000_000)
