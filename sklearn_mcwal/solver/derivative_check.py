"""Checks given derivatives against the functions: a wrong Jacobian has wrong stationary points."""

import numpy as np

from .linalg import Array, irregular_signs, largest, norm
from .state import State

# Shares of each variable's natural length. Noise spoils short steps, and a kink those on one side.
_STEPS = (1e-6, -1e-6, 1e-4, -1e-4, 3e-3, -3e-3)
_TOLERANCE = 1e-2


def derivatives_agree(state: State) -> bool:
    """Tell whether, over some short step, the functions change as their Jacobians predict."""
    at, problem = state.at, state.problem
    objective, rows = problem.objective, problem.nonlinear
    if (objective.differenced or objective.linear) and (rows.differenced or not rows.count):
        return True
    direction, tested = at.reach * irregular_signs(len(at.x)), False
    for step in _STEPS:
        move = step * direction
        move[problem.region.clip(at.x + move) != at.x + move] *= -1
        if (verdict := _agree_over(state, problem.region.clip(at.x + move), abs(step))) is not None:
            if verdict:
                return True
            tested = True
    return not tested


def _agree_over(state: State, x: Array, share: float) -> bool | None:
    at, found, n_linear = state.at, state.probe(x), state.problem.n_linear
    if found is None:
        return None
    (point, rows), move, local = found, x - at.x, at.local
    if len(rows):
        missed = np.abs(rows - at.rows - at.row_jacobian.dot(move))
        allowed = _TOLERANCE * share * at.sizes[n_linear:] + 10 * at.noises[n_linear:]
        if largest(missed - allowed) > 0:
            return False
    if local.jacobian is None or point.residuals is None or at.point.residuals is None:
        return True
    change = point.residuals - at.point.residuals
    allowed_miss = _TOLERANCE * norm(at.scale * move) + 10 * local.noise
    return norm(change - local.jacobian.dot(move)) <= allowed_miss
