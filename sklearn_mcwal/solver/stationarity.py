"""The inner loop's stopping test: whether Φ is stationary (notes, Algorithm 2, step 1).

The test is on Newton's step, with no radius and no σ, so a short step proves nothing by itself.
That step's decrement is the projected gradient in the metric of the model's Hessian, which sees
along narrow valleys as the plain gradient does not.
"""

from .._common.linalg import TINY
from .run import Run
from .steps.subproblem import Step, Subproblem
from .verdict.first_order import (
    GRADIENT_FACTOR,
    MOST_DERIVATIVE_ERROR,
    derivative_error,
    is_negligible,
)

# While the point is infeasible, the tolerance ω is this share of the change that is due in λ.
# It tightens as μ grows, so that no problem is called infeasible after idle updates alone.
_INNER_SHARE, _LEAST_INNER_SHARE = 0.3, 1e-3
# A σ below this share of every curvature leaves the step as good as Newton's.
_SLIGHT_SHIFT = 0.2


def step_if_stationary(run: Run, subproblem: Subproblem, step: Step) -> Step | None:
    """Return Newton's step if it shows that Φ is stationary, and otherwise None."""
    point, problem, tol = run.point, run.problem, run.settings.tol
    due = run.merit.infeasibility(point.constraints) * run.merit.penalty**0.5
    omega = max(_INNER_SHARE * run.merit.penalty**-0.25, _LEAST_INNER_SHARE) * due
    if step.decrement > omega:  # Newton's decrement is no smaller than this one
        share = (step.decrement - point.linearization.noise) / (point.residual_norm + TINY)
        if share > GRADIENT_FACTOR * tol and (
            share > MOST_DERIVATIVE_ERROR or share > derivative_error(problem, step)
        ):
            return None
    feasible = run.is_feasible()
    damped = step.limited or subproblem.shift > _SLIGHT_SHIFT * step.least_curvature
    if damped or run.model.is_inexact:
        step = run.model.newton_step(subproblem, point.residual_norm + due)
    if not feasible:
        return step if step.decrement <= omega else None
    if is_negligible(point, step, tol):
        return step
    within_error = step.decrement <= derivative_error(problem, step) * point.residual_norm
    return step if within_error and problem.has_forward_differences else None
