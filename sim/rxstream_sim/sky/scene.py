"""What every source needs to know of the site, and what the synthesiser and the truth need of every source."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream_sim.sky import earth
from rxstream_sim.sky.description import Sky
from rxstream_sim.sky.geometry import Geometry
from rxstream_sim.sky.response import Response
from rxstream_sim.sky.source_tables import Placed
from rxstream_sim.sky.timeline import Span, Timeline, default_origin
from rxstream_sim.sky.waveform import Waveform

#: Long enough to hide Python's overhead, and short enough to spread a live radio's work evenly.
_FRAME_S = 0.1
_MAX_FRAME_SAMPLES = 2**18


class Scene:
    """One sky over one link of a site: the first, or the ``[[link]]`` that is named.

    Voltages are always made in whole frames on a grid from the epoch, and for one antenna at a time.
    That is why they do not depend on how they are asked for.
    """

    def __init__(self, sky: Sky, site: Site, origin_sample: int | None, link: str | None = None) -> None:
        self.sky = sky
        self.link = link
        #: The paths and Doppler shifts that a sky file states are those of the first link.
        self.first_geometry = Geometry(site)
        site.require_code()
        links = site.links()
        if unknown := sorted(sky.link_gain_db.keys() - links.keys()):
            raise UserError(
                f"{sky.source}: link_gain_db: {site.source} has no transmitter {unknown[0]!r}; use {', '.join(links)}"
            )
        self.site = site = site if link is None else links[link]
        self.gain_db = sky.link_gain_db.get(site.transmitter.name, 0.0)
        self.geometry = Geometry(site)
        lowest_hz, highest_hz = site.sample_rate_hz / site.samples_per_chip / 4, site.sample_rate_hz / 2
        if sky.pulse.cutoff_hz and not lowest_hz <= sky.pulse.cutoff_hz <= highest_hz:
            raise UserError(
                f"{sky.source}: pulse.cutoff_hz: must lie between a quarter of the chip rate and half the sample rate; "
                f"give {lowest_hz:g} to {highest_hz:g} at this site"
            )
        self.waveform = Waveform(site, sky.pulse)
        self.response = Response(site, self.waveform, sky.noise.rms_counts * 10 ** (self.gain_db / 20))
        origin = default_origin(sky, site.sample_rate_hz) if origin_sample is None else int(origin_sample)
        self.timeline = Timeline(site.sample_rate_hz, origin, sky.repeat_s)
        wanted_samples = min(round(_FRAME_S * site.sample_rate_hz), _MAX_FRAME_SAMPLES)
        #: A whole number of code periods.
        self.frame_samples = site.scan_samples * max(1, wanted_samples // site.scan_samples)

    def random(self, *purpose: str | int) -> np.random.Generator:
        """A generator that depends on the seed and the purpose alone."""
        digest = hashlib.sha256(repr((self.sky.seed, *purpose)).encode()).digest()
        return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16])))

    def heard_hz(self, positions_m: np.ndarray, stated_hz: ArrayLike) -> np.ndarray:
        """This link's Doppler shifts, taking the stated ones to come from motion along the first's Bragg vector."""
        if self.link is None:
            return np.asarray(stated_hz, float)
        return self.geometry.dopplers_hz(positions_m, self.first_geometry.velocity_m_s(positions_m, stated_hz))

    def visible_centre_m(self, placed: Placed) -> np.ndarray:
        """A source's Earth-centred position, which must be above the receiver's horizon."""
        position_m = earth.to_ecef(placed.latitude_deg, placed.longitude_deg, placed.altitude_km * 1000)
        elevation_deg = self.geometry.look_angles_deg(position_m)[1]
        if elevation_deg < 0:
            raise Unsuited(
                f"is {-elevation_deg:.1f} degrees below the horizon of {self.site.receiver.name}; "
                "move it, or use a sky written for this site"
            )
        return position_m


class Unsuited(Exception):
    """A source that is valid in itself cannot be simulated at this site. The message gives the cure."""


@dataclass(frozen=True)
class Appearance:
    """How a target looks from the site, whenever it is on."""

    name: str
    kind: str
    position_m: np.ndarray
    path_km: float
    doppler_hz: float
    doppler_width_hz: float = 0.0
    path_extent_km: float = 0.0
    azimuth_extent_deg: float = 0.0
    elevation_extent_deg: float = 0.0


class Target(Protocol):
    """Something that can be heard. ``on`` is when the transmitter lights it; its echo comes a delay later."""

    appearance: Appearance
    delay_samples: int

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int], on: Span) -> None:
        """Add the echo, in counts before the feeds, to a frame that it overlaps."""

    def snr(self, integration: Span, on: Span) -> float:
        """The expected power of the peak cell, over that of the noise."""


class Source(Protocol):
    """One table of the sky file, as the targets that it brings on."""

    def targets(self, window: Span) -> Iterator[tuple[Target, Span]]:
        """At least those that are on or heard during ``window``, each with its span, in a fixed order."""


@dataclass(frozen=True)
class Scheduled:
    """A source of one target, which is on for the same span in each pass of the loop."""

    timeline: Timeline
    target: Target
    span: Span

    def targets(self, window: Span) -> Iterator[tuple[Target, Span]]:
        on_or_heard = Span(self.span.start, self.span.stop + self.target.delay_samples)
        for origin in self.timeline.origins(on_or_heard, window):
            yield self.target, self.span.shifted(origin)
