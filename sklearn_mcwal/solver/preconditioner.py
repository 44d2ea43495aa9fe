"""A sparse Cholesky-like preconditioner for conjugate gradients on large problems.

The Hessian on a face is nearly MᵀM + σI, where M stacks J, the penalised rows that are switched
on, and the tight linear rows with a large weight. Short rows are multiplied out. A long row would
fill that product, so it borders the matrix instead. If the factor would still be large, there is
no preconditioner beyond the variables' own scaling.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .linalg import Array, Matrix, is_dense
from .subproblem import Subproblem

# A row or column with more entries than this is long, and so many long ones may be bordered.
_LONG, _MOST_LONG = 100, 50
# The factor may have this many entries for each variable.
_MOST_FILL = 200
_TIGHT_WEIGHT = 1e3
_LEAST_SHIFT = 1e-13


def preconditioner(
    problem: Subproblem, free: Array, tight_rows: Matrix, switched_on: Array
) -> Callable[[Array], Array] | None:
    """Return a function that applies the inverse of the approximate Hessian, or None."""
    if is_dense(problem.factor) or not free.any():
        return None
    key = free.tobytes(), switched_on.tobytes(), tight_rows.shape, problem.shift
    if problem.factorizations.get("key") != key:
        parts = [
            problem.factor[:, free],
            problem.rows[switched_on][:, free],
            _TIGHT_WEIGHT * tight_rows,
        ]
        rows = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
        problem.factorizations.update(key=key, solve=_factorize(rows, problem.shift, free))
    return problem.factorizations["solve"]


def _factorize(rows: Matrix, shift: float, free: Array) -> Callable[[Array], Array] | None:
    n, counts = rows.shape[1], np.diff(rows.indptr).astype(float)
    long = counts > _LONG
    if long.sum() > _MOST_LONG or counts[~long].dot(counts[~long]) > 10 * _MOST_FILL * n + rows.nnz:
        return None
    short = rows[~long] if long.any() else rows
    gram = sparse.csr_array(short.T @ short)
    gram = gram + (shift + _LEAST_SHIFT * max(gram.diagonal().max(), 1.0)) * sparse.eye_array(n)
    order = _narrow_order(gram)
    if order is None:
        return None
    matrix = gram[order][:, order]
    if long.any():
        border = rows[long][:, order]
        corner = -sparse.eye_array(border.shape[0])
        matrix = sparse.block_array([[matrix, border.T], [border, corner]])
    try:
        factor = splu(sparse.csc_array(matrix), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    except RuntimeError:  # singular to working precision
        return None
    index, padding = np.flatnonzero(free)[order], np.zeros(long.sum())

    def solve(vector: Array) -> Array:
        result = np.zeros(len(vector))
        result[index] = factor.solve(np.concatenate([vector[index], padding]))[:n]
        return result

    return solve


def _narrow_order(gram: Matrix) -> Array | None:
    """Order the variables to keep the factor in a narrow envelope, with long columns last."""
    long = np.diff(gram.indptr) > _LONG
    if long.sum() > _MOST_LONG or long.all():
        return None
    short = np.flatnonzero(~long)
    core = gram[short][:, short] if long.any() else gram
    order = reverse_cuthill_mckee(core, symmetric_mode=True)
    position = np.empty(len(order), dtype=int)
    position[order] = np.arange(len(order))
    envelope = (position - np.minimum.reduceat(position[core.indices], core.indptr[:-1])).sum()
    if envelope > _MOST_FILL * len(order):
        return None
    return np.concatenate([short[order], np.flatnonzero(long)])
