"""Decides which rows belong together. Doppler plays no part, so a volume keeps its whole spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rxstream.config import Site
from rxstream.storage.level2_reader import Rows

_AZIMUTH_BOXES = 180
#: A group this small, inside a larger one's ranges and Doppler shifts, is its weak cells with a poor direction.
_FRAGMENT_CELLS = 4
_RANGE_PARTS = 20
#: No echo comes from the nearest ranges or the furthest, so a storm does not reach this.
_STRIPE_PARTS = 16
_SAME_DIRECTION_DEG = 5
_ABOVE_STRIPES_DB = 6


def take(rows: Rows, chosen: np.ndarray) -> Rows:
    return {name: column[chosen] for name, column in rows.items()}


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The positions of each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def doppler_bin_hz(site: Site) -> float:
    return site.sample_rate_hz / site.scan_samples


def is_interference(site: Site, rows: Rows) -> np.ndarray:
    """A signal without the code decodes alike at every range: as stripes along Doppler bins, from one direction."""
    found = np.zeros(len(rows["time"]), bool)
    part = np.floor(rows["rf_distance"] * _RANGE_PARTS / (site.decode.gates * site.range_resolution_km))
    for second in members(rows["time"]):
        if len(second) < _STRIPE_PARTS:
            continue
        _, row_bin = np.unique(rows["doppler_shift"][second], return_inverse=True)
        occupied = np.unique(row_bin + 1j * part[second]).real.astype(int)
        if (striped := np.bincount(occupied)[row_bin] >= _STRIPE_PARTS).any():
            azimuth, elevation = (np.radians(rows[name][second]) for name in ("azimuth", "elevation"))
            # A level array measures these two, and the zenith has no azimuth.
            cosines = np.nan_to_num(np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)]))
            apart = np.linalg.norm(cosines.T - np.median(cosines[:, striped], axis=1), axis=1)
            snr_db = rows["snr_db"][second]
            found[second] = (striped | (apart < np.radians(_SAME_DIRECTION_DEG))) & (
                snr_db < np.percentile(snr_db[striped], 99) + _ABOVE_STRIPES_DB
            )
    return found


def connect(site: Site, rows: Rows) -> np.ndarray:
    """A label for each row. Boxes of one integration, one chip and two degrees are joined where they touch."""
    boxes = np.column_stack(
        [
            np.rint((rows["time"] - rows["time"].min()) / site.integration_seconds),
            np.floor(rows["rf_distance"] / (max(2, site.samples_per_chip) * site.range_resolution_km)),
            np.floor(rows["azimuth"] * _AZIMUTH_BOXES / 360) % _AZIMUTH_BOXES,
        ]
    )
    boxes, box_of_row = np.unique(boxes, axis=0, return_inverse=True)
    pairs = KDTree(boxes, boxsize=[0, 0, _AZIMUTH_BOXES]).query_pairs(1.5, p=np.inf, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(len(boxes),) * 2)
    return _with_fragments_joined(site, rows, connected_components(touching, directed=False)[1][box_of_row.ravel()])


def _with_fragments_joined(site: Site, rows: Rows, labels: np.ndarray) -> np.ndarray:
    places = np.column_stack([rows["time"], rows["rf_distance"], rows["doppler_shift"]])
    margin = [site.integration_seconds / 2, 3.5 * site.range_resolution_km, 3.5 * doppler_bin_hz(site)]
    loose = np.flatnonzero(np.bincount(labels)[labels] <= _FRAGMENT_CELLS)
    for group in sorted(members(labels), key=len, reverse=True):
        if len(group) < 3 * _FRAGMENT_CELLS or not len(loose):
            break
        low, high = places[group].min(axis=0) - margin, places[group].max(axis=0) + margin
        inside = ((low <= places[loose]) & (places[loose] <= high)).all(axis=1)
        labels[loose[inside]], loose = labels[group[0]], loose[~inside]
    return labels


def volumes(rows: Rows, volume_km: float) -> Iterator[Rows]:
    """The group, halved until nine tenths of each part's power lie within ``volume_km``."""
    range_km = np.nan_to_num(rows["slant_range"])
    weights = rows["power"] / rows["power"].sum()
    azimuth_deg = (rows["azimuth"] - rows["azimuth"][weights.argmax()] + 180) % 360 - 180
    across_km = np.radians(azimuth_deg) * (weights @ range_km)
    spans = [quantiles(values, weights, [0.05, 0.95]) for values in (range_km, across_km)]
    (low, high), values = max(zip(spans, (range_km, across_km), strict=True), key=lambda item: np.ptp(item[0]))
    if high - low <= volume_km or len(weights) < 10 * _FRAGMENT_CELLS:
        yield rows
    else:
        for half in (values < (low + high) / 2, values >= (low + high) / 2):
            yield from volumes(take(rows, half), volume_km)


def quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return values[order][np.searchsorted(total, np.array(shares) * total[-1]).clip(max=len(values) - 1)]
