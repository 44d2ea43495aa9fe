"""The same damped Gauss-Newton step in every group, until each has settled.

This is a fast path for plain fits. What it finds counts only if `certify` accepts it.
"""

from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array
from ...solver import Settings
from .lot import LEAST_DAMPING, Linearized, Lot, Steps, solve_steps

# A group that needs more iterations than this is not plain.
_MOST_ITERATIONS = 30
_FIRST_DAMPING, _EASING, _TIGHTENING = 1e-2, 0.03, 10.0
# A step is taken if it gains this share of what was predicted.
_FAIR = 0.25
# One that changes r by less than this share is taken on trust: so close to a solution, the
# constraints' curvature can raise the merit function along a good step.
_SHORT = 1e-2


class Ends(NamedTuple):
    """Where each group stopped, and after how many iterations: 0 if it never settled."""

    theta: Array
    sides: Array
    natural: Array
    n_iter: Array


def iterate(lot: Lot, theta: Array, settings: Settings) -> Ends:
    """Take steps from θ, and drop the groups as they finish."""
    n_groups = theta.shape[1]
    sides, natural = np.zeros(lot.lower.shape, dtype=int), np.full(theta.shape, np.inf)
    ends = Ends(theta.copy(), sides.copy(), natural.copy(), np.zeros(n_groups, dtype=int))
    live, damping = np.arange(n_groups), np.full(n_groups, _FIRST_DAMPING)
    values = lot.model.values(theta)
    for count in range(1, min(_MOST_ITERATIONS, settings.max_iter) + 1):
        point = Linearized(lot, theta, values, natural)
        steps = solve_steps(lot, point, damping, sides)
        done = point.finite & (steps.decrement <= settings.tol * point.residual_norm + point.noise)
        done &= (point.violation(lot) <= settings.constraint_tol) & (damping < _FIRST_DAMPING**2)
        finished = live[done]
        ends.theta[:, finished], ends.sides[finished] = theta[:, done], steps.sides[done]
        ends.natural[:, finished], ends.n_iter[finished] = point.natural[:, done], count
        going = point.finite & ~done & np.isfinite(steps.decrement)
        if not going.any():
            break

        trial = np.where(going, _end_of_step(lot, theta, point, steps), theta)
        trial_values = lot.model.values(trial)
        good = _is_good(lot, point, steps, damping, trial, trial_values)
        theta, natural, sides = np.where(good, trial, theta), point.natural, steps.sides
        values = (
            trial_values if good.all() else np.where(lot.rows.repeat(good), trial_values, values)
        )
        damping = np.where(
            good, damping * _EASING, np.maximum(damping * _TIGHTENING, _FIRST_DAMPING)
        )
        damping = np.maximum(damping, LEAST_DAMPING)
        if not going.all():
            values, lot = values[lot.rows.repeat(going)], lot.take(np.flatnonzero(going))
            live, damping, sides = live[going], damping[going], sides[going]
            theta, natural = theta[:, going], natural[:, going]
    return ends


def _end_of_step(lot: Lot, theta: Array, point: Linearized, steps: Steps) -> Array:
    """Return the trial points, exactly on the bounds that hold them."""
    held, (lower, upper) = steps.sides[:, lot.n_constraints :].T, lot.bounds
    inside = np.clip(theta + (steps.p * point.units).T, lower, upper)
    return np.where(held < 0, lower, np.where(held > 0, upper, inside))


def _is_good(
    lot: Lot, point: Linearized, steps: Steps, damping: Array, trial: Array, values: Array
) -> Array:
    """Judge each step by the merit function ½‖r‖² + 2 max|λ| · Σ|violation|."""
    penalty = 2 * np.abs(steps.multipliers).max(axis=1)
    before, after = (
        penalty * (np.abs(lot.excess(rows)) / point.row_lengths).sum(axis=1)
        for rows in (point.row_values, lot.row_values(trial))
    )
    predicted = before / (1 + damping) - np.vecdot(point.gradient, steps.p) - steps.decrement**2 / 2
    gain = point.cost + before - lot.cost(values) - after
    level = _SHORT * point.residual_norm + point.noise
    short = (steps.decrement <= level) & (
        gain >= -level * level - point.noise * point.residual_norm
    )
    return short | (gain > _FAIR * np.abs(predicted))
