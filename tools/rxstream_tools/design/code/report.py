"""What ``rxstream code`` prints and draws."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rxstream_tools.design.code.measures import Spectrum, ambiguity, autocorrelation
from rxstream_tools.design.code.sources import CodeSource
from rxstream_tools.design.code.waveform import Waveform
from rxstream_tools.output import BLUE, ORANGE, decibels, table

#: The ITU's definition of occupied bandwidth.
_OCCUPIED_SHARE = 0.99
_MOST_POINTS = 400
_CHIPS_DRAWN = 30


class CodeSurvey:
    def __init__(self, source: CodeSource, waveform: Waveform, band_hz: float, doppler_bins: int) -> None:
        self._waveform = waveform
        self._sidelobes = autocorrelation(source.chips)[1:] ** 2
        self._ambiguity = ambiguity(source.chips, doppler_bins)
        self._spectrum = Spectrum(waveform)
        self._bin_hz = waveform.chip_rate_hz / source.chips.size
        self.result: dict[str, Any] = {
            "source": source.name,
            "seed": source.seed,
            "length": source.chips.size,
            "chip_rate_hz": waveform.chip_rate_hz,
            "period_s": 1 / self._bin_hz,
            "peak_sidelobe_db": decibels(self._sidelobes.max()),
            "rms_sidelobe_db": decibels(self._sidelobes.mean()),
            "ambiguity_doppler_hz": len(self._ambiguity.near_peak) // 2 * self._bin_hz,
            "ambiguity_peak_sidelobe_db": decibels(self._ambiguity.peak_sidelobe),
            "waveform_rate_hz": waveform.rate_hz,
            "samples_per_chip": waveform.samples_per_chip,
            "smoothing_samples": waveform.smoothing_samples,
            "occupied_bandwidth_hz": self._spectrum.occupied_hz(_OCCUPIED_SHARE),
            "band_hz": band_hz,
            "outside_band_db": decibels(self._spectrum.share_outside(band_hz)),
            "same_as_file": source.waveform_content and source.waveform_content == waveform.file_content(),
        }

    def paragraphs(self) -> list[str]:
        lines = [
            ("Code", "{source}"),
            ("Chips", "{length} at {chip_rate_hz:.10g} a second, repeating every {period_s:g} s"),
            ("Peak sidelobe", "{peak_sidelobe_db:.1f} dB"),
            ("RMS sidelobe", "{rms_sidelobe_db:.1f} dB"),
            ("Peak within ±{ambiguity_doppler_hz:g} Hz", "{ambiguity_peak_sidelobe_db:.1f} dB"),
            ("Waveform", "{waveform_rate_hz:.10g} samples a second, running mean of {smoothing_samples}"),
            (f"Bandwidth ({_OCCUPIED_SHARE:.0%})", "{occupied_bandwidth_hz:.0f} Hz"),
            ("Power outside {band_hz:.10g} Hz", "{outside_band_db:.1f} dB"),
        ]
        if (same := self.result["same_as_file"]) is not None:
            lines.append(("Made again from its chips", "the same, byte for byte" if same else "differs from the file"))
        paragraphs = [table(([text.format(**self.result) for text in line] for line in lines), "<<")]
        if self.result["seed"] is not None:
            keys = "[code]\nseed = {seed}\nlength = {length}\nchip_rate_hz = {chip_rate_hz:.10g}"
            paragraphs.append(keys.format(**self.result))
        return paragraphs

    def figure(self) -> Figure:
        figure = Figure(figsize=(10, 6.5), layout="constrained")
        draws = (self._draw_sidelobes, self._draw_ambiguity, self._draw_waveform, self._draw_spectrum)
        for draw, axes in zip(draws, figure.subplots(2, 2).flat, strict=True):
            draw(axes)
        figure.suptitle("{source}: {length} chips".format(**self.result), parse_math=False)
        return figure

    def _draw_sidelobes(self, axes: Axes) -> None:
        starts = _group_starts(self._sidelobes.size)
        peak_db, rms_db = self.result["peak_sidelobe_db"], self.result["rms_sidelobe_db"]
        highest_db = decibels(np.maximum.reduceat(self._sidelobes, starts))
        axes.plot(starts + 1, highest_db, ".", color=BLUE, label=f"local peaks, up to {peak_db:.1f} dB")
        axes.axhline(rms_db, color=ORANGE, linestyle="--", label=f"rms, {rms_db:.1f} dB")
        axes.set(title="Range sidelobes", xlabel="Lag (chips)", ylabel="Power over the peak (dB)")
        axes.set_ylim(rms_db - 10, 1)
        axes.legend()

    def _draw_ambiguity(self, axes: Axes) -> None:
        half_bins, half_lags = np.array(self._ambiguity.near_peak.shape) / 2
        shown = axes.imshow(
            decibels(self._ambiguity.near_peak),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            vmin=-decibels(self.result["length"]) - 10,
            vmax=0,
            extent=(-half_lags, half_lags, -half_bins * self._bin_hz, half_bins * self._bin_hz),
        )
        axes.set(title="Ambiguity function", xlabel="Lag (chips)", ylabel="Doppler shift (Hz)")
        axes.figure.colorbar(shown, ax=axes, label="Power over the peak (dB)")

    def _draw_waveform(self, axes: Axes) -> None:
        levels = self._waveform.levels[: _CHIPS_DRAWN * self._waveform.samples_per_chip]
        axes.plot(np.arange(levels.size) / self._waveform.rate_hz * 1e6, levels, ".-", color=BLUE, markersize=3)
        axes.set(title="Start of the waveform", xlabel="Time (µs)", ylabel="Amplitude (full scale)")

    def _draw_spectrum(self, axes: Axes) -> None:
        starts = _group_starts(self._spectrum.share.size)
        density = np.add.reduceat(self._spectrum.share, starts) / np.diff(starts, append=self._spectrum.share.size)
        axes.plot(self._spectrum.offset_hz[starts] / 1000, decibels(density / density.max()), color=BLUE)
        axes.axvline(self.result["band_hz"] / 2000, color=ORANGE, linestyle="--", label="edge of the band")
        occupied = f"{_OCCUPIED_SHARE:.0%} of the power"
        axes.axvline(self.result["occupied_bandwidth_hz"] / 2000, color="black", linestyle=":", label=occupied)
        axes.set(title="Spectrum", xlabel="Offset to either side (kHz)", ylabel="Density over its peak (dB)")
        axes.set_ylim(-80, 3)
        axes.legend()


def _group_starts(count: int) -> np.ndarray:
    return np.arange(0, count, -(-count // _MOST_POINTS))
