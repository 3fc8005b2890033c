"""Cancels self-clutter in rounds. Each round decodes a cleaner map, and so finds weaker echoes for the next."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rxstream.clean.canceller import Canceller, Solution
from rxstream.clean.echo_map import EchoMap, find_echoes, quiet_band, without_leakage
from rxstream.clean.fit_cost import FitCost
from rxstream.clean.scrubber import Scrubber
from rxstream.clean.tones import tap_snr
from rxstream.config import Site
from rxstream.decode import Decoder
from rxstream.decode.decoder import FirstPass
from rxstream.decode.detection import usual_bands
from rxstream.decode.looks import Looks

#: Sidelobes that make up less of the floor than this are left: their highest peak stays under the usual cutoff.
_TOLERATED_CLUTTER = 0.04
#: Blanking at a steady rate gives an echo false Doppler lines. They are left if under this share of the floor.
_TOLERATED_GHOST = 0.3
#: A fit is made again if this share of what it left turned out to be interference.
_SPOILING_SHARE = 0.3
_MOST_ROUNDS = 4
#: A round with fewer steps is not worth its map. One that needs more is better off with a new map.
_FEWEST_STEPS, _MOST_STEPS = 2, 12
#: The first map is too cluttered to show the weaker echoes, so its round gets only this share of the steps.
_FIRST_ROUND_SHARE = 0.4
#: The noise is the small difference of a cluttered floor and its sidelobes, so it is held to this share of the floor.
_LEAST_NOISE_SHARE = 0.05
#: What looks like leakage may hold this share of a true skirt, as from a meteor's abrupt start.
_TRUE_SKIRT = 0.08
#: Bounds the memory: the cells of all looks in the gates that are cancelled.
_MOST_LOOK_CELLS = 2**25


class Outcome(NamedTuple):
    """``echoes`` (antenna, sample) is what was subtracted, if anything was. The rest is for ``detect``."""

    first_pass: FirstPass
    bands: tuple[range, range]
    noise_share: float
    is_cluttered: bool
    removed_db: float
    echoes: np.ndarray | None


class ClutterRounds:
    """``sites`` and ``decoders`` have one entry for each transmitter, the site's own first."""

    def __init__(self, sites: Sequence[Site], decoders: Sequence[Decoder]) -> None:
        self._sites, self._site, self._decoders = sites, sites[0], decoders
        self._canceller = Canceller(sites)

    def run(self, looks: Looks, scrubber: Scrubber) -> Outcome:
        """Cancel the echoes in the scrubber's voltages, and scrub them again as weaker interference comes to light."""
        site, budget = self._site, float(self._site.clean.clutter_steps)
        solution, echoes = None, None
        cost = FitCost([], scrubber.kept_share, site.scan_samples)
        first_pass, maps = self._decode(looks, scrubber, cost, None)
        first_floor, snrs = maps[0].floor, self._tap_snrs(maps, 0) if self._is_cluttered(maps, cost) else []
        # As shares of the floor.
        leftover, unsettled, scrubbed = cost.leftover([echo.snr for echo in maps]), 0.0, 0.0
        for _ in range(_MOST_ROUNDS if snrs else 0):
            noise = max(cost.floor_gain - leftover, _LEAST_NOISE_SHARE)
            wanted = FitCost.bounded(self._strongest(self._tap_snrs(maps, _TRUE_SKIRT), looks), noise, cost)
            next_floor = (noise - unsettled + wanted.leftover(snrs)) / wanted.floor_gain
            is_futile = next_floor > (1 - _TOLERATED_CLUTTER / 2 if solution else 1 + _TOLERATED_CLUTTER)
            if is_futile and scrubbed < _SPOILING_SHARE:
                break
            plan = self._canceller.plan(wanted.priors)
            affordable = budget / plan.step_cost
            if affordable < _FEWEST_STEPS or not plan.phases:
                break
            steps = min(max(round(affordable * (1 if solution else _FIRST_ROUND_SHARE)), _FEWEST_STEPS), _MOST_STEPS)
            voltages = scrubber.voltages
            if echoes is not None:
                voltages += echoes
            echoes = voltages.copy()
            solution = self._canceller.cancel(voltages, scrubber.valid, looks, plan, steps, solution)
            echoes -= voltages
            budget -= solution.steps * plan.step_cost
            scrubbed = scrubber.scrub(echoes)
            cost = FitCost(wanted.priors, scrubber.kept_share, site.scan_samples)
            first_pass, maps = self._decode(looks, scrubber, cost, solution)
            snrs = self._tap_snrs(maps, 0)
            leftover, unsettled = (
                cost.leftover(snrs),
                cost.floor_gain * (solution.unsettled + plan.missed / (1 + plan.missed)),
            )
        noise = max(cost.floor_gain - leftover - unsettled, _LEAST_NOISE_SHARE)
        is_fitted = cost.priors[0].max(axis=0) > 0 if solution else np.zeros(site.decode.gates, bool)
        clutter_band, noise_band = (
            quiet_band(band, maps[0], is_fitted[: site.decode.gates]) for band in usual_bands(site)
        )
        removed_db = 10 * math.log10(first_floor / maps[0].floor) if solution and maps[0].floor else 0.0
        return Outcome(first_pass, (clutter_band, noise_band), noise, leftover + unsettled > noise, removed_db, echoes)

    def _decode(
        self, looks: Looks, scrubber: Scrubber, cost: FitCost, solution: Solution | None
    ) -> tuple[FirstPass, list[EchoMap]]:
        """The first pass of the site's own code, and the echoes of every code."""
        looks = dataclasses.replace(looks, samples=scrubber.samples, gain=1 / cost.gain)
        passes = [
            decoder.first_pass(dataclasses.replace(looks, main_lobes=solution.main_lobes[code] if solution else None))
            for code, decoder in enumerate(self._decoders)
        ]
        return passes[0], [find_echoes(done.power, len(looks.antennas) * len(looks.scans)) for done in passes]

    def _is_cluttered(self, maps: list[EchoMap], cost: FitCost) -> bool:
        """Whether the first maps call for cancelling."""
        cutoff = min(10 ** (self._site.decode.snr_cutoff_db / 10), 1)
        ghost = (1 / cost.gain - 1) ** 2 * maps[0].snr.max()
        return (
            cost.leftover([echo.snr for echo in maps]) > _TOLERATED_CLUTTER * cutoff
            or ghost > _TOLERATED_GHOST * cutoff
        )

    def _tap_snrs(self, maps: list[EchoMap], skirt: float) -> list[np.ndarray]:
        """For each code, over the floor. ``skirt`` is the share of what looks like leakage that is counted."""
        return [
            tap_snr(np.maximum(without_leakage(echo.snr), np.float32(skirt) * echo.snr), link.samples_per_chip)
            for link, echo in zip(self._sites, maps, strict=True)
        ]

    def _strongest(self, snrs: list[np.ndarray], looks: Looks) -> list[np.ndarray]:
        """With only as many gates of each code as time and memory allow."""
        look_cells = max(len(looks.antennas) * len(looks.scans), 32) * self._site.doppler_bins
        most = min(self._site.clean.clutter_gates, _MOST_LOOK_CELLS // look_cells)
        ranks = [np.argsort(np.argsort(-snr.sum(axis=0), kind="stable")) for snr in snrs]
        return [snr * (rank < most) for snr, rank in zip(snrs, ranks, strict=True)]
