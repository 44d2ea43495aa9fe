"""Recognises a run that has gone down a valley to infinity, where it only seems to have settled.

In a·x/(b + x) fitted to a straight line, a and b grow together until rounding hides the slope of
the valley. There, as for a·b·x, J has a null direction. The two are told apart by the profile of
the cost: one variable is held elsewhere along the valley, and the others are fitted again. Further
out, the profile of either is flat. Further in, that of a runaway begins to rise, gently at first,
and that of a redundant model stays flat until it meets a limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import (
    DENSE_LIMIT,
    TINY,
    Array,
    dense,
    identity,
    norm,
    row_norms,
    scale_rows,
    svd,
)
from .augmented_lagrangian import solve_from
from .history import History
from .iterates.iterate import Iterate
from .run import Run
from .verdict.first_order import tight_limits

# A singular value of J, with its columns scaled to length 1, is weak below this.
WEAK = 1e-5
# Further out, a profile counts as flat if it rises by less than this share of the cost.
_FLAT = 1e-4
# Further in, a rise counts from this share of the cost, and is gentle up to this share.
_VISIBLE, _GENTLE = 1e-6, 0.1
# The profile is taken at these powers of ten of the variable, after one further out.
_DECADES = (-1, -2, -4, -6, -8, -10, -12, -14, -16, -20, -24)
_MOST_VARIABLES = 2
_MOST_ITERATIONS = 40


class _Refit(NamedTuple):
    """A point of the profile, whether its run converged, and whether it met a limit."""

    x: Array
    cost: float
    settled: bool
    meets_a_limit: bool


def runaway_variables(run: Run, active: Array) -> list[int]:
    """Return the variables of a valley that leads to infinity; perhaps none."""
    for j, rates in _valleys(run, active):
        if _falls_outward(run, j, rates):
            return np.flatnonzero(np.abs(rates) > 1e-2).tolist()
    return []


def _valleys(run: Run, active: Array) -> Iterator[tuple[int, Array]]:
    """Yield a variable that J barely determines, and d log x / d log xⱼ along its valley."""
    point, problem, region = run.point, run.problem, run.problem.region
    n, own = len(point.x), point.linearization.norms
    if problem.objective.linear or not 1 < n <= DENSE_LIMIT:
        return
    norms = np.where(own > 0, own, point.scale)
    factor = dense(point.linearization.factor) / norms
    if len(factor) >= n and svd(factor)[1][-1] >= WEAK:
        return
    rows = dense(point.row_gradients(problem))[active] / norms
    rows = scale_rows(rows, 1 / (row_norms(rows) + TINY))
    unused = (own == 0) & ~rows.any(axis=0)
    held = identity(n)[(point.x == region.lower) | (point.x == region.upper) | unused]
    _, values, right = svd(np.concatenate([factor, rows, held, np.zeros((n, n))]))
    weak, sizes = right[values < WEAK], norms * point.x
    shares = np.where(sizes != 0, row_norms(weak.T), 0.0)
    # The variables with the largest terms in the valley are those that have run away.
    for j in np.argsort(-np.where(shares > 1e-3, shares, 0.0) / (np.abs(sizes) + TINY))[
        :_MOST_VARIABLES
    ]:
        direction = weak[:, j].dot(weak) * (sizes[j] / shares[j] ** 2)
        if shares[j] > 1e-3 and norm(factor.dot(direction)) < _reach(point):
            yield int(j), np.where(sizes != 0, direction / sizes, 0.0)


def _reach(point: Iterate) -> float:
    """Return the change in r below which doubling a variable along its valley is worth a look."""
    return point.residual_norm + 1e-6 * point.linearization.size


def _falls_outward(run: Run, j: int, rates: Array) -> bool:
    point, noise = run.point, 100 * run.merit.noise(run.point)
    outward = _profile(run, point.x, j, rates, 1)
    if outward is None or (
        outward.settled and outward.cost > (1 + _FLAT) * point.cost + 100 * noise
    ):
        return False
    visible = _VISIBLE * point.cost + noise
    if outward.cost < point.cost - visible:
        return True
    x, last = point.x, 0
    for decades in _DECADES:
        if (inward := _profile(run, x, j, rates, decades - last)) is None or not inward.settled:
            return False
        if inward.cost > point.cost + visible:
            return (
                not inward.meets_a_limit and inward.cost < (1 + _GENTLE) * point.cost + 1e10 * noise
            )
        rates = np.nan_to_num(np.log10(inward.x / x) / (decades - last), posinf=0.0, neginf=0.0)
        x, last = inward.x, decades
    return False


def _profile(run: Run, x: Array, j: int, rates: Array, decades: int) -> _Refit | None:
    """Return the best feasible point with xⱼ so many decades further out, or None."""
    start = run.problem.region.clip(x * 10.0 ** (decades * np.clip(rates, -4, 4)))
    settings = replace(run.settings, max_iter=_MOST_ITERATIONS, verbose=0, callback=None)
    try:
        if (problem := run.problem.holding(j, x[j] * 10.0**decades, start)) is None:
            return None
        other = Run(problem, settings, History(settings), problem.start)
        verdict = solve_from(other)
    except DOMAIN_ERRORS:
        return None
    end = other.point if verdict.converged else other.best
    if end.violation > settings.constraint_tol:
        return None
    before, after = (tight_limits(run.problem, point, settings) for point in (run.point, end))
    return _Refit(
        end.x,
        end.cost,
        verdict.converged,
        any((new & ~old).any() for old, new in zip(before, after)),
    )
