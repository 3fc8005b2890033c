"""Subtracts the echoes from the voltages, so that their sidelobes go with them, and keeps their main lobes.

The window is cut into segments of one code period, which all meet the same chips. Each segment of each antenna is
solved on its own.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyfftw

from rxstream.clean.echo_model import Scratch
from rxstream.clean.main_lobes import LobeMaker
from rxstream.clean.signed_sums import empty_sums
from rxstream.clean.tones import Phase, ToneGrid
from rxstream.clean.wiener import solve
from rxstream.config import Site
from rxstream.decode.fft import ROW_VALUES
from rxstream.decode.looks import Looks, MainLobes
from rxstream.jit import compiled
from rxstream.lanes import WIDTH

#: Knots to a block of the decoder. Faster and stronger echoes need more.
_FINENESSES = (1, 2, 4, 8)
#: What the knots miss may add this share to the floor.
_MOST_INTERPOLATION_CLUTTER = 0.04
#: A step costs as much again as this many more gates would; and doubling the knots adds this share of their cost.
_OVERHEAD_GATES, _KNOT_COST = 24, 0.3
#: Bounds the memory: gates times knots to a block, as a multiple of ``clean.clutter_gates``.
_MOST_KNOTS = 4


class Solution(NamedTuple):
    """What one round of the solver found. ``tones`` has the rows of ``tone_keys`` for each batch of lanes."""

    main_lobes: list[MainLobes]
    tone_keys: np.ndarray
    tones: np.ndarray
    steps: int
    #: The share of the energy left in the voltages that more steps and more knots would remove.
    shortfall: float


class Plan(NamedTuple):
    """How a round is to be solved."""

    grid: ToneGrid
    phases: list[Phase]
    #: In the unit of ``clean.clutter_steps``.
    step_cost: float
    #: The clutter that straight lines between the knots cannot follow, over the noise.
    missed: float


class Canceller:
    """``sites`` has the site as each transmitter's decoder sees it, its own first."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self._site = sites[0]
        self._lobe_makers = [LobeMaker(site, code) for code, site in enumerate(sites)]
        self._run = math.gcd(*(site.samples_per_chip for site in sites))
        codes = [np.repeat(site.chips, site.samples_per_chip) for site in sites]
        self._grid = functools.cache(functools.partial(ToneGrid, self._site, codes, self._run))

    def plan(self, tap_snrs: Sequence[np.ndarray]) -> Plan:
        """For the taps that each code's ``tap_snr`` expects."""
        gates = sum(np.count_nonzero(snr.any(axis=0)) for snr in tap_snrs)
        by_bin, usual_gates = sum(snr.sum(axis=1) for snr in tap_snrs), self._site.clean.clutter_gates
        for fineness in _FINENESSES:
            missed = by_bin @ self._grid(fineness).interpolation_error() / self._site.scan_samples
            if missed < _MOST_INTERPOLATION_CLUTTER or 2 * fineness * gates > _MOST_KNOTS * usual_gates:
                break
        phases = self._grid(fineness).phases(tap_snrs)
        cost = sum(len(phase.tap_gates) for phase in phases) * (1 + _KNOT_COST * (fineness - 1)) + _OVERHEAD_GATES
        return Plan(self._grid(fineness), phases, cost / (usual_gates + _OVERHEAD_GATES), missed)

    def cancel(
        self, voltages: np.ndarray, valid: np.ndarray, looks: Looks, plan: Plan, steps: int, start: Solution | None
    ) -> Solution:
        """Subtract the echoes from ``voltages`` (antenna, sample) in place. ``start`` is the last round's."""
        site, grid = self._site, plan.grid
        # Which segments are solved depends on the scans alone, so that every round has the same lanes.
        segments = np.union1d(looks.scans, looks.scans + 1)
        lanes = np.array([(antenna, segment) for antenna in range(len(voltages)) for segment in segments])
        batches = [lanes[first : first + WIDTH] for first in range(0, len(lanes), WIDTH)]
        keys = np.concatenate([phase.tone_keys for phase in plan.phases])
        tones, first_tone, outcomes = _carried_over(start, keys, len(batches)), 0, []
        samples, change, weights = _rows(grid.rows), _rows(grid.rows), np.zeros((grid.rows, WIDTH), np.float32)
        taps = max(len(phase.tap_gates) for phase in plan.phases)
        # The spare row keeps the taps' rows from evicting each other from the cache.
        scratch = Scratch(_rows(taps, len(grid.plan.twiddles) + 1), empty_sums(max(taps, 2 * grid.hop)))
        for phase in plan.phases:
            count, where = len(phase.tone_keys), (site.scan_samples, phase.first_sample, self._run)
            model, work = (phase.taps, grid.plan, scratch), (_rows(count), _rows(count), change)
            for batch, batch_tones in zip(batches, tones[:, first_tone : first_tone + count], strict=True):
                _gather(voltages, valid, batch, where, samples, weights)
                outcomes.append(solve(samples, weights, batch_tones, phase.prior, model, work, bool(start), steps))
                _scatter(samples, batch, where, voltages)
            first_tone += count
        taken, removable, left = zip(*outcomes, strict=True)
        main_lobes = [maker.make(looks, grid, plan.phases, batches, tones) for maker in self._lobe_makers]
        shortfall = sum(removable) / max(sum(left), 1e-30) + plan.missed / (1 + plan.missed)
        return Solution(main_lobes, keys, tones, max(taken), shortfall)


def _rows(*shape: int) -> np.ndarray:
    return pyfftw.zeros_aligned((*shape, ROW_VALUES), np.float32, n=64)


def _carried_over(start: Solution | None, keys: np.ndarray, batches: int) -> np.ndarray:
    """The rows of these tones to start from."""
    rows = _rows(batches, len(keys))
    if start:
        _, old, new = np.intersect1d(start.tone_keys, keys, assume_unique=True, return_indices=True)
        for batch, earlier in zip(rows, start.tones, strict=True):
            batch[new] = earlier[old]
    return rows


@compiled
def _gather(
    voltages: np.ndarray,
    valid: np.ndarray,
    lanes: np.ndarray,
    where: tuple[int, int, int],
    rows: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Put one phase of each lane's (antenna, segment) into ``rows``, and its validity into ``weights``."""
    period, phase, run = where
    rows[:], weights[:] = 0, 0
    for first in range(0, len(rows), 64):
        for lane in range(len(lanes)):
            start = lanes[lane, 1] * period + phase
            source = voltages[lanes[lane, 0]]
            for row in range(first, min(first + 64, period // run, (len(valid) - start + run - 1) // run)):
                at, place = np.uint64(start + row * run), np.uint64(row)
                weight = np.float32(valid[at])
                rows[place, lane], rows[place, WIDTH + lane] = weight * source[at].real, weight * source[at].imag
                weights[place, lane] = weight


@compiled
def _scatter(rows: np.ndarray, lanes: np.ndarray, where: tuple[int, int, int], voltages: np.ndarray) -> None:
    """The reverse of ``_gather``."""
    period, phase, run = where
    for first in range(0, len(rows), 64):
        for lane in range(len(lanes)):
            start = lanes[lane, 1] * period + phase
            target = voltages[lanes[lane, 0]]
            for row in range(first, min(first + 64, period // run, (len(target) - start + run - 1) // run)):
                place = np.uint64(row)
                target[np.uint64(start + row * run)] = complex(rows[place, lane], rows[place, WIDTH + lane])
