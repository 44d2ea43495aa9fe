"""The shortest vector in a polyhedron, by non-negative least squares.

To minimise ‖u‖ subject to G u <= h, solve min ‖[Gᵀ; hᵀ] y + e‖ over y >= 0, with e the last unit
vector. The residual (ρ, τ) gives u = −ρ/τ, and y/τ are the multipliers; it vanishes where the
rows contradict each other (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
"""

import numpy as np
from scipy.optimize import nnls

from .linalg import EPS, Array, row_norms

# τ = 1/(1 + ‖u‖²) in units of the worst violation, so a tiny τ means that u is out of reach.
_LEAST_TAU = 1e-13
_MOST_RESCALINGS = 3


def least_distance(rows: Array, lower: Array, upper: Array) -> tuple[Array, Array] | None:
    """Minimise ‖u‖ subject to lower <= rows @ u <= upper, or return None if no u is found.

    Returns u and multipliers ν with u + rowsᵀν = 0, positive at upper limits. Rows of zeros are
    ignored.
    """
    n_rows, n = rows.shape
    lengths = row_norms(rows)
    lengths[lengths == 0] = np.nan
    limits = np.concatenate([upper / lengths, -lower / lengths])
    kept = np.flatnonzero(limits < np.inf)
    unit = -limits[kept].min() if len(kept) else 0.0
    if not unit > 0:
        return np.zeros(n), np.zeros(n_rows)
    index = kept % n_rows
    factors = np.where(kept < n_rows, 1.0, -1.0) / lengths[index]
    system = np.empty((n + 1, len(kept)))
    system[:n] = rows[index].T * factors
    target = np.zeros(n + 1)
    target[n] = -1.0
    for _ in range(_MOST_RESCALINGS):
        system[n] = np.minimum(limits[kept] / unit, 1 / EPS)
        try:
            duals, distance = nnls(system, target, maxiter=10 * (n + len(kept)))
        except (RuntimeError, ValueError):
            return None
        tau = distance * distance
        if tau > np.sqrt(_LEAST_TAU):
            break
        unit /= max(distance, np.sqrt(_LEAST_TAU))  # u is far longer than the unit: go again
    else:
        return None
    duals *= unit / tau
    multipliers = np.bincount(index, duals * factors, n_rows)
    return -system[:n].dot(duals), multipliers
