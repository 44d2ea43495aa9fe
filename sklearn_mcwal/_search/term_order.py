"""Swaps like terms of a start, such as two peaks, where the constraints prefer the other order."""

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import TINY, Array, excess
from .._fitting.fit_problem import FitProblem
from ..solver import Rows
from .variable_projection import Scorer

# Terms have up to so many parameters, and larger models than this are left as they are.
_LONGEST_TERM, _MOST_PARAMETERS = 4, 16
_MOST_SWAPS = 3
# A swap that keeps the cost to this share has exchanged like terms.
_SAME_COST = 1e-6


def reorder_terms(theta: Array, problem: FitProblem, scorer: Scorer) -> Array:
    """Return the start with its terms in the order that violates the constraints least."""
    blocks = [condition.rows for condition in problem.conditions if not condition.on_curve]
    if not blocks or not 1 < len(theta) <= _MOST_PARAMETERS or problem.model.is_linear:
        return theta
    violation = _violation(blocks, theta)
    for _ in range(_MOST_SWAPS):
        if not violation:
            break
        costs, solved = scorer.score(theta[_orders(len(theta))])
        alike = solved[costs <= (1 + _SAME_COST) * costs[0]]
        violations = [_violation(blocks, candidate) for candidate in alike]
        best = int(np.argmin(violations))
        if not violations[best] < violation:
            break
        theta, violation = alike[best], violations[best]
    return theta


def _orders(n: int) -> Array:
    """Return the order as it is, and then each swap of two equally long runs of parameters."""
    orders = [np.arange(n)]
    for length in range(1, _LONGEST_TERM + 1):
        for first in range(n - 2 * length + 1):
            for second in range(first + length, n - length + 1):
                one, other = first + np.arange(length), second + np.arange(length)
                orders.append(order := np.arange(n))
                order[one], order[other] = other, one
    return np.array(orders)


def _violation(blocks: list[Rows], theta: Array) -> float:
    """Sum each row's violation, as a share of its value and its limit."""
    total = 0.0
    for rows in blocks:
        try:
            values = rows.values(theta)
            off = excess(values, rows.lower, rows.upper)
        except DOMAIN_ERRORS:
            return np.inf
        sizes = np.abs(values) + np.abs(values - off) + TINY
        total += float(np.nan_to_num(np.abs(off) / sizes, nan=1.0).sum())
    return total
