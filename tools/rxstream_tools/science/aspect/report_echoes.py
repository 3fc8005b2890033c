"""What ``rxstream aspect echoes`` prints, draws and writes. Only sums are kept, so any number of echoes will do."""

from typing import IO, Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rxstream.storage.level2_reader import Rows
from rxstream_tools.output import BLUE, GREY, cell, table
from rxstream_tools.science.aspect.echoes import COLUMNS

_ASPECT_EDGES_DEG = np.linspace(-90, 90, 1801)
_ERROR_EDGES_DEG = np.geomspace(1e-5, 1e3, 801)
_LAYER_KM = 5
_ALTITUDE_EDGES_KM = np.arange(0, 201)


def write_rows(file: IO[str], rows: Rows | None) -> None:
    """None writes the headings."""
    if rows is None:
        file.write(",".join(COLUMNS) + "\n")
    else:
        np.savetxt(file, np.transpose([rows[name] for name in COLUMNS]), "%.3f,%.5f,%.5f,%.3f,%.2f,%.2f,%.4f,%.4g")


class Tally:
    def __init__(self, limit_deg: float) -> None:
        self.limit_deg, self._within = limit_deg, 0
        self._by_aspect = np.zeros(len(_ASPECT_EDGES_DEG) - 1)
        self._by_error = np.zeros(len(_ERROR_EDGES_DEG) - 1)
        self._by_both = np.zeros((len(_ALTITUDE_EDGES_KM) - 1, len(self._by_aspect)))
        self._sums: dict[int, np.ndarray] = {}

    @property
    def count(self) -> int:
        return int(self._by_aspect.sum())

    def add(self, rows: Rows) -> None:
        aspect_deg, errors_deg = rows["aspect_deg"], rows["aspect_error_deg"]
        self._within += int((np.abs(aspect_deg) <= self.limit_deg).sum())
        self._by_aspect += np.histogram(aspect_deg, _ASPECT_EDGES_DEG)[0]
        self._by_error += np.histogram(errors_deg[~np.isnan(errors_deg)].clip(1e-5, 1e3), _ERROR_EDGES_DEG)[0]
        self._by_both += np.histogram2d(rows["altitude_km"], aspect_deg, (_ALTITUDE_EDGES_KM, _ASPECT_EDGES_DEG))[0]
        layers = np.round(rows["altitude_km"] / _LAYER_KM).astype(int)
        sums = np.array([np.bincount(layers, aspect_deg**power) for power in range(3)]).T
        for layer in np.flatnonzero(sums[:, 0]).tolist():
            self._sums[layer] = self._sums.get(layer, 0) + sums[layer]

    def summary(self) -> dict[str, Any]:
        has_errors = self._by_error.any()
        return {
            "count": self.count,
            **_moments(np.sum(list(self._sums.values()), axis=0)),
            "limit_deg": self.limit_deg,
            "share_within_limit": self._within / self.count,
            "median_error_deg": _quantiles(self._by_error, _ERROR_EDGES_DEG, 0.5)[0] if has_errors else None,
            "altitudes": [
                {"altitude_km": _LAYER_KM * layer, "count": int(sums[0]), **_moments(sums)}
                for layer, sums in sorted(self._sums.items())
            ],
        }

    def draw(self) -> Figure:
        figure = Figure(figsize=(7.5, 6), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        low_deg, high_deg = _quantiles(self._by_aspect, _ASPECT_EDGES_DEG, 0.002, 0.998)
        low_deg, high_deg = min(low_deg, -self.limit_deg) - 1, max(high_deg, self.limit_deg) + 1
        merged = next(count for count in (1, 2, 5, 10, 20) if high_deg - low_deg <= 12 * count)
        edges_deg = _ASPECT_EDGES_DEG[::merged]
        above.axvspan(-self.limit_deg, self.limit_deg, color=GREY, alpha=0.25, label=f"Within {self.limit_deg:g}°")
        above.stairs(self._by_aspect.reshape(-1, merged).sum(axis=1), edges_deg, fill=True, color=BLUE)
        above.set(ylabel=f"Echoes (in {merged / 10:g}°)", title=f"{self.count} echoes", xlim=(low_deg, high_deg))
        above.legend()
        counts = self._by_both.reshape(len(self._by_both), -1, merged).sum(axis=2)
        extent = (-90, 90, _ALTITUDE_EDGES_KM[0], _ALTITUDE_EDGES_KM[-1])
        filled, norm = np.ma.masked_equal(counts, 0), LogNorm(1, max(counts.max(), 10))
        shown = below.imshow(filled, norm=norm, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
        low_km, high_km = _quantiles(counts.sum(axis=1), _ALTITUDE_EDGES_KM, 0.002, 0.998) if counts.any() else (5, 195)
        below.set(xlim=(low_deg, high_deg), ylim=(low_km - 5, high_km + 5))
        below.set(xlabel="Aspect angle (°)", ylabel="Altitude (km)")
        figure.colorbar(shown, ax=below, label=f"Echoes (in {merged / 10:g}° × 1 km)")
        return figure


def paragraphs(result: dict[str, Any]) -> list[str]:
    error_deg = result["median_error_deg"]
    figures = [
        ("Echoes", str(result["count"])),
        ("Mean aspect angle", f"{result['mean_deg']:z.2f}°, spread {cell(result['spread_deg'], 2)}°"),
        (f"Within {result['limit_deg']:g}° of perpendicular", f"{100 * result['share_within_limit']:.1f} %"),
        ("Median error of one echo", "not in these files" if error_deg is None else f"{error_deg:.2g}°"),
    ]
    layers = [["Altitude (km)", "Echoes", "Mean (°)", "± (°)", "Spread (°)"]] + [
        [str(layer["altitude_km"]), str(layer["count"])]
        + [cell(layer[key], 2) for key in ("mean_deg", "mean_error_deg", "spread_deg")]
        for layer in result["altitudes"]
        if layer["count"] >= result["count"] / 500
    ]
    return [table(figures, "<<"), table(layers, ">>>>>")]


def _moments(sums: np.ndarray) -> dict[str, float | None]:
    count, total_deg, squares = sums
    spread_deg = np.sqrt(max(squares - total_deg**2 / count, 0) / (count - 1)) if count > 1 else None
    error_deg = None if spread_deg is None else spread_deg / np.sqrt(count)
    return {"mean_deg": total_deg / count, "mean_error_deg": error_deg, "spread_deg": spread_deg}


def _quantiles(counts: np.ndarray, edges: np.ndarray, *shares: float) -> np.ndarray:
    return np.interp(shares, np.append(0, np.cumsum(counts)) / counts.sum(), edges)
