"""Projection on a large polyhedron, by a projected Newton method on the dual.

With multipliers ν for the rows, the nearest point in the box is x(ν) = clip(z − Cᵀν). The dual
is concave and piecewise quadratic in ν; on the variables F that are not clipped its curvature is
C_F C_Fᵀ. Each νᵢ keeps its sign during a step, since that sign chooses the row's limit.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._common.linalg import (
    DENSE_LIMIT,
    EPS,
    Array,
    Limits,
    Matrix,
    dense,
    excess,
    norm,
    scale_columns,
    split_space,
)

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 60
_FEW_ROWS, _LONG_COLUMN = 10, 200
# The rows have unit length; this shift lets dependent ones be factorised.
_SHIFT = 1e-12


def gram_solver(rows: Matrix, free: Array) -> Callable[[Array], Array]:
    """Return a function that solves (C_F C_Fᵀ) v = b, for rows that may be dependent."""
    if rows.shape[0] <= _FEW_ROWS:
        part = rows.toarray() * free
        return partial(np.linalg.solve, part.dot(part.T) + _SHIFT * np.eye(len(part)))
    # A long column, such as a parameter that every row shares, would fill the whole product. Such
    # columns L get unknowns of their own: [[S Sᵀ, L], [Lᵀ, −I]] has the same solution v.
    part, m = sparse.csc_array(scale_columns(rows, free)), rows.shape[0]
    is_long = np.diff(part.indptr) > _LONG_COLUMN
    short, long = part[:, ~is_long], part[:, is_long]
    gram, k = short @ short.T + _SHIFT * sparse.eye_array(m), long.shape[1]
    if k:
        gram = sparse.block_array([[gram, long], [long.T, -sparse.eye_array(k)]])
    factor = splu(sparse.csc_array(gram), diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return lambda values: factor.solve(np.concatenate([values, np.zeros(k)]))[:m]


def project_by_duals(
    z: Array,
    matrix: Matrix,
    bounds: Limits,
    limits: Limits,
    start: Array | None,
) -> Array | None:
    """Return the multipliers of the rows at the projection of z, or None if there is none."""
    matrix = sparse.csr_array(matrix)
    magnitudes, transposed = abs(matrix), matrix.T
    lower, upper = limits
    equal, rounding = lower == upper, EPS * (8 + np.diff(matrix.indptr) / 4)

    def primal(duals: Array) -> tuple[Array, Array]:
        shifted = z - transposed @ duals
        return shifted, np.clip(shifted, *bounds)

    def ascent(duals: Array, values: Array) -> Array:
        held = np.where(duals > 0, upper, lower)
        return np.where(duals == 0, excess(values, lower, upper), values - held)

    duals = np.zeros(len(lower))
    if start is not None:  # the last projection's multipliers, if they are the better guess
        errors = [norm(ascent(guess, matrix @ primal(guess)[1])) for guess in (duals, start)]
        duals = start if errors[1] < errors[0] else duals
    for _ in range(_MOST_ITERATIONS):
        shifted, point = primal(duals)
        values = matrix @ point
        slope = ascent(duals, values)
        terms = magnitudes @ (np.abs(point) + np.abs(z) + magnitudes.T @ np.abs(duals))
        if (np.abs(slope) <= rounding * terms).all():
            return duals
        signs = np.where(duals == 0, np.sign(slope), np.sign(duals))
        active = equal | (signs != 0)
        direction = np.zeros(len(duals))
        rows = matrix if active.all() else matrix[np.flatnonzero(active)]
        direction[active] = gram_solver(rows, shifted == point)(slope[active])
        for _ in range(_MOST_HALVINGS):
            trial = duals + direction
            trial[~equal & (trial * signs < 0)] = 0.0
            change = trial - duals
            moved_shifted, moved = primal(trial)
            # The dual's gain, written so that large terms cancel exactly.
            move = moved - point
            gain = change.dot(slope) + move.dot(moved - moved_shifted - move / 2)
            if gain > 1e-4 * change.dot(slope) > 0:
                break
            direction /= 2
        else:
            break
        duals = trial
    return duals if (np.abs(slope) <= np.sqrt(EPS) * terms).all() else None


def least_norm_solver(rows: Matrix) -> Callable[[Array], Array]:
    """Return a function from b to the shortest p with rows @ p = b, for rows of unit length."""
    if rows.shape[1] <= DENSE_LIMIT or not rows.shape[0]:
        return (
            split_space(dense(rows))[1].dot if rows.shape[0] else np.zeros((rows.shape[1], 0)).dot
        )
    solve = gram_solver(sparse.csr_array(rows), np.ones(rows.shape[1]))
    return lambda values: rows.T @ solve(values)
