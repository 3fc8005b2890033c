"""The two stages of the chain. The daemons and ``rxstream process`` are both thin loops around them.

    Window -> DecodeStage (screen, clean, decode) -> Cells -> LocateStage (image, geolocate) -> Echoes

Neither remembers anything from one integration to the next, so any order and any process gives the same numbers.
"""

from typing import Any

import numpy as np

from rxstream.clean import Cleaner
from rxstream.config import Site
from rxstream.decode import Decoder
from rxstream.errors import UserError
from rxstream.geo.link import Link, compass_deg
from rxstream.imaging import Imager, Sources
from rxstream.imaging.recalibrate import with_correction_in_force
from rxstream.imaging.sidelobes import are_sidelobes
from rxstream.products import Cells, Echoes, Fault, Flag, Timing, Window
from rxstream.products.interference_faults import interference_faults
from rxstream.screen import odd_antennas, own_span, screen

#: The direct signal's pulse reaches a chip past its peak, and the peak may fall between gates.
_DIRECT_SIGNAL_CHIPS = 1.5
#: The range offset may be off by a few gates, so a search for the direct signal reaches further.
DIRECT_SIGNAL_ROOM_CHIPS = 2 * _DIRECT_SIGNAL_CHIPS


def _check_antennas(site: Site, count: int, given: str) -> None:
    if count != site.antenna_count:
        raise UserError(f"{given}: {count} antennas, but {site.source} has {site.antenna_count}; use their own site")


class DecodeStage:
    """From IQ to Level 1."""

    def __init__(self, site: Site) -> None:
        site.require_radar()
        self._site = site
        self._link = Link(site)
        self.decoder = Decoder(site)
        self._decode = Cleaner(site, self.decoder).decode if site.clean.enabled else self.decoder.decode

    def warm_up(self) -> None:
        """Compile everything now, so that the first live second is not late."""
        window = Window.empty(self._site, 0)
        window.samples[:] = np.random.default_rng(0).integers(-20, 20, window.samples.shape, np.int16)
        # An echo in the first gate makes a cell, and so runs the second pass too.
        code = np.repeat(self._site.chips, self._site.samples_per_chip)
        window.decoded[:, :, 0] += 10 * np.resize(code, self._site.window_samples)
        window.present[:] = True
        self.run(window)
        if self._site.clean.enabled:
            # That echo was loud enough to be cancelled. Interference makes the other cures run too.
            tone = np.exp(2j * np.pi * np.arange(window.present.shape[1]) / 7)
            window.samples += np.column_stack([100 * tone.real, 100 * tone.imag]).astype(np.int16)
            window.samples[:, 1000:1050] *= 20
            self.run(window)

    def run(self, window: Window) -> tuple[Cells | None, list[Fault]]:
        """The window's cells, or None if no scan is whole, and the faults found in it."""
        site = self._site
        _check_antennas(site, len(window.present), "window")
        verdict = screen(site, window)
        antennas, scans = verdict.choose(np.array(site.array.mask))
        if not scans.any():
            return None, verdict.faults
        cells = self._decode(window, antennas, scans)
        is_echo = np.abs(self._link.beyond_direct(cells)) > DIRECT_SIGNAL_ROOM_CHIPS
        odd = odd_antennas(site, cells, is_echo, own_span(site, window.start_sample))
        if odd:
            others = antennas & ~np.isin(
                np.arange(site.antenna_count), [number for fault in odd for number in fault.antennas]
            )
            cells = self._decode(window, *verdict.choose(others))
        return cells, verdict.faults + odd + interference_faults(site, cells)


class LocateStage:
    """From Level 1 to Level 2."""

    def __init__(self, site: Site) -> None:
        site.require_radar()
        self._site = site
        self._link = Link(site)
        self.imager = Imager(site)

    def warm_up(self) -> None:
        """Compile everything and build the templates now, so that the first live second is not late."""
        self.imager.warm_up()

    def run(self, cells: Cells) -> tuple[Echoes, list[Fault]]:
        """At least one row for every cell, and any slip in phase that the cells show."""
        _check_antennas(self._site, len(cells.antennas_used), "cells")
        site, faults, cells = self._site, [], with_correction_in_force(self._site, cells)
        antennas = cells.antennas_used & np.array(site.array.mask)
        is_echo = self._link.beyond_direct(cells) > _DIRECT_SIGNAL_CHIPS
        if slip := self.imager.phase_slip(cells, antennas, is_echo):
            antennas[slip.members] = False
            detail = f"{slip.step_deg:+.0f} deg"
            faults.append(
                Fault(cells.start_sample, site.integration_samples, tuple(slip.members.tolist()), "phase slip", detail)
            )
        measured_at = site.calibration.measured_at.timestamp() if site.calibration.measured_at else 0
        summary = {
            "antennas_used": antennas.sum(),
            "calibration_from": cells.calibration_from,
            "calibration_verified": 0 < cells.radio_opened_at <= (cells.calibration_from or measured_at) and not slip,
            "doubtful_snr": cells.doubtful_snr,
        }
        return Echoes.from_arrays(summary | self._rows(cells, self.imager.image(cells, antennas), is_echo)), faults

    def _rows(self, cells: Cells, sources: Sources, is_echo: np.ndarray) -> dict[str, Any]:
        site = self._site
        rf_distance, doppler_hz = cells.rf_distance[sources.cell], cells.doppler_shift[sources.cell]
        path_km = np.where(is_echo[sources.cell], self._link.path_km(cells)[sources.cell], np.nan)
        azimuth_deg = compass_deg(sources.azimuth_deg + site.receiver.heading_deg)
        positions = self._link.locate(path_km, azimuth_deg, sources.elevation_deg, doppler_hz)
        found = np.isfinite(azimuth_deg)
        in_view = self.imager.field_of_view.contains(sources.azimuth_deg, sources.elevation_deg)
        conditions = {
            Flag.NO_DIRECTION: ~found,
            Flag.NO_POSITION: found & np.isnan(positions.altitude_km),
            Flag.OUTSIDE_FIELD_OF_VIEW: found & (~in_view | sources.brighter_outside),
            Flag.BELOW_HORIZON: positions.elevation_deg <= 0,
            Flag.POOR_FIT: sources.poor_fit,
            Flag.TIMING_UNLOCKED: np.full(len(found), cells.timing_quality == Timing.UNLOCKED),
            Flag.SIDELOBE: are_sidelobes(site, cells, sources),
            Flag.INTERFERENCE: 10 ** (cells.snr_db[sources.cell] / 10) <= cells.doubtful_snr,
            Flag.AMBIGUOUS_LOBE: sources.ambiguous_lobe,
        }
        flags = np.sum([flag.value * applies for flag, applies in conditions.items()], axis=0)
        return {
            "start_sample": cells.start_sample,
            "scans_used": cells.scans_used,
            "timing_quality": cells.timing_quality,
            "noise": cells.avg_spectra_noise,
            "cleaned": cells.cleaned,
            "time": np.full(len(found), cells.start_sample / site.sample_rate_hz),
            "rf_distance": rf_distance,
            "snr_db": cells.snr_db[sources.cell],
            "doppler_shift": doppler_hz,
            "azimuth": azimuth_deg,
            **positions.columns(),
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
