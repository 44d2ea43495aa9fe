"""Looks beyond the derivatives, for variables whose column of J is zero or nearly so.

Such a variable may be at a minimum, on a saddle, on a plateau where the model has saturated, or
have no effect at all. Only moving it a long way tells which.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from .checks import DOMAIN_ERRORS
from .linalg import Array
from .objective import Evaluation
from .state import State

# A change in the cost counts if it exceeds this share of the cost, and the noise.
_LEAST_CHANGE = 1e-9
# A rise of this share, straight after no change at all, is the edge of a plateau.
_CLIFF = 1e-3
# A column holds over a step if it predicts the cost there to this share.
_LINEAR = 0.2
# Probes go out to this many times the variable's extent.
_DISTANCES = (1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 1e2, 1e3, 1e5, 1e8, 1e12, 1e20)
_SHRINKINGS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12, 1e-20)
# Large problems probe only so many variables one by one.
_MOST_PROBED = 20


class _Way(Enum):
    FALLS = auto()
    RISES = auto()
    FLAT = auto()
    CLIFF = auto()
    BLOCKED = auto()


@dataclass(slots=True)
class Survey:
    """A better point; or wider extents; or else variables with no effect, and on a plateau."""

    better: tuple[Evaluation, Array] | None = None
    extents: Array | None = None
    inert: list[int] = field(default_factory=list)
    saturated: list[int] = field(default_factory=list)


def survey(state: State, faint: Array) -> Survey:
    """Move each faint variable both ways until the cost responds."""
    result, at = Survey(), state.at
    probed = faint.nonzero()[0][:_MOST_PROBED].tolist()
    if small := [j for j in probed if _is_merely_small(state, j)]:
        result.extents = np.zeros(len(faint))
        result.extents[small] = at.residual_norm / at.local.norms[small]
        return result
    for j in probed:
        ways = set()
        for sign in (1.0, -1.0):
            way, x = _walk(state, j, sign)
            if way is _Way.FALLS:
                result.better = _if_better(state, x)
                if result.better is not None:
                    return result
                way = _Way.BLOCKED  # by the constraints
            ways.add(way)
        silent = ways <= {_Way.FLAT, _Way.BLOCKED} and not at.local.norms[j] > at.local.errors[j]
        if ways & {_Way.FLAT, _Way.CLIFF}:
            (result.inert if silent else result.saturated).append(j)
    return result


def _is_merely_small(state: State, j: int) -> bool:
    """Tell whether the column holds over a step as long as ‖r‖, far beyond the variable's extent.

    Then the variable is faint only because it has always been near zero.
    """
    at, region = state.at, state.problem.region
    length = at.residual_norm / at.local.norms[j]
    if not 10 * at.extent[j] < length < math.inf:
        return False
    x = at.x.copy()
    step = length if x[j] + length <= region.upper[j] else -length
    x[j] += step
    predicted = at.cost + at.local.gradient[j] * step + at.cost
    return x[j] >= region.lower[j] and abs(_cost_at(state, x) - predicted) <= _LINEAR * at.cost


def _positions(value: float, extent: float, sign: float) -> Iterator[float]:
    """Yield values ever further from `value`, with every scale visited on the way to zero."""
    positions = {value + sign * distance * extent for distance in _DISTANCES}
    if value * sign < 0:
        positions |= {0.0, *(value * factor for factor in _SHRINKINGS)}
    yield from sorted(positions, key=lambda position: sign * position)


def _cost_at(state: State, x: Array) -> float:
    try:
        return state.problem.objective.evaluate(x).cost
    except DOMAIN_ERRORS:
        return math.nan


def _walk(state: State, j: int, sign: float) -> tuple[_Way, Array]:
    at, region = state.at, state.problem.region
    least = _LEAST_CHANGE * at.cost + 10 * at.residual_norm * at.local.noise
    way, best, best_cost, unmoved = _Way.BLOCKED, at.x, at.cost - least, False
    limit = region.upper[j] if sign > 0 else region.lower[j]
    previous = at.x[j]
    extent = at.extent[j] if at.local.norms[j] or not at.x[j] else abs(at.x[j])
    for position in _positions(at.x[j], extent, sign):
        if previous == limit:
            break
        x = at.x.copy()
        x[j] = position
        x = region.clip(x)
        previous, cost = x[j], _cost_at(state, x)
        if cost < best_cost:
            way, best, best_cost = _Way.FALLS, x, cost - least
        elif way is _Way.FALLS or math.isnan(cost):
            break
        elif cost > at.cost + least:
            return (_Way.CLIFF if unmoved and cost > (1 + _CLIFF) * at.cost else _Way.RISES), x
        else:
            unmoved = cost == at.cost
            if previous != limit or abs(limit - at.x[j]) > _DISTANCES[2] * abs(at.x[j]):
                way = _Way.FLAT
    return way, best


def _if_better(state: State, x: Array) -> tuple[Evaluation, Array] | None:
    """Return the evaluation of x, moved into the polyhedron, if Φ is lower there."""
    at, merit = state.at, state.merit
    inside = state.problem.region.nearest(x, at.scale)
    found = None if inside is None else state.probe(inside)
    if found is None:
        return None
    gain = merit.value(at.cost, at.rows) - merit.value(found[0].cost, found[1])
    return found if gain > _LEAST_CHANGE * at.cost / 2 else None
