"""Feed corrections from one signal fed to all inputs: a CW tone anywhere in the band, or noise."""

from collections.abc import Iterable

import numpy as np
import scipy.fft

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.timebase import to_datetime
from rxstream_tools.calibrate.solution import Solution
from rxstream_tools.calibrate.voltages import Voltages

_MOST_CHANNELS = 512
#: Transforms in an integration. With fewer, noise alone may look coherent.
_FEWEST_BLOCKS = 32
#: The signal must be as strong as the noise in its channels, so that no star or usual echo can pass for it.
_LEAST_COHERENCE = 0.5
#: An input with under this share of the usual antenna's SNR, and under the noise, is not connected.
_DEAF_SHARE = 0.05
#: The radios' own DC offsets cannot be told from a tone on the carrier. This much of the noise is allowed for them.
_OFFSET_ALLOWANCE = 0.1


class _Sums:
    """Products of voltages over the channels that hold the signal, and how steady their phases are."""

    def __init__(self, count: int) -> None:
        self.start_sample: int | None = None
        self.products, self.phasors = np.zeros((2, count, count), complex)
        #: ``exposure`` is ``blocks`` times the signal's level, which may change while a radio is away.
        self.blocks, self.exposure, self.integrations = np.zeros((3, count, count))
        self.looks = np.zeros(count)
        self.by_frequency: dict[float, float] = {}

    def add(self, start_sample: int, channels: np.ndarray, blocks: np.ndarray, frequencies_hz: np.ndarray) -> None:
        """``channels`` is (channel, antenna, antenna), summed over ``blocks`` transforms."""
        self.start_sample = start_sample if self.start_sample is None else self.start_sample
        total = channels.sum(axis=0)
        known = np.triu(blocks * np.abs(self.products) > 0, 1)
        earlier = np.abs(self.products[known]) / self.exposure[known]
        level = earlier @ np.abs(total[known]) / (earlier**2 @ blocks[known]) if known.any() else 1
        self.exposure += blocks * level
        self.products += total
        self.blocks += blocks
        self.phasors += np.exp(1j * np.angle(total)) * (blocks > 0)
        self.integrations += blocks > 0
        self.looks += blocks.diagonal() * len(channels)
        for frequency_hz, power in zip(frequencies_hz.tolist(), np.einsum("kii->k", channels).real, strict=True):
            self.by_frequency[frequency_hz] = self.by_frequency.get(frequency_hz, 0) + power


