"""Fits the antennas' gains to a star's track by least squares.

A correlation is g_i conj(g_j) times the sum of the stars' fringes, plus a constant for each baseline if one is
needed. Each star has its own strength in each stretch of time, because it moves through the antennas' beam.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rxstream_tools.calibrate.star_track import Stretch

_MOST_STEPS = 40
#: In standard deviations: how much better a fit must be for a constant, or another starting point, to be believed.
_BETTER_SIGMAS = 4
#: The variance of a stretch is raised to its own scatter once that is this many times the others'.
_DISTURBED = 2


@dataclass(frozen=True, eq=False)
class StarFit:
    gains: np.ndarray
    #: (stretch, star), as a share of an antenna's power.
    strengths: np.ndarray
    #: Of the gains' phases in radians, before scaling by ``scatter``. Only differences mean anything.
    phase_covariance: np.ndarray
    #: The sum of squares, in standard deviations, that each stretch is left with.
    misfits: np.ndarray
    freedom: int
    #: The sum of squares that the first star alone accounts for.
    signal: float
    has_constant: bool

    @property
    def scatter(self) -> float:
        """The variance of the residuals over that of the noise, and at least 1."""
        return max(1, self.misfits.sum() / self.freedom) if self.freedom > 0 else 1

    def phase_errors_deg(self, reference: int) -> np.ndarray:
        own = self.phase_covariance.diagonal()
        variance = own + own[reference] - 2 * self.phase_covariance[reference]
        return np.degrees(np.sqrt(np.maximum(variance, 0) * self.scatter))


def fit_star(stretches: Sequence[Stretch], antennas: np.ndarray) -> StarFit:
    """For the antennas marked true, and with results for those alone."""
    first, second = np.triu_indices(len(antennas), 1)
    used = antennas[first] & antennas[second]
    weights, correlations, models = (
        np.array([getattr(stretch, name)[..., used] for stretch in stretches])
        for name in ("weights", "correlations", "models")
    )
    # Whitened, so that noise has unit variance in the real and in the imaginary part.
    scale = np.sqrt(2 / np.where(weights > 0, weights, np.inf))
    count = int(antennas.sum())
    fit = _best_fit(correlations * scale, models * scale[:, None], count)
    scatters = fit.misfits / np.maximum(2 * (weights > 0).sum(axis=1), 1)
    excess = scatters / max(1, np.median(scatters))
    if (excess <= _DISTURBED).all():
        return fit
    scale /= np.sqrt(np.where(excess > _DISTURBED, excess, 1))[:, None]
    return _best_fit(correlations * scale, models * scale[:, None], count)


def _best_fit(data: np.ndarray, models: np.ndarray, count: int) -> StarFit:
    plain = _Problem(data, models, count, has_constant=False).solve()
    # With no more than a few stretches, constants fit anything, and the plain fit's scatter must tell instead.
    if (data != 0).sum(axis=0).min(where=data.any(axis=0), initial=len(data)) < 2:
        return plain
    fuller = _Problem(data, models, count, has_constant=True).solve()
    extra = plain.freedom - fuller.freedom
    gained = (plain.misfits.sum() - fuller.misfits.sum()) / fuller.scatter
    return fuller if gained > extra + _BETTER_SIGMAS * np.sqrt(2 * extra) else plain


class _Problem:
    """``data`` is (stretch, baseline), and ``models`` is (stretch, term, baseline)."""

    def __init__(self, data: np.ndarray, models: np.ndarray, count: int, has_constant: bool) -> None:
        self._count, self._has_constant = count, has_constant
        self._first, self._second = np.triu_indices(count, 1)
        self._stars, constant = models[:, :-1], models[:, -1]
        self._constant = constant / np.maximum(np.linalg.norm(constant, axis=0), 1e-30)
        self._values = 2 * int(np.count_nonzero(data) - has_constant * np.count_nonzero(data.any(axis=0)))
        self._data = self._less_constant(data)

    def solve(self) -> StarFit:
        """The other star may be the brighter, so the search starts from each."""
        risen = np.flatnonzero(self._stars.any(axis=(0, 2))).tolist()
        best, *others = (self._descend(self._guess(star)) for star in risen)
        for fit in others:
            if best.misfits.sum() - fit.misfits.sum() > _BETTER_SIGMAS**2 * fit.scatter:
                best = fit
        return best

    def _less_constant(self, values: np.ndarray) -> np.ndarray:
        """(..., stretch, baseline), less its best constant: this stands in for two parameters on each baseline."""
        if not self._has_constant:
            return values
        return values - self._constant * (values * self._constant.conj()).sum(axis=-2, keepdims=True)

    def _guess(self, star: int) -> np.ndarray:
        matrix = np.zeros((self._count, self._count), complex)
        matrix[self._first, self._second] = (self._data * self._stars[:, star].conj()).sum(axis=0)
        return np.exp(1j * np.angle(np.linalg.eigh(matrix, UPLO="U")[1][:, -1]))

    def _strength_columns(self, gains: np.ndarray) -> np.ndarray:
        """A row of real numbers for each star in each stretch."""
        fringes = self._stars * gains[self._first] * gains[self._second].conj()
        columns = fringes[:, :, None] * np.eye(len(fringes))[:, None, :, None]
        return _as_real(self._less_constant(columns.reshape(-1, *self._data.shape)))

    def _gain_columns(self, gains: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """A row for each antenna's phase, then one for each antenna's magnitude."""
        units, sky = np.exp(1j * np.angle(gains)), np.einsum("ts,tsb->tb", strengths, self._stars)
        changes = np.vstack([np.diag(1j * gains), np.diag(units)])
        first, second = self._first, self._second
        products = changes[:, first] * gains[second].conj() + gains[first] * changes[:, second].conj()
        return _as_real(products[:, None] * self._less_constant(sky))

    def _strengths(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best for these gains, and the residuals."""
        columns, data = self._strength_columns(gains), _as_real(self._data)
        strengths = _inverse(columns @ columns.T) @ (columns @ data)
        return strengths.reshape(self._stars.shape[:2]), data - strengths @ columns

    def _descend(self, gains: np.ndarray) -> StarFit:
        """Gauss-Newton, with the step cut until it helps."""
        count, (strengths, left) = self._count, self._strengths(gains)
        for _ in range(_MOST_STEPS):
            columns = np.vstack([self._gain_columns(gains, strengths), self._strength_columns(gains)])
            normal, before = columns @ columns.T, left @ left
            step = _inverse(normal) @ (columns @ left)
            for share in 0.3 ** np.arange(6):
                phases = np.angle(gains) + share * step[:count]
                trial = (np.abs(gains) + share * step[count : 2 * count]) * np.exp(1j * phases)
                trial /= np.sqrt(np.mean(np.abs(trial) ** 2))
                trial_strengths, trial_left = self._strengths(trial)
                if trial_left @ trial_left < before:
                    gains, strengths, left = trial, trial_strengths, trial_left
                    break
            if before - left @ left < 0.01:
                break
        # The two that the data cannot fix: a phase common to all, and the scale that strengths share with gains.
        unknowns = int(np.count_nonzero(normal.diagonal())) - 2
        misfits = (left.reshape(len(strengths), -1) ** 2).sum(axis=1)
        covariance = _inverse(normal, floor=True)[:count, :count]
        signal = self._signal(gains, strengths, left)
        return StarFit(gains, strengths, covariance, misfits, self._values - unknowns, signal, self._has_constant)

    def _signal(self, gains: np.ndarray, strengths: np.ndarray, left: np.ndarray) -> float:
        if strengths[:, 0].sum() <= 0:
            return 0
        columns, data = self._strength_columns(gains), _as_real(self._data)
        columns[:: strengths.shape[1]] = 0
        without = data - (_inverse(columns @ columns.T) @ (columns @ data)) @ columns
        return float(without @ without - left @ left)


def _as_real(values: np.ndarray) -> np.ndarray:
    """(..., stretch, baseline) as one axis of real and imaginary parts."""
    return np.ascontiguousarray(values).view(float).reshape(*values.shape[:-2], -1)


def _inverse(normal: np.ndarray, floor: bool = False) -> np.ndarray:
    """What the data cannot fix gets no step; with ``floor``, it gets a huge variance."""
    sizes = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1e-6))
    values, vectors = np.linalg.eigh(normal / np.outer(sizes, sizes))
    inverses = np.where(values > 1e-9, 1 / np.maximum(values, 1e-9), 1e9 * floor)
    return (vectors * inverses) @ vectors.T / np.outer(sizes, sizes)
