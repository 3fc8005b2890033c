"""An interferer as a cure measured it, and its bearing."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rxstream.config import Site
from rxstream.geo.link import compass_deg
from rxstream.imaging.aperture import Aperture
from rxstream.products import Interferer, InterfererKind

_AZIMUTH_STEP_DEG = 0.2
_ELEVATIONS_DEG = (0, 4, 7, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30)
#: Interference mostly comes along the ground, so a lobe at the top elevation must match this much better.
_ELEVATION_PENALTY = 0.1
#: A plane wave must explain this share of the power for its bearing to be given.
_LEAST_MATCH = 0.6
#: The least cosine between two covariances of one source.
_SAME_DIRECTIONS = 0.75
#: An antenna with this share of the power has the interferer to itself.
_ONE_ANTENNA_SHARE = 0.8


class Sighting(NamedTuple):
    """``power`` is that of one sample while it is on, and ``covariance`` has any scale. Both are feed-corrected."""

    kind: InterfererKind
    power: float
    covariance: np.ndarray
    offset_hz: float = math.nan
    rate_hz: float = math.nan

    def is_from(self, other: "Sighting") -> bool:
        """Whether the two come from the same directions."""
        overlap = np.vdot(self.covariance, other.covariance).real
        return bool(overlap > _SAME_DIRECTIONS * np.linalg.norm(self.covariance) * np.linalg.norm(other.covariance))


class DirectionFinder:
    """Turns sightings into what is stored."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def describe(self, sighting: Sighting, antennas: np.ndarray, noise_power: float) -> Interferer:
        """``antennas`` are the site's numbers for the rows of the covariance. ``noise_power`` is that of one sample."""
        site, shares = self._site, sighting.covariance.diagonal().real / sighting.covariance.trace().real
        is_local = len(antennas) > 1 and shares.max() > _ONE_ANTENNA_SHARE
        power = sighting.power * (shares.max() * len(antennas) if is_local else 1)
        has_bearing = not is_local and len(antennas) >= 3 and sighting.kind != InterfererKind.DC_OFFSET
        return Interferer(
            sighting.kind,
            min(10 * math.log10(power / max(noise_power, 1e-30)), 200),
            site.radar.carrier_hz + site.acquisition.transmitter_offset_hz + sighting.offset_hz,
            self._bearing_deg(sighting.covariance, antennas) if has_bearing else math.nan,
            sighting.rate_hz,
            int(antennas[shares.argmax()]) if is_local else -1,
        )

    @functools.cached_property
    def _steering(self) -> np.ndarray:
        """(antenna, elevation, azimuth)."""
        azimuths, elevations = np.radians(np.arange(0, 360, _AZIMUTH_STEP_DEG)), np.radians(_ELEVATIONS_DEG)
        aperture = Aperture(self._site.array.positions_m, self._site.wavelength_m)
        return np.ascontiguousarray(aperture.steering(azimuths, elevations[:, None]).transpose(2, 0, 1))

    def _bearing_deg(self, covariance: np.ndarray, antennas: np.ndarray) -> float:
        values, vectors = np.linalg.eigh(covariance)
        wavefront = np.zeros(self._site.antenna_count, np.complex64)
        wavefront[antennas] = vectors[:, -1].conj()
        match = np.abs(np.tensordot(wavefront, self._steering, 1)) ** 2 / len(antennas)
        penalty = _ELEVATION_PENALTY * np.array(_ELEVATIONS_DEG)[:, None] / _ELEVATIONS_DEG[-1]
        best = np.unravel_index((match - penalty).argmax(), match.shape)
        if match[best] * values[-1] / values.sum() < _LEAST_MATCH:
            return math.nan
        return float(compass_deg(np.array(best[1] * _AZIMUTH_STEP_DEG + self._site.receiver.heading_deg)))