def solve_tone(site: Site, integrations: Iterable[Voltages], max_error_deg: float) -> Solution:
    """Raises ``UserError`` if the inputs share no strong, steady signal."""
    size = max(1, min(_MOST_CHANNELS, site.integration_samples // (2 * _FEWEST_BLOCKS)))
    in_band, on_carrier = _Sums(site.antenna_count), _Sums(site.antenna_count)
    for voltages in integrations:
        _add(site, voltages, size, in_band, on_carrier)
    sums = in_band if in_band.looks.any() else on_carrier
    if sums.start_sample is None:
        raise UserError(
            "tone: no signal common to the inputs is as strong as the noise in any channel of "
            f"{site.sample_rate_hz / size:.0f} Hz; check the generator's frequency and the splitter, or raise its level"
        )
    recorded = sums.looks > 0
    pairs = np.ix_(recorded, recorded)
    gains, snr = np.full(len(recorded), np.nan, complex), np.zeros(len(recorded))
    gains[recorded], snr[recorded] = _common_signal(sums.products[pairs], sums.exposure[pairs])
    measured = snr > min(1, _DEAF_SHARE * np.median(snr[recorded]))
    gains[~measured] = np.nan
    snr, looks = np.where(measured, snr, np.nan), np.where(measured, sums.looks, np.nan)
    variance = (1 + 1 / np.nansum(snr)) / (2 * snr * looks)
    if sums is on_carrier:
        variance += _OFFSET_ALLOWANCE**2 / (2 * snr * size)
    errors_deg = _phase_errors_deg(sums, measured, variance, max_error_deg)
    notes = _notes(site, sums, sums is on_carrier, float(np.nanmedian(snr)), size)
    if deaf := np.flatnonzero(recorded & ~measured).tolist():
        notes.append(f"These inputs do not have the signal, so check their cables: {', '.join(map(str, deaf))}.")
    start = to_datetime(sums.start_sample, site.sample_rate_hz)
    return Solution.from_gains(site, "tone", start, gains, errors_deg, np.sqrt(variance), notes)


def _add(site: Site, voltages: Voltages, size: int, in_band: _Sums, on_carrier: _Sums) -> None:
    count, length = site.antenna_count, site.integration_samples // size * size
    whole = voltages.good[:, :length].reshape(count, -1, size).all(axis=2)
    whole &= whole.sum(axis=1, keepdims=True) >= _FEWEST_BLOCKS
    present, blocks = whole.any(axis=1), whole.astype(float) @ whole.T
    if present.sum() < 2:
        return
    spectra = scipy.fft.fft(voltages.values[:, :length].reshape(count, -1, size) * whole[..., None], norm="ortho")
    # Double precision, since a strong tone leaves the noise in the last digits of a product.
    spectra = np.ascontiguousarray(spectra.transpose(2, 0, 1), complex)
    with_offsets = spectra[:1] @ spectra[0].conj().T
    spectra[0] -= whole * spectra[0].sum(axis=1, keepdims=True) / np.maximum(whole.sum(axis=1, keepdims=True), 1)
    products = spectra @ spectra.conj().transpose(0, 2, 1)
    frequencies_hz = scipy.fft.fftfreq(size, 1 / site.sample_rate_hz)
    for sums, channels in ((in_band, products), (on_carrier, with_offsets)):
        if len(chosen := np.flatnonzero(_coherence(channels, blocks, present) >= _LEAST_COHERENCE)):
            sums.add(voltages.start_sample, channels[chosen], blocks, frequencies_hz[chosen])


def _coherence(channels: np.ndarray, blocks: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Of the median baseline in each channel, so that a few loose cables do not hide the signal."""
    means = channels / np.maximum(blocks, 1)
    rms = np.sqrt(np.maximum(np.einsum("kii->ki", means).real, 1e-60))
    first, second = np.nonzero(np.triu(np.outer(present, present), 1))
    return np.median(np.abs(means[:, first, second]) / (rms[:, first] * rms[:, second]), axis=1)


def _common_signal(products: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's voltage of it, and its SNR. They come from the baselines, so unequal noise does not bias them."""
    means = products / np.where(exposure > 0, exposure, 1)
    rms = np.sqrt(means.diagonal().real)
    matrix, unknown = means / np.outer(rms, rms), np.eye(len(rms), dtype=bool) | (exposure == 0)
    for _ in range(200):
        values, vectors = np.linalg.eigh(matrix)
        shares = vectors[:, -1] * np.sqrt(values[-1])
        matrix[unknown] = np.outer(shares, shares.conj())[unknown]
    return shares * rms, np.abs(shares) ** 2 / np.maximum(1 - np.abs(shares) ** 2, 1e-12)


def _phase_errors_deg(sums: _Sums, measured: np.ndarray, variance: np.ndarray, max_error_deg: float) -> np.ndarray:
    """From the first antenna: by the noise, or by the scatter between integrations if that is more."""
    first = int(measured.argmax())
    counts = np.maximum(sums.integrations[first], 1)
    steadiness = np.where(measured & (counts > 1), np.abs(sums.phasors[first]) / counts, 1)
    scatter = 2 * np.log(1 / np.clip(steadiness, 1e-3, 1))
    variance = np.where(np.arange(len(measured)) == first, 0, variance + variance[first])
    wander_deg = np.degrees(np.sqrt(np.maximum(scatter - 4 * np.nan_to_num(variance) * counts, 0)))
    if wander_deg.max() > max_error_deg:
        raise UserError(
            f"tone: the phase between antennas {first} and {wander_deg.argmax()} wanders by {wander_deg.max():.1f} "
            f"degrees, over the limit of {max_error_deg:g} (--max-error-deg); check the cables and the 10 MHz reference"
        )
    errors_deg = np.degrees(np.sqrt(np.maximum(variance, scatter / np.maximum(counts - 1, 1))))
    if np.nanmax(errors_deg) > max_error_deg:
        raise UserError(
            f"tone: the phase of antenna {np.nanargmax(errors_deg)} is uncertain by {np.nanmax(errors_deg):.2g} "
            f"degrees, over the limit of {max_error_deg:g} (--max-error-deg); raise the level, or record for longer"
        )
    return errors_deg


def _notes(site: Site, sums: _Sums, is_on_carrier: bool, snr: float, size: int) -> list[str]:
    channel_hz, powers = site.sample_rate_hz / size, sums.by_frequency
    peak_hz = max(powers, key=powers.__getitem__)
    is_cw = powers[peak_hz] > 0.3 * sum(powers.values())
    signal = f"a tone near {peak_hz:+.0f} Hz" if is_cw else f"noise over {len(powers) * channel_hz / 1000:.3g} kHz"
    notes = [
        f"From {sums.blocks.max() * size / site.sample_rate_hz:.1f} s of {signal}, at {10 * np.log10(snr):.1f} dB "
        "over the noise in its channels. Phase errors count from the first antenna.",
        "It cannot see the antennas, nor anything else before the injection point. "
        "Any imbalance of the splitter and its cables is taken for the feeds'.",
    ]
    if is_on_carrier:
        notes.append(
            "The signal is on the carrier, where the radios' DC offsets add to it or pass for it: tune 1 kHz off."
        )
    return notes
