"""Tells from eight values on a line whether the functions are smooth near a point.

Four lie on each side. At a kink or a jump, the slope changes between the sides by far more than it
does within either. In a smooth function, however flat or steep, the changes are alike.
"""

import math

import numpy as np

from ..._common.linalg import TINY, Array, largest, norm
from ..iterates.iterate import Iterate
from ..problem.problem import Problem

# The spacings tried, as shares of each variable's length.
_SPACINGS = (1e-3, 1e-5)
_PLACES = (-4, -3, -2, -1, 1, 2, 3, 4)
_CONTRAST = 10.0
# A change below this share of the slope may be rounding that we do not know of.
_SLIGHT = 1e-6


def is_near_a_kink(problem: Problem, point: Iterate, move: Array) -> bool:
    """Tell whether a kink, a jump or the edge of the domain lies near the point, along the move."""
    lengths, region = point.lengths, problem.region
    direction = move / (largest(np.abs(move) / lengths) + TINY)
    room = np.minimum(point.x - region.lower, region.upper - point.x)
    for spacing in _SPACINGS:
        step = np.where(_PLACES[-1] * spacing * np.abs(direction) < room, spacing * direction, 0.0)
        if not np.count_nonzero(step):
            continue
        samples = [found for k in _PLACES if (found := problem.probe(point.x + k * step))]
        if len(samples) < len(_PLACES):
            return True
        residuals = [evaluation.residuals for evaluation, _ in samples]
        norms = [[math.sqrt(2 * evaluation.cost)] for evaluation, _ in samples]
        table = np.array(norms if residuals[0] is None else residuals)
        across, within = (norm(changes) for changes in _slope_changes(table))
        noise = 10 * point.linearization.noise + _SLIGHT * norm(step * point.scale)
        if across > _CONTRAST * (within + noise):
            return True
        across_rows, within_rows = _slope_changes(np.array([values for _, values in samples]))
        noises = 10 * point.row_noises[problem.n_linear :] + _SLIGHT * abs(
            point.constraint_jacobian
        ).dot(np.abs(step))
        if np.count_nonzero(across_rows > _CONTRAST * (within_rows + noises)):
            return True
    return False


def _slope_changes(table: Array) -> tuple[Array, Array]:
    """Return for each column how much its slope changes across the middle, and within the sides."""
    changes = np.abs(np.diff(np.diff(table, axis=0) / np.diff(_PLACES)[:, None], axis=0))
    return changes[2:4].sum(axis=0), changes[:2].max(axis=0) + changes[4:].max(axis=0)
