"""The directions along which the first-order conditions say nothing (Nocedal and Wright, 12.5).

They keep every constraint that has a multiplier at its limit. A constraint that is tight with no
multiplier is weakly active: they may leave it, but only to the feasible side.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ..._common.linalg import (
    DENSE_LIMIT,
    TINY,
    Array,
    Matrix,
    identity,
    row_norms,
    scale_columns,
    scale_rows,
    split_space,
    stack,
)
from .candidate import Candidate
from .first_order import FirstOrder

# A multiplier counts as zero if its force, in the scaled variables, is below this share of ‖r‖.
_WEAK_FORCE = 1e-4
# Rows of unit length are dependent if they are this near to it.
_DEPENDENT = 1e-7


class TightRows(NamedTuple):
    """Gradients of unit length in the scaled variables, with the bounds among them.

    `weak` rows point to their feasible side. `binding` marks the problem's rows among `strong`.
    """

    strong: Matrix
    weak: Matrix
    binding: Array


def tight_rows(candidate: Candidate, conditions: FirstOrder, margins: Array) -> TightRows:
    """Sort the tight constraints. A bound counts as tight within its variable's margin."""
    problem, point, region = candidate.problem, candidate.point, candidate.problem.region
    n, least = len(point.x), _WEAK_FORCE * point.residual_norm
    strong, weak, binding = [], [], conditions.active
    if np.count_nonzero(conditions.active):
        rows = scale_columns(point.row_gradients(problem), 1 / point.scale)
        lengths = row_norms(rows)
        binding = (np.abs(conditions.multipliers) * lengths > least) | (
            problem.lower == problem.upper
        )
        nearer_upper = problem.upper - point.row_values < point.row_values - problem.lower
        rows = scale_rows(rows, np.where(nearer_upper, -1.0, 1.0) / (lengths + TINY))
        strong.append(rows[binding])
        if np.count_nonzero(loose := conditions.active & ~binding):
            weak.append(rows[loose])
    on_lower, on_upper = point.x - region.lower < margins, region.upper - point.x < margins
    if np.count_nonzero(on_lower | on_upper):
        held = (np.abs(conditions.bound_multipliers) > least * point.scale) | (on_lower & on_upper)
        unit = identity(n) if n <= DENSE_LIMIT else sparse.eye_array(n, format="csr")
        unit = scale_rows(unit, np.where(on_upper, -1.0, 1.0))
        strong.append(unit[held])
        weak.append(unit[(on_lower | on_upper) & ~held])
    if candidate.kinks is not None:
        normals = candidate.kinks.normals / point.scale
        strong.append(normals / row_norms(normals)[:, None])
    return TightRows(stack(strong, n), stack(weak, n), binding)


def cone_basis(rows: TightRows) -> tuple[Array, Array]:
    """Return columns that span the cone's two-sided directions, and then its one-sided ones.

    Each of the second leaves one weakly active constraint and keeps the others.
    """
    null = split_space(rows.strong)[0]
    if not len(rows.weak) or not null.shape[1]:
        return null, null[:, :0]
    reduced = rows.weak.dot(null)
    triangle, order = qr(reduced.T, mode="r", pivoting=True)
    independent = order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)]
    free, leaving = split_space(reduced[independent])
    return null.dot(free), null.dot(leaving)
