"""What a recording holds, channel by channel, with no site file."""

import collections
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rxstream.screen.stretches import filled_stretches
from rxstream.storage.level0.discovery import AnyChannel
from rxstream.storage.level0.hdf5_file import passing_over_damage
from rxstream.storage.level0.recording import is_padding, is_same_tuning
from rxstream.storage.level0.sigmf_channel import SigmfChannel
from rxstream.storage.level0.states import StateReader, stated_frequency_hz, states_of
from rxstream.timebase import format_sample

_STEP_PARTS = 2**21
_MOST_LISTED = 100


def describe_channel(channel: AnyChannel, quick: bool, on_damage: Callable[[str], None]) -> dict[str, Any]:
    """A sample is true unless it is padding or NaN. With ``quick``, only the ends of each span are read.

    A sample counts as padding, filled or clipped if it is so on any subchannel.
    """
    for problem in channel.problems:
        on_damage(problem)
    spans, rate_hz = list(channel.spans()), channel.sample_rate_hz
    description: dict[str, Any] = {
        "sample_rate_hz": float(rate_hz),
        "subchannels": channel.subchannels,
        "center_frequency_hz": stated_frequency_hz(channel),
        "start": _time(spans[0][0], rate_hz) if spans else None,
        "stop": _time(spans[-1][1], rate_hz) if spans else None,
    }
    if not quick and isinstance(channel, SigmfChannel):
        with passing_over_damage(on_damage):
            channel.verify()
    if quick or not channel.is_complex:
        return description | {"spans": len(spans)}
    description["retunes"] = list(_retunes(channel, spans, on_damage))[:_MOST_LISTED]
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
        reached, padding = first + len(rows), np.asarray(is_padding(channel, rows).any(axis=1))
        values = np.where(padding[:, None, None], 0, rows).astype(np.float32)
        power += np.einsum("nci,nci->c", values, values, dtype=float)
        counts.update(samples=int((~padding).sum()), padding=int(padding.sum()))
        if rows.dtype.kind == "i":
            counts["clipped"] += int((np.abs(values) >= np.iinfo(rows.dtype).max).any(axis=(1, 2)).sum())
        is_filled = np.zeros(len(rows), bool)
        for subchannel in range(channel.subchannels):
            where = f" on subchannel {subchannel}" if channel.subchannels > 1 else ""
            for stretch in filled_stretches(np.ascontiguousarray(values[:, subchannel]), ~padding):
                is_filled[stretch.start : stretch.stop] = True
                note(f"fill ({stretch.detail}){where}", first + stretch.start, stretch.stop - stretch.start)
        counts["filled"] += int(is_filled.sum())
        description["type"] = rows.dtype.name
    return description | counts | {"rms": np.sqrt(power / max(1, counts["samples"])).tolist(), "faults": faults}


def _retunes(
    channel: AnyChannel, spans: list[tuple[int, int]], on_damage: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """Each change of the first subchannel's centre frequency. Damaged metadata are named on the way."""
    states, tuned_hz = states_of(channel, on_damage), 0.0
    if isinstance(states, StateReader):
        states.check_properties()
    for span in spans:
        for start, _, state in states.split(*span):
            stated_hz = state.center_frequency_hz or tuned_hz
            if tuned_hz and not is_same_tuning(stated_hz, tuned_hz):
                yield {"time": _time(start, channel.sample_rate_hz), "center_frequency_hz": stated_hz}
            tuned_hz = stated_hz


def _runs(
    channel: AnyChannel, spans: list[tuple[int, int]], on_damage: Callable[[str], None]
) -> Iterator[tuple[int, np.ndarray]]:
    # As much as memory allows, since a compressed file is unpacked anew at each reading; and whole seconds if that is
    # more than one, so that a file of a second is read once.
    step, second = _STEP_PARTS // channel.subchannels, math.ceil(channel.sample_rate_hz)
    step = step // second * second or step
    for start, stop in spans:
        for first in range(start // step * step, stop, step):
            yield from channel.read(max(first, start), min(first + step, stop), on_damage)


def _time(sample: int, rate_hz: Fraction) -> str:
    return format_sample(round(sample * 1_000_000 / rate_hz), 1_000_000)
