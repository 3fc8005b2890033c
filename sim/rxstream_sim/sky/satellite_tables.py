"""The tables of a sky that a beacon station hears: its satellite, and the ionosphere below that."""

from pydantic import Field

from rxstream.config.schema import Table


class Satellite(Table):
    """The ``[satellite]`` table. Its orbit and its carriers are those of the site's ``[beacon]``."""

    cn0_dbhz: float = Field(50, ge=0, le=100, description="Of each carrier from 1,000 km, broadside on")
    spin_deg_s: float = Field(3, ge=-3600, le=3600, description="Its level dipole turns about the vertical")
    offset_ppm: tuple[float, float] = Field((0.8, 0.8), description="Of each carrier; equal for one oscillator")
    late_s: float = Field(0, ge=-600, le=600, description="How far it lags its elements")
    s4: float = Field(0, ge=0, le=1, description="At the lower frequency")
    sigma_phi_rad: float = Field(0, ge=0, le=10, description="At the lower frequency")


class Ionosphere(Table):
    """The ``[ionosphere]`` table: a Chapman layer."""

    peak_density_m3: float = Field(5e11, ge=0, le=1e13, description="At `latitude_deg`")
    peak_km: float = Field(300, ge=80, le=1000)
    scale_km: float = Field(55, ge=5, le=500)
    latitude_deg: float = Field(0, ge=-90, le=90)
    gradient_per_deg: float = Field(0, ge=-0.2, le=0.2, description="Of the density's logarithm, northward")
    wave_share: float = Field(0, ge=0, le=1, description="A standing ripple in latitude, as a share of the density")
    wave_deg: float = Field(4, ge=0.5, le=90, description="Its wavelength")
