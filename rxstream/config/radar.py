"""The tables that describe the array, and how its samples are decoded, imaged and located."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rxstream.config.places import Label
from rxstream.config.schema import AnyCase, FieldProblem, Table

MAX_ANTENNAS = 128

Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
Method = Literal["fit", "swht", "suppressed-swht"]
ElevationModel = Literal["geometric", "geocentral"]


class Radar(Table):
    """The ``[radar]`` table."""

    name: Label = Field("radar", description="First word of file names; ICEBEAR's `radar_config`")
    experiment: Label = Field("normal", description="Second word of file names")
    carrier_hz: float = Field(ge=1e5, le=1e11, description="Nominal carrier frequency")
    sample_rate_hz: int = Field(ge=100, le=100_000_000, description="Complex samples a second from each antenna")


class Array(Table):
    """The ``[array]`` table: one entry in each list for each antenna."""

    x_m: tuple[Metres, ...] = Field(min_length=1, max_length=MAX_ANTENNAS, description="To the right of boresight")
    y_m: tuple[Metres, ...] = Field(description="Along boresight")
    z_m: tuple[Metres, ...] = Field((), description="Up; 0 if left out")
    feed_magnitude: tuple[Annotated[float, Field(ge=0)], ...] = Field(
        (), description="Voltages are divided by it; 1 if left out"
    )
    feed_phase_deg: tuple[float, ...] = Field((), description="Voltages are turned by +phase; 0 if left out")
    mask: tuple[bool, ...] = Field((), description="`false` or 0 leaves an antenna out; all in if left out")
    channels: tuple[Label, ...] = Field((), description="Digital RF channel names; natural order if left out")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        count = len(self.x_m)
        for key, default in (("z_m", 0.0), ("feed_magnitude", 1.0), ("feed_phase_deg", 0.0), ("mask", True)):
            if not getattr(self, key):
                object.__setattr__(self, key, (default,) * count)
        for key, values in self:
            if len(values) != count and (values or key != "channels"):
                raise FieldProblem(
                    key,
                    f"has {len(values)} entries, but array.x_m has {count}; "
                    "give one for each antenna, and write decimals with a point",
                )
        if not any(self.mask):
            raise FieldProblem("mask", "leaves no antenna; switch at least one on")
        if any(used and not 1e-9 <= gain <= 1e9 for used, gain in zip(self.mask, self.feed_magnitude, strict=True)):
            raise FieldProblem("feed_magnitude", "must be from 1e-9 to 1e9; leave an antenna out with array.mask")
        if len(set(self.channels)) != len(self.channels):
            raise FieldProblem("channels", "names a channel twice; give each antenna its own")
        return self

    @property
    def positions_m(self) -> np.ndarray:
        """Shape (antennas, 3)."""
        return np.column_stack([self.x_m, self.y_m, self.z_m])


class Decode(Table):
    """The ``[decode]`` table."""

    decimation: int = Field(ge=1, description="Samples summed before the Doppler transform")
    scans: int = Field(ge=1, le=10_000, description="Code periods averaged in one integration")
    gates: int = Field(ge=4, description="Range gates, one sample apart")
    lead_gates: int = Field(0, ge=-(10**7), le=10**7, description="Gates before zero path; ICEBEAR's `timestamp_corr`")
    clutter_gates: int = Field(100, ge=1, description="The first gates, which measure noise plus self-clutter")
    noise_gates: int = Field(100, ge=2, description="The last gates, which measure the noise")
    noise: Annotated[Literal["mean", "median"], AnyCase] = Field(
        "mean", description="Noise for the SNR: `mean` of the noise gates, or `median` of the whole map"
    )
    snr_cutoff_db: float = Field(1.0, ge=-20, le=99, description="Weakest cell kept")
    max_cells: int = Field(100_000, ge=1, le=10**6, description="Most cells kept in one integration, strongest first")
    range_resolution_km: float | None = Field(
        None, gt=0, description="Gate spacing in `rf_distance`; c / sample rate if left out. Geolocation ignores it"
    )


class Imaging(Table):
    """The ``[imaging]`` table."""

    method: Annotated[Method, AnyCase] = Field("fit", description="`fit`, or ICEBEAR's `swht` or `suppressed-swht`")
    azimuth_deg: tuple[float, float] = Field((-45, 45), description="Field of view, clockwise from boresight")
    elevation_deg: tuple[float, float] = Field((0, 45), description="Field of view, above the horizon")
    all_sky: bool = Field(False, description="Search the whole sky from the start")
    max_sources: int = Field(1, ge=1, le=10, description="Most sources in one cell, for the fit")
    swht_degree: int = Field(85, ge=1, le=2000, description="Highest degree of the SWHT; ICEBEAR's `lmax`")
    suppression_first_degree: int = Field(15, ge=0, description="Suppressed-SWHT multiplies the maps from this degree")
    suppression_degree_step: int = Field(10, ge=1, description="in steps of this, and the map at `swht_degree`")
    resolution_deg: float = Field(0.1, ge=0.001, le=10, description="Pixel of the SWHT methods and of maps")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not -360 <= self.azimuth_deg[0] < self.azimuth_deg[1] <= min(360, self.azimuth_deg[0] + 360):
            raise FieldProblem("azimuth_deg", "give the left edge, then the right, such as [-45, 45]")
        if not 0 <= self.elevation_deg[0] < self.elevation_deg[1] <= 90:
            raise FieldProblem("elevation_deg", "give the lower edge, then the upper, within [0, 90]")
        if self.max_sources > 1 and self.method != "fit":
            raise FieldProblem("max_sources", f"must be 1 with {self.method}, since only the fit finds several sources")
        return self


class Geolocation(Table):
    """The ``[geolocation]`` table."""

    elevation_model: Annotated[ElevationModel, AnyCase] = Field(
        "geometric", description="`geometric`, or ICEBEAR's `geocentral` rule"
    )
    range_offset_km: float = Field(0, description="Calibrated; added to the total path")
