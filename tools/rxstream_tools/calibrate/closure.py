"""Closure phases, arg(V_ij V_jk V_ki), of meteors. Feed phases cancel in them, so they test everything else."""

import itertools
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from rxstream.config import Site
from rxstream_tools.calibrate.level1_span import Level1Span
from rxstream_tools.calibrate.meteor_sample import gather_meteors

#: A baseline is suspect if its mean is this many standard errors, and this many degrees, from zero.
_SUSPECT_SIGMAS, _SUSPECT_DEG = 5.0, 2.0
_HISTOGRAM_EDGES_DEG = np.linspace(-15, 15, 121)


@dataclass(frozen=True, eq=False)
class Closure:
    """``mean_deg`` is, for each baseline, the mean closure of the triangles that it is a side of."""

    meteors: int
    rms_deg: float
    histogram: np.ndarray
    baselines: list[tuple[int, int]]
    mean_deg: np.ndarray
    error_deg: np.ndarray

    @property
    def suspect(self) -> list[tuple[int, int]]:
        is_suspect = np.abs(self.mean_deg) > np.maximum(_SUSPECT_SIGMAS * self.error_deg, _SUSPECT_DEG)
        return list(itertools.compress(self.baselines, is_suspect))


def measure_closure(site: Site, span: Level1Span) -> Closure:
    sample = gather_meteors(site, span)
    signals, numbers = sample.signals, np.flatnonzero(sample.used).tolist()
    pairs = list(itertools.combinations(range(len(numbers)), 2))
    histogram, means, squares = np.zeros(len(_HISTOGRAM_EDGES_DEG) - 1), [], []
    for first, second in pairs:
        triangles = signals[:, first, second, None] * signals[:, second, :] * signals[:, :, first]
        closures_deg = np.angle(np.delete(triangles, [first, second], axis=1), deg=True)
        # Each triangle is met from its three sides.
        histogram += np.histogram(closures_deg, _HISTOGRAM_EDGES_DEG)[0] / 3
        means.append(closures_deg.mean(axis=1))
        squares.append(np.mean(closures_deg**2))
    baselines = [(numbers[first], numbers[second]) for first, second in pairs]
    error_deg = np.std(means, axis=1) / np.sqrt(len(signals))
    return Closure(
        len(signals),
        float(np.sqrt(np.mean(squares))),
        histogram,
        baselines,
        np.mean(means, axis=1, dtype=float),
        error_deg,
    )


def draw_closure(closure: Closure) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    histogram_axes, baseline_axes = figure.subplots(1, 2, width_ratios=(1, 2))
    histogram_axes.stairs(closure.histogram, _HISTOGRAM_EDGES_DEG, fill=True)
    histogram_axes.set(
        xlabel="Closure phase (°)", ylabel="Triangles", title=f"{closure.meteors} meteors, {closure.rms_deg:.1f}° rms"
    )
    places = np.arange(len(closure.baselines))
    baseline_axes.errorbar(places, closure.mean_deg, closure.error_deg, fmt="o", markersize=3, capsize=2)
    labelled = places[:: 1 + len(places) // 50]
    baseline_axes.set_xticks(labelled, ["{}-{}".format(*closure.baselines[place]) for place in labelled], rotation=90)
    baseline_axes.set(xlabel="Baseline", ylabel="Mean closure of its triangles (°)")
    baseline_axes.grid(alpha=0.25)
    return figure
