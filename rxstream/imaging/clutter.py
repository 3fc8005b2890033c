"""The eigenvectors of the clutter covariance, and which of them are interference from one direction."""

import numpy as np

from rxstream.imaging.aperture import Aperture

#: An eigenvalue over this many times the median is a directional interferer. A storm's clutter stays under it.
_INTERFERER_RATIO = 5.0


class ClutterBasis:
    """The clutter is N = vectors @ diag(values) @ vectors^H. Cells share N, so N plus white noise is diagonal here."""

    def __init__(self, aperture: Aperture, clutter: np.ndarray) -> None:
        self._aperture = aperture
        values, self.vectors = np.linalg.eigh(aperture.matrices(clutter).astype(complex))
        self.values = np.maximum(values, 1e-7 * values[-1])
        #: The eigenvalues with each interferer cut down to the top of the rest.
        self.quiet_values = np.minimum(self.values, _INTERFERER_RATIO * self.values[(aperture.size - 1) // 2])
        self.quiet_power = float(self.quiet_values.mean())
        self.has_interferers = bool(self.quiet_values[-1] < self.values[-1])

    def suppressed(self, packed: np.ndarray) -> np.ndarray:
        """Packed covariances behind a spatial filter that turns ``values`` into ``quiet_values``."""
        gains = np.sqrt(self.quiet_values / self.values)
        return self._aperture.transformed(packed, self.vectors * gains @ self.vectors.conj().T)

    def interferer_power(self, packed: np.ndarray, looks: int) -> np.ndarray:
        """How much of each mean autospectrum the interferers account for. ``packed`` is in the clutter's units."""
        aperture, loud = self._aperture, self.quiet_values < self.values
        vectors = self.vectors.T[loud]
        projectors = aperture.pack_matrices(vectors[:, :, None] * vectors[:, None, :].conj()) * aperture.trace_weights
        # An interferer fades from cell to cell, but not beyond this. Anything more is an echo from its direction.
        most = self.values[loud] * (1 + 6 / np.sqrt(looks) + 6 / looks)
        removed = 1 - self.quiet_values[loud] / self.values[loud]
        return np.clip(packed @ projectors.T, 0, most) @ removed / aperture.size
