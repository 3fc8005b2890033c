"""Starting guesses for the fit: every cell against a bank of templates, as one real matrix product."""

import functools

import numpy as np

from rxstream.imaging.aperture import Aperture, SkyRegion, unit_vectors
from rxstream.imaging.grids import point_grid, wide_grid
from rxstream.imaging.likelihood import source_covariances
from rxstream.imaging.model import (
    AZIMUTH,
    AZIMUTH_VARIANCE,
    ELEVATION,
    ELEVATION_VARIANCE,
    POWER,
    SOURCE_SIZE,
    WHITE,
    lobe_price,
)
from rxstream.imaging.peaks import Templates
from rxstream.jit import compiled
from rxstream.lanes import WIDTH, load, maximum, splat, store

#: Scores computed at a time: enough for the product to run at full speed, few enough to stay in the cache.
_BATCH_SCORES = 500_000
#: The white share of a wide template. Ranking depends little on it, and a middling SNR is the most forgiving.
_TEMPLATE_WHITE = 0.25
#: In azimuth and in elevation.
_WIDE_EXTENTS_DEG = ((2.5, 0.7), (6, 0.7), (3, 3), (6, 2.5))
#: The starts that one bank of wide templates gives a cell are at least this far apart.
_WIDE_LOBE_RAD = np.radians(7)
#: Fits that start closer than this, in azimuth and in elevation, end in the same place.
SAME_START_RAD = np.radians(3)


