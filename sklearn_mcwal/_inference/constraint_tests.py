"""Do the data contradict a constraint? Each multiplier becomes a test of dropping its row alone.

Moving a row's limit by t, with the other active rows held, changes twice the cost by −2λt + Dt²,
where D = ‖J v‖² for the cheapest such move v. Dropping the row therefore gains λ²/D. This is exact
for a linear model, as long as the same inequalities stay active.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import chdtrc, fdtrc

from .._common.linalg import (
    DENSE_LIMIT,
    TINY,
    Array,
    Limits,
    Matrix,
    dense,
    row_norms,
    scale_columns,
    scale_rows,
    svd,
)
from .._fitting.local_fit import LocalFit
from ..constraints.collection import Entries
from ..solver import Linearization

# A unit row, or a unit move's effect on r, counts as nothing below this.
_NOTHING = 1e-7
# A large problem is tested if its active rows times its parameters are at most this many.
_MOST_ENTRIES, _RIDGE = 2e7, 1e-13


def with_gains(
    fit: LocalFit, linearization: Linearization, bounds: Limits, per_cost: float
) -> Entries:
    """Return the entries, with the fall in twice the cost from dropping each, times `per_cost`.

    It is 0 for an inactive row, and NaN where there is no test.
    """
    solution, rows = fit.solution, fit.entries.rows
    assert rows is not None
    gains = np.zeros(len(solution.active))
    held = solution.active | solution.is_equality
    if not solution.converged:
        gains[:] = np.nan
    elif held[rows[rows >= 0]].any():
        free = (bounds[0] < bounds[1]) & ~(np.abs(solution.bound_multipliers) > 0)
        known = linearization.norms > linearization.errors
        units = (1 / np.where(known, linearization.norms, solution.scale))[free]
        factor = scale_columns(linearization.factor[:, free], units)
        gradients = scale_columns(solution.row_gradients[held][:, free], units)
        lengths = row_norms(gradients) + TINY
        stiffness = _stiffness if len(free) <= DENSE_LIMIT else _sparse_stiffness
        roots = stiffness(factor, scale_rows(gradients, 1 / lengths)) if len(units) else np.nan
        gains[held] = np.square(solution.multipliers[held] * lengths / roots)
    gains = np.where(rows >= 0, per_cost * gains[rows], np.nan)
    return fit.entries._replace(gains=gains, is_equality=solution.is_equality[rows])


def _stiffness(factor: Matrix, rows: Matrix) -> Array:
    """Return √D for each unit row; NaN for one that others imply, or that the data do not feel."""
    factor, (left, values, right) = dense(factor), svd(dense(rows), full=True)
    rank = np.count_nonzero(values > _NOTHING)
    effects = factor.dot((right[:rank].T / values[:rank]).dot(left[:, :rank].T))
    sizes = row_norms(effects.T)
    if rank < len(right):
        basis, strengths, _ = svd(factor.dot(right[rank:].T))
        basis = basis[:, strengths > 1e-6 * _NOTHING]
        effects -= basis.dot(basis.T.dot(effects))
    roots = row_norms(effects.T)
    independent = row_norms(left[:, rank:]) < 1e3 * _NOTHING
    return np.where(independent & (roots > _NOTHING * sizes), roots, np.nan)


def _sparse_stiffness(factor: Matrix, rows: Matrix) -> Array:
    """Return the same from the KKT matrix, whose inverse has −D on its rows' diagonal."""
    q, n = rows.shape
    if q * n > _MOST_ENTRIES:
        return np.full(q, np.nan)
    factor, rows = sparse.csr_array(factor), sparse.csr_array(rows)
    curvature = factor.T @ factor + _RIDGE * sparse.eye_array(n)
    matrix = sparse.block_array([[curvature, rows.T], [rows, -_RIDGE * sparse.eye_array(q)]])
    found = -np.diagonal(splu(sparse.csc_array(matrix)).solve(np.eye(n + q, q, -n))[n:])
    return np.sqrt(np.where((found > 1e3 * _RIDGE) & (found < 1e-3 / _RIDGE), found, np.nan))


def tests_frame(entries: Entries, variance: Any, dof: Any, effective: Any) -> pd.DataFrame:
    """Return each entry's test, from its s² and `dof`. The `effective` are inf if s² is known."""
    gains, equal = entries.gains, entries.is_equality
    if gains is None or equal is None:
        raise ValueError(
            "This fit was made by an earlier release, which kept too little to test its "
            "constraints. Refit it."
        )
    with np.errstate(all="ignore"):
        squares = np.where(gains == 0, 0.0, gains / variance)
        left = dof - equal  # an equality gave the fit one of its degrees of freedom
        ratio = np.where(squares >= dof, np.inf, squares * left / (dof - squares))
        statistic = np.where(np.isinf(effective), squares, np.where(left > 0, ratio, np.nan))
        p_value = np.where(
            np.isinf(effective),
            chdtrc(1, statistic),
            fdtrc(1, np.minimum(left, effective), statistic),
        )
    p_value = np.where(equal, p_value, np.where(squares == 0, 1.0, p_value / 2))
    return pd.DataFrame({"statistic": statistic, "p_value": p_value}, index=pd.Index(entries.names))
