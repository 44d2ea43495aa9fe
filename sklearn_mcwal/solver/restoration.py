"""Feasibility restoration: the violation alone is minimised, as a least-squares problem.

    minimise  ½‖e(x)‖²  over X,    e = w·(c − clip(c, lower, upper))

So the verdict on that problem, with its second-order test, is the verdict on "infeasible".
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.linalg import TINY, Array, Matrix, excess, scale_rows
from .history import History
from .iterates.iterate import Iterate
from .problem.problem import Problem
from .problem.residuals import Residuals
from .run import Run
from .settings import Settings


def restoration_run(problem: Problem, point: Iterate, settings: Settings) -> Run:
    """Return a run on the violation from this point, with a history of its own.

    Each row is weighted by the inverse of how much it may be expected to change.
    """
    rows, region = problem.nonlinear, problem.region
    nearest = np.clip(point.constraints, rows.lower, rows.upper)
    spans = np.abs(point.constraints - nearest) + abs(point.constraint_jacobian).dot(point.lengths)
    spans += np.abs(point.constraints)
    weights = 1 / np.where(spans > TINY**0.5, spans, 1.0)

    def jacobian(x: Array) -> Matrix:
        return scale_rows(rows.jacobian(x, rows.values(x), point.typical), weights)

    objective = Residuals(
        lambda x: weights * rows.values(x),
        jacobian if rows.has_derivatives else None,
        (region.lower, region.upper),
        target=weights * nearest,
        transform=partial(
            _beyond_limits, weights * (rows.lower - nearest), weights * (rows.upper - nearest)
        ),
    )
    linear = [block for block in problem.blocks if block.fun is None]
    relaxed = Problem(objective, linear, (region.lower, region.upper), point.x, problem.names)
    stop = partial(_stop_if_feasible, settings.constraint_tol)
    settings = replace(settings, hessian="lm", hess=None, verbose=0, callback=stop)
    return Run(relaxed, settings, History(settings), point.x, extents=point.extent)


def _stop_if_feasible(tolerance: float, state: OptimizeResult) -> None:
    if 2 * state.cost <= tolerance**2:
        raise StopIteration


def _beyond_limits(lower: Array, upper: Array, values: Array) -> tuple[Array, Array]:
    """Return how far the values lie beyond their limits, and the slopes of that."""
    beyond = excess(values, lower, upper)
    return beyond, 1.0 * ((beyond != 0) | (lower == upper))
