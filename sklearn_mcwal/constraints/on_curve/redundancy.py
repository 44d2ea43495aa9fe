"""Finds equalities on the curve that only repeat other constraints.

Their rows come from stencils and quadrature, so they differ from an exact copy by a small error.
The solver would take that error for a constraint of its own.
"""

from collections.abc import Sequence

import numpy as np

from ..._common.linalg import DENSE_LIMIT, Array, Limits, identity, norm, row_norms, stack
from ..condition import Condition
from .equalities import CurveEquality

_SAME_ROW = 1e-9


def relax_repeats(conditions: Sequence[Condition], bounds: Limits) -> None:
    """Relax each linear equality on the curve that the others imply. It is still reviewed."""
    n, fixed = len(bounds[0]), bounds[0] == bounds[1]
    linear = [condition for condition in conditions if condition.rows.fun is None]
    for condition in reversed(linear if n <= DENSE_LIMIT else []):
        if not isinstance(condition, CurveEquality):
            continue
        blocks = [other.rows for other in linear if other is not condition]
        matrix = stack([identity(n), *(rows.matrix for rows in blocks)], n)
        limits = np.concatenate([bounds[0], *(rows.lower for rows in blocks)])
        equal = np.concatenate([fixed, *(rows.lower == rows.upper for rows in blocks)])
        if equal.any():
            sizes, own = condition.term_sizes(), condition.rows
            if _implied(own.matrix / sizes, own.lower, matrix[equal] / sizes, limits[equal]):
                condition.relax()


def _implied(rows: Array, targets: Array, others: Array, limits: Array) -> bool:
    lengths = np.maximum(row_norms(others), 1e-300)
    others, limits = others / lengths[:, None], limits / lengths
    weights = np.linalg.lstsq(others.T, rows.T, rcond=_SAME_ROW)[0].T
    gaps = np.abs(weights @ limits - targets) - _SAME_ROW * (np.abs(weights) @ np.abs(limits))
    return (
        norm((weights @ others - rows).ravel()) <= _SAME_ROW * norm(rows.ravel()) and max(gaps) <= 0
    )
