"""Checks given derivatives against the functions: a wrong Jacobian has wrong stationary points."""

import numpy as np

from .linalg import TINY, Array, irregular_signs, largest, norm
from .state import State

# Shares of each variable's natural length. Noise spoils short steps, and a kink those on one side.
_STEPS = (1e-6, -1e-6, 1e-4, -1e-4, 3e-3, -3e-3)
_TOLERANCE = 1e-2
# A miss that grows this much faster than the step is curvature, as where a gradient vanishes.
_CURVED = 10.0


def derivatives_agree(state: State) -> bool:
    """Tell whether, over some short step, the functions change as their Jacobians predict."""
    objective, rows = state.problem.objective, state.problem.nonlinear
    if (objective.differenced or objective.linear) and (rows.differenced or not rows.count):
        return True
    first = None
    for step in _STEPS:
        if (misses := _misses(state, step)) is not None:
            first = misses if first is None else first
            if largest(np.where(misses > _CURVED * first + 1, 0.0, np.minimum(misses, first))) <= 1:
                return True
    return first is None


def _misses(state: State, step: float) -> Array | None:
    """Return how far each row's change, and the residuals', is off, over what is allowed."""
    at, region, n_linear = state.at, state.problem.region, state.problem.n_linear
    move = step * at.reach * irregular_signs(len(at.x))
    move[region.clip(at.x + move) != at.x + move] *= -1
    x = region.clip(at.x + move)
    if (found := state.probe(x)) is None:
        return None
    (point, rows), move, local = found, x - at.x, at.local
    missed = np.abs(rows - at.rows - at.row_jacobian.dot(move))
    allowed = _TOLERANCE * abs(step) * at.sizes[n_linear:] + 10 * at.noises[n_linear:]
    own = 0.0
    if local.jacobian is not None and point.residuals is not None:
        own = norm(point.residuals - at.point.residuals - local.jacobian.dot(move))
        own /= _TOLERANCE * norm(at.scale * move) + 10 * local.noise + TINY
    return np.append(missed / np.maximum(allowed, 1e-150), own)
