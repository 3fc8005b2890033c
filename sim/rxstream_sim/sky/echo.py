"""Echoes from a single point: steady targets, meteor trails and the direct signal."""

import math
from collections.abc import Sequence

import numpy as np

from rxstream_sim.sky import earth
from rxstream_sim.sky.scene import Appearance, Scene, Scheduled
from rxstream_sim.sky.source_tables import Direct, Meteor, Point
from rxstream_sim.sky.timeline import FOREVER_SAMPLES, Span, oscillation

#: A trail is dropped once it has faded to this, or by 40 dB if that takes longer.
_FADED_SNR_DB = -20
_HALF_WIDTH_PER_SIGMA = math.sqrt(2 * math.log(2))


def trail_seconds(snr_db: float, decay_s: float) -> float:
    """How long a trail is simulated."""
    return decay_s * math.log(10) * max(snr_db - _FADED_SNR_DB, 40) / 20


class Echo:
    """A scatterer that keeps its place while its phase turns, and that may fade from its onset."""

    def __init__(
        self,
        scene: Scene,
        name: str,
        kind: str,
        position_m: np.ndarray,
        snr_db: float,
        doppler_hz: float = 0.0,
        decay_s: float | None = None,
    ) -> None:
        geometry, response = scene.geometry, scene.response
        self._scene = scene
        self._doppler_hz = doppler_hz
        self._decay_s = decay_s
        path_m = geometry.path_m(position_m)
        self.delay_samples = round(float(geometry.delay_samples(path_m)))
        # A trail's line is Lorentzian and has no sigma, so state that of a Gaussian as wide at half power.
        width_hz = 1 / (2 * np.pi * decay_s * _HALF_WIDTH_PER_SIGMA) if decay_s else 0.0
        self.appearance = Appearance(name, kind, position_m, float(path_m) / 1000, doppler_hz, width_hz)
        self._matched_snr = 10 ** (snr_db / 10) / float(
            response.range_gain(0) * response.in_band_block_gain(doppler_hz)
        )
        paths_m = geometry.path_m(position_m, geometry.antennas_m)
        self._delays_samples = geometry.delay_samples(paths_m)
        amplitude = math.sqrt(self._matched_snr * response.unit_power)
        self._amplitudes = (amplitude * geometry.phasor(paths_m)).astype(np.complex64)

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int], on: Span) -> None:
        scene = self._scene
        heard = on.shifted(self.delay_samples - first_sample)
        part = heard.within(Span(0, scene.frame_samples))
        # A steady target's phase runs from the origin, so that it does not jump when the sky loops.
        phase_zero = heard.start if self._decay_s else scene.timeline.origin_sample - first_sample
        rate_hz = scene.site.sample_rate_hz
        tone = oscillation(self._doppler_hz, rate_hz, part.start - phase_zero, part.length, self._decay_s)
        periods = scene.frame_samples // scene.site.scan_samples
        for voltages, antenna in zip(frame, antennas, strict=True):
            code = np.tile(scene.waveform.delayed(float(self._delays_samples[antenna])), periods)
            voltages[part.start : part.stop] += tone * self._amplitudes[antenna] * code[part.start : part.stop]

    def snr(self, integration: Span, on: Span) -> float:
        site, response = self._scene.site, self._scene.response
        lit = on.within(integration).shifted(-integration.start)
        edges = np.clip(np.arange(site.decode.scans + 1) * site.scan_samples, lit.start, lit.stop)
        offset_hz = self._doppler_hz - response.nearest_bin_hz(self._doppler_hz)
        fading = 1 / (self._decay_s * site.sample_rate_hz) if self._decay_s else 0.0
        step = complex(-fading, 2 * np.pi * offset_hz / site.sample_rate_hz)
        # Each scan sums a geometric series over the samples in which the echo is on.
        sums = np.expm1(step * np.diff(edges)) / np.expm1(step) if abs(step) > 1e-15 else np.diff(edges)
        amplitudes = np.exp(-fading * (edges[:-1] + float(integration.start - on.start)))
        time_gain = np.mean(np.abs(amplitudes * sums / site.scan_samples) ** 2)
        # The series has already counted the loss within a block at the offset from the bin.
        block_gain = response.block_gain(self._doppler_hz) / response.block_gain(offset_hz)
        range_gain = response.peak_range_gain(self._delays_samples[list(site.array.mask)], decoded_only=True)
        return float(self._matched_snr * time_gain * block_gain * range_gain)


def direct_source(scene: Scene, name: str, direct: Direct) -> Scheduled:
    """The direct signal is the echo of a scatterer at the transmitter."""
    echo = Echo(scene, name, "direct", scene.geometry.transmitter_m, direct.snr_db)
    return Scheduled(scene.timeline, echo, scene.timeline.span(direct))


def point_source(scene: Scene, name: str, point: Point) -> Scheduled:
    position_m = scene.visible_centre_m(point)
    echo = Echo(scene, name, "point", position_m, point.snr_db, _doppler_hz(scene, point, position_m))
    return Scheduled(scene.timeline, echo, scene.timeline.span(point))


def meteor_source(scene: Scene, name: str, meteor: Meteor) -> Scheduled:
    timeline, position_m = scene.timeline, scene.visible_centre_m(meteor)
    doppler_hz = _doppler_hz(scene, meteor, position_m)
    echo = Echo(scene, name, "meteor", position_m, meteor.snr_db, doppler_hz, meteor.decay_s)
    onset = timeline.samples(meteor.start_s)
    faded = onset + timeline.samples(trail_seconds(meteor.snr_db, meteor.decay_s))
    cut_off = FOREVER_SAMPLES if meteor.end_s is None else timeline.samples(meteor.end_s)
    return Scheduled(timeline, echo, Span(onset, min(faded, cut_off)))


def _doppler_hz(scene: Scene, point: Point, position_m: np.ndarray) -> float:
    if point.velocity_m_s is None:
        return float(scene.heard_hz(position_m, point.doppler_hz or 0))
    axes = earth.local_axes(point.latitude_deg, point.longitude_deg)
    return scene.geometry.doppler_hz(position_m, earth.from_local(point.velocity_m_s, axes))
