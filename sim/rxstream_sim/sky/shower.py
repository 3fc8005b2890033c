"""Meteors at random times and places, drawn a second at a time so that any moment can be asked for first."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from rxstream_sim.sky import earth
from rxstream_sim.sky.echo import Echo, trail_seconds
from rxstream_sim.sky.scene import Scene, Target
from rxstream_sim.sky.source_tables import Shower
from rxstream_sim.sky.timeline import Span


class ShowerSource:
    """A Poisson stream of trails that drift with the wind."""

    def __init__(self, scene: Scene, name: str, shower: Shower) -> None:
        self._scene = scene
        self._name = name
        self._shower = shower
        self._onsets = scene.timeline.span(shower)
        centre_path_m = scene.geometry.path_m(scene.visible_centre_m(shower))
        longest_path_m = centre_path_m + 2000 * (shower.radius_km + 10 * shower.vertical_extent_km)
        longest_s = trail_seconds(shower.snr_db[1], shower.decay_s[1])
        #: How long after its onset a trail may still be heard.
        self._memory_samples = scene.timeline.samples(longest_s) + math.ceil(
            scene.geometry.delay_samples(longest_path_m)
        )
        self._trails = functools.lru_cache(math.ceil(longest_s + scene.site.integration_seconds) + 4)(self._draw)

    def targets(self, window: Span) -> Iterator[tuple[Target, Span]]:
        rate_hz = self._scene.site.sample_rate_hz
        recent = Span(window.start - self._memory_samples, window.stop)
        for origin in self._scene.timeline.origins(self._onsets, recent):
            onsets = recent.shifted(-origin).within(self._onsets)
            for second in range(onsets.start // rate_hz, (onsets.stop - 1) // rate_hz + 1):
                for echo, span in self._trails(second):
                    yield echo, span.shifted(origin)

    def _draw(self, second: int) -> list[tuple[Echo, Span]]:
        """The trails that begin in one second, counted from the origin."""
        scene, shower = self._scene, self._shower
        random, rate_hz = scene.random("shower", self._name, second), scene.site.sample_rate_hz
        trails = []
        for index, offset in enumerate(np.sort(random.integers(rate_hz, size=random.poisson(shower.rate_per_s)))):
            onset = second * rate_hz + int(offset)
            position_m = self._draw_position_m(random)
            snr_db = random.uniform(*shower.snr_db)
            decay_s = math.exp(random.uniform(*np.log(shower.decay_s)))
            if not self._onsets.start <= onset < self._onsets.stop or scene.geometry.look_angles_deg(position_m)[1] < 0:
                continue
            latitude_deg, longitude_deg, _ = map(float, earth.to_geodetic(position_m))
            wind_m_s = earth.from_local(shower.wind_m_s, earth.local_axes(latitude_deg, longitude_deg))
            doppler_hz = scene.geometry.doppler_hz(position_m, wind_m_s)
            echo = Echo(scene, f"{self._name}/{second}/{index}", "meteor", position_m, snr_db, doppler_hz, decay_s)
            trails.append((echo, Span(onset, onset + scene.timeline.samples(trail_seconds(snr_db, decay_s)))))
        return trails

    def _draw_position_m(self, random: np.random.Generator) -> np.ndarray:
        shower = self._shower
        radius_km, angle = shower.radius_km * math.sqrt(random.random()), random.uniform(0, 2 * math.pi)
        offset_km = [
            radius_km * math.cos(angle),
            radius_km * math.sin(angle),
            random.normal(0, shower.vertical_extent_km),
        ]
        return earth.around(
            shower.latitude_deg, shower.longitude_deg, shower.altitude_km * 1000, np.array(offset_km) * 1000
        )
