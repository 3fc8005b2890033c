"""The powers that Gaussian layers with Gaussian aspect dependence give."""

import numpy as np

from rxstream.errors import UserError
from rxstream_tools.science.aspect.case import WIDTH_LIMITS_DEG, Case
from rxstream_tools.science.aspect.measurements import Measurements
from rxstream_tools.science.aspect.volume import Volume

#: Measurements times layers, which take 1 kB each.
MAX_RESPONSES = 400_000
#: Measurements times rays: about a minute of work.
MAX_ELEMENTS = 200_000_000
_BATCH_ELEMENTS = 2**15
#: The bins of |aspect| are even in its square root: fine where a narrow layer needs it, and few further out.
_ASPECT_BINS = 120
_WIDEST_DEG = 3 * WIDTH_LIMITS_DEG[1]
_ASPECTS_DEG = _WIDEST_DEG * ((np.arange(_ASPECT_BINS) + 0.5) / _ASPECT_BINS) ** 2


class Response:
    """The ambiguity function of each measurement, summed over each layer's profile."""

    def __init__(self, case: Case, time_s: np.ndarray, delay_us: np.ndarray, source: str) -> None:
        model, (first_s, last_s) = case.model, case.span_s
        _check_size(case, len(time_s), source)
        if case.satellite is None:
            time_s = np.zeros(len(time_s))
        elif len(outside := time_s[(time_s < first_s - 1e-6) | (time_s > last_s + 1e-6)]):
            raise UserError(
                f"{source}: time_s: {outside[0]:.15g} is not on satellite.track, where integrations start from "
                f"{first_s:.15g} to {last_s:.15g} s; lengthen the track, or leave out those rows"
            )
        volume, step = Volume(case, model.rays, model.span_km), max(_BATCH_ELEMENTS // model.rays, 1)
        self._weights = np.zeros((len(model.altitudes_km), len(time_s), _ASPECT_BINS))
        order = np.argsort(time_s, kind="stable")
        starts_s, firsts = np.unique(time_s[order], return_index=True)
        for start_s, members in zip(starts_s, np.split(order, firsts[1:]), strict=True):
            for rows in np.split(members, range(step, len(members), step)):
                found = volume.elements(start_s, delay_us[rows])
                bins = (_ASPECT_BINS * np.sqrt(np.abs(found.aspect_deg) / _WIDEST_DEG)).astype(int)
                kept = (bins < _ASPECT_BINS) & (found.weight_per_km > 0)
                cells = (bins + _ASPECT_BINS * np.arange(len(rows))[:, None])[kept]
                heights_km, weights = found.altitude_km[kept], found.weight_per_km[kept]
                for layer, centre_km in enumerate(model.altitudes_km):
                    profile = np.exp(-(((heights_km - centre_km) / model.thickness_km) ** 2))
                    summed = np.bincount(cells, weights * profile, len(rows) * _ASPECT_BINS)
                    self._weights[layer, rows] = summed.reshape(len(rows), -1)

    def of_layers(self, widths_deg: np.ndarray) -> np.ndarray:
        """The power (layer, measurement) for an intensity of 1."""
        return self._summed(np.exp(-((_ASPECTS_DEG / widths_deg[:, None]) ** 2)))

    def slopes(self, widths_deg: np.ndarray) -> np.ndarray:
        """How that changes with the layer's width, for each degree."""
        squares = (_ASPECTS_DEG / widths_deg[:, None]) ** 2
        return self._summed(2 * squares * np.exp(-squares) / widths_deg[:, None])

    def _summed(self, by_aspect: np.ndarray) -> np.ndarray:
        return (self._weights @ by_aspect[:, :, None])[:, :, 0]


def simulate(case: Case, seed: int | None = 0) -> Measurements:
    """The measurements that ``[simulation]`` describes, along the whole track; without noise if the seed is None."""
    if (truth := case.simulation) is None:
        raise case.refusal("simulation", "is missing; add it, with the layers' intensities and widths")
    model, (first_s, last_s) = case.model, case.span_s
    volume = Volume(case, model.rays, model.span_km)
    heights_km = model.altitudes_km[0] - 2 * model.thickness_km, model.altitudes_km[-1] + 2 * model.thickness_km
    limits_us = [
        volume.delay_us(start_s, max(height_km, model.span_km[0]), share)
        for start_s in np.linspace(first_s, last_s, 5)
        for height_km, share in zip(heights_km, (0.2, 0.8), strict=True)
    ]
    first, last = int(min(limits_us) / volume.sample_us), int(max(limits_us) / volume.sample_us) + 1
    integrations = int((last_s - first_s) / case.radar.integration_s + 1e-6) + 1
    source = str(case.refusal("radar.integration_s", "the simulation"))
    _check_size(case, integrations * (last + 1 - first), source)
    steps, samples = np.mgrid[:integrations, first : last + 1].reshape(2, -1)
    time_s, delay_us = first_s + case.radar.integration_s * steps, volume.sample_us * samples
    power = np.array(truth.intensities) @ Response(case, time_s, delay_us, source).of_layers(np.array(truth.widths_deg))
    if seed is not None:
        added, fading = np.random.default_rng(seed).standard_normal((2, len(power)))
        power = (power + power.max() * added / truth.peak_to_noise) * (1 + fading / np.sqrt(truth.averages))
    return Measurements(time_s, delay_us, power)


def _check_size(case: Case, count: int, source: str) -> None:
    most = min(MAX_RESPONSES // len(case.model.altitudes_km), MAX_ELEMENTS // case.model.rays)
    if count > most:
        raise UserError(
            f"{source}: has {count} measurements, and these layers and rays allow {most}; "
            "average over longer integrations or samples"
        )
