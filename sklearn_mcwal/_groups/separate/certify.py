"""The verdict on groups that were fitted in lockstep. Only regular minima pass.

These are the solver's own conditions, without its allowances: feasibility, a negligible Newton
step, full rank, no limit that is only just active, and a measured curvature close to JᵀJ's.
"""

from itertools import combinations

import numpy as np

from ..._common.linalg import EPS, TINY, Array, identity
from ...solver import Settings
from .lockstep import Ends
from .lot import LEAST_DAMPING, Linearized, Lot, solve_steps
from .results import CONVERGED, GroupFits

# The least singular value of the scaled J with the held rows, and of those rows alone.
_LEAST_SINGULAR_VALUE = 1e-4
# A probe changes r by the first share of its length, and at least the second of its terms' size.
_PROBE, _LEAST_PROBE = 1e-3, 1e-9
# The measured Hessian must be within this distance of the identity, and so positive definite.
_MOST_DEVIATION = 0.6
# The multiplier of an active inequality must exceed this share of ‖r‖.
_LEAST_MULTIPLIER = 1e-4


def certify(lot: Lot, ends: Ends, settings: Settings, absolute_sigma: bool) -> GroupFits:
    """Return every group's results. Those that do not pass have the status "failed"."""
    theta, (p, n_groups), q = ends.theta, ends.theta.shape, lot.n_constraints
    point = Linearized(lot, theta, lot.model.values(theta), ends.natural)
    steps = solve_steps(lot, point, np.full(n_groups, LEAST_DAMPING), ends.sides)
    equal, active = lot.lower == lot.upper, steps.sides != 0
    level, violation = point.residual_norm + point.noise / settings.tol, point.violation(lot)
    left = point.gradient + np.vecdot(point.rows, steps.multipliers[:, :, None], axis=1)
    optimality = np.abs(left).max(axis=1) / level
    binding = steps.multipliers * steps.sides > _LEAST_MULTIPLIER * level[:, None]
    limits = np.where(steps.sides < 0, lot.lower, lot.upper)
    tight = np.abs(point.row_values - limits) <= settings.constraint_tol * point.row_sizes

    root, regular = _root(point, equal, q)
    directions, also_regular = (
        _root(point, active, q) if (active > equal).any() else (root, regular)
    )
    passed = (ends.n_iter > 0) & point.finite & regular & also_regular
    passed &= (violation <= settings.constraint_tol) & (
        steps.decrement <= 10 * settings.tol * level
    )
    passed &= (optimality <= 10 * settings.tol) & (~active | (tight & (equal | binding))).all(
        axis=1
    )
    multipliers = steps.multipliers / point.row_lengths
    directions = np.where(passed[:, None, None], directions, 0.0)
    passed &= _curves_upward(lot, theta, point, multipliers, directions)

    fits, width = GroupFits(n_groups, p), p - equal.sum(axis=1)
    roots = lot.rows.batch.roots
    dof = (lot.rows.sizes if roots is None else lot.rows.sum(1 * (roots.ravel() > 0))) - width
    fits.status[passed & (dof > 0)] = CONVERGED
    fits.theta, fits.root, fits.tolerances = theta.T, root * point.units[:, :, None], point.units
    fits.cost, fits.squares, fits.width, fits.n_iter = (
        point.cost,
        2 * point.cost,
        width,
        ends.n_iter,
    )
    variance = np.ones(n_groups) if absolute_sigma else 2 * point.cost / dof
    fits.variance = fits.cost_variance = fits.noise = variance
    fits.optimality, fits.violation = optimality, violation
    fits.entry_names = [name for each in lot.constraints for name in each.names]
    fits.multipliers, fits.active = multipliers[:, :q], active[:, :q]
    fits.bound_multipliers = multipliers[:, q:].copy()
    if q or not lot.model.calling.exact:  # the slopes in a fixed variable were left out
        fits.bound_multipliers[equal[:, q:]] = np.nan
    return fits


def _root(point: Linearized, held: Array, n_constraints: int) -> tuple[Array, Array]:
    """Return R with R Rᵀ = Z (ZᵀJᵀJZ)⁻¹ Zᵀ, for Z free of the held rows; and where that is sound.

    JᵀJ + AᵀA is the same on Z, and is definite. R is its inverse root, times the projector that
    takes out the directions which change the rows.
    """
    used = np.flatnonzero(held.any(axis=0))
    rows = point.rows[:, used] * held[:, used, None]
    values, vectors = np.linalg.eigh(point.hessian + rows.transpose(0, 2, 1) @ rows)
    regular = values[:, 0] > _LEAST_SINGULAR_VALUE**2
    root = vectors / np.sqrt(np.maximum(values, _LEAST_SINGULAR_VALUE**2))[:, None]
    whole = np.abs(root).max(axis=2)
    for row, on in zip(rows.transpose(1, 0, 2), held[:, used].T):
        along = np.vecdot(root, row[:, :, None], axis=1)
        length = np.sqrt(np.vecdot(along, along))
        regular &= ~on | (length > _LEAST_SINGULAR_VALUE)
        along /= length[:, None] + TINY
        root = root - np.vecdot(root, along[:, None])[:, :, None] * along[:, None]
    # What is left of a variable that the rows fix is rounding.
    root[held[:, n_constraints:] | (np.abs(root).max(axis=2) < 1e3 * EPS * whole)] = 0.0
    return root, regular


def _curves_upward(
    lot: Lot, theta: Array, point: Linearized, multipliers: Array, directions: Array
) -> Array:
    """Measure the Lagrangian's Hessian on the directions, on which JᵀJ is a projector."""
    p = len(theta)
    length = np.maximum(_PROBE * point.residual_norm, _LEAST_PROBE * point.size)
    scaled = multipliers * point.row_lengths
    slope = point.gradient + np.vecdot(point.rows, scaled[:, :, None], axis=1)

    def deviation(weights: Array) -> Array:
        direction = directions @ weights
        wanted = theta + (direction * point.units).T * length
        moved = np.clip(wanted, *lot.bounds)
        rise = lot.cost(lot.model.values(moved)) - point.cost - length * np.vecdot(slope, direction)
        rise += np.vecdot(multipliers, lot.row_values(moved) - point.row_values)
        expected = np.vecdot(direction, np.vecdot(point.hessian, direction[:, None]))
        return np.where((moved == wanted).all(axis=0), 2 * rise / length**2 - expected, np.nan)

    unit = identity(p)
    diagonal = [deviation(weights) for weights in unit]
    squares = np.square(diagonal).sum(axis=0) + np.square(deviation(np.full(p, -(p**-0.5))))
    for i, j in combinations(range(p), 2):
        squares += np.square(deviation(unit[i] + unit[j]) - diagonal[i] - diagonal[j]) / 2
    return squares < _MOST_DEVIATION**2