class Bank:
    """Templates, one to a column, and the source (SOURCE_SIZE parameters) that each stands for."""

    def __init__(self, aperture: Aperture, sources: np.ndarray, packed: np.ndarray) -> None:
        self.sources = sources
        self.columns = np.ascontiguousarray((packed * aperture.trace_weights).T)

    def best(self, packed: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each covariance, the source whose tr(template @ covariance) * scale is highest, and that score."""
        chosen, scores = np.empty(len(packed), np.int64), np.empty(len(packed), np.float32)
        batch = max(WIDTH, _BATCH_SCORES // len(self.sources))
        products = np.empty((min(batch, len(packed)), len(self.sources)), np.float32)
        for first in range(0, len(packed), batch):
            rows = packed[first : first + batch]
            np.matmul(rows, self.columns, out=products[: len(rows)])
            _highest(products[: len(rows)], scale, chosen[first:], scores[first:])
        return self.sources[chosen], scores


class SourceBank(Bank):
    """The covariances A of sources. Behind a known N, the likeliest point, or faint patch, has the highest
    tr(A N^-1 C N^-1) / tr(A N^-1).
    """

    def __init__(self, aperture: Aperture, sources: np.ndarray) -> None:
        super().__init__(aperture, sources, source_covariances(aperture, np.insert(sources, WHITE, 0, axis=1)))
        self._aperture = aperture

    @functools.cached_property
    def fronts(self) -> np.ndarray:
        """The wavefront (source, antenna) from the centre of each."""
        return self._aperture.steering(self.sources[:, AZIMUTH], self.sources[:, ELEVATION])

    @functools.cached_property
    def beams(self) -> Templates:
        """The wavefronts, placed so that their distance is the rms difference of the antennas' phases."""
        variances, axes = np.linalg.eigh(np.cov(self._aperture.positions_rad.T, bias=True))
        directions = unit_vectors(self.sources[:, AZIMUTH], self.sources[:, ELEVATION])
        return Templates(self.fronts.view(np.float32), directions @ (axes * np.sqrt(np.abs(variances))))

    def search(self, filtered: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """The best source for each packed N^-1 C N^-1, given the one packed N^-1."""
        return self.best(filtered, 1 / (inverse @ self.columns))[0]

    def search_each(self, filtered: np.ndarray, inverses: np.ndarray) -> np.ndarray:
        """The same, where each cell has its own N."""
        batches = np.array_split(np.arange(len(filtered)), -(-len(filtered) * len(self.sources) // _BATCH_SCORES))
        scores = (filtered[rows] @ self.columns / (inverses[rows] @ self.columns) for rows in batches)
        return self.sources[np.concatenate([batch.argmax(axis=1) for batch in scores])]


class WideBank:
    """Sources of one azimuth extent in white noise. With T their covariance, the likeliest at any overall power
    minimises tr(T^-1 C) det(T)^(1 / antennas).
    """

    def __init__(self, aperture: Aperture, sources: np.ndarray) -> None:
        self.sources, self._size = sources, aperture.size
        matrices = aperture.matrices(source_covariances(aperture, np.insert(sources, WHITE, _TEMPLATE_WHITE, axis=1)))
        places = unit_vectors(sources[:, AZIMUTH], sources[:, ELEVATION]) / _WIDE_LOBE_RAD
        self._templates = Templates(aperture.pack_matrices(np.linalg.inv(matrices)) * aperture.trace_weights, places)
        self._scale = np.exp(np.linalg.slogdet(matrices)[1] / aperture.size).astype(np.float32)
        self._price = (lobe_price(sources[:, ELEVATION]) / aperture.size).astype(np.float32)

    def search(self, decluttered: np.ndarray, looks: int) -> np.ndarray:
        """The best source for each packed covariance whose clutter has been replaced by white noise."""
        return self.lobes(decluttered, looks, 1, 0.01)[0][:, 0]

    def lobes(self, decluttered: np.ndarray, looks: int, most: int, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """The best sources (cell, most, parameter) of separate lobes, and their costs less a constant.

        The cost is infinite where no more lobes come within ``margin`` of the best log-likelihood.
        """
        scale, ratio = self._scale * np.exp(self._price / np.float32(looks)), np.exp(margin / looks / self._size)
        chosen, scores = self._templates.troughs(decluttered, scale, most, max(float(ratio), 1.00001))
        return self.sources[chosen], np.where(chosen >= 0, self._size * np.log(np.maximum(scores, 1e-30)), np.inf)


class Banks:
    """The templates of one aperture in one region. Each bank is built when it is first needed."""

    def __init__(self, aperture: Aperture, region: SkyRegion) -> None:
        self._aperture, self._region = aperture, region

    @functools.cached_property
    def points(self) -> SourceBank:
        return SourceBank(self._aperture, _sources(*point_grid(self._aperture, self._region), 0, 0))

    @functools.cached_property
    def wide(self) -> list[WideBank]:
        """Narrowest first."""
        extents_rad = np.radians(_WIDE_EXTENTS_DEG).tolist()
        grids = (_sources(*wide_grid(self._aperture, self._region, *extents), *extents) for extents in extents_rad)
        return [WideBank(self._aperture, sources) for sources in grids]

    def wide_starts(
        self, decluttered: np.ndarray, looks: int, most: int, margin: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Up to ``most`` templates of each wide bank, within ``margin`` of the best log-likelihood of any.

        Returns the row of ``decluttered`` that each is for, and its source.
        """
        found = [bank.lobes(decluttered, looks, most, margin) for bank in self.wide]
        sources, costs = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        kept = costs <= costs.min(axis=1, keepdims=True) + margin / looks
        # Banks of different extents mostly agree on the direction, and one fit from there is enough.
        azimuths, elevations, by_column = (
            np.ascontiguousarray(values.T) for values in (sources[..., AZIMUTH], sources[..., ELEVATION], costs)
        )
        for column, (azimuth, elevation, cost) in enumerate(zip(azimuths, elevations, by_column, strict=True)):
            near = (np.abs(azimuths - azimuth) < SAME_START_RAD) & (np.abs(elevations - elevation) < SAME_START_RAD)
            kept[:, column] &= ~(near & (by_column < cost)).any(axis=0)
        return np.nonzero(kept)[0], sources[kept]

    @functools.cached_property
    def patches(self) -> SourceBank:
        return SourceBank(self._aperture, self.wide[0].sources)


def _sources(azimuth: np.ndarray, elevation: np.ndarray, azimuth_extent: float, elevation_extent: float) -> np.ndarray:
    sources = np.empty((len(azimuth), SOURCE_SIZE))
    sources[:, AZIMUTH], sources[:, ELEVATION], sources[:, POWER] = azimuth, elevation, 1
    sources[:, AZIMUTH_VARIANCE], sources[:, ELEVATION_VARIANCE] = azimuth_extent**2, elevation_extent**2
    return sources


@compiled
def _highest(products: np.ndarray, scale: np.ndarray, chosen: np.ndarray, scores: np.ndarray) -> None:
    count = products.shape[1]
    whole = count // WIDTH * WIDTH
    tops = np.empty(WIDTH, np.float32)
    for row in range(len(products)):
        top = splat(-np.inf)
        for column in range(0, whole, WIDTH):
            top = maximum(load(products, row * count + column) * load(scale, column), top)
        store(tops, 0, top)
        lane = np.argmax(tops)
        chosen[row], scores[row] = 0, -np.inf
        for columns in (range(lane, whole, WIDTH), range(whole, count)):
            for column in columns:
                if products[row, column] * scale[column] > scores[row]:
                    chosen[row], scores[row] = column, products[row, column] * scale[column]
