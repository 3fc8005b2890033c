"""Skies of interference and self-clutter over eight weak echoes, and the score of what the chain makes of them.

It shares no code with the receiver or the simulator. Echoes are plane waves of the transmitted waveform, delayed by
fractions of a sample in the frequency domain, and passed through a radio's filter of which the receiver is not told.
"""

from dataclasses import dataclass, field

import numpy as np
import pymap3d
import scipy.fft

from rxstream import Timing, Window
from tests.support.sites import START_S

OVERSAMPLING = 4
NOISE_COUNTS = 60


def smoothed_chips(site):
    """ICEBEAR's shaping: a centred mean of nine eighths of a chip, at four times the receiver's rate."""
    steps = np.repeat(site.chips, OVERSAMPLING * site.samples_per_chip).astype(float)
    reach = OVERSAMPLING * site.samples_per_chip // 2
    return np.mean([np.roll(steps, shift) for shift in range(-reach, reach + 1)], axis=0)


@dataclass
class Target:
    """Where rows belong. ``gate`` may be a fraction; ``reach`` is how far its rows may lie in gates and in Doppler."""

    gate: float
    doppler_hz: float
    azimuth_deg: float
    elevation_deg: float
    reach: tuple[float, float] = (3.5, np.inf)


@dataclass
class Score:
    found: int = 0
    false_rows: int = 0
    snr_db: list = field(default_factory=list)
    noise_db: list = field(default_factory=list)
    cells: list = field(default_factory=list)
    echoes: list = field(default_factory=list)
    faults: list = field(default_factory=list)
    #: Of the valid rows at strong echoes, against the nearest in range.
    elevation_errors_deg: list = field(default_factory=list)

    @property
    def kinds(self):
        """For each integration, the kinds of its interferers."""
        return [sorted(found.kind.words for found in cells.interferers) for cells in self.cells]


