"""Follows angle and phase through a track. Turns that were made during a break are never guessed from the phase."""

from typing import NamedTuple

import numpy as np

from rxstream_tools.science.tec.tracks import Track

#: Below this, noise can add a whole turn.
_LEAST_LOOK_SNR = 8
_LONGEST_STEP_S = 0.07
_MOST_SURPRISE_RAD = 1.8


class Phases(NamedTuple):
    """For the looks that are strong in both bands. ``radians`` is (band, look), and is unbroken within each arc."""

    times_s: np.ndarray
    radians: np.ndarray
    arc: np.ndarray


def angle_difference(track: Track) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each second: its time, the lower band's angle less the upper's (unwrapped, in radians), and the error."""
    shared = track.shared
    level, upward = np.moveaxis(np.where(shared[:, None, None], track.fields["looks"], 0).astype(complex), 2, 0)
    # Look by look, so that a spinning satellite's turn cancels before the mean.
    linear = np.abs(level) ** 2 - np.abs(upward) ** 2 + 2j * (level * upward.conj()).real
    linear -= np.diff(-track.fields["noise"], axis=-1) * shared[:, None]
    twice = (linear[:, 0] * linear[:, 1].conj()).sum(axis=-1)
    counts = shared.sum(axis=1)
    times_s = (track.look_times_s * shared).sum(axis=1) / counts
    snr = np.abs(linear).sum(axis=-1) / track.fields["noise"].mean(axis=-1)
    arcs = np.r_[0, np.cumsum(np.diff(times_s) > 2.5)]
    return times_s, joined(times_s, np.unwrap(np.angle(twice)) / 2, arcs, np.pi), np.sqrt((0.5 / snr).sum(axis=1))


def carrier_phases(track: Track) -> Phases:
    """The mean of the two circular components' phases, which the plane of polarisation does not move."""
    fields, times_s = track.fields, track.look_times_s
    snr = (np.abs(np.nan_to_num(fields["looks"])) ** 2).sum(axis=2) / fields["noise"].mean(axis=-1)[..., None]
    second, look = np.nonzero(track.shared & (snr > _LEAST_LOOK_SNR).all(axis=1))
    if not len(second):
        return Phases(np.zeros(0), np.zeros((2, 0)), np.zeros(0, int))
    level, upward = np.moveaxis(fields["looks"][second, :, :, look].astype(complex), -1, 0)
    residual_hz, times_s = fields["residual"][second], times_s[second, look]
    restored = 2 * np.pi * residual_hz * (times_s - track.seconds[second] - 0.5)[:, None]
    circular = np.angle([level + 1j * upward, level - 1j * upward]) + restored
    expected = np.pi * (residual_hz[1:] + residual_hz[:-1]) * np.diff(times_s)[:, None]
    surprise = (np.diff(circular, axis=1) - expected + np.pi) % (2 * np.pi) - np.pi
    breaks = (
        (np.diff(times_s) > _LONGEST_STEP_S)
        | (np.abs(surprise) > _MOST_SURPRISE_RAD).any(axis=(0, 2))
        | (np.diff(fields["elements_epoch"][second]) != 0)
    )
    radians = np.vstack([[0, 0], np.cumsum(expected + surprise.mean(axis=0), axis=0)])
    return Phases(times_s, radians.T, np.r_[0, np.cumsum(breaks)])


def joined(times_s: np.ndarray, values: np.ndarray, arcs: np.ndarray, quantum: float | None = None) -> np.ndarray:
    """Each arc is moved, by a multiple of ``quantum`` if given, so that one smooth curve runs through the break."""
    values, starts = values.copy(), np.flatnonzero(np.diff(arcs)) + 1
    for start, stop in zip(starts, [*starts[1:], len(values)], strict=False):
        gap_s = times_s[start] - times_s[start - 1]
        reach_s = max(2 if quantum is None else 8, gap_s)
        first = np.searchsorted(times_s, times_s[start - 1] - reach_s)
        last = min(stop, int(np.searchsorted(times_s, times_s[start] + reach_s)))
        time, is_after = (times_s[first:last] - times_s[start]) / reach_s, np.arange(first, last) >= start
        # A curve needs data that are long beside the gap, or it would only amplify their noise.
        held_s = times_s[start - 1] - times_s[first] + times_s[last - 1] - times_s[start]
        degree = min(3 if held_s > 1.5 * gap_s > 3 else 2 if held_s > gap_s else 1, len(time) - 2)
        design = np.column_stack([is_after, np.vander(time, degree + 1)])
        step = np.linalg.lstsq(design, values[first:last] - values[start], rcond=None)[0][0]
        values[start:] -= step if quantum is None else quantum * np.rint(step / quantum)
    return values
