"""The verdict on groups that were fitted in lockstep. Only regular minima pass.

These are the solver's own conditions, without its allowances: feasibility, a negligible Newton
step, full rank, no limit that is only just active, and a measured curvature close to JᵀJ's.
"""

import math
from itertools import combinations

import numpy as np

from ..._common.linalg import EPS, TINY, Array, identity, norm
from ..._fitting.misfit import GROSS_SHARE, lag_sums
from ..._likelihoods.statistics import Statistics
from ...constraints.collection import Entries
from ...solver import Settings
from ..results import CONVERGED, GroupResults, measure_misfits
from .iteration import Ends
from .problems import LEAST_DAMPING, Linearized, Lockstep, row_stiffness, shared_moves, solve_steps

# The least singular value of the scaled J with the held rows, and of those rows alone.
_LEAST_SINGULAR_VALUE = 1e-4
# A probe changes r by the first share of its length, and at least the second of its terms' size.
_PROBE, _LEAST_PROBE = 1e-3, 1e-9
# The measured Hessian must be within this distance of the identity, and so positive definite.
_MOST_DEVIATION = 0.6
# The multiplier of an active inequality must exceed this share of ‖r‖.
_LEAST_MULTIPLIER = 1e-4


def certify(
    lockstep: Lockstep, ends: Ends, settings: Settings, least_share: float = GROSS_SHARE
) -> GroupResults:
    """Return every group's results. Those that do not pass have the status "failed".

    The last columns of each root are for the shared parameters. All groups have them in common,
    and no group's `edf` counts them. `least_share` is for `measure_misfits`.
    """
    theta, (p, n_groups) = ends.theta, ends.theta.shape
    point = ends.point or Linearized(lockstep, theta, lockstep.model.values(theta), ends.natural)
    steps = solve_steps(lockstep, point, np.full(n_groups, LEAST_DAMPING), ends.sides)
    equal, active = lockstep.lower == lockstep.upper, steps.sides != 0
    own_level = point.residual_norm + point.noise / settings.tol
    violation = point.violation(lockstep)
    slope = point.gradient + np.einsum("gij,gi->gj", point.rows, steps.multipliers)
    left, level = slope.copy(), lockstep.pool_norms(own_level)
    left[:, lockstep.shared] = left[:, lockstep.shared].sum(axis=0)
    optimality = np.abs(left).max(axis=1) / level
    binding = steps.multipliers * steps.sides > _LEAST_MULTIPLIER * own_level[:, None]
    limits = np.where(steps.sides < 0, lockstep.lower, lockstep.upper)
    tight = np.abs(point.row_values - limits) <= settings.constraint_tol * point.row_sizes

    root, regular = directions, also_regular = _root(lockstep, point, equal)
    if (active > equal).any():
        directions, also_regular = _root(lockstep, point, active)
    passed = (ends.n_iter > 0) & point.finite & regular & also_regular
    passed &= (violation <= settings.constraint_tol) & (optimality <= 10 * settings.tol)
    passed &= lockstep.pool_norms(steps.decrement) <= 10 * settings.tol * level
    passed &= (~active | (tight & (equal | binding))).all(axis=1)
    passed &= ~lockstep.model.departs_from_plain_calls(theta, point.values)
    if lockstep.likelihood.curve_range is not None:
        passed &= lockstep.is_possible(point.values)
    multipliers = steps.multipliers / point.row_lengths
    directions = np.where(passed[:, None, None], directions, 0.0)
    passed = lockstep.everywhere(
        passed & _curves_upward(lockstep, theta, point, (multipliers, slope), directions)
    )

    informed = lockstep.informed(point, theta, ends.natural)
    if informed is not point:
        root, regular = _root(lockstep, informed, equal)
        passed = lockstep.everywhere(passed & regular)

    fits, q = GroupResults(n_groups, p, lockstep.likelihood), lockstep.n_constraints
    fits.theta, fits.n_iter, fits.optimality = theta.T, ends.n_iter, optimality
    fits.root, fits.tolerances = root * informed.units[:, :, None], informed.units
    fits.violation, fits.n_shared = violation, len(lockstep.shared)
    fits.statistics = _statistics(lockstep, point, p - equal.sum(axis=1) - fits.n_shared)
    fits.entries = _entries(lockstep, informed, multipliers, active)
    fits.bound_multipliers = multipliers[:, q:].copy()
    if q or not lockstep.model.calling.exact:  # the slopes in a fixed variable were left out
        fits.bound_multipliers[equal[:, q:]] = np.nan
    fits.misfits = measure_misfits(
        point.weighing.rows, point.residuals, _held(point, active), lockstep.likelihood, least_share
    )
    fits.lag_sums = lag_sums(point.residuals, lockstep.rows.firsts[:-1], 1)[:, :, 0].T
    fits.status[passed & (lockstep.pool(fits.statistics.dof) > fits.n_shared)] = CONVERGED
    return fits


def _statistics(lockstep: Lockstep, point: Linearized, edf: Array) -> Statistics:
    rows, likelihood = lockstep.rows, point.weighing.likelihood
    batch, deviance = rows.batch, 2 * point.cost
    n_obs = rows.sizes if batch.roots is None else rows.sum(1 * (batch.roots.ravel() > 0))
    rss, pearson, log_precision = deviance, deviance, np.zeros(len(rows))
    if not likelihood.has_given_weights:
        curve = point.values.reshape(batch.y.shape)
        terms = lockstep.by_value(likelihood).terms_of_sums(batch, curve)
        rss, pearson, log_precision = rows.sum(terms[:3].reshape(3, -1))
    return Statistics.of(likelihood, n_obs, edf, point.cost, deviance, pearson, rss, log_precision)


