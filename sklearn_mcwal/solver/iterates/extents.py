"""Finds variables that are held back only by having always been near zero, as a start of 1e-16 is.

Such a variable seems to have no effect, because its extent is so small. So does one whose effect
has saturated. The difference is that its derivatives hold over a far longer step.
"""

import math

import numpy as np

from ..._common.linalg import (
    Array,
    Matrix,
    norm,
    row_norms,
    safe_row_norms,
    scale_columns,
    scale_rows,
)
from ..problem.problem import Problem
from .iterate import Iterate
from .scaling import INSENSITIVE

# The derivatives hold over a step if they predict the change to this share.
_LINEAR = 0.2
# The steps tried, as shares of the one that would change r by its own length.
_SHARES = (1.0, 3e-2, 1e-3, 1e-5)
_MOST_PROBED = 20


def wider_extents(problem: Problem, point: Iterate) -> Array | None:
    """Return extents that suit the variables better, or None if theirs do."""
    norms, level = point.linearization.norms, point.residual_norm or point.linearization.size or 1.0
    if not min((norms * point.extent).tolist()) < INSENSITIVE * level:
        return None
    lengths, effects = row_lengths(point.row_gradients(problem), norms, point.scale)
    reaches = level / np.maximum(norms, effects)
    narrow = (point.extent < INSENSITIVE * reaches) & (reaches < np.inf)
    narrow &= problem.region.lower < problem.region.upper
    extents, units = np.zeros(len(norms)), lengths[problem.n_linear :]
    for j in np.flatnonzero(narrow)[:_MOST_PROBED].tolist():
        for share in (share for share in _SHARES if share * reaches[j] > 10 * point.extent[j]):
            if (
                _linear_error(problem, point, j, share * reaches[j], units)
                <= _LINEAR * share * level
            ):
                extents[j] = share * reaches[j]
                break
    return extents if np.count_nonzero(extents) else None


def row_lengths(gradients: Matrix, norms: Array, scale: Array) -> tuple[Array, Array]:
    """Return each row's change per unit of ‖r‖, and each variable's effect on r through the rows.

    A variable that changes a row makes the others in that row move, and so changes r. This gives
    a scale to variables that are only in the constraints.
    """
    lengths = row_norms(scale_columns(gradients, 1 / np.where(norms > 0, norms, scale)))
    lengths[lengths == 0] = np.inf
    return lengths, safe_row_norms(scale_rows(gradients, 1 / lengths).T)


def _linear_error(problem: Problem, point: Iterate, j: int, length: float, units: Array) -> float:
    """Return what the derivatives miss over a step in variable j, with c in the units of r."""
    move, region, linearization = np.zeros(len(point.x)), problem.region, point.linearization
    move[j] = length if point.x[j] + length <= region.upper[j] else -length
    found = problem.probe(point.x + move) if point.x[j] + move[j] >= region.lower[j] else None
    if found is None:
        return math.inf
    evaluation, jacobian = found.evaluation, linearization.jacobian
    missed = norm(
        (found.constraints - point.constraints - point.constraint_jacobian.dot(move)) / units
    )
    if jacobian is not None and evaluation.residuals is not None:
        return missed + norm(evaluation.residuals - point.evaluation.residuals - jacobian @ move)
    fitted = linearization.norms[j] * length
    predicted = point.cost + linearization.gradient[j] * move[j] + fitted * fitted / 2
    return missed + math.sqrt(_LINEAR * 2 * abs(evaluation.cost - predicted))
