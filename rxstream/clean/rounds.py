"""Cancels self-clutter in rounds, and keeps account of what that does to the echoes and to the noise.

The fit of a cell with the SNR s takes the share w = s g / (1 + s g) of whatever lies in that cell. Over all cells it so
takes sum(w) / L of every other echo's amplitude, for L samples in a scan, and leaves the gain g. Dividing what is left
by g, and adding the fitted main lobes, gives every cell its true amplitude on a floor of about the noise over g.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rxstream.clean.canceller import Canceller, Solution
from rxstream.clean.echo_map import EchoMap, find_echoes, quiet_band, without_leakage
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
_MOST_ROUNDS = 4
_MOST_ROUND_STEPS = 12
#: The first map is too cluttered to show the weaker echoes, so its round gets only this share of the steps.
_FIRST_ROUND_SHARE = 0.4
#: A round with fewer steps than this is not worth its map.
_FEWEST_STEPS = 2
#: The noise is the small difference of a cluttered floor and its sidelobes, so it is held to this share of the floor.
_LEAST_NOISE_SHARE = 0.05
#: What looks like leakage may hold this share of a true skirt, as from a meteor's abrupt start.
_REAL_SKIRT = 0.08
_LEAST_GAIN = 0.05
#: At most this many times ``clean.clutter_gates`` are cancelled, for each code.
_MOST_GATES = 3


class Outcome(NamedTuple):
    """``echoes`` (antenna, sample) is what was subtracted, if anything was."""

    first_pass: FirstPass
    bands: tuple[range, range]
    noise_share: float
    removed_db: float
    echoes: np.ndarray | None


class ClutterRounds:
    """``sites`` and ``decoders`` have one entry for each transmitter, the site's own first."""

    def __init__(self, sites: Sequence[Site], decoders: Sequence[Decoder]) -> None:
        self._sites, self._site, self._decoders = sites, sites[0], decoders
        self._canceller = Canceller(sites)

    def run(self, looks: Looks, scrubber: Scrubber) -> Outcome:
        """Cancel the echoes in the scrubber's voltages, and scrub them again as weaker interference comes to light."""
        site, gates = self._site, self._site.decode.gates
        budget = float(site.clean.clutter_steps)
        solution: Solution | None = None
        echoes = None
        #: For each code, the SNR that the last round expected of each tap.
        priors: list[np.ndarray] = []
        first_floor = None
        for number in range(_MOST_ROUNDS + 1):
            gain, shares = self._fitted_shares(priors, scrubber.kept_share)
            link_looks = [
                dataclasses.replace(looks, samples=scrubber.samples, gain=1 / gain, main_lobes=lobes)
                for lobes in (solution.main_lobes if solution else [None] * len(self._sites))
            ]
            passes = [decoder.first_pass(own) for decoder, own in zip(self._decoders, link_looks, strict=True)]
            maps = [find_echoes(done.power, len(looks.antennas) * len(looks.scans)) for done in passes]
            first_floor = first_floor or maps[0].floor
            leftover = self._leftover(maps, shares)
            absorbed = sum(float(np.square(share).sum()) for share in shares) / site.scan_samples
            noise_share = max(scrubber.kept_share - absorbed - leftover, _LEAST_NOISE_SHARE)
            if number == _MOST_ROUNDS or not (solution or self._is_cluttered(maps, leftover, scrubber)):
                break
            wanted = [
                tap_snr(np.maximum(without_leakage(echo.excess), _REAL_SKIRT * echo.excess) / np.float32(echo.floor * noise_share), link.samples_per_chip, _MOST_GATES * site.clean.clutter_gates)
                for link, echo in zip(self._sites, maps, strict=True)
            ]
            if solution and solution.settled:
                best = self._leftover(maps, self._fitted_shares(wanted, scrubber.kept_share)[1])
                if leftover - best < _TOLERATED_CLUTTER / 2:
                    break
            plan = self._canceller.plan(wanted)
            affordable = budget / plan.step_cost
            steps = min(round(affordable * (1 if solution else _FIRST_ROUND_SHARE)), _MOST_ROUND_STEPS)
            steps = max(steps, min(_FEWEST_STEPS, int(affordable)))
            if steps < _FEWEST_STEPS or not plan.phases:
                break
            voltages = scrubber.voltages
            if echoes is not None:
                voltages += echoes
            echoes = voltages.copy()
            solution, priors = self._canceller.cancel(voltages, scrubber.valid, looks, plan, steps, solution), wanted
            echoes -= voltages
            budget -= solution.steps * plan.step_cost
            scrubber.scrub(echoes)
        cancelled_gates = priors[0][:, :gates].any(axis=0) if priors else np.zeros(gates, bool)
        clutter_band, noise_band = (quiet_band(band, maps[0], cancelled_gates) for band in usual_bands(site))
        removed_db = 10 * math.log10(first_floor / maps[0].floor) if solution and first_floor and maps[0].floor else 0.0
        return Outcome(passes[0], (clutter_band, noise_band), noise_share, removed_db, echoes)

    def _fitted_shares(self, priors: list[np.ndarray], kept_share: float) -> tuple[float, list[np.ndarray]]:
        """The gain g, and each cell's share w, for a fit that expects these SNRs of the taps."""
        snr = np.concatenate([prior[prior > 0] for prior in priors]) if priors else np.zeros(0)
        low, high = _LEAST_GAIN * kept_share, kept_share
        for _ in range(14 if len(snr) else 0):
            middle = (low + high) / 2
            taken = float((1 - 1 / (1 + middle * snr)).sum()) / self._site.scan_samples
            low, high = (middle, high) if middle < kept_share - taken else (low, middle)
        return max(high, 1e-3), [1 - 1 / (1 + np.float32(high) * prior) for prior in priors]

    def _leftover(self, maps: list[EchoMap], shares: list[np.ndarray]) -> float:
        """The share of the floor that is the sidelobes of what the fit leaves of the echoes."""
        total = 0.0
        for index, (link, echo) in enumerate(zip(self._sites, maps, strict=True)):
            excess = echo.excess
            if shares:
                excess = tap_snr(without_leakage(excess) / np.float32(echo.floor or 1), link.samples_per_chip, 10**9) * np.square(1 - shares[index]) * echo.floor
            total += float(excess.sum()) / (echo.floor or 1)
        return total / self._site.scan_samples

    def _is_cluttered(self, maps: list[EchoMap], leftover: float, scrubber: Scrubber) -> bool:
        cutoff = min(10 ** (self._site.decode.snr_cutoff_db / 10), 1)
        ghost = (1 / scrubber.kept_share - 1) ** 2 * maps[0].excess.max() / (maps[0].floor or 1)
        return leftover > _TOLERATED_CLUTTER * cutoff or ghost > _TOLERATED_GHOST * cutoff
