"""Turns what the cleaning step stored with an integration into entries for the fault log."""

import math

import numpy as np

from rxstream.config import Site
from rxstream.products.cells import Cells
from rxstream.products.faults import NOT_CLEANED, Fault
from rxstream.products.interferers import Interferer


def interference_faults(site: Site, cells: Cells) -> list[Fault]:
    """One fault for each interferer that was removed, and one more if some interference or clutter was left.

    Each spans the integration. None of them is a loss of samples: see ``Fault.is_loss``.
    """
    used = tuple(np.flatnonzero(cells.antennas_used).tolist())
    faults = [
        Fault(
            cells.start_sample,
            site.integration_samples,
            used if found.antenna < 0 else (found.antenna,),
            found.kind.words,
            f"{interferer_words(found)}; removed",
            **_numbers(found),
        )
        for found in cells.interferers
    ]
    if cells.doubtful_snr > 0:
        snr_db = 10 * math.log10(cells.doubtful_snr)
        detail = f"cells of up to {snr_db:.0f} dB may be interference or self-clutter"
        faults.append(Fault(cells.start_sample, site.integration_samples, used, NOT_CLEANED, detail, _rounded(snr_db)))
    return faults


def _numbers(found: Interferer) -> dict[str, float | None]:
    """Its measurements for strict JSON: rounded, with None for what does not apply."""
    return {key: _rounded(getattr(found, key)) for key in ("power_db", "frequency_hz", "bearing_deg", "rate_hz")}


def interferer_words(found: Interferer) -> str:
    """Such as "49.512345 MHz, 22 dB over the noise, bearing 27 deg"."""
    parts = []
    if math.isfinite(found.frequency_hz):
        parts.append(f"{found.frequency_hz / 1e6:.6f} MHz")
    if math.isfinite(found.rate_hz):
        parts.append(f"{round(found.rate_hz, 1):g} a second")
    if math.isfinite(found.power_db):
        parts.append(f"{abs(found.power_db):.0f} dB {'under' if round(found.power_db) < 0 else 'over'} the noise")
    if math.isfinite(found.bearing_deg):
        parts.append(f"bearing {round(found.bearing_deg) % 360} deg")
    return ", ".join(parts)


def _rounded(value: float) -> float | None:
    return round(value, 1) if math.isfinite(value) else None
