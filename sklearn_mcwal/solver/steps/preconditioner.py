"""The Hessian of a large subproblem on one face, factorised as a band with a narrow border.

    [ K + τI   Cᵀ ] [ p ]   [ a ]
    [ C        −δ ] [ ν ] = [ b ],      K = RᵀR + AᵀA + B on the free variables

A holds the penalised rows that are switched on, and C the tight linear rows. Short rows are
multiplied out. A long row or column would fill the band, so it goes to the border instead.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._common.linalg import EPS, Array, Matrix, is_dense
from .subproblem import Subproblem

Solver: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

# A row or column with more entries than this is long, and so many long ones may be bordered.
_LONG, _MOST_LONG = 100, 50
# A band this narrow is not worth reordering. It may hold up to so many entries.
_NARROW, _MOST_ENTRIES = 32, 10_000_000
# δ for short tight rows and for long ones: refinement removes the error that it makes.
_SHORT_SLACK, _LONG_SLACK = 1e-8, 1e-14
_LEAST_SHIFT = 100 * EPS


class FaceSystem:
    """The system for given penalised and tight rows; `usable` is False if it is too wide."""

    def __init__(self, problem: Subproblem, switched_on: Array, tight: Array) -> None:
        self._n = len(problem.gradient)
        self._tight = sparse.csr_array(problem.region.matrix)[np.flatnonzero(tight)]
        self._is_long = np.diff(self._tight.indptr) > _LONG
        self._short = self._tight[np.flatnonzero(~self._is_long)]
        found = _gram(problem, switched_on, self._short)
        self.usable = found is not None and self._is_long.sum() <= _MOST_LONG
        if found is not None and self.usable:
            gram, long_rows = found
            self._rows = np.concatenate([long_rows, self._tight[self._is_long].toarray()])
            self._corner = np.r_[np.ones(len(long_rows)), np.full(self._is_long.sum(), _LONG_SLACK)]
            self.usable = self._make_band(gram, full=is_dense(problem.factor))

    def _make_band(self, gram: Matrix, full: bool) -> bool:
        long = np.diff(gram.indptr) > _LONG
        long &= long.sum() <= _MOST_LONG
        self._columns, self._order = np.flatnonzero(long), np.flatnonzero(~long)
        self._column_entries = gram[self._columns].toarray()
        core = gram[self._order][:, self._order] if long.any() else gram
        n = core.shape[0]
        rows, columns = np.repeat(np.arange(n), np.diff(core.indptr)), core.indices
        if not full and (rows - columns).max(initial=0) > _NARROW:
            order = reverse_cuthill_mckee(core, symmetric_mode=True)
            position = np.argsort(order)
            self._order, rows, columns = self._order[order], position[rows], position[columns]
        below = np.flatnonzero(rows >= columns)
        offsets = rows[below] - columns[below]
        height = offsets.max(initial=0) + 1
        if height * n > _MOST_ENTRIES or (height > n // 4 and not full):
            return False
        self._band = np.zeros((height, n), order="F")
        self._band[offsets, columns[below]] = core.data[below]
        return True

    def factorize(self, free: Array, shift: float) -> Solver | None:
        """Return a function from a and b to p and ν, or None if K + τI is not positive definite."""
        kept = free[self._order]
        band = self._band * kept
        if not kept.all():
            padded = np.concatenate([kept, np.ones(len(band) - 1, dtype=bool)])
            band *= np.lib.stride_tricks.sliding_window_view(padded, len(kept))
        band[0] += np.where(kept, shift + _LEAST_SHIFT * np.maximum(band[0], 1.0), 1.0)
        factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        if failed:
            return None
        own = self._columns[free[self._columns]]
        entries = np.concatenate([self._column_entries[free[self._columns]], self._rows])
        border, k = entries[:, self._order] * kept, len(own)
        schur = np.diag(np.r_[np.full(k, shift + _LEAST_SHIFT), -self._corner])
        schur[:, :k] += entries[:, own]
        schur[:k, k:] += entries[k:, own].T
        solved = lapack.dpbtrs(factor, border.T, lower=True)[0] if len(border) else border.T
        values, vectors = np.linalg.eigh(schur - border.dot(solved))
        if np.count_nonzero(values > 0) != k:
            return None
        inverse = (vectors / values).dot(vectors.T)
        short, is_long, n_long = self._short, self._is_long, self._is_long.sum()

        def solve(forces: Array, gaps: Array) -> tuple[Array, Array]:
            if short.shape[0]:
                forces = forces + short.T @ gaps[~is_long] / _SHORT_SLACK
            inner = lapack.dpbtrs(factor, forces[self._order] * kept, lower=True)[0]
            wanted = np.concatenate(
                [forces[own], np.zeros(len(self._rows) - n_long), gaps[is_long]]
            )
            outer = inverse.dot(wanted - border.dot(inner))
            p, multipliers = np.zeros(self._n), np.zeros(len(gaps))
            p[self._order], p[own] = inner - solved.dot(outer), outer[:k]
            multipliers[is_long] = outer[len(outer) - n_long :]
            if short.shape[0]:
                multipliers[~is_long] = (short @ p - gaps[~is_long]) / _SHORT_SLACK
            return p, multipliers

        return solve


def _gram(problem: Subproblem, switched_on: Array, tight: Matrix) -> tuple[Matrix, Array] | None:
    """Return K without the long rows, and those rows; None if it would be large."""
    factor, n = problem.factor, len(problem.gradient)
    soft = problem.rows if switched_on.all() else problem.rows[np.flatnonzero(switched_on)]
    parts = [sparse.csr_array(part) for part in (soft, tight * _SHORT_SLACK**-0.5) if part.shape[0]]
    if is_dense(factor) and n * n > min(_MOST_ENTRIES, 10 * factor.size):
        return None
    rows = sparse.vstack([sparse.csr_array((0, n)) if is_dense(factor) else factor, *parts], "csr")
    counts = np.diff(rows.indptr).astype(float)
    long = counts > _LONG
    if long.sum() > _MOST_LONG or counts[~long].dot(counts[~long]) > _MOST_ENTRIES + 10 * rows.nnz:
        return None
    short = rows[np.flatnonzero(~long)] if long.any() else rows
    gram = short.T.tocsr() @ short
    if is_dense(factor):
        gram = sparse.csr_array(gram + factor.T.dot(factor))
    if sparse.issparse(problem.curvature):
        gram = gram + problem.curvature
    return gram, rows[np.flatnonzero(long)].toarray() if long.any() else np.zeros((0, n))


def face_system(problem: Subproblem, switched_on: Array, tight: Array) -> FaceSystem:
    """Return the system, which subproblems of one iterate share."""
    key, known = switched_on.tobytes() + tight.tobytes(), problem.factorizations
    system = known.get(key)
    if not isinstance(system, FaceSystem):
        known.clear()  # a system is large, and only the last is likely to be needed again
        system = known[key] = FaceSystem(problem, switched_on, tight)
    return system
