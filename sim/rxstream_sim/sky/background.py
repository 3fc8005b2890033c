"""Adds radio stars, a satellite, an injected tone and interference to a frame. None of them is an echo."""

import math
from collections.abc import Sequence

import numpy as np

from rxstream.errors import UserError
from rxstream_sim.sky import earth
from rxstream_sim.sky.beacons import Star, Tone
from rxstream_sim.sky.celestial import star_direction
from rxstream_sim.sky.interference import build_interferers
from rxstream_sim.sky.plane_wave import PlaneWave, white_noise
from rxstream_sim.sky.scene import Scene
from rxstream_sim.sky.timeline import oscillation


class Background:
    """All that the feeds hear besides the transmitter and their own noise."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._interferers = build_interferers(scene)
        self._pass = None
        if scene.sky.satellite:
            # Its libraries would add 25 MB to each of a radar's simulated radios.
            from rxstream_sim.sky.satellite import Pass

            self._pass = Pass(scene, scene.sky.satellite)
        sky, edge_hz = scene.sky, scene.site.sample_rate_hz / 2
        if sky.tone and abs(sky.tone.offset_hz) > edge_hz:
            raise UserError(f"{sky.source}: tone.offset_hz: is outside this site's band; keep it within ±{edge_hz:g}")

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int]) -> None:
        sky = self._scene.sky
        for number, star in enumerate(sky.star):
            self._add_star(frame, first_sample, antennas, number, star)
        if self._pass:
            self._pass.add_to(frame, first_sample, antennas)
        if sky.tone:
            frame += self._tone(first_sample, sky.tone)
        for interferer in self._interferers:
            interferer.add_to(frame, first_sample, antennas)

    def _add_star(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int], number: int, star: Star) -> None:
        scene, receiver = self._scene, self._scene.site.receiver
        middle_s = (first_sample + scene.frame_samples // 2) / scene.site.sample_rate_hz
        direction = star_direction(*star.j2000_deg, middle_s)
        if (direction * earth.local_axes(receiver.latitude_deg, receiver.longitude_deg)[2]).sum() < 0:
            return
        wave, spectrum = PlaneWave(scene, direction), white_noise(scene, star.power, "star", number, first_sample)
        for voltages, antenna in zip(frame, antennas, strict=True):
            voltages += wave.noise_at(antenna, spectrum)

    def _tone(self, first_sample: int, tone: Tone) -> np.ndarray:
        scene = self._scene
        if tone.kind == "noise":
            return white_noise(scene, tone.power, "tone", first_sample)
        wave = oscillation(tone.offset_hz, scene.site.sample_rate_hz, first_sample, scene.frame_samples)
        return wave * (scene.sky.noise.rms_counts * math.sqrt(tone.power))
