"""Puts like terms of a start, such as peaks, in the order that the user would expect."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._common.checks import DOMAIN_ERRORS
from ..._common.linalg import TINY, Array, excess
from ..._fitting.single_problem import SingleProblem
from ...solver import Rows
from .explorer import Explorer
from .plain_values import SAME_COST

# Inside one term, runs of up to so many parameters are swapped, if it has no more than so many.
_LONGEST_RUN, _MOST_PARAMETERS = 4, 16
# Where no swap keeps the cost, the others follow so many of them, for so many iterations.
_MOST_FOLLOWED, _ITERATIONS = 4, 30


def reorder_terms(
    theta: Array, problem: SingleProblem, explorer: Explorer, only_by_start: bool = False
) -> Array:
    """Return the start with its terms in the order that violates the constraints least.

    Where they leave a choice, terms keep the order of the user's start, or else rise. Terms that a
    partial start has placed go to those places.
    """
    scorer, blocks = explorer.scorer, [c.rows for c in problem.conditions if not c.on_curve]

    def alike(candidates: Iterator[Array]) -> Array:
        costs, solved = scorer.score(np.array([theta, *candidates]))
        return solved[1:][costs[1:] <= (1 + SAME_COST) * costs[0] + TINY]

    placed, pinned = _by_partial_start(theta, explorer)
    if (placed != theta).any() and len(found := alike(iter([placed]))):
        theta = found[0]
    elif only_by_start:
        return theta
    options = [*alike(_sortings(theta, explorer)), theta]
    sizes = _sizes(blocks, options)
    violations = [_violation(blocks, option, sizes) for option in options]
    theta, violation = options[int(np.argmin(violations))], min(violations)
    for _ in range(len(theta)):
        if not violation:
            break
        if not len(swapped := alike(_swaps(theta, explorer, pinned))):
            better = (
                s
                for s in _swaps(theta, explorer, pinned)
                if _violation(blocks, s, sizes) < violation
            )
            swapped = alike(
                _followed(each, theta, explorer) for each in islice(better, _MOST_FOLLOWED)
            )
        if not len(swapped):
            break
        violations = [_violation(blocks, candidate, sizes) for candidate in swapped]
        if not min(violations) < violation:
            break
        theta, violation = swapped[np.argmin(violations)], min(violations)
    return theta


def _families(explorer: Explorer) -> list[Array]:
    """Return the terms of each size, as tables of their own parameters with a row for each."""
    by_size: dict[int, list[Array]] = {}
    for term in explorer.terms:
        by_size.setdefault(len(term.own), []).append(term.own)
    return [np.array(own) for own in by_size.values() if len(own) > 1]


def _is_partial(given: Array) -> bool:
    """Tell whether a start gives some parameter of a family for only some of its terms."""
    return bool((np.isnan(given).any(axis=0) != np.isnan(given).all(axis=0)).any())


def _by_partial_start(theta: Array, explorer: Explorer) -> tuple[Array, Array]:
    """Return θ with like terms matched to a partial start, and the parameters that decided it."""
    placed, pinned = theta.copy(), np.zeros(len(theta), dtype=bool)
    for family in _families(explorer):
        if _is_partial(given := explorer.given[family]):
            gaps = np.abs(given[:, None] - theta[family]) / (np.ptp(theta[family], axis=0) + TINY)
            distances = np.nansum(gaps, axis=2) - 1e-9 * np.eye(len(family))  # ties stay
            placed[family] = theta[family[linear_sum_assignment(distances)[1]]]
            pinned[family] = ~np.isnan(given)
    return placed, pinned


def _sortings(theta: Array, explorer: Explorer) -> Iterator[Array]:
    """Yield θ with like terms sorted by each of their parameters in turn, places first."""
    for family in _families(explorer):
        found = [explorer.dimensions.get(j) for j in family[0].tolist()]
        for k in np.argsort([d is None or d.place_along is None for d in found], kind="stable"):
            key, given = family[:, k], explorer.given[family[:, k]]
            if _is_partial(explorer.given[family]):
                break
            ranks, rising = np.argsort(given, kind="stable"), np.argsort(theta[key])
            for order in (rising, rising[::-1]):
                candidate = theta.copy()
                candidate[family[ranks]] = theta[family[order]]
                yield candidate


def _swaps(theta: Array, explorer: Explorer, pinned: Array) -> Iterator[Array]:
    """Yield θ with two like terms swapped, or two equally long runs of nonlinear parameters."""
    pairs = [pair for family in _families(explorer) for pair in combinations(family, 2)]
    index = explorer.nonlinear
    for length in range(1, _LONGEST_RUN + 1) if len(index) <= _MOST_PARAMETERS else ():
        runs = [index[first : first + length] for first in range(len(index) - length + 1)]
        pairs += [(one, other) for one, other in combinations(runs, 2) if one[-1] < other[0]]
    for one, other in pairs:
        if pinned[one].any() or pinned[other].any():
            continue
        candidate = theta.copy()
        candidate[one], candidate[other] = theta[other], theta[one]
        yield candidate


def _followed(swapped: Array, theta: Array, explorer: Explorer) -> Array:
    """Let the other parameters follow a swap, as a volume does when two rates change places."""
    others = explorer.nonlinear[(swapped == theta)[explorer.nonlinear]]
    if not len(others):
        return swapped
    return explorer.descend(explorer.scorer, swapped[None], others, _ITERATIONS).thetas[0]


def _excesses(blocks: list[Rows], theta: Array) -> Array:
    return np.concatenate([[], *(excess(b.values(theta), b.lower, b.upper) for b in blocks)])


def _sizes(blocks: list[Rows], options: list[Array]) -> Array | float:
    """Return the most by which each row is violated in any of the orders, as its unit."""
    try:
        return np.abs([_excesses(blocks, option) for option in options]).max(axis=0) + TINY
    except DOMAIN_ERRORS:
        return 1.0


def _violation(blocks: list[Rows], theta: Array, sizes: Array | float) -> float:
    """Sum the rows' violations, each on a scale from 0 to 1."""
    try:
        off = np.abs(_excesses(blocks, theta))
    except DOMAIN_ERRORS:
        return np.inf
    return float(np.nan_to_num(off / (off + sizes), nan=1.0).sum())