def _entries(lockstep: Lockstep, point: Linearized, multipliers: Array, active: Array) -> Entries:
    """Return each row's multiplier, and what dropping the row would gain."""
    names = [name for each in lockstep.constraints for name in each.names]
    q, gains = len(names), np.zeros(active.shape)
    if active[:, :q].any():
        gains = np.square(multipliers * point.row_lengths) / row_stiffness(lockstep, point, active)
    return Entries(
        names, names, multipliers[:, :q], active[:, :q], [], None,
        np.where(active, gains, 0.0)[:, :q], (lockstep.lower == lockstep.upper)[0, :q],
    )  # fmt: skip


def _held(point: Linearized, active: Array) -> Array | float:
    """Return the share of each cost that a step with no constraints would remove."""
    if not active.any():
        return 0.0
    system = point.hessian + _LEAST_SINGULAR_VALUE**2 * identity(point.hessian.shape[1])
    steps = np.linalg.solve(system, point.gradient[:, :, None])[:, :, 0]
    return active.any(axis=1) * np.vecdot(steps, point.gradient) / (2 * point.cost)


def _root(lockstep: Lockstep, point: Linearized, held: Array) -> tuple[Array, Array]:
    """Return the root with the shared parameters held, followed by the columns for those."""
    own = [j for j in range(point.gradient.shape[1]) if j not in lockstep.shared]
    root = np.zeros((*point.gradient.shape, len(own)))
    hessian, rows = point.hessian[:, own][:, :, own], point.rows[:, :, own]
    root[:, own], regular = _own_root(hessian, rows, held)
    root[held[:, lockstep.n_constraints :]] = 0.0
    if not lockstep.shared:
        return root, regular
    moves = shared_moves(lockstep, point, held)
    moves[held[:, lockstep.n_constraints :]] = 0.0
    schur = np.einsum("gis,git->st", moves, point.hessian @ moves)
    values, vectors = np.linalg.eigh(np.nan_to_num(schur))
    regular &= values[0] > _LEAST_SINGULAR_VALUE**2
    return np.concatenate([root, moves @ (vectors / np.sqrt(values))], axis=2), regular


def _own_root(hessian: Array, rows: Array, held: Array) -> tuple[Array, Array]:
    """Return R with R Rᵀ = Z (ZᵀJᵀJZ)⁻¹ Zᵀ, for Z free of the held rows; and where that is sound.

    JᵀJ + AᵀA is the same on Z, and is definite. R is its inverse root, times the projector that
    takes out the directions which change the rows.
    """
    used = np.flatnonzero(held.any(axis=0))
    rows = rows[:, used] * held[:, used, None]
    values, vectors = np.linalg.eigh(hessian + rows.transpose(0, 2, 1) @ rows)
    regular = values[:, 0] > _LEAST_SINGULAR_VALUE**2
    root = vectors / np.sqrt(np.maximum(values, _LEAST_SINGULAR_VALUE**2))[:, None]
    whole = np.abs(root).max(axis=2)
    for row, on in zip(rows.transpose(1, 0, 2), held[:, used].T):
        along = np.einsum("gij,gi->gj", root, row)
        length = np.sqrt(np.vecdot(along, along))
        regular &= ~on | (length > _LEAST_SINGULAR_VALUE)
        along /= length[:, None] + TINY
        root = root - np.vecdot(root, along[:, None])[:, :, None] * along[:, None]
    # What is left of a variable that the rows fix is rounding.
    root[np.abs(root).max(axis=2) < 1e3 * EPS * whole] = 0.0
    return root, regular


def _curves_upward(
    lockstep: Lockstep,
    theta: Array,
    point: Linearized,
    lagrangian: tuple[Array, Array],
    directions: Array,
) -> Array:
    """Measure each Lagrangian, given by its multipliers and its gradient, along the directions.

    JᵀJ is a projector on them, so the Hessian is positive if it differs by less than 1 in norm.
    """
    (multipliers, slope), k = lagrangian, len(theta)
    p = k - len(lockstep.shared)
    length = np.maximum(_PROBE * point.residual_norm, _LEAST_PROBE * point.size)
    # A shared direction is spread over all groups, so it is lengthened to show in each.
    stretch = np.where(np.arange(k) < p, 1.0, math.sqrt(len(length)))

    def deviation(weights: Array) -> Array:
        direction = directions @ (weights * stretch)
        wanted = theta + (direction * point.units).T * length
        moved = np.clip(wanted, *lockstep.bounds)
        rise = (
            lockstep.cost(lockstep.model.values(moved), point.weighing.rows)
            - point.cost
            - length * np.vecdot(slope, direction)
        )
        rise += np.vecdot(multipliers, lockstep.row_values(moved) - point.row_values)
        expected = np.einsum("gi,gij,gj->g", direction, point.hessian, direction)
        return np.where((moved == wanted).all(axis=0), 2 * rise / length**2 - expected, np.nan)

    unit, found = identity(k), np.zeros((k, k, len(length)))
    for i in range(k):
        found[i, i] = deviation(unit[i])
    for i, j in combinations(range(k), 2):
        found[i, j] = found[j, i] = (deviation(unit[i] + unit[j]) - found[i, i] - found[j, j]) / 2
    backward = deviation(-(k**-0.5) * np.ones(k)) - found.sum(axis=(0, 1)) / k  # large at a kink
    found /= np.outer(stretch, stretch)[:, :, None]
    own = np.sqrt(np.square(found[:p, :p]).sum(axis=(0, 1)) + np.square(backward))
    return (
        own + norm(found[:p, p:].ravel()) + norm(found[p:, p:].sum(axis=2).ravel())
        < _MOST_DEVIATION
    )
