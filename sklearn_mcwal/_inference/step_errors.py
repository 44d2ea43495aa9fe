"""The error of a parameter that places a step between two readings.

Its derivative is zero, so J says nothing of it. It is known no better than the gap in which it
lies, and less well where the noise lets the step pass a few readings at little cost.
"""

import math

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Limits, dense, identity
from .._fitting.single_problem import SingleProblem
from ..solver import Linearization, Objective, Solution

# A place is plausible if it raises twice the cost by at most the square of this, in variances. The
# furthest such place is then taken to be this many standard errors away.
_PLAUSIBLE = 2.0
# The step is tried at these distances, in gaps, until the cost has risen by so many errors.
_DISTANCES, _HOPELESS = np.unique(np.geomspace(1, 1e4, 60).round()), 4.0


def with_step_errors(
    linearization: Linearization, problem: SingleProblem, solution: Solution, variance: float
) -> Linearization:
    """Return J's factor with a row for each step, as of a reading that gave just its position."""
    if not solution.steps or not 0 < variance < math.inf:
        return linearization
    index, objective = list(solution.steps), problem.objective()
    factor, norms = dense(linearization.factor).copy(), linearization.norms.copy()
    errors = linearization.errors.copy()
    for j, (low, high) in solution.steps.items():
        reach = max(
            _reach(objective, problem.bounds, solution, j, gap, variance)
            for gap in (low - high, high - low)
        )
        norms[j] = math.sqrt(variance) / max((high - low) / 2, reach / _PLAUSIBLE)
    factor[:, index] = errors[index] = 0.0
    rows = identity(len(norms))[index] * norms
    return linearization._replace(factor=np.concatenate([factor, rows]), norms=norms, errors=errors)


def _reach(
    objective: Objective, bounds: Limits, solution: Solution, j: int, gap: float, variance: float
) -> float:
    """Return the distance to the far side of the furthest plausible gap, going one way.

    It is inf if the step may as well lie beyond the data.
    """
    reach = 0.0
    for distance in _DISTANCES.tolist():
        x = solution.x.copy()
        x[j] += distance * gap
        if not bounds[0][j] <= x[j] <= bounds[1][j]:
            break
        try:
            squared_errors = 2 * (objective.evaluate(x).cost - solution.cost) / variance
        except DOMAIN_ERRORS:
            break
        if not squared_errors <= _HOPELESS**2:
            break
        if squared_errors <= _PLAUSIBLE**2:
            reach = (distance + 0.5) * abs(gap)
    return reach if reach < _DISTANCES[-1] * abs(gap) else math.inf
