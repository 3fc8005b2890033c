"""Follows a star through the data, and averages what the array hears into a bounded number of stretches of time."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rxstream.config import Site
from rxstream.config.site import SPEED_OF_LIGHT_M_S
from rxstream.timebase import to_datetime
from rxstream_tools.calibrate.echo_removal import EchoRemover
from rxstream_tools.calibrate.ephemeris import Star, array_direction
from rxstream_tools.calibrate.sky_spectra import BAND_CENTRES, band_spectra
from rxstream_tools.calibrate.voltages import Voltages

_MOST_STRETCHES = 24


@dataclass(frozen=True, eq=False)
class Stretch:
    """Weighted sums for each baseline, turned so that the first star's phase stands still."""

    start_sample: int
    stop_sample: int
    #: The inverse variance of a complex correlation.
    weights: np.ndarray
    correlations: np.ndarray
    #: (term, baseline): what each star would give at unit strength, and last what a constant would.
    models: np.ndarray
    #: Each antenna's noise level, as the logarithm of a voltage, and its weight.
    log_levels: np.ndarray
    level_weights: np.ndarray

    def joined(self, later: "Stretch") -> "Stretch":
        sums = ("weights", "correlations", "models", "log_levels", "level_weights")
        return Stretch(self.start_sample, later.stop_sample, *(getattr(self, s) + getattr(later, s) for s in sums))


class StarTrack:
    """The first of ``stars`` is the calibrator. Baselines are in the order of ``numpy.triu_indices``."""

    def __init__(self, site: Site, stars: Sequence[Star]) -> None:
        self.stretches: list[Stretch] = []
        self.seconds = 0.0
        #: The star's lowest and highest elevation, above the horizon or not.
        self.elevation_deg = (90.0, -90.0)
        self.remover = EchoRemover(site)
        self._site, self._stars = site, stars
        self._band_hz = BAND_CENTRES * site.sample_rate_hz

    def add(self, voltages: Voltages) -> None:
        site, used = self._site, np.flatnonzero(voltages.good.any(axis=0))
        if not len(used):
            return
        time = to_datetime(voltages.start_sample + round(used.mean()), site.sample_rate_hz)
        directions = np.array([array_direction(star, site.receiver, time) for star in self._stars])
        elevation_deg = float(np.degrees(np.arcsin(directions[0, 2])))
        self.elevation_deg = min(self.elevation_deg[0], elevation_deg), max(self.elevation_deg[1], elevation_deg)
        if elevation_deg <= 0 or (spectra := band_spectra(site, voltages)) is None:
            return
        leads_s = directions @ site.array.positions_m.T / SPEED_OF_LIGHT_M_S
        turns = np.exp(-2j * np.pi * np.outer(site.radar.carrier_hz + self._band_hz, leads_s[0, spectra.antennas]))
        products, variance = self.remover.flat_part(spectra, turns)
        if (products.diagonal().real <= 0).any():
            return
        rms, count = np.sqrt(products.diagonal().real), site.antenna_count
        weights, correlations, log_levels = np.zeros((count, count)), np.zeros((count, count), complex), np.zeros(count)
        pairs = np.ix_(spectra.antennas, spectra.antennas)
        weights[pairs], correlations[pairs] = 1 / variance, products / np.outer(rms, rms)
        log_levels[spectra.antennas] = np.log(rms)
        baselines, level_weights = np.triu_indices(count, 1), 4 * weights.diagonal()
        models = self._models(leads_s, directions[:, 2] > 0)
        weights = weights[baselines]
        sums = weights, weights * correlations[baselines], weights * models, level_weights * log_levels, level_weights
        self._keep(Stretch(voltages.start_sample, voltages.start_sample + site.integration_samples, *sums))
        self.seconds += len(used) / site.sample_rate_hz

    def _models(self, leads_s: np.ndarray, is_up: np.ndarray) -> np.ndarray:
        first, second = np.triu_indices(self._site.antenna_count, 1)
        # Cross-talk has no delay.
        leads_s = np.vstack([leads_s, np.zeros(leads_s.shape[1])]) - leads_s[0]
        delays_s = leads_s[:, first] - leads_s[:, second]
        fringes = np.exp(2j * np.pi * self._site.radar.carrier_hz * delays_s)
        return fringes * np.sinc(self._site.sample_rate_hz * delays_s) * np.append(is_up, True)[:, None]

    def _keep(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        if len(self.stretches) > _MOST_STRETCHES:
            spans = [later.stop_sample - early.start_sample for early, later in itertools.pairwise(self.stretches)]
            index = spans.index(min(spans))
            self.stretches[index : index + 2] = [self.stretches[index].joined(self.stretches[index + 1])]
