"""Recognises a run that has gone down a valley to infinity, where it only seems to have settled.

In a·x/(b + x) fitted to a straight line, a and b grow together until rounding hides the slope of
the valley. There, as for a·b·x, J has a null direction. The two are told apart by the profile of
the cost: one variable is held elsewhere along the valley, and the others are fitted again. Further
out, the profile of either is flat. Further in, that of a runaway begins to rise, gently at first,
and that of a redundant model stays flat until it meets a limit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import (
    DENSE_LIMIT,
    EPS,
    TINY,
    Array,
    dense,
    identity,
    norm,
    row_norms,
    scale_rows,
    singular_values,
    svd,
)
from .augmented_lagrangian import solve_from
from .history import History
from .run import Run
from .verdict.findings import Verdict
from .verdict.first_order import tight_limits

# A singular value of J, with its columns scaled to length 1, is weak below this.
WEAK = 1e-5
# A run can stall in a valley before a singular value is weak, so valleys are sought below this.
_VALLEY = 1e-4
# Further out, a profile counts as flat if it rises by less than this share of the cost.
_FLAT = 1e-4
# Further in, a rise counts from this share of the cost, and is gentle up to this share.
_VISIBLE, _GENTLE = 1e-6, 0.1
# At an exact fit, those two thresholds are instead these multiples of the noise in r.
_EXACT_RISES = (1e5, 1e10)
# The profile is taken at these powers of ten of the variable, after one further out.
_DECADES = (-1, -2, -4, -6, -8, -10, -12, -14, -16, -20, -24)
_GROWN = 1e3
_MOST_VARIABLES = 2
_MOST_ITERATIONS = 40


class _Refit(NamedTuple):
    """A point of the profile, the valley's rates there, and how its run ended."""

    x: Array
    cost: float
    rates: Array
    settled: bool
    meets_a_limit: bool


def valley_to_infinity(run: Run, verdict: Verdict, extents: Array) -> Array | None:
    """Return the rates of log x along one, if there is any; `extents` are those at the start."""
    for j, rates in _valleys(run, verdict, extents):
        if not _is_linear_along(run, j, rates) and _falls_outward(run, j, rates, extents[j]):
            return np.where(np.abs(rates) > 1e-2, rates, 0.0)
    return None


def _valleys(run: Run, verdict: Verdict, extents: Array) -> Iterator[tuple[int, Array]]:
    """Yield a variable that J barely determines, and d log x / d log xⱼ along its valley."""
    point, problem, region = run.point, run.problem, run.problem.region
    n, own = len(point.x), point.linearization.norms
    if verdict.conditions is None or problem.objective.linear or not 1 < n <= DENSE_LIMIT:
        return
    norms = np.where(own > 0, own, point.scale)
    factor = dense(point.linearization.factor) / norms
    if len(factor) >= n and singular_values(factor)[-1] >= _VALLEY:
        return
    rows = dense(point.row_gradients(problem))[verdict.conditions.active] / norms
    rows = scale_rows(rows, 1 / (row_norms(rows) + TINY))
    unused = (own == 0) & ~rows.any(axis=0)
    held = identity(n)[(point.x == region.lower) | (point.x == region.upper) | unused]
    _, values, right = svd(np.concatenate([factor, rows, held, np.zeros((n, n))]))
    weak, sizes = right[values < _VALLEY], norms * point.x
    # A variable that is not in the cost is often free to move, and counts only if it has grown.
    counts = (sizes != 0) & ((own > 0) | (np.abs(point.x) > _GROWN * extents))
    shares = np.where(counts, row_norms(weak.T), 0.0)
    # The variables with the largest terms in the valley are those that have run away.
    order = np.argsort(-np.where(shares > 1e-3, shares, 0.0) / (np.abs(sizes) + TINY))
    for j in order[:_MOST_VARIABLES]:
        direction = weak[:, j].dot(weak) * (sizes[j] / shares[j] ** 2)
        # Doubling the variable along its valley must not be predicted to ruin the fit. Where the
        # run got stuck, J is not to be trusted with that prediction.
        change = norm(factor.dot(direction)) - 10 * (point.linearization.errors / norms).dot(
            np.abs(direction)
        )
        harmless = change < 10 * point.residual_norm + 1e-6 * point.linearization.size
        if shares[j] > 1e-3 and (harmless or not verdict.regular):
            yield int(j), np.where(sizes != 0, direction / sizes, 0.0)


