"""Finds the edge beyond which a function is undefined, or the cost jumps upward."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array, largest, norm
from ..iterates.iterate import Iterate
from ..problem.problem import Problem, Sample

# A rise in ‖r‖ of this many times the step's scaled length is a jump.
_JUMP = 100.0
_HALVINGS = 40
# The edge's slope is measured over this share of each variable's offset.
_SIDESTEP = 1e-2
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
    """Return the edge between two points; its normal shows in how the crossing moves with them."""
    way = outside - inside
    crossing = inside + last_inside(problem, point, inside, outside) * way
    across = way / largest(np.abs(way) / offsets)
    near, far = crossing - 0.3 * across, crossing + 0.3 * across
    if sample_inside(problem, point, near) is None:
        near = inside
    share, shifts = last_inside(problem, point, near, far), np.zeros(len(way))
    for j in np.flatnonzero(problem.region.lower < problem.region.upper).tolist():
        aside = np.zeros(len(way))
        aside[j] = (
            _SIDESTEP
            * offsets[j]
            * (1 if crossing[j] + offsets[j] <= problem.region.upper[j] else -1)
        )
        shifts[j] = (share - last_inside(problem, point, near + aside, far + aside)) * np.sign(
            aside[j]
        )
    if not (most := largest(np.abs(shifts))) > 0:
        return None
    normal = np.where(np.abs(shifts) > _LEAST_PART * most, shifts / most, 0.0) / offsets
    return Edge(across / offsets, normal, float(normal.dot(near + share * (far - near))))
