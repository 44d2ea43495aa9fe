"""The first-order conditions: a small projected gradient and a short step (notes, Definition 2)."""

from dataclasses import dataclass

import numpy as np

from ..._common.linalg import EPS, TINY, Array, Matrix, is_dense, largest, row_norms, split_space
from ..iterates.extents import INSENSITIVE
from ..iterates.iterate import Iterate
from ..polyhedron.polyhedron import Polyhedron
from ..problem.problem import Problem
from ..settings import Settings
from ..steps.subproblem import Step

# The projected gradient must be below this multiple of `tol`.
GRADIENT_FACTOR = 10.0
# Errors in the derivatives never excuse a decrement above this share of ‖r‖.
MOST_DERIVATIVE_ERROR = 1e-2
_UNSEEN_FLOOR = 100.0


def derivative_error(problem: Problem, step: Step) -> float:
    """Return the decrement, over ‖r‖, that the errors of all derivatives alone could cause."""
    of_rows = problem.nonlinear.error if np.count_nonzero(step.penalties) else 0.0
    return min(step.relative_error + of_rows, MOST_DERIVATIVE_ERROR)


def is_negligible(point: Iterate, step: Step, tol: float) -> bool:
    """Tell whether Newton's step would change neither the fit nor the parameters by `tol`."""
    change = step.decrement - point.linearization.noise
    if change <= tol / GRADIENT_FACTOR * point.residual_norm:
        return True
    if change > GRADIENT_FACTOR * tol * point.residual_norm:
        return False
    return largest(np.abs(step.p) / (point.scale * point.typical)) <= tol


@dataclass(slots=True)
class FirstOrder:
    """The best multipliers at a point, and what is left of the Lagrangian's gradient with them.

    `optimality` is the largest component of that gradient, each over the size of its own terms.
    `insensitive` marks variables for which that size is too small to judge by.
    """

    multipliers: Array
    bound_multipliers: Array
    active: Array
    optimality: float
    insensitive: Array


def tight_limits(problem: Problem, point: Iterate, settings: Settings) -> tuple[Array, ...]:
    """Return masks of what is tight: lower and upper bounds, then the rows' two limits."""
    region, x, values = problem.region, point.x, point.row_values
    near = 100 * EPS * point.typical
    margin = 10 * settings.constraint_tol * point.row_sizes + point.row_noises
    return (
        x - region.lower <= near,
        region.upper - x <= near,
        values - problem.lower <= margin,
        problem.upper - values <= margin,
    )


def first_order(problem: Problem, point: Iterate, settings: Settings) -> FirstOrder:
    """Project the negative gradient on the tangent cone of the constraints that are tight."""
    region = problem.region
    on_lower, on_upper, at_lower, at_upper = tight_limits(problem, point, settings)
    active = at_lower | at_upper
    level = point.residual_norm + point.linearization.noise / settings.tol
    floor = INSENSITIVE * level * point.residual_norm / point.extent
    terms = point.linearization.norms * level
    gradient, multipliers = point.linearization.gradient, np.zeros(len(active))
    if np.count_nonzero(active):
        rows = point.row_gradients(problem)[active]
        scale = np.maximum(terms, floor) + TINY**0.5
        tight = on_lower, on_upper, at_lower[active], at_upper[active]
        multipliers[active] = found = _best_multipliers(gradient, rows, scale, tight)
        gradient, terms = gradient + rows.T.dot(found), terms + abs(rows).T.dot(np.abs(found))
    held = np.where(gradient > 0, on_lower, on_upper)
    bound_multipliers = np.where(held, -gradient, 0.0) + 0.0
    # Where a variable is only in the constraints, its terms may all vanish at the solution.
    least = floor * np.where(point.linearization.norms > 0, 1.0, _UNSEEN_FLOOR)
    left = np.abs(gradient + bound_multipliers) / (np.maximum(terms, least) + TINY)
    insensitive = (terms <= floor) | (
        point.linearization.errors > INSENSITIVE * point.linearization.norms
    )
    insensitive &= region.lower < region.upper
    return FirstOrder(multipliers + 0.0, bound_multipliers, active, largest(left), insensitive)


def _best_multipliers(
    gradient: Array, rows: Matrix, scale: Array, tight: tuple[Array, ...]
) -> Array:
    """Return the rows' multipliers; `tight` marks lower and upper bounds, then row limits."""
    on_lower, on_upper, at_lower, at_upper = tight
    if is_dense(rows):
        # Least squares on the variables that are off their bounds will do, if all signs are right.
        weights = ~(on_lower | on_upper) / scale
        scaled = rows * weights
        lengths = row_norms(scaled) + TINY
        found = (gradient * weights).dot(split_space(scaled / lengths[:, None])[1]) / -lengths
        pushes = np.where(gradient + found.dot(rows) > 0, on_lower, on_upper)
        if all(np.where(found < 0, at_lower, at_upper)) and all(pushes | (weights > 0)):
            return found
    ends = [np.where(at, 0.0, end) for at, end in zip(tight, (-np.inf, np.inf) * 2)]
    cone = Polyhedron(ends[0], ends[1], rows, ends[2], ends[3])
    projection = cone.around(np.zeros(len(scale)), scale).project(-gradient / scale)
    if projection is None:
        return np.zeros(len(at_lower))
    return projection.row_multipliers * cone.scaled_rows(scale)[1]
