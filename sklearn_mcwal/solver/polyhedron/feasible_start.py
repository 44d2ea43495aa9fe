"""A first point in the polyhedron, or the rows that show there is none."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from ..._common.linalg import Array, Matrix, dense, is_dense, row_norms, scale_columns, scale_rows
from ..._common.names import list_names
from .polyhedron import Polyhedron


class InfeasibleConstraintsError(ValueError):
    """No point meets all the bounds and linear constraints. The message names those at fault."""


def feasible_start(
    region: Polyhedron,
    x0: Array,
    names: tuple[Sequence[str], Sequence[str]],
    scale: Array | None = None,
) -> Array:
    """Return the point of the region that needs the least relative change to x0.

    `names` are those of the variables and of the rows. `scale` sets another norm, ‖scale·x‖.
    """
    x = region.clip(x0)
    if region.rows_hold(x, np.abs(x)):
        return x
    if scale is None:
        lengths = np.abs(x) if x.all() else _fill_lengths(region, np.abs(x))
        scale = 1 / lengths if lengths.all() else None
    point = None if scale is None else region.nearest(x, scale)
    if point is None:
        lengths, row_sizes = _balance(region, x)
        point = region.nearest(x, 1 / lengths)
        if point is None:
            point = _by_linear_programming(region, lengths, row_sizes, names)
    return point


def _fill_lengths(region: Polyhedron, lengths: Array) -> Array:
    """Give a variable at zero the length at which its terms match the others in its rows."""
    terms = abs(region.matrix)
    limits = np.where(np.isfinite(region.row_lower), region.row_lower, region.row_upper)
    sizes = np.maximum(terms @ lengths, np.abs(limits)) / np.maximum((terms > 0).sum(axis=1), 1)
    shares = row_norms(scale_rows(terms, np.where(sizes > 0, 1 / sizes, 0.0)).T)
    # A variable that is in no row never moves; one whose rows are all at zero stays unknown.
    found = np.where(shares > 0, 1 / shares, terms.sum(axis=0) == 0)
    return np.where(lengths > 0, lengths, found)


def _balance(region: Polyhedron, x: Array) -> tuple[Array, Array]:
    """Return sizes for variables and rows that bring all entries near 1, in any units.

    This is least squares on the logarithms (Curtis and Reid, 1972). The rows' limits and x anchor
    the scale.
    """
    entries = sparse.coo_array(region.matrix)
    entries.eliminate_zeros()
    n_rows, n = entries.shape
    limits = np.where(np.isfinite(region.row_lower), region.row_lower, region.row_upper)
    anchors = np.abs(np.concatenate([x, limits]))
    known = np.flatnonzero((anchors > 0) & (anchors < np.inf))
    unit = sparse.eye_array(n + n_rows, format="csr")
    system: Matrix = sparse.vstack([unit[n + entries.row] - unit[entries.col], unit[known]])
    logs = np.log(np.concatenate([np.abs(entries.data), anchors[known]]))
    sizes = np.exp(lsqr(system, logs, atol=1e-12, btol=1e-12, iter_lim=200)[0])
    return sizes[:n], sizes[n:]


def _by_linear_programming(
    region: Polyhedron, lengths: Array, row_sizes: Array, names: tuple[Sequence[str], Sequence[str]]
) -> Array:
    """Minimise the largest violation. If that leaves some, its duals mark the culprits."""
    matrix = scale_rows(scale_columns(region.matrix, lengths), 1 / row_sizes)
    matrix = sparse.csr_array(dense(matrix) if is_dense(matrix) else matrix)
    n_rows, n = matrix.shape
    limits = np.concatenate([region.row_upper / row_sizes, -region.row_lower / row_sizes])
    kept = np.flatnonzero(limits < np.inf)
    sides = sparse.vstack([matrix, -matrix], format="csr")[kept]
    result = linprog(
        np.r_[np.zeros(n), 1.0],
        A_ub=sparse.hstack([sides, -np.ones((len(kept), 1))]),
        b_ub=limits[kept],
        bounds=np.c_[np.r_[region.lower / lengths, 0.0], np.r_[region.upper / lengths, np.inf]],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    variables, rows = names
    culprits = list(rows)
    if result.success:
        point = region.nearest(region.clip(result.x[:n] * lengths), 1 / lengths)
        if point is not None:
            return point
        if result.fun > 0:
            binding = kept[result.ineqlin.marginals < -1e-9] % n_rows
            culprits = [rows[i] for i in sorted(binding.tolist())]
            pressed = np.abs(result.lower.marginals + result.upper.marginals)[:n] > 1e-9
            culprits += [f"the bounds on {variables[j]}" for j in np.flatnonzero(pressed).tolist()]
    raise InfeasibleConstraintsError(
        f"The constraints are infeasible: no point meets all of {list_names(culprits)}. Relax or "
        "remove one of them."
    )
