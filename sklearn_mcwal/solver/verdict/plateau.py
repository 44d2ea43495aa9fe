"""Looks beyond the derivatives, for variables to which the cost is insensitive.

Such a variable may be at a minimum, on a saddle, on a plateau where the model has saturated, or
have no effect at all. Only moving it a long way tells which.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import Array
from ..problem.problem import Sample
from .candidate import Candidate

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


class _Response(Enum):
    FALLS = auto()
    RISES = auto()
    FLAT = auto()
    CLIFF = auto()
    BLOCKED = auto()


@dataclass(slots=True)
class FarProbes:
    """A lower point; or wider extents; or else variables with no effect, and on a plateau."""

    lower_point: Sample | None = None
    extents: Array | None = None
    inert: list[int] = field(default_factory=list)
    saturated: list[int] = field(default_factory=list)


def probe_far(candidate: Candidate, insensitive: Array) -> FarProbes:
    """Move each insensitive variable both ways until the cost responds."""
    result, point = FarProbes(), candidate.point
    probed = insensitive.nonzero()[0][:_MOST_PROBED].tolist()
    if narrow := [j for j in probed if _has_narrow_extent(candidate, j)]:
        result.extents = np.zeros(len(insensitive))
        result.extents[narrow] = point.residual_norm / point.linearization.norms[narrow]
        return result
    for j in probed:
        responses = set()
        for sign in (1.0, -1.0):
            response, x = _walk(candidate, j, sign)
            if response is _Response.FALLS:
                result.lower_point = _if_lower(candidate, x)
                if result.lower_point is not None:
                    return result
                response = _Response.BLOCKED  # by the constraints
            responses.add(response)
        silent = (
            responses <= {_Response.FLAT, _Response.BLOCKED}
            and not point.linearization.norms[j] > point.linearization.errors[j]
        )
        if responses & {_Response.FLAT, _Response.CLIFF}:
            (result.inert if silent else result.saturated).append(j)
    return result


def _has_narrow_extent(candidate: Candidate, j: int) -> bool:
    """Tell whether the column holds over a step as long as ‖r‖, far beyond the variable's extent.

    Then the variable is insensitive only because it has alresponses been near zero.
    """
    point, region = candidate.point, candidate.problem.region
    length = point.residual_norm / point.linearization.norms[j]
    if not 10 * point.extent[j] < length < math.inf:
        return False
    x = point.x.copy()
    step = length if x[j] + length <= region.upper[j] else -length
    x[j] += step
    predicted = point.cost + point.linearization.gradient[j] * step + point.cost
    return (
        x[j] >= region.lower[j] and abs(_cost_at(candidate, x) - predicted) <= _LINEAR * point.cost
    )


def _positions(value: float, extent: float, sign: float) -> Iterator[float]:
    """Yield values ever further from `value`, with every scale visited on the way to zero."""
    positions = {value + sign * distance * extent for distance in _DISTANCES}
    if value * sign < 0:
        positions |= {0.0, *(value * factor for factor in _SHRINKINGS)}
    yield from sorted(positions, key=lambda position: sign * position)


def _cost_at(candidate: Candidate, x: Array) -> float:
    try:
        return candidate.problem.objective.evaluate(x).cost
    except DOMAIN_ERRORS:
        return math.nan


def _walk(candidate: Candidate, j: int, sign: float) -> tuple[_Response, Array]:
    point, region = candidate.point, candidate.problem.region
    least = _LEAST_CHANGE * point.cost + 10 * point.residual_norm * point.linearization.noise
    response, best, best_cost, unmoved = _Response.BLOCKED, point.x, point.cost - least, False
    limit = region.upper[j] if sign > 0 else region.lower[j]
    previous = point.x[j]
    extent = point.extent[j] if point.linearization.norms[j] or not point.x[j] else abs(point.x[j])
    for position in _positions(point.x[j], extent, sign):
        if previous == limit:
            break
        x = point.x.copy()
        x[j] = position
        x = region.clip(x)
        previous, cost = x[j], _cost_at(candidate, x)
        if cost < best_cost:
            response, best, best_cost = _Response.FALLS, x, cost - least
        elif response is _Response.FALLS or math.isnan(cost):
            break
        elif cost > point.cost + least:
            return (
                _Response.CLIFF if unmoved and cost > (1 + _CLIFF) * point.cost else _Response.RISES
            ), x
        else:
            unmoved = cost == point.cost
            if previous != limit or abs(limit - point.x[j]) > _DISTANCES[2] * abs(point.x[j]):
                response = _Response.FLAT
    return response, best


def _if_lower(candidate: Candidate, x: Array) -> Sample | None:
    """Return the evaluation of x, moved into the polyhedron, if Φ is lower there."""
    point, merit = candidate.point, candidate.merit
    inside = candidate.problem.region.nearest(x, point.scale)
    found = None if inside is None else candidate.problem.probe(inside)
    if found is None:
        return None
    gain = merit(point.sample) - merit(found)
    return found if gain > _LEAST_CHANGE * point.cost / 2 else None
