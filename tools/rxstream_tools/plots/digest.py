"""All that the plots need of any number of rows, gathered in one pass: maxima and counts in bins, and a sample."""

import numpy as np

from rxstream.geo import Link
from rxstream_tools.plots.echo_rows import COLUMNS, EchoRows, Rows

OUTLINE_ALTITUDE_KM = 105
ALTITUDE_EDGES_KM = np.arange(50, 171.0)
_MOST_TIME_BINS = 288
_MOST_PATH_BINS = 250
_MAP_BINS = 110


def _bin_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For even edges. What lies outside, or is NaN, goes to one more bin at the end."""
    with np.errstate(invalid="ignore"):
        place = np.floor((values - edges[0]) / (edges[1] - edges[0]) + 1e-9)
    return np.where((place >= 0) & (place < len(edges) - 1), place, len(edges) - 1).astype(int)


class Grid:
    def __init__(self, x_edges: np.ndarray, y_edges: np.ndarray, empty: float) -> None:
        self.x_edges, self.y_edges = x_edges, y_edges
        self._values = np.full((len(y_edges), len(x_edges)), empty)

    @property
    def values(self) -> np.ndarray:
        return self._values[:-1, :-1]

    def add(self, combine: np.ufunc, x: np.ndarray, y: np.ndarray, values: np.ndarray | float) -> None:
        combine.at(
            self._values.reshape(-1), _bin_of(y, self.y_edges) * len(self.x_edges) + _bin_of(x, self.x_edges), values
        )


class Digest:
    """``sample`` is up to ``sample_size`` rows drawn evenly from all, in random order."""

    def __init__(self, rows: EchoRows, sample_size: int = 60_000) -> None:
        site, self.rows = rows.site, rows
        integrations = round((rows.stop_s - rows.start_s) / site.integration_seconds)
        # No finer than the integrations come, so that a radar that runs in snatches still fills its plot.
        spacing = round(np.median(np.diff(np.unique(rows.times))) / site.integration_seconds) if integrations > 1 else 1
        per_bin = -(-integrations // _MOST_TIME_BINS // spacing) * spacing
        self.time_edges_s = rows.start_s + site.integration_seconds * per_bin * np.arange(
            -(-integrations // per_bin) + 1
        )
        gate_edges = np.arange(0, site.decode.gates + 1, -(-site.decode.gates // _MOST_PATH_BINS))
        path_edges_km = site.range_resolution_km * (gate_edges - site.decode.lead_gates - 0.5)
        doppler_edges_hz = (
            (np.arange(site.doppler_bins + 1) - site.doppler_bins // 2 - 0.5) * site.sample_rate_hz / site.scan_samples
        )
        latitude, longitude = Link(site).field_of_view(OUTLINE_ALTITUDE_KM)
        self.outline = (latitude, rows.unwrapped(longitude))
        latitude_edges, longitude_edges = (
            np.linspace(values.min() - 0.5, values.max() + 0.5, _MAP_BINS) for values in self.outline
        )
        self.range_doppler = Grid(doppler_edges_hz, path_edges_km, np.nan)
        self.range_time = Grid(self.time_edges_s, path_edges_km, np.nan)
        self.doppler_time = Grid(self.time_edges_s, doppler_edges_hz, np.nan)
        self.density = Grid(longitude_edges, latitude_edges, 0.0)
        self.altitude_counts = np.zeros(len(ALTITUDE_EDGES_KM) - 1)
        self.count = 0
        self.sample: Rows = {name: np.zeros(0) for name in (*COLUMNS, "lot")}
        rng = np.random.default_rng(0)
        for batch in rows.batches():
            self._add(batch)
            pool = {
                name: np.append(self.sample[name], values)
                for name, values in (batch | {"lot": rng.random(len(batch["time"]))}).items()
            }
            drawn = np.argsort(pool["lot"])[:sample_size]
            self.sample = {name: values[drawn] for name, values in pool.items()}
        bins, size = _bin_of(rows.times, self.time_edges_s), len(self.time_edges_s)
        self.observed = np.bincount(bins, minlength=size)[:-1]
        self.noise = np.bincount(bins, rows.noise, size)[:-1] / np.where(self.observed, self.observed, np.nan)

    def _add(self, batch: Rows) -> None:
        self.count += len(batch["time"])
        self.range_doppler.add(np.fmax, batch["doppler_shift"], batch["rf_distance"], batch["snr_db"])
        self.range_time.add(np.fmax, batch["time"], batch["rf_distance"], batch["snr_db"])
        self.doppler_time.add(np.fmax, batch["time"], batch["doppler_shift"], batch["snr_db"])
        self.density.add(np.add, batch["longitude"], batch["latitude"], 1.0)
        self.altitude_counts += np.bincount(
            _bin_of(batch["altitude"], ALTITUDE_EDGES_KM), minlength=len(ALTITUDE_EDGES_KM)
        )[:-1]
