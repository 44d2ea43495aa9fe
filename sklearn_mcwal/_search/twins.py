"""Other parameters that give the same curve, as when two rates change places."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, excess
from .._fitting.local_fit import LocalFit, fit_locally
from .._fitting.single_problem import SingleProblem

_MOST_SWAPS, _ITERATIONS = 10, 20
# The others follow a swap to this tolerance, and must then give the cost to the same share.
_ROUGH = 1e-4


def twins_of(problem: SingleProblem, fit: LocalFit, wanted: Collection[int]) -> Iterator[Array]:
    """Yield those that come of swapping a `wanted` parameter with another that is not linear."""
    model, theta, (lower, upper) = problem.model, fit.theta, problem.bounds
    if model.is_generalized_linear:
        return
    free = set(np.flatnonzero(lower < upper).tolist()) - set(model.structure.linear or ())
    free.difference_update(*(each.block for each in model.penalties))
    pairs = (
        [i, j]
        for i, j in combinations(sorted(free), 2)
        if (i in wanted or j in wanted) and theta[i] != theta[j]
    )
    # Only the cost counts, so nothing is spent on the verdict.
    rough = replace(
        problem.settings, tol=_ROUGH, max_iter=_ITERATIONS, is_provisional=True, is_coercive=True
    )
    for pair in islice(pairs, _MOST_SWAPS):
        swapped = theta.copy()
        swapped[pair] = theta[pair[::-1]]
        if excess(swapped, lower, upper).any():
            continue
        bounds = lower.copy(), upper.copy()
        bounds[0][pair] = bounds[1][pair] = swapped[pair]
        with suppress(*DOMAIN_ERRORS):
            found = fit_locally(replace(problem, bounds=bounds, settings=rough), swapped)
            if found.is_feasible and found.cost <= (1 + _ROUGH) * fit.cost:
                yield found.theta
