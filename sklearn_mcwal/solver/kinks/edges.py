"""Finds the edge beyond which a function is undefined, or the cost jumps upward."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array, identity, largest, norm
from ..iterates.iterate import Iterate
from ..problem.problem import Problem, Sample

# A rise in ‖r‖ of this many times the step's scaled length is a jump.
_JUMP = 100.0
_HALVINGS = 40
# The edge's slope is measured over this share of each variable's offset.
_SIDESTEP = 1e-2
# A crossing that shifts by more than this share of the line means that the line grazes the edge.
_MOST_SHIFT, _MOST_LINES = 0.1, 3
# Smaller parts of a normal than this are the errors of that measurement.
_LEAST_PART = 1e-5


class Edge(NamedTuple):
    """The half-space normal·x <= limit, and a direction that leaves it, in units of the offsets."""

    direction: Array
    normal: Array
    limit: float


def sample_inside(problem: Problem, point: Iterate, x: Array) -> Sample | None:
    """Evaluate at x, unless there is an edge between it and the point."""
    found = problem.probe(problem.region.clip(x))
    if found is None:
        return None
    rise = (
        math.sqrt(2 * found.evaluation.cost)
        - point.residual_norm
        - _JUMP * point.linearization.noise
    )
    return None if rise > _JUMP * norm((x - point.x) * point.scale) else found


def last_inside(problem: Problem, point: Iterate, inside: Array, outside: Array) -> float:
    """Return how far from `inside` toward `outside` the edge is, as a share of the way."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = sample_inside(problem, point, inside + middle * (outside - inside)) is None
        low, high = (low, middle) if beyond else (middle, high)
    return low


def find_edge(
    problem: Problem, point: Iterate, inside: Array, outside: Array, offsets: Array
) -> Edge | None:
    """Return the edge between two points, or None if it cannot be measured.

    Its normal shows in how the crossing moves when the line is shifted. A line that only grazes the
    edge gives a rough normal, and is replaced by that normal.
    """
    way = outside - inside
    crossing = inside + last_inside(problem, point, inside, outside) * way
    direction = way / offsets
    for _ in range(_MOST_LINES):
        across = 0.3 * offsets * direction / largest(np.abs(direction))
        near, far = crossing - across, crossing + across
        share = last_inside(problem, point, near, far)
        shares = _shifted(problem, point, near, far, offsets)
        direction = np.nan_to_num(share - shares)
        if not (most := largest(np.abs(direction))) > 0:
            return None
        if most < _MOST_SHIFT and abs(share - 0.5) < _MOST_SHIFT:
            direction = np.where(np.abs(direction) > _LEAST_PART * most, direction / most, 0.0)
            normal = direction / offsets
            return Edge(direction, normal, float(normal.dot(near + share * (far - near))))
    return None


def _shifted(problem: Problem, point: Iterate, near: Array, far: Array, offsets: Array) -> Array:
    """Return where the line crosses once it is shifted in each variable; NaN for one on a bound."""
    region, shares = problem.region, np.full(len(near), np.nan)
    for j in np.flatnonzero(np.maximum(near, far) + offsets < region.upper).tolist():
        aside = identity(len(near))[j] * (_SIDESTEP * offsets)
        shares[j] = last_inside(problem, point, near + aside, far + aside)
    return shares
