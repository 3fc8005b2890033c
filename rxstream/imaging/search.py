"""Starting guesses for the fit: every cell against a bank of templates, as one real matrix product."""

import numpy as np

from rxstream.imaging.aperture import Aperture, SkyRegion
from rxstream.imaging.grids import point_grid, wide_grid
from rxstream.imaging.likelihood import source_covariances
from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, ELEVATION_VARIANCE, POWER, SOURCE_SIZE, WHITE
from rxstream.jit import compiled
from rxstream.lanes import WIDTH, load, maximum, splat, store

#: Scores computed at a time: enough for the product to run at full speed, few enough to stay in the cache.
_BATCH_SCORES = 500_000
#: The white share of a wide template. Ranking depends little on it, and a middling SNR is the most forgiving.
_TEMPLATE_WHITE = 0.25
_TEMPLATE_ELEVATION_EXTENT_RAD = np.radians(1)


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


class PointBank(Bank):
    """Point sources. Behind clutter N, the likeliest maximises a^H N^-1 C N^-1 a / a^H N^-1 a."""

    def __init__(self, aperture: Aperture, region: SkyRegion) -> None:
        sources = _sources(*point_grid(aperture, region), 0, 0)
        super().__init__(aperture, sources, source_covariances(aperture, np.insert(sources, WHITE, 0, axis=1)))

    def search(self, filtered: np.ndarray, inverse_clutter: np.ndarray) -> np.ndarray:
        """The best source for each packed N^-1 C N^-1, given the packed N^-1."""
        return self.best(filtered, 1 / (inverse_clutter @ self.columns))[0]


class WideBank(Bank):
    """Sources of one azimuth extent in white noise. With T their covariance, the likeliest at any overall power
    minimises tr(T^-1 C) det(T)^(1 / antennas).
    """

    def __init__(self, aperture: Aperture, region: SkyRegion, extent_rad: float) -> None:
        sources = _sources(*wide_grid(aperture, region, extent_rad), extent_rad, _TEMPLATE_ELEVATION_EXTENT_RAD)
        packed = source_covariances(aperture, np.insert(sources, WHITE, _TEMPLATE_WHITE, axis=1))
        matrices = aperture.matrices(packed)
        super().__init__(aperture, sources, aperture.pack_matrices(np.linalg.inv(matrices)))
        self._scale = -np.exp(np.linalg.slogdet(matrices)[1] / aperture.size).astype(np.float32)

    def search(self, decluttered: np.ndarray) -> np.ndarray:
        """The best source for each packed covariance whose clutter has been replaced by white noise."""
        return self.best(decluttered, self._scale)[0]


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
