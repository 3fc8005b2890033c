"""Lays out the unknowns of the echo model for the cells that a map shows lit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rxstream.clean.echo_model import Taps
from rxstream.clean.signed_sums import GROUP, sign_patterns
from rxstream.config import Site
from rxstream.decode.fft import plan_fft

#: The tones repeat after this many code periods or a few more. After just one, an echo between two bins would jump.
_TONE_PERIODS = 1.25
#: With more than one knot to a block, tones reach this far past the last Doppler bin, as a share of the band.
_ALIASED_SHARE = 0.06


class Phase(NamedTuple):
    """The taps that touch every ``run``-th sample from ``first_sample``. Arrays have an entry for each tap or tone."""

    first_sample: int
    taps: Taps
    tap_codes: np.ndarray
    tap_gates: np.ndarray
    #: A tone has the same key in every layout, so that a solution can be carried over.
    tone_keys: np.ndarray
    #: As ``wiener.solve`` takes it.
    prior: tuple[np.ndarray, np.ndarray]


class ToneGrid:
    """The knots and tones of one site, at ``fineness`` knots to a block of the decoder. ``codes`` are sampled."""

    def __init__(self, site: Site, codes: Sequence[np.ndarray], run: int, fineness: int) -> None:
        self._site, self.run = site, run
        self._chips = site.scan_samples // run
        self.hop = max(1, math.ceil(self._chips / site.doppler_bins / fineness))
        #: Samples of one phase in a segment, padded to whole hops.
        self.rows = -(-self._chips // self.hop) * self.hop
        length = _fft_length(_TONE_PERIODS * self.rows / self.hop + 1)
        self.plan = plan_fft(length)
        signed = np.fft.fftfreq(length, 1 / length).round().astype(int)
        # In Doppler bins of the decoder.
        places = signed * self._chips / (length * self.hop)
        inside = np.argsort(signed)
        inside = inside[np.abs(places[inside]) <= (0.5 + _ALIASED_SHARE) * site.doppler_bins]
        self._signed_bins, self._doppler_bins = signed[inside], np.rint(places[inside]).astype(int) % site.doppler_bins
        # The map shows a tone dimmed by the sum over a block, and the model dims it by interpolating.
        cycles = self._signed_bins / length
        self._snr_gain = 1 / (np.sinc(places[inside] / site.doppler_bins) * np.sinc(cycles)) ** 2
        self._tone_energy = length * self.hop * (2 + np.cos(2 * np.pi * cycles)) / 3
        # Each code is laid out from a period and a group before its start to as far as any tap can read.
        self._code_span = self._chips + self.rows + 4 * GROUP + -(-site.decode.gates // run)
        self._lead = self._code_span - self.rows - 2 * GROUP
        places_in_code = np.arange(self._code_span) - self._lead
        is_negative = np.concatenate([code[::run][places_in_code % self._chips] < 0 for code in codes])
        self._backward, self._forward = sign_patterns(is_negative, -1), sign_patterns(is_negative, 1)

    def interpolation_error(self) -> np.ndarray:
        """For each Doppler bin, the share of a tone's power that straight lines between knots cannot follow."""
        cycles = np.fft.fftfreq(self._site.doppler_bins) * self._site.doppler_bins * self.hop / self._chips
        return 1 - np.sinc(cycles) ** 4 * 3 / (2 + np.cos(2 * np.pi * cycles)) if self.hop > 1 else 0 * cycles

    def phases(self, tap_snrs: Sequence[np.ndarray]) -> list[Phase]:
        """``tap_snrs`` has one array for each code, as ``tap_snr`` gives it. Phases with no tap are left out."""
        phases = (self._phase(index, [snr[:, index :: self.run] for snr in tap_snrs]) for index in range(self.run))
        return [phase for phase in phases if len(phase.tone_keys)]

    def _phase(self, index: int, snrs: list[np.ndarray]) -> Phase:
        delays = [_grouped(np.flatnonzero(snr.any(axis=0))) for snr in snrs]
        codes = np.repeat(np.arange(len(snrs)), list(map(len, delays)))
        by_tap = np.vstack([np.pad(snr.T, ((0, GROUP), (0, 0)))[lit] for snr, lit in zip(snrs, delays, strict=True)])
        delay = np.concatenate(delays)
        tap, tone = np.nonzero(by_tap[:, self._doppler_bins])
        snr = by_tap[tap, self._doppler_bins[tone]] * self._snr_gain[tone]
        penalties = len(self.plan.twiddles) * self.hop / snr
        taps = Taps(
            codes * self._code_span + self._lead - delay,
            np.searchsorted(tap, np.arange(len(delay) + 1)),
            self._signed_bins[tone] % len(self.plan.twiddles),
            self._backward,
            self._forward,
            self.hop,
        )
        gates = delay * self.run + index
        keys = (codes[tap] << 56) + (gates[tap] << 28) + self._signed_bins[tone] + (1 << 27)
        prior = penalties.astype(np.float32), (1 / (self._tone_energy[tone] + penalties)).astype(np.float32)
        return Phase(index, taps, codes, gates, keys, prior)


def tap_snr(cell_snr: np.ndarray, samples_per_chip: int) -> np.ndarray:
    """The SNR to expect of each tap (Doppler bin, gate), from that of the cells.

    A gate of the matched filter sums the taps from its own to a chip later. That also leaves a margin around each echo.
    """
    gates = cell_snr.shape[1]
    snr = np.zeros((len(cell_snr), gates + samples_per_chip - 1), np.float32)
    for lag in range(samples_per_chip):
        snr[:, lag : lag + gates] += cell_snr
    return snr / np.float32(samples_per_chip)


def _grouped(delays: np.ndarray) -> np.ndarray:
    """The fewest groups of consecutive delays that cover these ascending ones."""
    starts: list[int] = []
    for delay in delays.tolist():
        if not starts or delay >= starts[-1] + GROUP:
            starts.append(delay)
    return (np.array(starts, np.int64)[:, None] + np.arange(GROUP)).ravel()


def _fft_length(least: float) -> int:
    """The shortest length of twos and fives."""
    return min(5**fives * 2 ** max(1, math.ceil(math.log2(least / 5**fives))) for fives in range(3))
