"""The Cauchy point: the model's first minimiser along the projected-gradient path (notes, 1.8).

The path is p(t) = P(p₀ − t∇m). It bends at every face, and may leave a bound that it has met, so
each point is a true projection. The minimiser is bracketed by halving and doubling t, as by Lin
and Moré (1999), which gives the decrease that the convergence theory asks for.
"""

import math

from ..._common.linalg import Array, norm
from .subproblem import Subproblem

_SUFFICIENT_DECREASE = 1e-2
_MOST_TRIALS = 60
_LEAST_KEPT = 1e-11


def cauchy_point(problem: Subproblem, start: Array) -> Array:
    """Return a point of the path from `start` that is feasible and lowers the model enough."""
    slope = problem.slope(start)
    size = norm(slope)
    if not 0 < size < math.inf:
        return start
    # A projection on rows rounds in proportion to the move that it undoes.
    lost = _LEAST_KEPT if len(problem.region.row_lower) else 0.0
    base = problem.measure(start).decrease

    def gain_at(t: float) -> tuple[float, Array]:
        """Return the decrease at p(t), or −inf if that point is not acceptable."""
        projection = problem.region.project(start - t * slope)
        if projection is None or norm(projection.point - start) < lost * t * size:
            return -math.inf, start
        step = problem.measure(projection.point)
        gain, promised = step.decrease - base, slope.dot(start - step.p)
        enough = step.length <= problem.radius and gain >= _SUFFICIENT_DECREASE * promised
        return (gain if enough else -math.inf), step.p

    # Begin at the minimiser along the straight line, which is exact where nothing bends the path.
    direction = slope / size
    moved = (problem.rows @ direction)[
        (problem.lower == problem.upper) | (problem.penalties(start) != 0)
    ]
    curvature = float(direction.dot(problem.smooth_product(direction)) + moved.dot(moved))
    t = min(1 / curvature if curvature > 0 else math.inf, (1 - 1e-12) * problem.radius / size)
    t = t if t < math.inf else 1.0
    gain, point = gain_at(t)
    if gain == -math.inf:
        for _ in range(_MOST_TRIALS):
            t /= 2
            gain, point = gain_at(t)
            if gain > -math.inf:
                return point
        return start
    for _ in range(_MOST_TRIALS):
        t *= 2
        further, next_point = gain_at(t)
        if not further > gain * (1 + _SUFFICIENT_DECREASE):
            break
        gain, point = further, next_point
    return point if gain > 0 else start
