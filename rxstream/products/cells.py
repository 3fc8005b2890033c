"""Level 1: the range-Doppler cells of one integration, under ICEBEAR's names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rxstream.products.fields import Product, stored
from rxstream.products.interferers import Interferer, InterfererKind
from rxstream.products.samples import TIMING_MEANING

_POWER = "counts^2"
_SPREAD = "std(real) + j std(imaginary) over the scans: a standard deviation, in spite of the name"
_KINDS = ", ".join(f"{kind.value} {kind.words}" for kind in InterfererKind)
_NONE_FOUND: dict[str, Any] = {"default_factory": lambda: np.zeros(0)}


@dataclass(frozen=True, eq=False)
class Cells(Product):
    """The cells above the threshold. Baselines run 01, 02, ... 12, ...; an antenna left out holds zeros."""

    start_sample: int = stored("<i8", "", "samples", "Start of the integration, counted from the Unix epoch")
    scans_used: int = stored("<i8", "", "", "Scans averaged, which is the number of looks")
    scan_mask: np.ndarray = stored("?", "scan", "", "Which scans were averaged")
    antennas_used: np.ndarray = stored("?", "antenna", "", "Which antennas took part")
    timing_quality: int = stored("u1", "", "", f"Worst of the antennas used: {TIMING_MEANING}")
    radio_opened_at: int = stored("<i8", "", "s", "The latest opening of their radios, Unix time; 0 if unknown")
    calibration_from: int = stored(
        "<i8", "", "s", "Date of the calibration entry applied, Unix time; 0 for the site file's"
    )
    feed_magnitude: np.ndarray = stored("<f8", "antenna", "", "The correction that was applied")
    feed_phase_deg: np.ndarray = stored("<f8", "antenna", "deg", "The correction that was applied")
    snr_threshold_db: float = stored("<f8", "", "dB", "The cutoff, raised if scans or antennas were missing")
    cells_over_limit: int = stored("<i8", "", "", "Cells above the threshold that max_cells left out")
    avg_spectra_noise: complex = stored("<c8", "", _POWER, "Noise of one antenna in one cell, as used for the SNR")
    spectra_noise: np.ndarray = stored("<c16", "antenna", _POWER, "Mean spectra of the noise gates")
    xspectra_noise: np.ndarray = stored("<c16", "baseline", _POWER, "Mean cross-spectra of the noise gates")
    spectra_clutter_corr: np.ndarray = stored("<c16", "antenna", _POWER, "Mean spectra of the clutter gates")
    xspectra_clutter_corr: np.ndarray = stored("<c16", "baseline", _POWER, "Mean cross-spectra of the clutter gates")
    doppler_shift: np.ndarray = stored("<f8", "cell", "Hz", "Positive for a shortening path")
    rf_distance: np.ndarray = stored("<f8", "cell", "km", "Total path, in gates of range_resolution")
    snr_db: np.ndarray = stored("<f4", "cell", "dB", "(power - noise) / noise, summed over the antennas")
    spectra: np.ndarray = stored("<c8", "cell antenna", _POWER, "Mean of |S_i|^2; clutter is not subtracted")
    spectra_variance: np.ndarray = stored("<c8", "cell antenna", _POWER, _SPREAD)
    xspectra: np.ndarray = stored("<c8", "cell baseline", _POWER, "Mean of S_i conj(S_j); clutter is not subtracted")
    xspectra_variance: np.ndarray = stored("<c8", "cell baseline", _POWER, _SPREAD)

    cleaned: int = stored("u1", "", "", "1 if the cleaning step ran; the noise is then free of self-clutter", default=0)
    blanked_share: float = stored("<f8", "", "", "Share of the samples that were blanked as bursts", default=0.0)
    notched_share: float = stored("<f8", "", "", "Share of the band and time notched out as carriers", default=0.0)
    clutter_removed_db: float = stored(
        "<f8", "", "dB", "How far cancelling self-clutter lowered the floor", default=0.0
    )
    floor_db: float = stored("<f8", "", "dB", "The floor of the map over the noise; 0 if not cleaned", default=0.0)
    doubtful_snr: float = stored(
        "<f8",
        "",
        "",
        "SNR, as a ratio, that leftover interference or clutter can reach; 0 if none is left",
        default=0.0,
    )
    interferer_kind: np.ndarray = stored("u1", "interferer", "", _KINDS, **_NONE_FOUND)
    interferer_power_db: np.ndarray = stored(
        "<f4", "interferer", "dB", "While it is on, over the noise of the whole band", **_NONE_FOUND
    )
    interferer_frequency_hz: np.ndarray = stored(
        "<f8", "interferer", "Hz", "Radio frequency; NaN if it fills the band", **_NONE_FOUND
    )
    interferer_bearing_deg: np.ndarray = stored(
        "<f4", "interferer", "deg", "East of true north; NaN if it is no plane wave", **_NONE_FOUND
    )
    interferer_rate_hz: np.ndarray = stored(
        "<f4", "interferer", "Hz", "Bursts a second; NaN for the other kinds", **_NONE_FOUND
    )
    interferer_antenna: np.ndarray = stored(
        "<i4", "interferer", "", "The one antenna that has it, or -1", **_NONE_FOUND
    )

    def __len__(self) -> int:
        return len(self.snr_db)

    @property
    def interferers(self) -> list[Interferer]:
        """What the cleaning step removed, strongest first."""
        columns = (getattr(self, f"interferer_{name}").tolist() for name in Interferer._fields)
        return [Interferer(InterfererKind(kind), *rest) for kind, *rest in zip(*columns, strict=True)]

    def with_interferers(self, interferers: Sequence[Interferer]) -> Self:
        """A copy whose ``interferer_*`` fields hold these."""
        ranked, specs = sorted(interferers, key=lambda found: -found.power_db), self.specs()
        columns: dict[str, Any] = {
            f"interferer_{name}": np.array(
                [getattr(found, name) for found in ranked], specs[f"interferer_{name}"].dtype
            )
            for name in Interferer._fields
        }
        return replace(self, **columns)


@dataclass(frozen=True, eq=False)
class RangeDopplerMap(Product):
    """The whole map of one integration, for display. It is published live and not stored."""

    start_sample: int = stored("<i8", "", "samples", "Start of the integration, counted from the Unix epoch")
    doppler_shift: np.ndarray = stored("<f4", "doppler", "Hz", "Ascending")
    rf_distance: np.ndarray = stored("<f4", "gate", "km", "Total path")
    power_db: np.ndarray = stored("<f4", "doppler gate", "dB", "Power over the noise, summed over the antennas")
