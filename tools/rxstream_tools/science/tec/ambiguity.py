"""How many half turns the measured angle lacks. A doubtful count is no count."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rxstream_tools.science.tec.shell import Crossing

#: Nearer to across the field, or to the horizon, the shell's height matters too much.
LEAST_FIELD_COSINE = 0.3
_LEAST_ELEVATION_DEG = 15
_FEWEST_SECONDS = 30
#: The least that one half turn must change the fit, for the estimate to mean anything.
_LEAST_LEVER_RAD = 0.15
_MOST_FRACTION = 0.3
_MOST_MISFIT_RAD = 0.5
#: Any other pair of counts must fit this much worse than the best.
_CLEAR_RATIO = 2
_LEAST_MARGIN_TECU = 0.01


class Contradiction(Exception):
    """No count lets the angle follow the phase."""


class Rotation(NamedTuple):
    """One track's unwrapped angle difference, second by second. ``times`` are Unix seconds."""

    times: np.ndarray
    radians: np.ndarray
    elevation_deg: np.ndarray
    shell: Crossing

    @property
    def weights(self) -> np.ndarray:
        usable = (self.elevation_deg > _LEAST_ELEVATION_DEG) & (np.abs(self.shell.field_cosine) > LEAST_FIELD_COSINE)
        return usable * np.sin(np.radians(self.elevation_deg))


def from_phase(rotation: Rotation, relative_tecu: np.ndarray) -> int | None:
    """The field along the ray changes through a pass, so only one count lets the angle follow the phase's content."""
    weights, slope = rotation.weights * np.isfinite(relative_tecu), rotation.shell.radians_of_tecu
    design = np.column_stack([np.full(len(slope), -np.pi), slope]) * weights[:, None]
    if np.count_nonzero(weights) < _FEWEST_SECONDS or _lever(design, weights) < _LEAST_LEVER_RAD:
        return None
    unexplained = (rotation.radians - slope * np.nan_to_num(relative_tecu)) * weights
    estimate = float(np.linalg.lstsq(design, unexplained, rcond=None)[0][0])
    left = unexplained - design[:, 0] * round(estimate)
    if _lever(np.column_stack([left, design[:, 1]]), weights) > _MOST_MISFIT_RAD:
        raise Contradiction
    return round(estimate) if abs(estimate - round(estimate)) <= _MOST_FRACTION else None


def from_stations(tracks: list[list[Rotation]]) -> list[int | None]:
    """Leitinger's method: stations that see one latitude of the shell in one pass must find one vertical content.

    Each track comes on several shells, since a wrong height would pass for a part of a turn.
    """
    votes: list[set[int]] = [set() for _ in tracks]
    for (first, ones), (second, others) in itertools.combinations(enumerate(tracks), 2):
        if ones[0].times[0] > others[0].times[-1] or others[0].times[0] > ones[0].times[-1]:
            continue
        trials = sorted(trial for one, other in zip(ones, others, strict=True) for trial in _trials(one, other))
        rival_tecu = next((misfit for misfit, counts in trials if counts != trials[0][1]), 0)
        if trials and rival_tecu > _CLEAR_RATIO * trials[0][0] + _LEAST_MARGIN_TECU:
            votes[first].add(trials[0][1][0])
            votes[second].add(trials[0][1][1])
    return [min(own) if len(own) == 1 else None for own in votes]


def _trials(one: Rotation, other: Rotation) -> Iterator[tuple[float, tuple[int, int]]]:
    """The likely pairs of counts, each with the rms difference in vertical content that it leaves."""
    (latitude_deg, ours), (their_latitude_deg, theirs) = _by_latitude(one), _by_latitude(other)
    if min(len(latitude_deg), len(their_latitude_deg)) < _FEWEST_SECONDS:
        return
    theirs = np.array([np.interp(latitude_deg, their_latitude_deg, row, left=0, right=0) for row in theirs])
    weights = ours[2] * theirs[2]
    if np.count_nonzero(weights) < _FEWEST_SECONDS:
        return
    design, apart = np.column_stack([ours[1], -theirs[1]]) * weights[:, None], (theirs[0] - ours[0]) * weights
    nearest = np.rint(np.linalg.lstsq(design, apart, rcond=None)[0]).astype(int).tolist()
    for counts in itertools.product(*(range(count - 2, count + 3) for count in nearest)):
        yield float(np.linalg.norm(design @ counts - apart) / np.linalg.norm(weights)), (counts[0], counts[1])


def _by_latitude(rotation: Rotation) -> tuple[np.ndarray, np.ndarray]:
    """Ascending latitudes; and at each, the vertical content as measured, that of one half turn, and a weight."""
    shell, kept = rotation.shell, np.flatnonzero(rotation.weights)
    kept = kept[np.argsort(shell.latitude_deg[kept])]
    tecu_of_radian = shell.vertical_of_slant[kept] / shell.radians_of_tecu[kept]
    rows = rotation.radians[kept] * tecu_of_radian, np.pi * tecu_of_radian, rotation.weights[kept]
    return shell.latitude_deg[kept], np.array(rows)


def _lever(design: np.ndarray, weights: np.ndarray) -> float:
    """The rms of what the first column does that the second cannot."""
    own, other = design.T
    return float(np.linalg.norm(own - other * (own @ other) / (other @ other)) / np.linalg.norm(weights))
