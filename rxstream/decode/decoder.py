"""One integration, in two passes.

The first pass keeps only the summed power of every cell. The second filters again, at just the tiles that hold a
detected cell, and forms cross-spectra there. Neither ever holds all antennas' spectra of a whole map.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rxstream.config import Site
from rxstream.config.calibration import Correction
from rxstream.decode.bands import Bands
from rxstream.decode.detection import Detection, detect, usual_bands
from rxstream.decode.doppler import TILE_COLUMNS, DopplerTransform, Filtered
from rxstream.decode.fft import ROW_VALUES
from rxstream.decode.looks import Looks
from rxstream.decode.matched_filter import TILE_GATES, MatchedFilter, Schedule, along_tiles
from rxstream.decode.moments import CellMoments
from rxstream.products import Cells, RangeDopplerMap, Window
from rxstream.timebase import to_datetime


class FirstPass(NamedTuple):
    """``power`` is (Doppler bin, gate), summed over the antennas and averaged over the scans."""

    looks: Looks
    power: np.ndarray
    #: The covariance of each of the usual bands of gates, before the feed corrections.
    bands: dict[range, np.ndarray]
    #: For each look, scan by scan, as ``MatchedFilter.apply`` takes it.
    int16_gains: list[float | None]


class Decoder:
    """Decodes the windows of one site. It reuses its buffers, so give each thread its own."""

    def __init__(self, site: Site) -> None:
        site.require_code()
        self._site = site
        self._filter = MatchedFilter(site.chips, site.samples_per_chip, site.decode.decimation, site.decode.gates)
        self._doppler = DopplerTransform(site.doppler_bins)
        self.doppler_hz = np.fft.fftfreq(site.doppler_bins, 1 / site.doppler_bins).round()
        self.doppler_hz *= site.sample_rate_hz / site.scan_samples
        self._power_ratio = np.zeros((site.doppler_bins, site.decode.gates), np.float32)

    def decode(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Cells:
        """Decode the antennas and scans that the two boolean arrays choose. Their samples must all be valid."""
        looks = self.looks(window, antennas_used, scan_mask)
        first = self.first_pass(looks)
        return self.cells(window, first, detect(self._site, first.power, len(looks.antennas) * len(looks.scans)))

    def looks(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Looks:
        """The chosen samples as they are, with the feed correction in force."""
        antennas = np.flatnonzero(antennas_used)
        samples, factors = [window.decoded[antenna] for antenna in antennas], self._correction(window).factors[antennas]
        return Looks(samples, antennas, np.flatnonzero(scan_mask), factors)

    def first_pass(self, looks: Looks) -> FirstPass:
        site, weights = self._site, (np.abs(looks.factors) ** 2 / len(looks.scans)).tolist()
        gains = [self._filter.int16_gain(samples, looks.exact) for _, samples in self._scans(looks)]
        tiles, power = np.arange(self._filter.tile_count), self._doppler.empty_power(site.decode.gates)
        bands = Bands(usual_bands(site), tiles, len(looks.antennas), site.doppler_bins)
        for index, look in self._filtered(looks, gains, tiles, self._filter.every_tile):
            self._doppler.add_power(look, weights[index], power)
            bands.take(index, look)
        return FirstPass(looks, self._doppler.power_map(power, site.decode.gates), bands.covariances(), gains)

    def cells(self, window: Window, first: FirstPass, detection: Detection) -> Cells:
        """The second pass: Level 1 of the detected cells."""
        site, looks, antennas = self._site, first.looks, first.looks.antennas
        self._power_ratio, correction = detection.power_ratio, self._correction(window)
        bins, gates = np.divmod(detection.cells, site.decode.gates)
        moved = [band for band in (detection.clutter_gates, detection.noise_gates) if band not in first.bands]
        spectra, bands = self._cross_spectra(first, bins, gates, moved)
        used, corrections = np.ix_(antennas, antennas), np.outer(looks.factors, looks.factors.conj())
        clutter, noise = np.zeros((2, site.antenna_count, site.antenna_count), complex)
        noise[used] = (first.bands | bands)[detection.noise_gates] * corrections * 10 ** (-detection.floor_db / 10)
        clutter[used] = (first.bands | bands)[detection.clutter_gates] * corrections
        # The clutter is what lies under each cell, a noise source included. The noise stays free of it.
        if looks.unmix is not None:
            clutter[used] = looks.unmix @ clutter[used] @ looks.unmix.conj().T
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

    def _scans(self, looks: Looks) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """Scan by scan: the places of the antenna and of the scan among the looks, and the samples from its start."""
        for scan_index, start in enumerate((looks.scans * self._site.scan_samples).tolist()):
            for index, samples in enumerate(looks.samples):
                yield (index, scan_index), samples[start:]

    def _filtered(
        self, looks: Looks, int16_gains: Sequence[float | None], tiles: np.ndarray, schedule: Schedule
    ) -> Iterator[tuple[int, Filtered]]:
        """Scan by scan, each antenna's place among the looks, and its filtered tiles."""
        lobes, lobe_index = looks.main_lobes, np.full((self._filter.tile_count, TILE_COLUMNS), -1)
        if lobes:
            lobe_index.flat[lobes.columns] = np.arange(len(lobes.columns))
        lobe_index, no_lobes = lobe_index[tiles].ravel(), np.zeros((0, len(self.doppler_hz), ROW_VALUES), np.float32)
        for (place, samples), gain in zip(self._scans(looks), int16_gains, strict=True):
            blocks = lobes.blocks[place].view(np.float32) if lobes else no_lobes
            filtered = self._filter.apply(samples, schedule, gain)
            yield place[0], Filtered(filtered, looks.gain / (gain or 1), blocks, lobe_index)

    def _cross_spectra(
        self, first: FirstPass, bins: np.ndarray, gates: np.ndarray, moved_bands: list[range]
    ) -> tuple[dict[str, np.ndarray], dict[range, np.ndarray]]:
        """The four arrays of the cells, and the covariances of more bands."""
        site, looks = self._site, first.looks
        tiles = np.unique(np.concatenate([gates, *moved_bands]) // TILE_GATES)
        bands = Bands(moved_bands, tiles, len(looks.antennas), site.doppler_bins)
        by_gate = np.argsort(gates, kind="stable")
        cells, moments = (
            (along_tiles(tiles, gates[by_gate]), bins[by_gate]),
            CellMoments(site.antenna_count, len(gates)),
        )
        filtered = self._filtered(looks, first.int16_gains, tiles, self._filter.schedule(tiles))
        for index, look in filtered if len(tiles) else ():
            self._doppler.pick(look, cells, looks.factors[index], moments.look[looks.antennas[index]])
            bands.take(index, look)
            if index == len(looks.antennas) - 1:
                if looks.unmix is not None:
                    moments.look[looks.antennas] = looks.unmix @ moments.look[looks.antennas]
                moments.add_look()
        return moments.spectra(by_gate), bands.covariances()