class HardSky:
    """One integration. Powers are in dB: of one cell for echoes, and over the whole band's noise for interference."""

    def __init__(self, site, second, seed=0, waveform=None, weak_db=8):
        self.site, self.rng = site, np.random.default_rng([seed, second])
        self._scene_rng = np.random.default_rng(seed)
        self.window = Window.empty(site, (START_S + second) * site.sample_rate_hz)
        count = self.window.present.shape[1]
        self._samples = self.window.first_sample - START_S * site.sample_rate_hz + np.arange(count)
        self.time_s = self._samples / site.sample_rate_hz
        self.voltages = self._noise(site.antenna_count, count)
        self._spectrum = self._received(smoothed_chips(site) if waveform is None else waveform)
        self.weak, self.strong = [], []
        for index in range(8 if weak_db is not None else 0):
            # Clear of the storm and of the noise gates, between gates and between bins.
            share = (0.2, 0.23, 0.26, 0.29, 0.62, 0.68, 0.74, 0.8)[index]
            gate = int(share * site.decode.gates) + self._scene_rng.uniform(0.2, 0.8)
            bins = int(site.doppler_bins * self._scene_rng.uniform(-0.2, 0.2)) + self._scene_rng.uniform(0.2, 0.4)
            direction = self._scene_rng.uniform(-35, 35), self._scene_rng.uniform(6, 18)
            self.weak.append(Target(gate, bins * self.bin_hz, *direction, reach=(3.5, 2.5 * self.bin_hz)))
            self._add_echo(self.weak[-1], weak_db)

    @property
    def bin_hz(self):
        return self.site.sample_rate_hz / self.site.scan_samples

    def carrier(self, power_db, offset_hz, azimuth_deg=20, drift_hz_s=0, keyed_s=None):
        wave = np.exp(2j * np.pi * (offset_hz + drift_hz_s / 2 * self.time_s) * self.time_s)
        self._add_wave(wave * (self.time_s % (2 * keyed_s) < keyed_s if keyed_s else 1), power_db, azimuth_deg)

    def offsets(self, power_db, antennas=slice(None)):
        phasors = np.exp(2j * np.pi * self._scene_rng.random(self.site.antenna_count))
        self.voltages[antennas] += 10 ** (power_db / 20) * phasors[antennas, None]

    def sparks(self, power_db, rate_hz=120, length_s=3e-4, azimuth_deg=-100):
        self._add_wave(self._noise(len(self.time_s)) * (self.time_s % (1 / rate_hz) < length_s), power_db, azimuth_deg)

    def lightning(self, power_db, count=2, length_s=2e-3, azimuth_deg=140):
        since_s = self.time_s - self.rng.uniform(self.time_s[0], self.time_s[-1] - length_s, (count, 1))
        is_on = ((since_s >= 0) & (since_s < length_s)).any(axis=0)
        self._add_wave(self._noise(len(self.time_s)) * is_on, power_db, azimuth_deg)

    def noise_source(self, power_db, azimuth_deg=60):
        self._add_wave(self._noise(len(self.time_s)), power_db, azimuth_deg)

    def echo(self, snr_db, doppler_hz=43, decay_s=None, gate_share=0.45, waveform=None):
        """Steady, or a meteor that starts in the integration. With another waveform, its rows belong nowhere."""
        target = Target(int(gate_share * self.site.decode.gates) + 0.37, doppler_hz, 12, 11)
        since_s = self.time_s - self.time_s[len(self.time_s) * 3 // 11]
        envelope = np.exp(-np.maximum(since_s, 0) / decay_s) * (since_s >= 0) if decay_s else 1
        self._add_echo(target, snr_db, envelope, None if waveform is None else self._received(waveform))
        self.strong += [target] if waveform is None else []

    def direct(self, snr_db):
        site = self.site
        ends = ((place.latitude_deg, place.longitude_deg, 0) for place in (site.transmitter, site.receiver))
        bearing_deg, _, path_m = pymap3d.geodetic2aer(*next(ends), *next(ends))
        gate = site.decode.lead_gates + path_m / 1000 / site.gate_km
        self._add_echo(Target(gate, 0, bearing_deg - site.receiver.heading_deg, 0), snr_db)

    def storm(self, snr_db, gates, first_gate, width_hz=60, mean_hz=30, gate_deg=0.475):
        """A fading scatterer in each gate, along an arc that turns by ``gate_deg`` of azimuth a gate.

        Each alone would have this SNR at the peak of its spectrum.
        """
        site = self.site
        frequencies_hz = np.fft.fftfreq(scipy.fft.next_fast_len(len(self.time_s)), 1 / site.sample_rate_hz)
        lit = np.flatnonzero(np.abs(frequencies_hz - mean_hz) < 5 * width_hz)
        shape = np.exp(-0.25 * ((frequencies_hz[lit] - mean_hz) / width_hz) ** 2)
        shape /= np.sqrt((shape**2).sum())
        total_db = snr_db + 10 * np.log10(np.sqrt(2 * np.pi) * width_hz / self.bin_hz)
        spectrum = np.zeros(len(frequencies_hz), np.complex64)
        targets, waves = [], []
        for index in range(gates):
            along = index / gates
            gate = first_gate + index + self._scene_rng.uniform(-0.5, 0.5)
            targets.append(Target(gate, mean_hz, -38 + gate_deg * index % 76, 14 - 6 * along * (gate_deg > 0)))
            spectrum[lit] = shape * self._noise(len(lit))
            fading = scipy.fft.ifft(spectrum, norm="forward")[: len(self.time_s)]
            waves.append(fading * self._delayed(targets[-1].gate, total_db, self._spectrum))
            if len(waves) == 32 or index == gates - 1:
                fronts = np.array([self._front(one.azimuth_deg, one.elevation_deg) for one in targets[-len(waves) :]])
                self.voltages += fronts.T @ np.array(waves)
                waves = []
        self.strong += targets

    def finished(self):
        """The window, as the feeds and the converter give it."""
        array = self.site.array
        feeds = np.array(array.feed_magnitude) * np.exp(-1j * np.radians(array.feed_phase_deg))
        counts = (self.voltages * (NOISE_COUNTS * feeds / np.mean(array.feed_magnitude))[:, None]).astype(np.complex64)
        self.window.samples[:] = np.rint(counts[..., None].view(np.float32)).clip(-32767, 32767)
        self.window.present[:], self.window.timing_quality[:] = True, Timing.LOCKED
        return self.window

    @property
    def true_noise(self):
        """Of one antenna in one cell."""
        return self.site.scan_samples * (NOISE_COUNTS / np.mean(self.site.array.feed_magnitude)) ** 2

    def gates_of(self, rows):
        return rows.rf_distance / self.site.range_resolution_km + self.site.decode.lead_gates

    def add_score(self, stages, score):
        """A weak echo is found if a valid row has its gate, Doppler shift and direction. Any valid row that lies at no
        echo is false.
        """
        cells, faults = stages[0].run(self.finished())
        echoes, slips = stages[1].run(cells)
        is_true = np.zeros(len(echoes), bool)
        for target in self.weak + self.strong:
            is_near = (np.abs(self.gates_of(echoes) - target.gate) <= target.reach[0]) & (
                np.abs(echoes.doppler_shift - target.doppler_hz) <= target.reach[1]
            )
            is_true |= is_near
            if target in self.weak:
                azimuth_deg = (echoes.azimuth - self.site.receiver.heading_deg - target.azimuth_deg + 180) % 360 - 180
                is_placed = (np.abs(azimuth_deg) < 1.5) & (np.abs(echoes.raw_elevation - target.elevation_deg) < 3)
                rows = is_near & is_placed & (echoes.valid == 1)
                score.found += int(rows.any())
                score.snr_db.append(echoes.snr_db[rows].max() if rows.any() else np.nan)
        if self.strong:
            gates, elevations_deg = np.array([(one.gate, one.elevation_deg) for one in self.strong]).T
            apart = np.abs(self.gates_of(echoes)[:, None] - gates)
            rows = (apart.min(axis=1, initial=np.inf) < 2) & (echoes.valid == 1)
            score.elevation_errors_deg += list(echoes.raw_elevation[rows] - elevations_deg[apart[rows].argmin(axis=1)])
        score.false_rows += int(np.count_nonzero(~is_true & (echoes.valid == 1)))
        score.noise_db.append(10 * np.log10(cells.avg_spectra_noise.real / self.true_noise))
        score.cells.append(cells)
        score.echoes.append(echoes)
        score.faults += faults + slips

    def _noise(self, *shape):
        return self.rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)

    def _front(self, azimuth_deg, elevation_deg):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        towards = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
        return np.exp(2j * np.pi / self.site.wavelength_m * self.site.array.positions_m @ towards).astype(np.complex64)

    def _add_wave(self, wave, power_db, azimuth_deg):
        self.voltages += np.outer(self._front(azimuth_deg, 0), (10 ** (power_db / 20) * wave).astype(np.complex64))

    def _received(self, waveform):
        """The spectrum after a filter that is flat to 0.4 of the sample rate, and falls to nothing at 0.6."""
        cycles = np.abs(np.fft.fftfreq(len(waveform), 1 / OVERSAMPLING))
        spectrum = np.fft.fft(waveform.real) * np.cos(np.pi / 2 * np.clip((cycles - 0.4) / 0.2, 0, 1)) ** 2
        # Scaled so that an echo on a gate has its SNR in that gate.
        code = np.repeat(self.site.chips, self.site.samples_per_chip)
        own = np.sign(waveform.real[OVERSAMPLING - 1 :: OVERSAMPLING])
        sampled = np.fft.ifft(spectrum).real[OVERSAMPLING // 2 :: OVERSAMPLING]
        return (spectrum * np.sqrt(len(code)) / (sampled @ own)).astype(np.complex64)

    def _delayed(self, gate, snr_db, spectrum):
        delay = (gate - self.site.decode.lead_gates) * OVERSAMPLING - (OVERSAMPLING - 1) / 2
        shifted = spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(len(spectrum)) * delay).astype(np.complex64)
        period = scipy.fft.ifft(shifted).real[::OVERSAMPLING] * np.float32(10 ** (snr_db / 20))
        return period[self._samples % len(period)]

    def _add_echo(self, target, snr_db, envelope=1, spectrum=None):
        wave = self._delayed(target.gate, snr_db, self._spectrum if spectrum is None else spectrum)
        wave = wave * envelope * np.exp(2j * np.pi * target.doppler_hz * self.time_s)
        self.voltages += np.outer(self._front(target.azimuth_deg, target.elevation_deg), wave.astype(np.complex64))


def score_sky(site, stages, spoil, seconds=3, **options):
    """``spoil`` takes a ``HardSky`` and adds to it."""
    score = Score()
    for second in range(seconds):
        sky = HardSky(site, second, **options)
        spoil(sky)
        sky.add_score(stages, score)
    return score
