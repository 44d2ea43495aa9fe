"""Judges a finished fit against the scatter of its data."""

import numpy as np

from .._common.linalg import DENSE_LIMIT, TINY, Array, dense
from .._data.dataset import Dataset
from .._fitting.local_fit import LocalFit
from .._fitting.misfit import GROSS_SHARE, Misfit, measure_misfit
from .._fitting.single_problem import SingleProblem
from ..models._weighted import WeightedModel
from ..solver import Solution

# The noise is measured on the first number of rows. A fit that explains less than half of the data
# gets the second, as what it has missed may be finer than the gaps in a small sample.
_ROWS, _MANY_ROWS = 512, 16_384
# A direction counts as free if J's singular value along it is this share of the largest.
_LEAST_SINGULAR_VALUE = 1e-6
# Residuals within this multiple of the noise in the model's values are those of an exact fit.
_ROUNDING = 1e3


def judge(problem: SingleProblem, fit: LocalFit, least_share: float = GROSS_SHARE) -> Misfit:
    """Return the misfit, which is not measured where less than `least_share` is unexplained."""
    data, loss, solution = problem.data, problem.likelihood.loss, fit.solution
    exact = solution.residual_norm <= _ROUNDING * solution.linearization.noise
    if exact or problem.model.structure.is_constant or not fit.is_feasible:
        return Misfit()
    sampled = problem.separable_rows and (problem.model.row_wise or problem.in_one_piece() is None)
    share = 2 * fit.cost / (data.totals.scatter.sum() + TINY)
    if not problem.likelihood.is_least_squares:
        rows = data.sample(_MANY_ROWS // 8) if sampled else data.in_memory()
        working = problem.likelihood.judged_rows(problem.model, rows, fit.theta)
        data = Dataset(rows := working.batch())
        share = np.square((working.curve - rows.y) * rows.roots).sum() / data.totals.scatter.sum()
    if not (share > least_share or loss.is_robust):
        return Misfit(share=share)
    batch = data.sample(_ROWS if share < 0.5 else _MANY_ROWS) if sampled else data.in_memory()
    residuals = solution.residuals if batch is data.whole and not loss.is_robust else None
    if residuals is None:
        weighted = WeightedModel(problem.model, batch)
        residuals = weighted.values(fit.theta) - weighted.target
    if loss.is_robust:
        middle = np.broadcast_to(np.median(batch.counted().y, axis=0), batch.y.shape)
        left, whole = (loss.influence(r)[0] for r in (residuals, weighted.weigh(middle - batch.y)))
        share = left.dot(left) / (whole.dot(whole) + TINY)
    misfit = measure_misfit(batch, residuals, loss)._replace(share=share)
    return misfit._replace(held=held_share(solution)) if misfit.has_pattern else misfit


def is_unanchored(problem: SingleProblem, fit: LocalFit) -> bool:
    """Tell whether some free parameters have no effect of their own, as a knee outside the data."""
    solution, free = fit.solution, problem.bounds[0] < problem.bounds[1]
    if len(free) > DENSE_LIMIT or solution.equality_gradients.shape[0]:
        return False
    rank = np.linalg.matrix_rank(_unit_factor(solution)[0], _LEAST_SINGULAR_VALUE)
    return bool(rank + len(solution.steps) < np.count_nonzero(free))


def _unit_factor(solution: Solution) -> tuple[Array, Array]:
    """Return J's factor and the gradient, for columns of length 1."""
    local = solution.linearization
    units = 1 / np.where(local.norms > local.errors, local.norms, np.inf)
    return dense(local.factor) * units, local.gradient * units


def held_share(solution: Solution) -> float:
    """Return the share of the cost that a Gauss-Newton step with no constraints would remove."""
    if not (solution.active.any() or np.nan_to_num(solution.bound_multipliers).any()):
        return 0.0
    if len(solution.x) > DENSE_LIMIT:
        return 1.0
    factor, gradient = _unit_factor(solution)
    along = np.linalg.lstsq(factor.T, gradient, _LEAST_SINGULAR_VALUE)[0]
    return along.dot(along) / (2 * solution.cost + TINY)
