"""The stopping tests: whether Φ has settled, and whether a point satisfies the KKT conditions."""

from dataclasses import dataclass, replace

import numpy as np

from .iterate import FAINT, Iterate
from .linalg import EPS, TINY, Array, Matrix, is_dense, largest, row_norms, split_space, stack
from .polyhedron import Polyhedron
from .problem import Problem
from .state import State
from .subproblem import Step, Subproblem

# The projected gradient must be below this multiple of `tol`.
GRADIENT_FACTOR = 10.0
# An inner solve ends once its step is this share of the change that is due in the multipliers.
_INNER_SHARE = 0.03
_MOST_BLUR = 1e-2
# A σ below this share of every curvature leaves the step as good as undamped.
_SLIGHT_SHIFT = 0.2


def is_settled(state: State, model: Subproblem, step: Step) -> Step | None:
    """Return the undamped step if it shows that Φ is stationary, and otherwise None.

    The test is on the step with no radius and no σ, so a short step proves nothing by itself. Its
    decrement is the projected gradient in the metric of the model's Hessian, which sees along
    narrow valleys as the plain gradient does not.
    """
    at, tol = state.at, state.settings.tol
    due = state.merit.terms(at.rows).infeasibility * state.merit.penalty**0.5
    if step.decrement > _INNER_SHARE * due:
        share = (step.decrement - at.local.noise) / (at.residual_norm + TINY)
        if share > GRADIENT_FACTOR * tol and (share > _MOST_BLUR or share > blur(state, step)):
            return None
    feasible = state.is_feasible()
    if not feasible and step.decrement <= _INNER_SHARE**2 * due:
        return step
    damped = step.limited or model.shift > _SLIGHT_SHIFT * step.least_curvature
    if damped or state.step is not state.most_exact_step:
        radius = (model.radius + at.residual_norm + due) / EPS
        step = state.most_exact_step(replace(model, shift=0.0, radius=radius))
    if not feasible:
        return step if step.decrement <= _INNER_SHARE * due else None
    if is_negligible(state, step):
        return step
    blurred = step.decrement <= blur(state, step) * at.residual_norm
    return step if blurred and not state.sharp else None


def blur(state: State, step: Step) -> float:
    """Return the decrement, over ‖r‖, that the errors of all derivatives alone could cause."""
    pressing = np.count_nonzero(step.penalties)
    return min(step.blur + (state.problem.nonlinear.error if pressing else 0.0), _MOST_BLUR)


def is_negligible(state: State, step: Step) -> bool:
    """Tell whether an undamped step would change neither the fit nor the parameters by `tol`."""
    at, tol = state.at, state.settings.tol
    offset = step.decrement - at.local.noise
    if offset <= tol / GRADIENT_FACTOR * at.residual_norm:
        return True
    if offset > GRADIENT_FACTOR * tol * at.residual_norm:
        return False
    return largest(np.abs(step.p) / (at.scale * at.reach)) <= tol


@dataclass(slots=True)
class FirstOrder:
    """The best multipliers at a point, and what is left of the Lagrangian's gradient with them.

    `optimality` is the largest component of that gradient, each over the size of its own terms.
    `faint` marks variables for which that size is too small to judge by.
    """

    multipliers: Array
    bound_multipliers: Array
    active: Array
    optimality: float
    faint: Array


def first_order(problem: Problem, at: Iterate, constraint_tol: float, tol: float) -> FirstOrder:
    """Project the negative gradient on the tangent cone of the constraints that are tight."""
    region, n = problem.region, len(at.x)
    margin = 10 * constraint_tol * at.sizes + at.noises
    at_lower, at_upper = at.values - problem.lower <= margin, problem.upper - at.values <= margin
    active = at_lower | at_upper
    margin = 100 * EPS * at.reach
    on_lower, on_upper = at.x - region.lower <= margin, region.upper - at.x <= margin
    level = at.residual_norm + at.local.noise / tol
    floor = FAINT * level * at.residual_norm / at.extent
    terms = at.local.norms * level
    gradient, multipliers = at.local.gradient, np.zeros(len(active))
    if np.count_nonzero(active):
        rows = stack([region.matrix, at.row_jacobian], n)[active]
        scale = np.maximum(terms, floor) + TINY**0.5
        tight = on_lower, on_upper, at_lower[active], at_upper[active]
        multipliers[active] = found = _best_multipliers(gradient, rows, scale, tight)
        gradient, terms = gradient + rows.T.dot(found), terms + abs(rows).T.dot(np.abs(found))
    held = np.where(gradient > 0, on_lower, on_upper)
    bound_multipliers = np.where(held, -gradient, 0.0) + 0.0
    left = np.abs(gradient + bound_multipliers) / (np.maximum(terms, floor) + TINY)
    faint = (terms <= floor) | (at.local.errors > FAINT * at.local.norms)
    faint &= region.lower < region.upper
    return FirstOrder(multipliers + 0.0, bound_multipliers, active, largest(left), faint)


def _best_multipliers(
    gradient: Array, rows: Matrix, scale: Array, tight: tuple[Array, ...]
) -> Array:
    """Return the rows' multipliers; `tight` marks lower and upper bounds, then row limits."""
    on_lower, on_upper, at_lower, at_upper = tight
    if is_dense(rows) and not np.count_nonzero(on_lower | on_upper):
        # Plain least squares will do, if its signs are right.
        scaled = rows / scale
        lengths = row_norms(scaled) + TINY
        found = (gradient / scale).dot(split_space(scaled / lengths[:, None])[1]) / -lengths
        if all(np.where(found < 0, at_lower, at_upper)):
            return found
    ends = [np.where(at, 0.0, end) for at, end in zip(tight, (-np.inf, np.inf) * 2)]
    cone = Polyhedron(ends[0], ends[1], rows, ends[2], ends[3])
    projection = cone.around(np.zeros(len(scale)), scale).project(-gradient / scale)
    if projection is None:
        return np.zeros(len(at_lower))
    return projection.row_multipliers * cone.scaled_rows(scale)[1]
