"""One link's mean speed along its Bragg vector in each bin, with the error that its own scatter shows."""

import math
from dataclasses import dataclass

import numpy as np

from rxstream.config import Site
from rxstream.storage.level2_reader import Rows
from rxstream_tools.science.flow.grid import Grid, unit_vectors
from rxstream_tools.science.flow.spreading import spread

BinKey = tuple[int, int, int]

#: Sums weighted by power, but for the count of the cells' centres. v is the speed, and b that of one Doppler bin.
SUMS = np.dtype(
    [(name, float) for name in ("cells", "power", "v", "vv", "bb", "extent_deg", "altitude_km")]
    + [("bragg", float, 3), ("place", float, 3)]
    # The integrations with a centre in the bin; and over all, from the sums P of the power and V of the weighted speed.
    + [(name, float) for name in ("integrations", "PP", "PV", "VV")]
)
#: With fewer, one integration decides the mean, and the scatter says nothing of its error.
_LEAST_EFFECTIVE_INTEGRATIONS = 2
#: A strong tone is wider than a bin, and its centroid still strays towards the nearest by this much, rms.
_LEAST_ERROR_BINS = 0.11


@dataclass(frozen=True)
class Component:
    """``bragg`` is the mean unit vector (east, north, up), so a uniform velocity u gives a speed of bragg·u."""

    link: str
    speed_m_s: float
    error_m_s: float
    width_m_s: float
    bragg: tuple[float, float, float]
    cells: int
    integrations: int
    #: The mean sigma of its cells in azimuth.
    extent_deg: float = 0.0


def sums_by_bin(rows: Rows, site: Site, grid: Grid) -> dict[BinKey, np.ndarray]:
    """``SUMS`` as flat arrays, which add. ``rows`` are usable echoes of whole integrations."""
    # Summing samples ahead of the Doppler transform dims the faster cells, which would pull the mean to zero.
    gain = np.sinc(np.clip(rows["doppler_shift"] * site.decode.decimation / site.sample_rate_hz, -0.5, 0.5)) ** 2
    pieces = spread(rows, site)
    at, row = pieces.positions, pieces.row
    power = (10 ** (_own_snr_db(rows) / 10) / gain)[row] * pieces.share
    speed_m_s = at.speed_m_s * rows["doppler_shift"][row]
    bin_m_s = at.speed_m_s * site.sample_rate_hz / site.scan_samples
    bragg = unit_vectors(at.bragg_azimuth_deg, at.bragg_elevation_deg)
    place = unit_vectors(at.longitude_deg, at.latitude_deg)
    weighted = np.column_stack(
        [speed_m_s, speed_m_s**2, bin_m_s**2, pieces.extent_deg, rows["altitude"][row], bragg, place]
    )
    values = np.column_stack([pieces.is_centre, power, power[:, None] * weighted])
    placed = np.isfinite(values).all(axis=1)
    if not placed.any():
        return {}
    row = row[placed]
    bins = grid.bins(rows["time"][row], at.latitude_deg[placed], at.longitude_deg[placed])
    integration = np.unique(rows["time"], return_inverse=True)[1][row]
    keys, sums = _grouped(np.column_stack([bins, integration]), values[placed])
    centres, total, moment = sums[:, :3].T
    keys, sums = _grouped(keys[:, :3], np.column_stack([sums, centres > 0, total**2, total * moment, moment**2]))
    return dict(zip(map(tuple, keys.tolist()), sums, strict=True))


def component(link: str, flat_sums: np.ndarray, least_integrations: int) -> Component | None:
    """None if too few integrations share the power. Cells of one integration fade together, so they count as one."""
    sums = flat_sums.view(SUMS)[0]
    power = sums["power"]
    effective = power**2 / sums["PP"] if power else 0
    if sums["integrations"] < least_integrations or effective < _LEAST_EFFECTIVE_INTEGRATIONS:
        return None
    speed_m_s = sums["v"] / power
    scatter = max(0, sums["VV"] - 2 * speed_m_s * sums["PV"] + speed_m_s**2 * sums["PP"]) / power**2
    width_squared, bin_squared = max(0, sums["vv"] / power - speed_m_s**2), sums["bb"] / power
    # A line narrower than a Doppler bin is rounded alike in every integration, so it shows no scatter.
    rounding = max(
        (bin_squared - width_squared) / 12, _LEAST_ERROR_BINS**2 * bin_squared * (width_squared < bin_squared)
    )
    return Component(
        link=link,
        speed_m_s=float(speed_m_s),
        error_m_s=max(math.sqrt(scatter * effective / (effective - 1) + rounding), 1e-3),
        width_m_s=math.sqrt(width_squared),
        bragg=tuple((sums["bragg"] / power).tolist()),
        cells=int(sums["cells"]),
        integrations=int(sums["integrations"]),
        extent_deg=float(sums["extent_deg"] / power),
    )


def _own_snr_db(rows: Rows) -> np.ndarray:
    """Where a cell has several sources, each has its own power."""
    if "source" not in rows:
        return rows["snr_db"]
    is_further = rows["source"] > 0
    return np.where((is_further | np.append(is_further[1:], False)), rows["source_snr_db"], rows["snr_db"])


def _grouped(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of ``keys``, and the sum of ``values`` for each."""
    order = np.lexsort(keys.T)
    keys = keys[order]
    firsts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    return keys[firsts], np.add.reduceat(values[order], firsts)
