"""One integration, in two passes.

The first pass keeps only the summed power of every cell. The second filters again, at just the tiles that hold a
cell above the threshold, and forms cross-spectra there. Neither ever holds all antennas' spectra of a whole map.
"""

import numpy as np

from rxstream.config import Site
from rxstream.decode.doppler import DopplerTransform
from rxstream.decode.matched_filter import TILE_GATES, MatchedFilter
from rxstream.decode.moments import BandCovariance, CellMoments
from rxstream.decode.power_map import PowerMap
from rxstream.decode.threshold import snr_threshold_db
from rxstream.jit import compiled
from rxstream.products import Cells, RangeDopplerMap, Window
from rxstream.timebase import to_datetime


class Decoder:
    """Decodes the windows of one site. It reuses its buffers, so give each thread its own."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._filter = MatchedFilter(site.chips, site.samples_per_chip, site.decode.decimation, site.decode.gates)
        self._doppler = DopplerTransform(self._filter.tile_count, site.doppler_bins)
        self._power = PowerMap(self._doppler, self._filter.tile_count)
        self._doppler_hz = np.fft.fftfreq(site.doppler_bins, 1 / site.doppler_bins).round()
        self._doppler_hz *= site.sample_rate_hz / site.scan_samples
        self._mask = np.array(site.array.mask)
        self._feed_correction = np.ones(site.antenna_count, complex)
        self._power_ratio = np.zeros((site.doppler_bins, site.decode.gates), np.float32)

    def decode(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Cells:
        """Decode the antennas and scans that the two boolean arrays choose. Their samples must all be valid."""
        site, settings = self._site, self._site.decode
        antennas, scans = np.flatnonzero(antennas_used), np.flatnonzero(scan_mask)
        correction = site.correction_at(to_datetime(window.start_sample, site.sample_rate_hz))
        self._feed_correction = correction.factors
        clutter_band, noise_band = (
            BandCovariance(gates, site.antenna_count, site.doppler_bins)
            for gates in (range(settings.clutter_gates), range(settings.gates - settings.noise_gates, settings.gates))
        )
        power = self._power_map(window, antennas, scans, (clutter_band, noise_band))
        noise = self._noise(power)
        self._power_ratio = power / np.float32(noise) if noise > 0 else np.zeros_like(power)
        threshold_db = snr_threshold_db(
            settings.snr_cutoff_db, int(self._mask.sum()) * settings.scans, len(antennas) * len(scans)
        )
        found = np.flatnonzero(self._power_ratio >= np.float32(1 + 10 ** (threshold_db / 10)))
        kept = found
        if len(found) > settings.max_cells:
            kept = np.sort(found[np.argsort(-self._power_ratio.flat[found], kind="stable")[: settings.max_cells]])
        bins, gates = np.divmod(kept, settings.gates)
        spectra_noise, xspectra_noise = noise_band.mean(self._feed_correction)
        spectra_clutter, xspectra_clutter = clutter_band.mean(self._feed_correction)
        return Cells(
            start_sample=window.start_sample,
            scans_used=len(scans),
            scan_mask=scan_mask,
            antennas_used=antennas_used,
            timing_quality=int(window.timing_quality[antennas].max()),
            radio_opened_at=int(window.opened_at[antennas].max()),
            calibration_from=int(correction.valid_from.timestamp()),
            feed_magnitude=np.array(correction.magnitude),
            feed_phase_deg=np.array(correction.phase_deg),
            snr_threshold_db=threshold_db,
            cells_over_limit=len(found) - len(kept),
            avg_spectra_noise=complex(np.float32(noise / len(antennas))),
            spectra_noise=spectra_noise,
            xspectra_noise=xspectra_noise,
            spectra_clutter_corr=spectra_clutter,
            xspectra_clutter_corr=xspectra_clutter,
            doppler_shift=self._doppler_hz[bins],
            rf_distance=site.range_resolution_km * (gates - settings.lead_gates),
            snr_db=10 * np.log10(self._power_ratio[bins, gates] - 1),
            **self._cell_spectra(window, antennas, scans, bins, gates),  # type: ignore[arg-type]
        )

    def last_map(self, start_sample: int) -> RangeDopplerMap:
        """The whole map of the integration that was decoded last."""
        settings = self._site.decode
        return RangeDopplerMap(
            start_sample,
            np.fft.fftshift(self._doppler_hz),
            self._site.range_resolution_km * (np.arange(settings.gates) - settings.lead_gates),
            10 * np.log10(np.maximum(np.fft.fftshift(self._power_ratio, axes=0), np.float32(1e-6))),
        )

    def _filter_scan(self, window: Window, antenna: int, scan: int, tiles: np.ndarray) -> None:
        start = scan * self._site.scan_samples
        self._filter.apply(window.decoded[antenna, start:][: self._filter.input_samples], tiles, self._doppler.filtered)

    def _power_map(
        self, window: Window, antennas: np.ndarray, scans: np.ndarray, bands: tuple[BandCovariance, ...]
    ) -> np.ndarray:
        """Corrected power, summed over antennas and averaged over scans, as (Doppler bin, gate)."""
        tiles = np.arange(self._filter.tile_count)
        weights = (np.abs(self._feed_correction) ** 2 / len(scans)).astype(np.float32)
        for scan in scans:
            for antenna in antennas:
                self._filter_scan(window, antenna, scan, tiles)
                for band in bands:
                    band.take(antenna, self._doppler.filtered)
                self._power.add(weights[antenna])
            for band in bands:
                band.end_scan()
        return self._power.take(self._site.decode.gates)

    def _noise(self, power: np.ndarray) -> float:
        if self._site.decode.noise == "median":
            return float(np.median(power))
        # ICEBEAR leaves the very last gate out; so do we, to keep the same cells at the edge of the threshold.
        return float(power[:, -self._site.decode.noise_gates : -1].mean(dtype=np.float64))

    def _cell_spectra(
        self, window: Window, antennas: np.ndarray, scans: np.ndarray, bins: np.ndarray, gates: np.ndarray
    ) -> dict[str, np.ndarray]:
        tiles, tile_of_cell = np.unique(gates // TILE_GATES, return_inverse=True)
        positions = (tile_of_cell * self._site.doppler_bins + bins) * TILE_GATES + gates % TILE_GATES
        by_position = np.argsort(positions)
        positions = positions[by_position]
        corrections = list(self._feed_correction.astype(np.complex64))
        moments = CellMoments(self._site.antenna_count, len(positions))
        for scan in scans:
            for antenna in antennas if len(tiles) else ():
                self._filter_scan(window, antenna, scan, tiles)
                for first, spectra in self._doppler.batches(len(tiles)):
                    _pick_cells(spectra, first, positions, corrections[antenna], moments.look[antenna])
            moments.add_look()
        return moments.spectra(np.argsort(by_position))


@compiled
def _pick_cells(
    spectra: np.ndarray, first_tile: int, positions: np.ndarray, correction: np.complex64, out: np.ndarray
) -> None:
    flat, start = spectra.reshape(-1), first_tile * spectra.shape[1] * spectra.shape[2]
    for cell in range(np.searchsorted(positions, start), np.searchsorted(positions, start + flat.size)):
        out[cell] = flat[positions[cell] - start] * correction
