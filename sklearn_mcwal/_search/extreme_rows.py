"""Milder data for a first fit, where a few rows would swamp every sum.

A fill value of 1e20 under a robust loss, or a row pinned by a tiny sigma, makes all other rows
vanish in the rounding. Both can be brought nearer with little or no change to the answer.
"""

from dataclasses import replace

import numpy as np

from .._common.linalg import Array
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._fitting.single_problem import SingleProblem
from ..models._weighted import WeightedModel

# An outlier is brought in to this many times the spread of y, and at least this many f_scale.
_SPREADS, _F_SCALES = 100.0, 1e3
# A few rows whose √w exceeds all the others' by more than this factor are brought down to it.
_HEAVY = 1e4


def with_milder_rows(problem: SingleProblem) -> SingleProblem | None:
    """Return the problem on milder data, or None if no row is extreme or they are not in memory."""
    batch = problem.data.whole
    if batch is None or not (problem.likelihood.loss.is_robust or batch.roots is not None):
        return None
    if not problem.likelihood.is_least_squares or batch.correlation is not None:
        return None
    roots = None if batch.roots is None else _lighter(batch.roots, len(problem.model.names))
    y = _nearer(problem, batch) if problem.likelihood.loss.is_robust else batch.y
    if y is batch.y and roots is batch.roots:
        return None
    return replace(problem, data=Dataset(replace(batch, y=y, roots=roots)))


def _lighter(roots: Array, n_parameters: int) -> Array:
    limit = roots.max() / _HEAVY
    heavy = roots >= limit
    if np.count_nonzero(heavy) > n_parameters:
        return roots
    most = _HEAVY * roots.max(where=~heavy, initial=0.0)
    return np.minimum(roots, most) if 0 < most < roots.max() / 10 else roots


def _nearer(problem: SingleProblem, batch: Batch) -> Array:
    sample = problem.data.sample(1000).y
    middle = np.median(sample, axis=0)
    spread = np.quantile(np.abs(sample - middle), 0.75, axis=0)
    reach = _SPREADS * spread + _F_SCALES * problem.likelihood.loss.scale / (
        1.0 if batch.roots is None else batch.roots
    )
    if not (np.abs(batch.y - middle) > 2 * reach).any():
        return batch.y
    return np.clip(batch.y, middle - reach, middle + reach)


def same_answer(problem: SingleProblem, mild: SingleProblem, theta: Array) -> float | None:
    """Return the problem's cost at a solution for the milder data, if that solves the problem too.

    It does if only outliers were moved, and they are still so far out that the loss's influence
    ψ is constant there. Under the Cauchy loss it never is.
    """
    true, near = problem.data.whole, mild.data.whole
    assert true is not None and near is not None
    if near.roots is not true.roots or problem.likelihood.loss.name == "cauchy":
        return None
    weighted = WeightedModel(problem.model, true)
    values = weighted.values(theta)
    residuals, milder = values - weighted.target, values - weighted.weigh(near.y)
    far = np.sign(residuals) * milder > _F_SCALES / 2 * problem.likelihood.loss.scale
    return (
        float(problem.likelihood.loss.cost(residuals))
        if (far | (residuals == milder)).all()
        else None
    )
