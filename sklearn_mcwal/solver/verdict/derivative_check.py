"""Checks given derivatives against the functions: a wrong Jacobian has wrong stationary points."""

import numpy as np

from ..._common.linalg import TINY, Array, irregular_signs, largest, norm
from .candidate import Candidate

# The steps tried, as shares of each variable's typical size. There are several because noise
# spoils the short ones, and a kink spoils those on one side.
_STEPS = (1e-6, -1e-6, 1e-4, -1e-4, 3e-3, -3e-3)
_TOLERANCE = 1e-2
# A miss that grows this much faster than the step is curvature, as where a gradient vanishes.
_CURVED = 10.0
# A change of so many times the noise must show.
_NOISES = 100.0


def derivatives_agree(candidate: Candidate) -> bool:
    """Tell whether, over some short step, the functions change as their Jacobians predict."""
    objective, rows = candidate.problem.objective, candidate.problem.nonlinear
    if (objective.differenced or objective.linear) and (rows.differenced or not rows.count):
        return True
    first = None
    for step in _STEPS:
        if (misses := _misses(candidate, step)) is not None:
            first = misses if first is None else first
            if largest(np.where(misses > _CURVED * first + 1, 0.0, np.minimum(misses, first))) <= 1:
                return True
    return first is None


def noise_is_real(candidate: Candidate) -> bool:
    """Tell whether r changes as much as J says, over a step that should just clear the noise.

    That noise is reckoned from J's terms, so too long a column would make any fit seem exact.
    """
    point, local = candidate.point, candidate.point.linearization
    if not point.residual_norm or point.evaluation.residuals is None:
        return True
    move = point.typical * irregular_signs(len(point.x))
    move *= min(_NOISES * local.noise / (local.norms.dot(np.abs(move)) + TINY), 1.0)
    for x in candidate.problem.region.clip(np.array([point.x + move, point.x - move])):
        if (found := candidate.problem.probe(x)) is not None:
            change = norm((found.evaluation.residuals - point.evaluation.residuals) / local.noise)
            if change + _NOISES / 10 < norm(local.factor @ (x - point.x) / local.noise) / 4:
                return False
    return True


def _misses(candidate: Candidate, step: float) -> Array | None:
    """Return how far each row's change, and the residuals', is off, over what is allowed."""
    point, region, n_linear = candidate.point, candidate.problem.region, candidate.problem.n_linear
    move = step * point.typical * irregular_signs(len(point.x))
    move[region.clip(point.x + move) != point.x + move] *= -1
    x = region.clip(point.x + move)
    if (found := candidate.problem.probe(x)) is None:
        return None
    (evaluation, rows), move, linearization = found, x - point.x, point.linearization
    missed = np.abs(rows - point.constraints - point.constraint_jacobian.dot(move))
    allowed = _TOLERANCE * abs(step) * point.row_sizes[n_linear:] + 10 * point.row_noises[n_linear:]
    own = 0.0
    if linearization.jacobian is not None and evaluation.residuals is not None:
        own = norm(
            evaluation.residuals - point.evaluation.residuals - linearization.jacobian.dot(move)
        )
        own /= _TOLERANCE * norm(point.scale * move) + 10 * linearization.noise + TINY
    return np.append(missed / np.maximum(allowed, 1e-150), own)
