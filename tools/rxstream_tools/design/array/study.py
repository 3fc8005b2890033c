"""A layout together with what it is judged by."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rxstream.config import Site, load_radar
from rxstream.errors import UserError
from rxstream_tools.design.array.beam import Field
from rxstream_tools.design.array.land import Land, read_land, rectangle
from rxstream_tools.design.array.rules import Rules

#: 350 times what ICEBEAR takes: baselines of 600 wavelengths in its field of view.
MAX_PIXELS = 8_000_000


@dataclass(frozen=True, eq=False)
class Study:
    site: Site
    #: The site's numbers of the antennas that take part: those that are not masked.
    antennas: list[int]
    positions_m: np.ndarray
    field: Field
    rules: Rules
    max_sidelobe_db: float
    pointing_deg: float

    @property
    def positions_wavelengths(self) -> np.ndarray:
        return self.positions_m / self.site.wavelength_m

    def refusal(self, problem: str) -> UserError:
        return UserError(f"{self.site.source}: {problem}")

    def rows_of(self, antennas: list[int], option: str) -> list[int]:
        if unknown := [antenna for antenna in antennas if antenna not in self.antennas]:
            raise self.refusal(
                f"{option}: antenna {unknown[0]} is masked or absent; "
                f"give antennas in use, from {self.antennas[0]} to {self.antennas[-1]}"
            )
        return [self.antennas.index(antenna) for antenna in antennas]

    def grid_deg(self, extent_m: float) -> tuple[np.ndarray, np.ndarray]:
        """Azimuths and elevations that resolve the beam of an array of this size."""
        axes_deg = self.field.grid_deg(extent_m / self.site.wavelength_m)
        if axes_deg[0].size * axes_deg[1].size > MAX_PIXELS:
            raise self.refusal(
                f"the beam of an array {extent_m:.0f} m across takes over {MAX_PIXELS} pixels; "
                "narrow imaging.azimuth_deg and imaging.elevation_deg"
            )
        return axes_deg

    def with_land(self) -> "Study":
        """If there is none, the rectangle that the antennas span."""
        if self.rules.land:
            return self
        low_m, high_m = self.positions_m.min(axis=0), self.positions_m.max(axis=0)
        if (high_m - low_m)[:2].min() == 0:
            raise self.refusal("the antennas span no area; give the land with --boundary or --rectangle-m")
        return replace(self, rules=replace(self.rules, land=rectangle(low_m[0], high_m[0], low_m[1], high_m[1])))


def open_study(
    config: Path,
    source_deg: tuple[float, float] | None,
    all_sky: bool,
    boundary: Path | None,
    rectangle_m: tuple[float, float, float, float] | None,
    min_spacing_wavelengths: float,
    min_uv_gap_wavelengths: float,
    max_sidelobe_db: float,
    pointing_deg: float,
) -> Study:
    if boundary and rectangle_m:
        raise UserError(f"{boundary}: and --rectangle-m both give the land; leave one out")
    land: Land | None = read_land(boundary) if boundary else rectangle(*rectangle_m) if rectangle_m else None
    site = load_radar(config)
    antennas = np.flatnonzero(site.array.mask).tolist()
    if len(antennas) < 2:
        raise UserError(f"{config}: array: one antenna has no baseline; list or unmask at least two")
    rules = Rules(min_spacing_wavelengths * site.wavelength_m, min_uv_gap_wavelengths * site.wavelength_m, land)
    field = _field(site, source_deg, all_sky)
    return Study(site, antennas, site.array.positions_m[antennas], field, rules, max_sidelobe_db, pointing_deg)


def _field(site: Site, source_deg: tuple[float, float] | None, all_sky: bool) -> Field:
    (left_deg, right_deg), (low_deg, high_deg) = site.imaging.azimuth_deg, site.imaging.elevation_deg
    middle_deg = (left_deg + right_deg) / 2
    azimuth_deg, elevation_deg = source_deg or (middle_deg, low_deg + (high_deg - low_deg) / 4)
    if all_sky or site.imaging.all_sky:
        left_deg, right_deg, low_deg, high_deg = middle_deg - 180, middle_deg + 180, 0, 90
    azimuth_deg = left_deg + (azimuth_deg - left_deg) % 360
    if azimuth_deg > right_deg or not low_deg <= elevation_deg <= high_deg:
        raise UserError(
            f"{site.source}: --source-deg is outside the field of view, {left_deg:g} to {right_deg:g}° by "
            f"{low_deg:g} to {high_deg:g}°; move it, or add --all-sky"
        )
    return Field((left_deg, right_deg), (low_deg, high_deg), (azimuth_deg, elevation_deg))
