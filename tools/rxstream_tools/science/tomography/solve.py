"""The point nearest the origin that keeps within many linear limits, by SciPy's non-negative least squares."""

import numpy as np
from scipy import optimize, sparse

from rxstream.errors import UserError

#: How far past a limit the result may lie, in the limit's own unit.
TOLERANCE = 1e-4
_MOST_ROUNDS = 200
_ADDED_EACH_ROUND = 150


def nearest_within(rows: sparse.csr_matrix, basis: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The shortest ``w`` with ``rows @ basis @ w <= most``.

    Few of the limits bind, so each round solves for those that bound before and some that are now broken.
    """
    point, working = np.zeros(basis.shape[1]), np.zeros(0, int)
    for _ in range(_MOST_ROUNDS):
        excess = rows @ (basis @ point) - most
        broken = np.flatnonzero(excess > TOLERANCE)
        if not len(broken):
            return point
        # Neighbours break together, so a sample of all that are broken does more than the worst few.
        broken = broken[np.argsort(-excess[broken])][:: 1 + len(broken) // _ADDED_EACH_ROUND]
        working = np.union1d(working, broken)
        try:
            point, binding = _least_distance(rows[working] @ basis, most[working])
        except (RuntimeError, np.linalg.LinAlgError):
            break
        working = working[binding]
    raise UserError(
        "the fit does not settle within its limits; give a prior nearer the data, or widen --min-ratio and --max-ratio"
    )


def _least_distance(normals: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dual of this problem has only the signs of its multipliers for limits. Also gives the rows that bind."""
    lengths = np.linalg.norm(normals, axis=1)
    distances = most / lengths
    # The last residual falls as the square of the answer's length, and would be lost in rounding without this.
    scale = max(-distances.min(), 1)
    system = -np.vstack([normals.T / lengths, distances / scale])
    target = np.zeros(len(system))
    target[-1] = 1
    multipliers, _ = optimize.nnls(system, target, maxiter=30 * len(most))
    residual = system @ multipliers - target
    return -scale * residual[:-1] / residual[-1], multipliers > 0
