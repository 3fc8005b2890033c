"""What a perfect receiver would find in each integration."""

import math
from collections.abc import Iterator

from rxstream.config import Site
from rxstream_sim.sky import earth
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.scene import Appearance, Scene
from rxstream_sim.sky.sources import build_sources
from rxstream_sim.sky.timeline import Span
from rxstream_sim.sky.truth_file import TruthRow

#: A source this far under the site's cutoff is still listed, since noise can lift it over.
AUDIBLE_MARGIN_DB = 10


def truth_rows(
    sky: Sky, site: Site, start_sample: int, stop_sample: int, origin_sample: int | None = None, link: str | None = None
) -> list[TruthRow]:
    """A row for each audible source in each integration that starts in [start_sample, stop_sample).

    They are those of the first link, unless ``link`` names a ``[[link]]``.
    """
    return list(iter_truth(sky, site, start_sample, stop_sample, origin_sample, link))


def iter_truth(
    sky: Sky, site: Site, start_sample: int, stop_sample: int, origin_sample: int | None = None, link: str | None = None
) -> Iterator[TruthRow]:
    """The rows of ``truth_rows``, one at a time."""
    scene = Scene(sky, site, origin_sample, link)
    sources = build_sources(scene)
    size = site.integration_samples
    audible_snr = 10 ** ((site.decode.snr_cutoff_db - AUDIBLE_MARGIN_DB - scene.gain_db) / 10)
    for start in range(-(-int(start_sample) // size) * size, int(stop_sample), size):
        integration = Span(start, start + size)
        # Where the sky loops within an integration, a source comes on twice but has one row.
        heard: dict[str, tuple[Appearance, float]] = {}
        for source in sources:
            for target, on in source.targets(integration):
                if on.within(integration).length:
                    appearance, snr = heard.get(target.appearance.name, (target.appearance, 0.0))
                    heard[appearance.name] = appearance, snr + target.snr(integration, on)
        yield from (_row(scene, start, appearance, snr) for appearance, snr in heard.values() if snr >= audible_snr)


def _row(scene: Scene, start_sample: int, appearance: Appearance, snr: float) -> TruthRow:
    latitude_deg, longitude_deg, altitude_m = map(float, earth.to_geodetic(appearance.position_m))
    azimuth_deg, elevation_deg = map(float, scene.geometry.look_angles_deg(appearance.position_m))
    return TruthRow(
        start_sample=start_sample,
        time=start_sample / scene.site.sample_rate_hz,
        name=appearance.name,
        kind=appearance.kind,
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        altitude_km=altitude_m / 1000,
        path_km=appearance.path_km,
        doppler_hz=appearance.doppler_hz,
        doppler_width_hz=appearance.doppler_width_hz,
        path_extent_km=appearance.path_extent_km,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        azimuth_extent_deg=appearance.azimuth_extent_deg,
        elevation_extent_deg=appearance.elevation_extent_deg,
        snr_db=10 * math.log10(snr) + scene.gain_db,
    )
