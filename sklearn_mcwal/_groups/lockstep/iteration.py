"""The same damped Gauss-Newton step in every group, until each has settled.

This is a fast path for plain fits. What it finds counts only if `certify` accepts it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array
from ...solver import Settings
from .problems import LEAST_DAMPING, Linearized, Lockstep, Steps, solve_steps

# The lockstep is for at least so many groups, and at most so many parameters in each.
LEAST_GROUPS, MOST_PARAMETERS = 12, 20
# A group that needs more iterations than this is not plain.
_MOST_ITERATIONS = 30
_FIRST_DAMPING, _EASING, _TIGHTENING = 1e-2, 0.03, 10.0
# A step is taken if it gains this share of what was predicted.
_FAIR = 0.25
# One that changes r by less than this share is taken on trust: so close to a solution, the
# constraints' curvature can raise the merit function along a good step.
_SHORT = 1e-2
# The tolerance of a first fit, whose weights will change.
_ROUGH = 0.1


class Ends(NamedTuple):
    """Where each group stopped, and after how many iterations: 0 if it never settled.

    `point` has the derivatives there, if all groups stopped at once.
    """

    theta: Array
    sides: Array
    natural: Array
    n_iter: Array
    point: Linearized | None = None


def iterate(lockstep: Lockstep, theta: Array, settings: Settings) -> Ends:
    """Take steps from θ, and drop the groups as they finish."""
    if lockstep.likelihood.follows_curve:  # a poor start would give poor weights
        theta = iterate(
            lockstep.roughly(), theta, replace(settings, tol=_ROUGH, constraint_tol=_ROUGH)
        ).theta
    n_groups = theta.shape[1]
    sides = np.zeros(lockstep.lower.shape, dtype=int)
    natural = np.full(theta.shape, np.inf)
    ends = Ends(theta.copy(), sides.copy(), natural.copy(), np.zeros(n_groups, dtype=int))
    live, damping = np.arange(n_groups), np.full(n_groups, _FIRST_DAMPING)
    values = lockstep.model.values(theta)
    for count in range(1, min(_MOST_ITERATIONS, settings.max_iter) + 1):
        point = Linearized(lockstep, theta, values, natural)
        steps = solve_steps(lockstep, point, damping, sides)
        level = lockstep.pool_norms(settings.tol * point.residual_norm + point.noise)
        done = (lockstep.pool_norms(steps.decrement) <= level) & (damping < _FIRST_DAMPING**2)
        done = lockstep.everywhere(
            done & point.finite & (point.violation(lockstep) <= settings.constraint_tol)
        )
        finished = live[done]
        ends.theta[:, finished], ends.sides[finished] = theta[:, done], steps.sides[done]
        ends.natural[:, finished], ends.n_iter[finished] = point.natural[:, done], count
        if len(finished) == n_groups:
            return ends._replace(point=point)
        going = lockstep.everywhere(point.finite & ~done & np.isfinite(steps.decrement))
        if not going.any():
            break

        trial = np.where(going, _end_of_step(lockstep, theta, point, steps), theta)
        trial_values = lockstep.model.values(trial)
        good = _is_good(lockstep, point, steps, damping, trial, trial_values)
        theta = np.where(good, trial, theta)
        natural = point.natural
        sides = steps.sides
        values = (
            trial_values
            if good.all()
            else np.where(lockstep.rows.repeat(good), trial_values, values)
        )
        damping = np.where(
            good, damping * _EASING, np.maximum(damping * _TIGHTENING, _FIRST_DAMPING)
        )
        damping = np.maximum(damping, LEAST_DAMPING)
        if not going.all():
            values = values[lockstep.rows.repeat(going)]
            lockstep = lockstep.take(np.flatnonzero(going))
            live, damping, sides = live[going], damping[going], sides[going]
            theta, natural = theta[:, going], natural[:, going]
    return ends


def _end_of_step(lockstep: Lockstep, theta: Array, point: Linearized, steps: Steps) -> Array:
    """Return the trial points, exactly on the bounds that hold them."""
    held, (lower, upper) = steps.sides[:, lockstep.n_constraints :].T, lockstep.bounds
    inside = np.clip(theta + (steps.p * point.units).T, lower, upper)
    return np.where(held < 0, lower, np.where(held > 0, upper, inside))


def _is_good(
    lockstep: Lockstep, point: Linearized, steps: Steps, damping: Array, trial: Array, values: Array
) -> Array:
    """Judge each step by the merit function ½‖r‖² + 2 max|λ| · Σ|violation|."""
    penalty = 2 * np.abs(steps.multipliers).max(axis=1)
    before, after = (
        penalty * (np.abs(lockstep.excess(rows)) / point.row_lengths).sum(axis=1)
        for rows in (point.row_values, lockstep.row_values(trial))
    )
    predicted = before / (1 + damping) - np.vecdot(point.gradient, steps.p) - steps.decrement**2 / 2
    gain = lockstep.pool(point.cost + before - lockstep.cost(values, point.weighing.rows) - after)
    predicted = lockstep.pool(predicted)
    level = lockstep.pool_norms(_SHORT * point.residual_norm + point.noise)
    short = (lockstep.pool_norms(steps.decrement) <= level) & (
        gain >= -level * level - lockstep.pool(point.noise * point.residual_norm)
    )
    return short | (gain > _FAIR * np.abs(predicted))
