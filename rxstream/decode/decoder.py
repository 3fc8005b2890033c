"""One integration, in two passes.

The first pass keeps only the summed power of every cell. The second filters again, at just the tiles that hold a
detected cell or a band of noise, and forms cross-spectra there. Neither ever holds all antennas' spectra of a whole map.
"""

from collections.abc import Iterator

import numpy as np

from rxstream.config import Site
from rxstream.config.calibration import Correction
from rxstream.decode.bands import BandCovariance, tiles_of
from rxstream.decode.detection import Detection, detect
from rxstream.decode.doppler import TILE_COLUMNS, DopplerTransform, Filtered
from rxstream.decode.fft import ROW_VALUES
from rxstream.decode.looks import Looks
from rxstream.decode.matched_filter import TILE_GATES, MatchedFilter, Schedule
from rxstream.decode.moments import CellMoments
from rxstream.products import Cells, RangeDopplerMap, Window
from rxstream.timebase import to_datetime


class Decoder:
    """Decodes the windows of one site. It reuses its buffers, so give each thread its own."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._filter = MatchedFilter(site.chips, site.samples_per_chip, site.decode.decimation, site.decode.gates)
        self._doppler = DopplerTransform(site.doppler_bins)
        self.doppler_hz = np.fft.fftfreq(site.doppler_bins, 1 / site.doppler_bins).round()
        self.doppler_hz *= site.sample_rate_hz / site.scan_samples
        self._power_ratio = np.zeros((site.doppler_bins, site.decode.gates), np.float32)

    def decode(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Cells:
        """Decode the antennas and scans that the two boolean arrays choose. Their samples must all be valid."""
        looks = self.looks(window, antennas_used, scan_mask)
        power = self.power_map(looks)
        return self.cells(window, looks, detect(self._site, power, len(looks.antennas) * len(looks.scans)))

    def looks(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Looks:
        """The chosen samples as they are, with the feed correction in force."""
        antennas = np.flatnonzero(antennas_used)
        samples, factors = [window.decoded[antenna] for antenna in antennas], self._correction(window).factors[antennas]
        return Looks(samples, antennas, np.flatnonzero(scan_mask), factors)

    def power_map(self, looks: Looks) -> np.ndarray:
        """The first pass: power as (Doppler bin, gate), summed over the antennas and averaged over the scans."""
        gates, weights = self._site.decode.gates, (np.abs(looks.factors) ** 2 / len(looks.scans)).tolist()
        power = self._doppler.empty_power(gates)
        for index, look in self._filtered(looks, np.arange(self._filter.tile_count), self._filter.every_tile):
            self._doppler.add_power(look, weights[index], power)
        return self._doppler.power_map(power, gates)

    def cells(self, window: Window, looks: Looks, detection: Detection) -> Cells:
        """The second pass: Level 1 of the detected cells."""
        site, antennas, correction = self._site, looks.antennas, self._correction(window)
        self._power_ratio = detection.power_ratio
        bins, gates = np.divmod(detection.cells, site.decode.gates)
        spectra, (clutter, noise) = self._cross_spectra(
            looks, bins, gates, (detection.clutter_gates, detection.noise_gates)
        )
        noise *= 10 ** (-detection.floor_db / 10)
        baselines = np.triu_indices(site.antenna_count, 1)
        return Cells(
            start_sample=window.start_sample,
            scans_used=len(looks.scans),
            scan_mask=np.isin(np.arange(site.decode.scans), looks.scans),
            antennas_used=np.isin(np.arange(site.antenna_count), antennas),
            timing_quality=int(window.timing_quality[antennas].max()),
            radio_opened_at=int(window.opened_at[antennas].max()),
            calibration_from=int(correction.valid_from.timestamp()),
            feed_magnitude=np.array(correction.magnitude),
            feed_phase_deg=np.array(correction.phase_deg),
            snr_threshold_db=detection.threshold_db,
            cells_over_limit=detection.cells_over_limit,
            avg_spectra_noise=complex(np.float32(detection.noise / len(antennas))),
            spectra_noise=noise.diagonal().real.astype(complex),
            xspectra_noise=noise[baselines],
            spectra_clutter_corr=clutter.diagonal().real.astype(complex),
            xspectra_clutter_corr=clutter[baselines],
            doppler_shift=self.doppler_hz[bins],
            rf_distance=site.range_resolution_km * (gates - site.decode.lead_gates),
            snr_db=10 * np.log10(detection.power_ratio[bins, gates] - 1) + np.float32(detection.floor_db),
            floor_db=detection.floor_db,
            doubtful_snr=detection.doubtful_snr,
            **spectra,  # type: ignore[arg-type]
        )

    def last_map(self, start_sample: int) -> RangeDopplerMap:
        """The whole map of the integration that was decoded last."""
        settings = self._site.decode
        return RangeDopplerMap(
            start_sample,
            np.fft.fftshift(self.doppler_hz),
            self._site.range_resolution_km * (np.arange(settings.gates) - settings.lead_gates),
            10 * np.log10(np.maximum(np.fft.fftshift(self._power_ratio, axes=0), np.float32(1e-6))),
        )

    def _correction(self, window: Window) -> Correction:
        return self._site.correction_at(to_datetime(window.start_sample, self._site.sample_rate_hz))

    def _filtered(self, looks: Looks, tiles: np.ndarray, schedule: Schedule) -> Iterator[tuple[int, Filtered]]:
        """Scan by scan, each antenna's place among the looks, and its filtered tiles."""
        scan_samples, lobes = self._site.scan_samples, looks.main_lobes
        lobe_index = np.full((self._filter.tile_count, TILE_COLUMNS), -1)
        if lobes:
            lobe_index.flat[lobes.columns] = np.arange(len(lobes.columns))
        lobe_index = lobe_index[tiles].ravel()
        blocks = np.zeros((0, len(self.doppler_hz), ROW_VALUES), np.float32)
        for scan_index, scan in enumerate(looks.scans.tolist()):
            for index, samples in enumerate(looks.samples):
                read = samples[scan * scan_samples : scan * scan_samples + self._filter.input_samples]
                filtered, gain = self._filter.apply(read, schedule, looks.exact)
                if lobes:
                    blocks = lobes.blocks[index, scan_index].view(np.float32)
                yield index, Filtered(filtered, np.float32(looks.gain / gain), blocks, lobe_index)

    def _cross_spectra(
        self, looks: Looks, bins: np.ndarray, gates: np.ndarray, bands: tuple[range, ...]
    ) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
        """The four arrays of the cells, and the covariances of the clutter's band and the noise's."""
        site = self._site
        tiles = np.unique(np.concatenate([gates // TILE_GATES, *map(tiles_of, bands)]))

        def along_tiles(gate: np.ndarray | int) -> np.ndarray:
            return np.searchsorted(tiles, gate // TILE_GATES) * TILE_GATES + gate % TILE_GATES

        starts = [int(along_tiles(band.start)) for band in bands]
        covariances = [
            BandCovariance(range(start, start + len(band)), site.antenna_count, site.doppler_bins)
            for start, band in zip(starts, bands, strict=True)
        ]
        by_gate = np.argsort(gates, kind="stable")
        cells, moments = (along_tiles(gates[by_gate]), bins[by_gate]), CellMoments(site.antenna_count, len(gates))
        for index, look in self._filtered(looks, tiles, self._filter.schedule(tiles)):
            antenna = looks.antennas[index]
            self._doppler.pick(look, cells, looks.factors[index], moments.look[antenna])
            for covariance in covariances:
                covariance.take(antenna, look)
            if index == len(looks.antennas) - 1:
                if looks.unmix is not None:
                    moments.look[looks.antennas] = looks.unmix @ moments.look[looks.antennas]
                moments.add_look()
                for covariance in covariances:
                    covariance.end_scan()
        used, matrices = np.ix_(looks.antennas, looks.antennas), [covariance.mean() for covariance in covariances]
        for matrix in matrices:
            matrix[used] *= np.outer(looks.factors, looks.factors.conj())
        # The clutter is what lies under each cell, a noise source included. The noise stays free of it.
        if looks.unmix is not None:
            matrices[0][used] = looks.unmix @ matrices[0][used] @ looks.unmix.conj().T
        return moments.spectra(np.argsort(by_gate)), matrices
