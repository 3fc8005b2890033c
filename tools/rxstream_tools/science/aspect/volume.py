"""The volume elements whose echoes fall in a sample: one where each ray of the narrower beam has that delay."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light
from scipy.stats import qmc

from rxstream_tools.magnetic import field_t
from rxstream_tools.science.aspect import geometry
from rxstream_tools.science.aspect.case import Case
from rxstream_tools.science.aspect.ends import End, GroundEnd, ends_of

_METRES_PER_US = speed_of_light / 1e6


@dataclass(frozen=True, eq=False)
class Elements:
    """Each is (delay, ray). The weight is the volume times both gains, over both ranges squared."""

    altitude_km: np.ndarray
    aspect_deg: np.ndarray
    weight_per_km: np.ndarray


class Volume:
    """The link's sky between two altitudes. ``rays`` is rounded up to a power of two."""

    def __init__(self, case: Case, rays: int, span_km: tuple[float, float]) -> None:
        self._case = case
        # Each ray also has its own moment of the integration, of the sample and of the pulse.
        shares = qmc.Sobol(5, scramble=False).random_base2((rays - 1).bit_length()).T
        shares += 0.5 / shares.shape[1]
        near, far = ends_of(case)
        directions, beam_sr = _beam(near, shares)
        if isinstance(far, GroundEnd) and (other := _beam(far, shares))[1].sum() < beam_sr.sum():
            near, far, (directions, beam_sr) = far, near, other
        kept, radar = beam_sr > 0, case.radar
        self._far: End = far
        self._start_m, self._beam_sr = near.place_m[:, None], beam_sr[kept]
        self._directions = np.ascontiguousarray(directions[:, kept])
        self._in_lobe = near.antenna.axis @ self._directions >= np.cos(min(near.antenna.lobe_rad, np.pi))
        self._moments_s = radar.integration_s * shares[2, kept]
        self.sample_us = 1e6 / radar.sample_rate_hz
        self._offsets_us = self.sample_us * (shares[3, kept] - 0.5) + radar.pulse_length_us * (shares[4, kept] - 0.5)
        # Along one ray the field is so smooth that a parabola through three points will do.
        low_m, high_m = (self._range_to_m(height_km) for height_km in span_km)
        self._middle_m, self._half_m = (high_m + low_m) / 2, (high_m - low_m) / 2
        ends_m = self._points_m(np.array([low_m, self._middle_m, high_m]))
        low, middle, high = field_t(ends_m, radar.date).transpose(1, 0, 2)[:, :, None]
        self._parabola_t = middle, (high - low) / 2, (high + low) / 2 - middle

    def elements(self, start_s: float, delays_us: np.ndarray) -> Elements:
        """For the integration from ``start_s``, and samples that long after the direct pulse."""
        baseline_m = self._baseline_m(start_s)
        # A millimetre past the direct path keeps the ellipsoid from collapsing.
        extra_m = np.maximum(_METRES_PER_US * (delays_us[:, None] + self._offsets_us), 1e-3)
        path_m = np.linalg.norm(baseline_m, axis=0) + extra_m
        range_m = geometry.range_on_path_m(path_m, baseline_m, self._directions)
        points_m, onward_m, directions = self._points_m(range_m), path_m - range_m, self._directions[:, None]
        onward = (baseline_m[:, None] - range_m * directions) / onward_m
        along = (range_m - self._middle_m) / self._half_m
        middle, slope, bend = self._parabola_t
        aspect_deg = geometry.angle_from_normal_deg(onward - directions, middle + along * (slope + along * bend))
        # The element's r² cancels the spreading from the near end.
        depth_km = self.sample_us * _METRES_PER_US / 1000 / np.maximum(1 - geometry.dot(directions, onward), 1e-6)
        seen = (np.abs(along) <= 1) & (extra_m > 1e-3) & self._far.sees(points_m, onward, onward_m)
        weight = seen * self._beam_sr * self._far.gain(onward) * depth_km / (onward_m / 1000) ** 2
        return Elements(geometry.altitude_km(points_m), aspect_deg, weight)

    def delay_us(self, start_s: float, height_km: float, share: float = 0.5) -> float:
        """The delay by which that share of a thin layer's echo has come. Grating lobes and sidelobes do not count."""
        baseline_m, range_m = self._baseline_m(start_s), self._range_to_m(height_km)
        onward = baseline_m - range_m * self._directions
        onward_m = np.linalg.norm(onward, axis=0)
        onward /= onward_m
        seen = self._far.sees(self._start_m + range_m * self._directions, onward, onward_m)
        weight = seen * self._in_lobe * self._beam_sr * self._far.gain(onward) / onward_m**2
        if not weight.any():
            raise self._case.refusal(
                "satellite.track" if self._case.satellite else "receiver",
                f"sees nothing that the transmitter lights at {height_km:g} km; check the places and the pointing",
            )
        delays_us = (range_m + onward_m - np.linalg.norm(baseline_m, axis=0)) / _METRES_PER_US
        order = np.argsort(delays_us)
        return float(np.interp(share, np.cumsum(weight[order]) / weight.sum(), delays_us[order]))

    def _baseline_m(self, start_s: float) -> np.ndarray:
        return np.ascontiguousarray(self._far.position_m(start_s + self._moments_s) - self._start_m)

    def _range_to_m(self, height_km: float) -> np.ndarray:
        return geometry.range_to_altitude_m(self._start_m[:, 0], self._directions, height_km)

    def _points_m(self, range_m: np.ndarray) -> np.ndarray:
        return self._start_m[:, None] + range_m * self._directions[:, None]


def _beam(end: GroundEnd, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rays, and the gain times the solid angle of each."""
    directions, solid_angle_sr = end.antenna.rays(shares[:2])
    return directions, solid_angle_sr * end.antenna.gain(directions) * (end.up @ directions > 0)
