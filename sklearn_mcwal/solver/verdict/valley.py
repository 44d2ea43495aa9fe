"""Recognises a fit that has run down a valley to infinity, where it only seems to have settled.

In a·x/(b + x) fitted to a straight line, a and b grow together until rounding hides the slope of
the valley. There, as for a·b·x, J has a null direction along which the cost is flat. But this
valley leads back to where the cost responds, and that of a mere redundancy never does.
"""

import math

import numpy as np

from ..._common.linalg import DENSE_LIMIT, TINY, Array, dense, row_norms, scale_rows, svd
from ..iterates.iterate import Iterate
from .candidate import Candidate

# A singular value of J, with its columns scaled to length 1, is weak below this.
WEAK = 1e-5
# A valley is flat if a factor of ten along it changes Φ by less than this share.
_FLAT = 1e-4
# The way back is sought in steps of two decades. It shows as a rise of this share of Φ, which is
# this many times the last step's: a path that merely drifts off the valley rises more slowly.
_MOST_DECADES, _RISE, _ONSET = 26, 1e-3, 20.0
_MOST_DIRECTIONS = 3
# Terms this many times the size of the fitted values must be cancelling each other.
_CANCELLATION = 10.0


def cancelling_variables(point: Iterate) -> list[int]:
    """Return the variables whose terms far exceed the fitted values, if there are two or more."""
    large = np.flatnonzero(
        point.linearization.norms * np.abs(point.x) > _CANCELLATION * point.linearization.size
    )
    return large.tolist() if len(large) > 1 else []


def runaway_variables(candidate: Candidate, active: Array) -> list[int]:
    """Return the variables of a valley that is flat here and not further back; perhaps none."""
    point = candidate.point
    for direction in _weak_directions(candidate, active)[::-1][:_MOST_DIRECTIONS]:
        moving = (np.abs(direction) > 1e-6) & (point.x != 0) & (point.linearization.norms > 0)
        rates = np.where(moving, direction / (point.linearization.norms * point.x), 0.0)
        if np.count_nonzero(moving) < 2:
            continue
        rates /= np.abs(rates).max()
        if _leads_back(candidate, rates) or _leads_back(candidate, -rates):
            return np.flatnonzero(np.abs(rates) > 1e-3).tolist()
    return []


def _weak_directions(candidate: Candidate, active: Array) -> Array:
    """Return as rows the directions that keep the tight constraints, and that J barely sees."""
    point, region = candidate.point, candidate.problem.region
    n, norms = (
        len(point.x),
        np.where(point.linearization.norms > 0, point.linearization.norms, point.scale),
    )
    if candidate.problem.objective.linear or not 1 < n <= min(
        DENSE_LIMIT, point.linearization.factor.shape[0]
    ):
        return np.zeros((0, n))
    factor = dense(point.linearization.factor) / norms
    _, values, right = svd(factor)
    if values[-1] < WEAK:
        on_bound = np.eye(n)[(point.x == region.lower) | (point.x == region.upper)]
        rows = dense(point.row_gradients(candidate.problem))[active] / norms
        rows = scale_rows(rows, 1 / (row_norms(rows) + TINY))
        _, values, right = svd(np.concatenate([factor, rows, on_bound]))
    return right[values < WEAK]


def _leads_back(candidate: Candidate, rates: Array) -> bool:
    """Follow the valley one way: each variable grows exponentially, at its own rate."""
    start, last = candidate.point.x, 0.0
    for step, decades in enumerate(range(1, _MOST_DECADES, 2)):
        growth = math.log(10) * decades * rates
        rise = _rise(candidate, start * np.exp(growth))
        if not rise <= (_RISE if step else _FLAT):
            # If the straight line stays flat, the valley is that of a redundant sum.
            fastest = np.argmax(np.abs(rates))
            straight = start * (1 + rates / rates[fastest] * np.expm1(growth[fastest]))
            return step > 0 and rise > _ONSET * last and not _rise(candidate, straight) <= _RISE
        last = rise
    return False


def _rise(candidate: Candidate, x: Array) -> float:
    """Return Φ's relative change at x, or NaN where x is outside the polyhedron or the domain."""
    point, region, merit = candidate.point, candidate.problem.region, candidate.merit
    inside = (x == region.clip(x)).all() and region.rows_hold(x, np.abs(x), 1e-6)
    found = candidate.problem.probe(x) if inside else None
    if found is None:
        return math.nan
    return abs(merit(found) / merit(point.sample) - 1)
