"""The beacon's one stage. Like the radar's two, it remembers nothing from one second to the next."""

import numpy as np
import pymap3d
from numpy.polynomial import Polynomial

from rxstream.beacon.carrier import find_carrier, turns
from rxstream.beacon.polarisation import angle_deg, stokes, to_field
from rxstream.config import Site
from rxstream.config.site import SPEED_OF_LIGHT_M_S
from rxstream.geo.orbit import Orbit
from rxstream.products import Carriers, Fault, Window
from rxstream.screen import screen
from rxstream.timebase import to_datetime

#: Both ends are among them, so that the phase runs on unbroken into the next second.
_KNOTS_S = np.linspace(0, 1, 4)


class BeaconStage:
    """From IQ to the looks of both carriers. ``orbit`` may be replaced between seconds."""

    def __init__(self, site: Site, orbit: Orbit) -> None:
        self._site, self._beacon, self.orbit = site, site.require_beacon(), orbit
        self._origin = site.receiver.latitude_deg, site.receiver.longitude_deg, site.receiver.altitude_m
        self._times_s = np.arange(site.sample_rate_hz) / site.sample_rate_hz

    def run(self, window: Window) -> tuple[Carriers | None, list[Fault]]:
        """None while the satellite is too low, or if no look is whole."""
        site, look_count = self._site, self._site.decode.scans
        second, verdict = window.start_sample // site.sample_rate_hz, screen(site, window)
        positions_m = self.orbit.positions_m(second, np.r_[0.5, _KNOTS_S, (np.arange(look_count) + 0.5) / look_count])
        if not (verdict.clean.any() and np.isfinite(positions_m).all()):
            return None, verdict.faults
        azimuth_deg, elevation_deg, range_m = pymap3d.ecef2aer(*positions_m.T, *self._origin)
        if elevation_deg[0] < self._beacon.min_elevation_deg:
            return None, verdict.faults
        light_s = Polynomial.fit(_KNOTS_S, range_m[1 : 1 + len(_KNOTS_S)] / SPEED_OF_LIGHT_M_S, len(_KNOTS_S) - 1)
        delays_s, matrices = (
            light_s(self._times_s),
            to_field(site, azimuth_deg[-look_count:], elevation_deg[-look_count:]),
        )
        factors = site.correction_at(to_datetime(window.start_sample, site.sample_rate_hz)).factors
        residual_hz, noise, parameters = np.full(2, np.nan), np.full((2, 2), np.nan), np.full((2, 4), np.nan)
        valid, looks = np.zeros((2, look_count), bool), np.full((2, 2, look_count), np.nan, np.complex64)
        for number, band in enumerate(self._beacon.band):
            pair = list(band.antennas)
            clean = verdict.clean[pair[0]] & verdict.clean[pair[1]]
            voltages = window.decoded[pair, : site.sample_rate_hz].astype(np.float32).view(np.complex64)[..., 0]
            voltages = (voltages * turns(band.carrier_hz * delays_s)).reshape(2, look_count, -1)
            if not (carrier := find_carrier(voltages, clean, 1e-6 * self._beacon.search_ppm * band.carrier_hz)):
                continue
            weights = _rotation(-band.rotation_deg) @ matrices[clean] * factors[pair]
            field = np.einsum("lca,al->cl", weights, carrier.looks[:, clean])
            covariance = np.einsum("lca,a,lda->cd", weights, carrier.noise, weights.conj()) / clean.sum()
            residual_hz[number], valid[number], looks[number][:, clean] = carrier.residual_hz, clean, field
            noise[number], parameters[number] = covariance.diagonal().real, stokes(field, covariance)
        carriers = Carriers(
            start_sample=window.start_sample,
            timing_quality=int(window.timing_quality.max()),
            elements_epoch=self.orbit.epoch_s(second),
            azimuth=float(azimuth_deg[0]),
            elevation=float(elevation_deg[0]),
            position=positions_m[0],
            doppler_shift=-light_s.deriv()(0.5) * np.array([band.carrier_hz for band in self._beacon.band]),
            residual=residual_hz,
            noise=noise,
            stokes=parameters,
            angle=angle_deg(parameters),
            valid=valid,
            looks=looks,
        )
        return carriers, verdict.faults


def _rotation(degrees: float) -> np.ndarray:
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])
