"""Jacobs and Ralston's placement of the next antenna in a row.

As a source crosses the field, the phases of collinear baselines d (in turns and wavelengths) run along parallel
lines, one for each set of whole-turn counts. A phase error of half the distance between two lines picks the wrong one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import find_peaks

from rxstream_tools.design.array.beam import direction
from rxstream_tools.design.array.study import Study

#: Places times whole-turn counts times baselines: a row of five antennas, 600 wavelengths long.
MAX_WORK = 10**9
_PLACES_A_WAVELENGTH = 50
_SAMPLES_A_TURN = 8
_OFF_LINE_WAVELENGTHS = 0.1
_PLACES_LISTED = 5


def line_separation_deg(baselines_wavelengths: np.ndarray, cosine_span: float) -> float:
    """The least distance between lines, for sources whose direction cosines along the row differ by up to the span.

    With two baselines and counts that differ by (n1, n2), it is 360° |d2 n1 - d1 n2| / sqrt(d1² + d2²).
    """
    lengths = np.abs(baselines_wavelengths)
    cosines = np.linspace(0, cosine_span, int(_SAMPLES_A_TURN * lengths.max() * cosine_span) + 2)
    # Only counts that the line passes closely can be the nearest, or single turns if it is too short to pass any.
    turns = np.vstack([np.rint(np.outer(cosines, lengths)), np.eye(lengths.size)])
    turns = turns[turns.any(axis=1)]
    nearest = np.minimum(turns @ lengths / (lengths @ lengths), cosine_span)
    return 360 * float(np.linalg.norm(turns - np.outer(nearest, lengths), axis=1).min())


@dataclass(frozen=True, eq=False)
class Placement:
    #: The antennas in the row, starting with the one that distances count from.
    row: list[int]
    along_m: np.ndarray
    places_m: np.ndarray
    separation_deg: np.ndarray
    #: The least separation within the slack, which only a maximum that is both high and wide keeps up.
    score_deg: np.ndarray
    allowed: np.ndarray
    #: Indices of the best places, best first.
    best: np.ndarray


def place_next(study: Study, line: tuple[int, int], between_m: tuple[float, float] | None, slack_m: float) -> Placement:
    first, second = study.rows_of(list(line), "--line")
    wavelength_m, origin_m = study.site.wavelength_m, study.positions_m[first]
    offsets_m = (study.positions_m - origin_m)[:, :2]
    if np.hypot(*offsets_m[second]) < _OFF_LINE_WAVELENGTHS * wavelength_m:
        raise study.refusal(f"--line: antennas {line[0]} and {line[1]} stand in one place; give two that are apart")
    axis = offsets_m[second] / np.hypot(*offsets_m[second])
    in_row = np.abs(offsets_m @ [-axis[1], axis[0]]) <= _OFF_LINE_WAVELENGTHS * wavelength_m
    others = [row for row in np.flatnonzero(in_row).tolist() if row != first]
    standing_m = offsets_m[others] @ axis

    if between_m is None and study.rules.land:
        corners_m = (study.rules.land.corners_m - origin_m[:2]) @ axis
        between_m = corners_m.min(), corners_m.max()
    if between_m is None:
        row_m = np.append(standing_m, 0)
        between_m = row_m.min(), row_m.max() + np.ptp(row_m)
    step_m = wavelength_m / _PLACES_A_WAVELENGTH
    start, stop = int(np.ceil(min(between_m) / step_m)), int(np.floor(max(between_m) / step_m)) + 1
    # The slack reaches past the ends of the stretch.
    margin = int(np.ceil(slack_m / step_m))
    azimuths_deg, elevations_deg = study.field.grid_deg(1)
    cosine_span = np.ptp(direction(azimuths_deg, elevations_deg[:, None])[..., :2] @ axis)
    longest = np.abs([*standing_m, *between_m]).max() / wavelength_m
    if (stop - start + 2 * margin) * _SAMPLES_A_TURN * longest * cosine_span * (len(others) + 1) > MAX_WORK:
        raise study.refusal(f"a row of {longest:.0f} wavelengths is too long to search whole; narrow --between-m")

    padded_m = step_m * np.arange(start - margin, stop + margin)
    separation_deg = np.array(
        [line_separation_deg(np.append(standing_m, new_m) / wavelength_m, cosine_span) for new_m in padded_m]
    )
    inner = slice(margin, padded_m.size - margin)
    score_deg = minimum_filter1d(separation_deg, 2 * margin + 1)[inner]
    # To the millimetre as printed, so that the rules hold for the lines that are pasted.
    places_m = np.round(origin_m + np.outer(padded_m[inner], [*axis, 0]), 3)
    allowed = study.rules.allow_another(study.positions_m, places_m)
    if not allowed.any():
        raise study.refusal(
            f"no place from {min(between_m):g} to {max(between_m):g} m along the row keeps the rules; "
            "widen --between-m or the land, or lower --min-spacing-wavelengths or --min-uv-gap-wavelengths"
        )
    ranked = np.pad(np.where(allowed, score_deg, -1), 1, constant_values=-1)
    peaks = find_peaks(ranked, distance=_PLACES_A_WAVELENGTH // 4)[0] - 1
    best = peaks[np.argsort(-score_deg[peaks], kind="stable")][:_PLACES_LISTED]
    row = [study.antennas[index] for index in (first, *others)]
    return Placement(row, padded_m[inner], places_m, separation_deg[inner], score_deg, allowed, best)
