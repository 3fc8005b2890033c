"""The two stages of the chain. The daemons and ``rxstream process`` are both thin loops around them.

    Window -> DecodeStage (screen, decode) -> Cells -> LocateStage (image, geolocate) -> Echoes

Neither remembers anything from one integration to the next, so any order and any process gives the same numbers.
"""

import numpy as np

from rxstream.config import Site
from rxstream.decode import Decoder
from rxstream.geo.link import Link, compass_deg
from rxstream.imaging import Imager
from rxstream.products import Cells, Echoes, Fault, Flag, Timing, Window
from rxstream.screen import screen

#: The direct signal's pulse reaches a chip past its peak, and the peak may fall between gates.
_DIRECT_SIGNAL_CHIPS = 1.5


class DecodeStage:
    """From IQ to Level 1."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.decoder = Decoder(site)

    def warm_up(self) -> None:
        """Compile everything now, so that the first live second is not late."""
        window = Window.empty(self._site, 0)
        window.samples[:] = np.random.default_rng(0).integers(-20, 20, window.samples.shape, np.int16)
        # An echo in the first gate makes a cell, and so runs the second pass too.
        code = np.repeat(self._site.chips, self._site.samples_per_chip)
        window.decoded[:, :, 0] += 10 * np.resize(code, self._site.window_samples)
        window.present[:] = True
        self.run(window)

    def run(self, window: Window) -> tuple[Cells | None, list[Fault]]:
        """The window's cells, or None if no scan is whole, and the faults found in it."""
        verdict = screen(self._site, window)
        antennas, scans = verdict.choose(np.array(self._site.array.mask))
        return self.decoder.decode(window, antennas, scans) if scans.any() else None, verdict.faults


class LocateStage:
    """From Level 1 to Level 2."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._link = Link(site)
        self.imager = Imager(site)

    def warm_up(self) -> None:
        """Compile everything and build the templates now, so that the first live second is not late."""
        self.imager.warm_up()

    def run(self, cells: Cells) -> Echoes:
        """At least one row for every cell."""
        site = self._site
        antennas = cells.antennas_used & np.array(site.array.mask)
        sources = self.imager.image(cells, antennas)
        rf_distance, doppler_hz = cells.rf_distance[sources.cell], cells.doppler_shift[sources.cell]
        path_km = rf_distance * (site.gate_km / site.range_resolution_km) + site.geolocation.range_offset_km
        is_direct = path_km <= self._link.direct_path_km + _DIRECT_SIGNAL_CHIPS * site.samples_per_chip * site.gate_km
        azimuth_deg = compass_deg(sources.azimuth_deg + site.receiver.heading_deg)
        positions = self._link.locate(
            np.where(is_direct, np.nan, path_km), azimuth_deg, sources.elevation_deg, doppler_hz
        )
        found = np.isfinite(azimuth_deg)
        in_view = self.imager.field_of_view.contains(sources.azimuth_deg, sources.elevation_deg)
        conditions = {
            Flag.NO_DIRECTION: ~found,
            Flag.NO_POSITION: found & np.isnan(positions.altitude_km),
            Flag.OUTSIDE_FIELD_OF_VIEW: found & ~in_view,
            Flag.BELOW_HORIZON: positions.elevation_deg <= 0,
            Flag.POOR_FIT: sources.poor_fit,
            Flag.TIMING_UNLOCKED: np.full(len(found), cells.timing_quality == Timing.UNLOCKED),
        }
        flags = np.sum([flag.value * applies for flag, applies in conditions.items()], axis=0)
        return Echoes.from_arrays(
            {
                "start_sample": cells.start_sample,
                "scans_used": cells.scans_used,
                "antennas_used": antennas.sum(),
                "timing_quality": cells.timing_quality,
                "noise": cells.avg_spectra_noise,
                "time": np.full(len(found), cells.start_sample / site.sample_rate_hz),
                "rf_distance": rf_distance,
                "snr_db": cells.snr_db[sources.cell],
                "doppler_shift": doppler_hz,
                "latitude": positions.latitude_deg,
                "longitude": positions.longitude_deg,
                "altitude": positions.altitude_km,
                "slant_range": positions.slant_range_km,
                "azimuth": azimuth_deg,
                "elevation": positions.elevation_deg,
                "velocity_azimuth": positions.bragg_azimuth_deg,
                "velocity_elevation": positions.bragg_elevation_deg,
                "velocity_magnitude": positions.speed_m_s,
                "azimuth_error": sources.azimuth_error_deg,
                "elevation_error": sources.elevation_error_deg,
                "azimuth_extent": sources.azimuth_extent_deg,
                "elevation_extent": sources.elevation_extent_deg,
                "azimuth_extent_error": sources.azimuth_extent_error_deg,
                "elevation_extent_error": sources.elevation_extent_error_deg,
                "source_snr_db": sources.snr_db,
                "fit_quality": sources.fit_quality,
                "cell": sources.cell,
                "source": sources.source,
                "flags": flags,
                "raw_elevation": sources.elevation_deg,
                "valid": flags == 0,
            }
        )
