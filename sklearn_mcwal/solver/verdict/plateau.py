"""Looks beyond the derivatives, for variables to which the cost is insensitive.

Such a variable may be at a minimum, on a saddle, on a plateau where the model has saturated, on
the flat between two readings where a step may lie, determined by a constraint alone, or have no
effect at all. Only moving it a long way, and watching Φ, tells which.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._common.linalg import norm
from ..iterates.iterate import Iterate
from ..problem.problem import Sample
from .candidate import Candidate
from .far_move import FarMove
from .first_order import FirstOrder

# Probes go out to these multiples of the variable's extent, and toward 0 by these factors.
_DISTANCES = (1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 1e2, 1e3, 1e5, 1e8, 1e12, 1e20)
_SHRINKINGS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12, 1e-20)
# Large problems probe only so many variables one by one.
_MOST_PROBED = 20
# The end of a flat is located by this many bisections.
_HALVINGS = 20
# A variable is in the middle of its flat if it is within this share of the flat's width.
_CENTERED = 0.05


class _Response(Enum):
    FALLS = auto()
    RISES = auto()
    FLAT = auto()  # as far as the probes go
    BLOCKED = auto()  # by a constraint, or at once by a bound or the edge of the domain


class _Walk(NamedTuple):
    """How Φ responded in one direction. `level` is the furthest value that left it unchanged."""

    response: _Response
    level: float
    end: Sample | None = None


@dataclass(slots=True)
class FarProbes:
    """A point to go on from; or else the variables that have no effect, or are on a plateau.

    `steps` maps each variable that lies on a flat between two rises to the ends of that flat.
    """

    better_point: Sample | None = None
    inert: list[int] = field(default_factory=list)
    saturated: list[int] = field(default_factory=list)
    steps: dict[int, tuple[float, float]] = field(default_factory=dict)


def probe_far(candidate: Candidate, conditions: FirstOrder) -> FarProbes:
    """Move each insensitive variable both ways until Φ responds."""
    result, point, region = FarProbes(), candidate.point, candidate.problem.region
    for j in conditions.insensitive.nonzero()[0][:_MOST_PROBED].tolist():
        move = FarMove(candidate, conditions.active, j)
        walks = [_walk(candidate, move, sign) for sign in (-1.0, 1.0)]
        responses = {walk.response for walk in walks}
        if _Response.FALLS in responses:
            return FarProbes(max((walk.end for walk in walks), key=candidate.gain))
        silent = not point.linearization.norms[j] > point.linearization.errors[j]
        if _Response.FLAT in responses:
            unseen = silent or np.isfinite(region.upper[j] - region.lower[j])
            (
                result.inert if unseen and _Response.RISES not in responses else result.saturated
            ).append(j)
        elif _Response.RISES in responses and (
            silent or any(walk.level != point.x[j] for walk in walks)
        ):
            (low, before), (high, after) = (_end_of_flat(candidate, move, walk) for walk in walks)
            better = max(before, after, key=candidate.gain)
            if candidate.gain(better) > candidate.least_gain:
                return FarProbes(better)
            if _is_step(candidate, before, after) and low < high:
                result.steps[j] = low, high
                middle = move.to((low + high) / 2)  # the best guess on a flat
                off_center = abs(point.x[j] - (low + high) / 2) > _CENTERED * (high - low)
                if off_center and not candidate.gain(middle):
                    return FarProbes(middle)
    return result


def _positions(value: float, extent: float, sign: float) -> list[float]:
    """Return values ever further from `value`, with every scale visited on the way to zero."""
    positions = {value + sign * distance * extent for distance in _DISTANCES}
    if value * sign < 0:
        positions |= {0.0, *(value * factor for factor in _SHRINKINGS)}
    return sorted(positions, key=lambda position: sign * position)


def _walk(candidate: Candidate, move: FarMove, sign: float) -> _Walk:
    point, least, j = candidate.point, candidate.least_gain, move.variable
    start = point.x[j]
    extent = point.extent[j] if point.linearization.norms[j] or not start else abs(start)
    lowest, lowest_gain, level, reached, last = None, 0.0, start, start, point.sample
    for position in _positions(start, extent, sign):
        found = move.to(position)
        gain = candidate.gain(found)
        if found is None or found.evaluation.x[j] == reached:
            break
        if gain > lowest_gain + least:
            lowest, lowest_gain = found, gain
        elif lowest is not None:
            break
        elif gain < -least:
            if move.is_alone(found) and abs(found.evaluation.cost - point.cost) > least:
                return _Walk(_Response.RISES, level, found)
            return _Walk(_Response.BLOCKED, level)
        reached, last = found.evaluation.x[j], found
        level = level if gain else reached
    if lowest is not None:
        return _Walk(_Response.FALLS, level, lowest)
    far = abs(reached - start) > 0.1 * point.typical[j]
    return _Walk(
        _Response.FLAT if far and not _keeps_its_effect(point, last) else _Response.BLOCKED, level
    )


def _keeps_its_effect(point: Iterate, end: Sample) -> bool:
    """Tell whether r changed as J says: if so, the variable is weak but has not saturated."""
    linearization, evaluation = point.linearization, end.evaluation
    if evaluation.residuals is None:
        return False
    predicted = norm(linearization.factor.dot(evaluation.x - point.x))
    change = norm(evaluation.residuals - point.evaluation.residuals)
    return change > max(predicted / 4, 100 * linearization.noise)


def _end_of_flat(candidate: Candidate, move: FarMove, walk: _Walk) -> tuple[float, Sample | None]:
    """Bisect for the last value at which Φ is unchanged. Return it, and the sample just beyond."""
    inside, beyond = walk.level, walk.end
    for _ in range(_HALVINGS):
        if beyond is None:
            break
        middle = (inside + beyond.evaluation.x[move.variable]) / 2
        found = move.to(middle)
        inside, beyond = (inside, found) if candidate.gain(found) else (middle, beyond)
    return inside, beyond


def _is_step(candidate: Candidate, *beyond: Sample | None) -> bool:
    """Tell whether Φ jumps at an end of the flat."""
    return any(end is not None and candidate.gain(end) < -candidate.least_gain for end in beyond)
