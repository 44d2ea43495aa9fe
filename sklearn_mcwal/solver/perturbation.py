"""A start near a point that derivatives cannot leave.

Such are a symmetric saddle, as of two equal exponentials, and a point where a violated constraint
has no gradient.
"""

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, irregular_signs
from .iterates.extents import INSENSITIVE
from .run import Run

# Each variable is perturbed by up to this share of its size.
_PERTURBATION = 0.1
_LENGTHENINGS = 10.0 ** np.arange(20)


def perturbed(run: Run, sign: float = 1.0) -> Run | None:
    """Return a run from a point near the iterate, or None if the functions fail there."""
    point, problem, region = run.point, run.problem, run.problem.region
    lengths = np.where(np.abs(point.x) > 1e-2 * point.extent, point.typical, point.extent)
    move = sign * _PERTURBATION * lengths * irregular_signs(len(point.x))
    if (x := region.nearest(region.clip(point.x + move), 1 / lengths)) is not None:
        move[np.abs(x - point.x) < INSENSITIVE * np.abs(move)] *= -1  # these are blocked
    if point.violation > run.settings.constraint_tol:
        move *= _lengthening(run, move)
    x = region.nearest(region.clip(point.x + move), 1 / lengths)
    problem.restart_differences()
    try:
        return None if x is None else Run(problem, run.settings, run.history, x)
    except DOMAIN_ERRORS:
        return None


def _lengthening(run: Run, move: Array) -> float:
    """Return the power of ten by which a move must grow for the violated rows to notice it.

    Rows with no gradient give no scale to the variables, whose extents may then be far too small.
    """
    point, rows = run.point, run.problem.nonlinear
    excess = np.abs(point.constraints - np.clip(point.constraints, rows.lower, rows.upper))
    for factor in _LENGTHENINGS:
        found = run.problem.probe(run.problem.region.clip(point.x + factor * move))
        if found is None:
            break
        change = np.abs(found.constraints - point.constraints)
        if ((excess > 0) & (change > INSENSITIVE * excess)).any():
            return float(factor)
    return 1.0
