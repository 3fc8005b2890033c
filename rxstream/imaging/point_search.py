"""Finds the lobes in which a point source may lie, by beamforming on each cell's dominant eigenvector.

That takes one product for each antenna and template, where the whole covariance would take one for each baseline.
"""

import numpy as np

from rxstream.imaging.eigenvector import Dominant, dominant
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.search import SourceBank

#: White noise added to the clutter, as a share of the echo. The clutter holds the sidelobes of strong echoes, so
#: whitening by it alone would make the weaker of two such echoes look as strong as the other.
_LOADING = 0.03
#: The loading is rounded to powers of this, so that many cells share one row of the templates' noise gains.
_LOADING_STEP = 4.0
#: A peak this far below the highest can still be the better, since the grid and the eigenvector are both rough.
_LEAST_HEIGHT = 0.65


class PointSearch:
    """Holds each cell's covariance whitened by its loaded clutter."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        cells, values = np.arange(len(measurement.covariances)), measurement.basis.values
        wanted = _LOADING * measurement.excess_power(cells) / measurement.clutter_share
        steps = np.rint(np.log(wanted) / np.log(_LOADING_STEP)).astype(np.int64)
        self._level = steps - steps.min()
        self._loaded = (values + _LOADING_STEP ** np.arange(steps.min(), steps.max() + 1)[:, None]).astype(np.float32)
        self._noise = self._loaded[self._level] * measurement.clutter_share[:, None]
        #: What the clutter alone gives each whitened antenna.
        self.floor = (values / self._loaded).mean(axis=1)[self._level]
        self.dominant = dominant(measurement.in_basis, cells, self._noise)
        self._scales: dict[SourceBank, np.ndarray] = {}

    def behind(self, cells: np.ndarray, fronts: np.ndarray) -> Dominant:
        """What is left of the cells without these wavefronts (cell, source, antenna) of the clutter's eigenbasis."""
        return dominant(self._measurement.in_basis, cells, self._noise[cells], fronts)

    def peaks(self, bank: SourceBank, cells: np.ndarray, vectors: np.ndarray, most: int) -> np.ndarray:
        """The templates (cell, most) that best match whitened eigenvectors, one to a lobe, and then -1."""
        to_antennas = self._measurement.basis.vectors.T.astype(np.complex64)
        if bank not in self._scales:
            in_basis = bank.fronts @ to_antennas.conj().T
            self._scales[bank] = 1 / ((1 / self._loaded) @ (in_basis.real**2 + in_basis.imag**2).T)
        weights = (vectors * (1 / np.sqrt(self._loaded))[self._level[cells]]) @ to_antennas
        ratio = _LEAST_HEIGHT if most > 1 else 0.999
        return bank.beams.peaks_of_power(weights, self._scales[bank], self._level[cells], most, ratio)