def _is_linear_along(run: Run, j: int, rates: Array) -> bool:
    """Tell whether J predicts r a decade further out. The cost is then a parabola, and rises."""
    problem, point, local = run.problem, run.point, run.point.linearization
    if problem.nonlinear.count or local.jacobian is None or point.evaluation.residuals is None:
        return False
    held = problem.holding(j, 10 * point.x[j], point.x * (1 + 9 * rates))
    if held is None or (found := problem.probe(held.start)) is None:
        return False
    move = held.start - point.x
    change = local.jacobian @ move
    missed = norm(found.evaluation.residuals - point.evaluation.residuals - change)
    return missed <= min(local.errors.dot(np.abs(move)) + 10 * local.noise, _FLAT * norm(change))


def _falls_outward(run: Run, j: int, rates: Array, extent: float) -> bool:
    point, noise = run.point, 100 * run.merit.noise(run.point)
    visible, gentle = _VISIBLE * point.cost + noise, _GENTLE * point.cost + 100 * noise
    if point.residual_norm <= 10 * point.linearization.noise:  # exact: the cost gives no scale
        visible, gentle = ((factor * point.linearization.noise) ** 2 for factor in _EXACT_RISES)
    # Where the profile decides nothing, only growth beyond all precision shows a runaway.
    in_doubt = bool(abs(point.x[j]) * EPS > extent)
    outward = _profile(run, point.x, j, rates, 1, point.cost + visible)
    if outward is None:
        return in_doubt
    if outward.settled and outward.cost > (1 + _FLAT) * point.cost + 100 * noise + visible:
        return False
    if outward.cost < point.cost - visible:
        return True
    x, last = point.x, 0
    for decades in _DECADES:
        inward = _profile(run, x, j, rates, decades - last, point.cost + visible)
        if inward is None or not inward.settled:
            return in_doubt
        if inward.cost < point.cost - visible:
            return True
        if inward.cost > point.cost + visible:
            return not inward.meets_a_limit and inward.cost < point.cost + gentle
        rates, x, last = inward.rates, inward.x, decades
    return in_doubt


def _profile(run: Run, x: Array, j: int, rates: Array, decades: int, flat: float) -> _Refit | None:
    """Return the best feasible point with xⱼ so many decades further out, or one below `flat`."""
    problem, factor = run.problem, 10.0**decades
    settings = replace(run.settings, max_iter=_MOST_ITERATIONS, verbose=0, callback=None)
    # A valley of sums is straight, and one of products is straight in the logarithms.
    straight, curved = x * (1 + rates * (factor - 1)), x * factor ** np.clip(rates, -4, 4)
    options = [problem.holding(j, x[j] * factor, guess) for guess in (straight, curved)]
    samples = [None if held is None else problem.probe(held.start) for held in options]
    merits = [math.inf if found is None else run.merit.value(found) for found in samples]
    choice = int(merits[1] < merits[0])
    held, found = options[choice], samples[choice]
    if held is None or found is None:
        return None
    if found.evaluation.cost <= flat and not problem.nonlinear.count:
        end, settled, meets_a_limit = found.evaluation, True, False
    else:
        try:
            other = Run(held, settings, History(settings), held.start)
            settled = solve_from(other).converged
        except DOMAIN_ERRORS:
            return None
        point = other.point if settled else other.best
        if point.violation > settings.constraint_tol:
            return None
        before, after = (tight_limits(problem, each, settings) for each in (run.point, point))
        end = point.evaluation
        meets_a_limit = any((new & ~old).any() for old, new in zip(before, after))
    if choice:
        rates = np.log(end.x / x) / math.log(factor)
    else:
        rates = (end.x - x) / (factor - 1) * factor / end.x
    return _Refit(
        end.x, end.cost, np.nan_to_num(rates, posinf=0.0, neginf=0.0), settled, meets_a_limit
    )
