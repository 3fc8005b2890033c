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


class _Decoded(NamedTuple):
    """The maps after a fit, or before any. The last two are shares of the floor."""

    cost: FitCost
    first_pass: FirstPass
    #: For each code.
    maps: list[EchoMap]
    #: The sidelobes of what the Wiener estimate leaves of the echoes on purpose.
    leftover: float
    #: What the solver's steps and knots fell short of that estimate by.
    shortfall: float

    @property
    def noise_share(self) -> float:
        return max(self.cost.floor_gain - self.leftover - self.shortfall, _LEAST_NOISE_SHARE)


class ClutterRounds:
    """``sites`` and ``decoders`` have one entry for each transmitter, the site's own first."""

    def __init__(self, sites: Sequence[Site], decoders: Sequence[Decoder]) -> None:
        self._sites, self._site, self._decoders = sites, sites[0], decoders
        self._canceller = Canceller(sites)

    def run(self, looks: Looks, scrubber: Scrubber) -> Outcome:
        """Cancel the echoes in the scrubber's voltages, and scrub them again as weaker interference comes to light."""
        budget, solution, echoes, scrubbed_share = float(self._site.clean.clutter_steps), None, None, 0.0
        first = last = self._decode(looks, scrubber, [], None)
        for _ in range(_MOST_ROUNDS if self._is_cluttered(first) else 0):
            fit, floor_ratio = self._next_fit(last, looks)
            is_futile = floor_ratio > (1 - _TOLERATED_CLUTTER / 2 if solution else 1 + _TOLERATED_CLUTTER)
            if is_futile and scrubbed_share < _SPOILING_SHARE:
                break
            plan = self._canceller.plan(fit.priors)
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
            scrubbed_share = scrubber.scrub(echoes)
            last = self._decode(looks, scrubber, fit.priors, solution)
        own_map, gates = last.maps[0], self._site.decode.gates
        is_fitted = last.cost.priors[0].max(axis=0)[:gates] > 0 if solution else np.zeros(gates, bool)
        clutter_band, noise_band = (quiet_band(band, own_map, is_fitted) for band in usual_bands(self._site))
        return Outcome(
            first_pass=last.first_pass,
            bands=(clutter_band, noise_band),
            noise_share=last.noise_share,
            is_cluttered=last.leftover + last.shortfall > last.noise_share,
            removed_db=10 * math.log10(first.maps[0].floor / own_map.floor) if own_map.floor else 0.0,
            echoes=echoes,
        )

    def _decode(
        self, looks: Looks, scrubber: Scrubber, priors: Sequence[np.ndarray], solution: Solution | None
    ) -> _Decoded:
        cost = FitCost(priors, scrubber.kept_share, self._site.scan_samples)
        looks = dataclasses.replace(looks, samples=scrubber.samples, gain=1 / cost.gain)
        passes = [
            decoder.first_pass(dataclasses.replace(looks, main_lobes=solution.main_lobes[code] if solution else None))
            for code, decoder in enumerate(self._decoders)
        ]
        maps = [find_echoes(done.power, len(looks.antennas) * len(looks.scans)) for done in passes]
        if solution is None:
            return _Decoded(cost, passes[0], maps, cost.leftover([echo.snr for echo in maps]), 0.0)
        return _Decoded(
            cost, passes[0], maps, cost.leftover(self._tap_snrs(maps, 0)), cost.floor_gain * solution.shortfall
        )

    def _is_cluttered(self, first: _Decoded) -> bool:
        """Whether the first maps call for cancelling."""
        cutoff = min(10 ** (self._site.decode.snr_cutoff_db / 10), 1)
        ghost = (1 / first.cost.gain - 1) ** 2 * first.maps[0].snr.max()
        return first.leftover > _TOLERATED_CLUTTER * cutoff or ghost > _TOLERATED_GHOST * cutoff

    def _next_fit(self, last: _Decoded, looks: Looks) -> tuple[FitCost, float]:
        """The fit that the last maps call for, and the floor that it should give, over theirs."""
        # The shortfall counts as noise here, since a fit that expects too little noise settles slowly.
        noise = max(last.cost.floor_gain - last.leftover, _LEAST_NOISE_SHARE)
        fit = last.cost.refitted(self._strongest(self._tap_snrs(last.maps, _TRUE_SKIRT), looks), noise)
        return fit, (noise - last.shortfall + fit.leftover(self._tap_snrs(last.maps, 0))) / fit.floor_gain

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
