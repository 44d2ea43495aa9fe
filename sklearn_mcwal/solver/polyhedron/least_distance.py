"""The shortest vector in a polyhedron, by non-negative least squares.

To minimise ‖u‖ subject to G u <= h, solve min ‖[Gᵀ; hᵀ] y + e‖ over y >= 0, with e the last unit
vector. The residual (ρ, τ) gives u = −ρ/τ, and y/τ are the multipliers; it vanishes where the
rows contradict each other (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
"""

from itertools import count

import numpy as np
from scipy.optimize import nnls

from ..._common.linalg import EPS, Array, all_finite, largest, norm, row_norms

# τ = 1/(1 + ‖u‖²) in units of the worst violation, so a tiny τ means that u is out of reach.
_LEAST_TAU = 1e-13
_MOST_RESCALINGS = 3
# The work grows as the cube of the number of penalised rows. Past about this many, the multipliers
# of the rest are estimated from their violations.
_MOST_SOFT = 100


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
        if not all_finite(system):
            return None
        duals = _non_negative_least_squares(system, target)
        distance = norm(system.dot(duals) - target)
        tau = distance * distance
        if tau > np.sqrt(_LEAST_TAU):
            break
        unit /= max(distance, np.sqrt(_LEAST_TAU))  # u is far longer than the unit: go again
    else:
        return None
    duals *= unit / tau
    multipliers = np.bincount(index, duals * factors, n_rows)
    return -system[:n].dot(duals), multipliers


def least_distance_with_penalties(
    rows: Array, lower: Array, upper: Array, soft: Array
) -> tuple[Array, Array] | None:
    """As `least_distance`, but a `soft` row may be violated, at the price of its square.

    Each such row adds a coordinate, so they are taken in only as they turn out to be violated.
    """
    if not np.count_nonzero(soft):
        return least_distance(rows, lower, upper)
    n, taken = rows.shape[1], ~soft
    u, multipliers = np.zeros(n), np.zeros(len(rows))
    for attempt in count():
        values = rows.dot(u)
        violations = np.where(taken, 0.0, np.maximum(lower - values, values - upper))
        wanted = (violations > 0).nonzero()[0]
        if attempt and (not len(wanted) or np.count_nonzero(taken & soft) > _MOST_SOFT + 2 * n):
            multipliers[wanted] = (violations * np.where(values > upper, 1, -1))[wanted]
            break
        # The worst, and an even spread of the others: neighbouring rows are often nearly alike.
        stride = len(wanted) // ((2 * n) << attempt) + 1
        taken[wanted[::stride]] = taken[violations.argmax()] = True
        own = -1.0 * np.equal.outer(taken.nonzero()[0], (taken & soft).nonzero()[0])
        found = least_distance(
            np.concatenate([rows[taken], own], axis=1), lower[taken], upper[taken]
        )
        if found is None:
            return None
        u, multipliers[taken] = found[0][:n], found[1]
    return u, multipliers


def _non_negative_least_squares(system: Array, target: Array) -> Array:
    """Solve by SciPy's NNLS, and check it: with nearly dependent columns it can be wrong."""
    most = 10 * sum(system.shape)
    try:
        solution = nnls(system, target, maxiter=most)[0]
    except RuntimeError:
        return _by_active_set(system, target, most)
    slopes = (system.dot(solution) - target).dot(system)
    errors = np.where(solution > 0, np.abs(slopes), -slopes)
    if largest(errors / row_norms(system.T)) <= 1e3 * EPS * (1 + solution.sum()):
        return solution
    return _by_active_set(system, target, most)


def _by_active_set(system: Array, target: Array, most: int) -> Array:
    """Follow Lawson and Hanson's method, with a fresh least-squares solve at every step."""
    lengths = row_norms(system.T)
    system, solution = system / lengths, np.zeros(len(lengths))
    refused = np.zeros(len(lengths), dtype=bool)
    for _ in range(most):
        gains = np.where(refused | (solution > 0), 0.0, (target - system.dot(solution)).dot(system))
        new = gains.argmax()
        if gains[new] <= 10 * EPS * (1 + solution.sum()):
            break
        chosen = np.append(solution.nonzero()[0], new)
        wanted = np.linalg.lstsq(system[:, chosen], target)[0]
        if wanted[-1] <= 0:  # only rounding made this column look useful
            refused[new] = True
            continue
        while (wanted <= 0).any():  # go as far as the first coefficient to reach zero, and drop it
            now = solution[chosen]
            shares = np.where(wanted <= 0, now / (now - wanted), np.inf)
            solution[chosen] = now + shares.min() * (wanted - now)
            solution[chosen[shares.argmin()]] = 0.0
            solution = np.maximum(solution, 0.0)
            chosen = solution.nonzero()[0]
            wanted = np.linalg.lstsq(system[:, chosen], target)[0]
        solution[chosen], refused[:] = wanted, False
    return solution / lengths
