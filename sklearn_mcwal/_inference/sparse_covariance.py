"""The covariance of any number of parameters, held as sparse factors."""

import copy
import math
from typing import TypeAlias, TypedDict

import numpy as np
from scipy import sparse

from .._common.linalg import (
    EPS,
    TINY,
    Array,
    Matrix,
    dense,
    identity,
    join,
    row_norms,
    scale_columns,
    scale_rows,
)
from .covariance import MOST_PARAMETERS, NoCovarianceError

# Gradients are taken so many at a time, to bound the memory.
_CHUNK = 65_536
# Below this share of the terms that it came from, a variance is rounding.
_CANCELLED = 1e-11

Packed: TypeAlias = tuple[tuple[Array, Array, Array], tuple[int, int]]


class PackedCovariance(TypedDict):
    """The covariance is root rootᵀ, and infinite along `unknown`, as for a `Covariance`.

    Pickles hold this, so sparse matrices are stored as their plain parts.

    Attributes
    ----------
    special : ndarray
        For each parameter: inf if its variance is, NaN if its fit failed, and otherwise 0.
    ties : tuple or None
        E·root and E·unknown, for the equalities E across groups that are yet to be imposed.
    """

    root: Packed
    unknown: Packed
    tolerances: Array
    special: Array
    ties: tuple[Array, Array] | None


def pack(matrix: Matrix) -> Packed:
    """Return a matrix's sparse parts."""
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    return (rows.data, rows.indices, rows.indptr), rows.shape


def from_blocks(blocks: Array, index: Array, n: int) -> Matrix:
    """Return n rows, where block b has its own columns and the rows index[b]; −1 is no row."""
    b, i, j = np.nonzero(blocks * (index >= 0)[:, :, None])
    shape = n, len(blocks) * blocks.shape[2]
    return sparse.csr_array((blocks[b, i, j], (index[b, i], b * blocks.shape[2] + j)), shape)


def packed_covariance(
    root: Matrix, unknown: Matrix, tolerances: Array, variances: Array, across: Matrix | None = None
) -> PackedCovariance:
    """Give each row of the root its parameter's variance; `across` has equalities to impose."""
    root, finite = sparse.csr_array(root), np.isfinite(variances)
    special = np.where(finite | ((variances > 0) & (abs(root).sum(axis=1) == 0)), 0.0, variances)
    root = scale_rows(root, np.sqrt(np.where(finite, variances, 1.0)))
    ties = None if across is None else (dense(across @ root), dense(across @ unknown))
    return {
        "root": pack(root),
        "unknown": pack(unknown),
        "tolerances": tolerances,
        "special": special,
        "ties": ties,
    }


class SparseCovariance:
    """Standard errors from the factors."""

    def __init__(self, packed: PackedCovariance) -> None:
        self._root = sparse.csr_array(*packed["root"])
        self._unknown = sparse.csr_array(*packed["unknown"])
        self._tolerances, self._special = packed["tolerances"], packed["special"]
        self._ties = None if packed["ties"] is None else _Ties(*packed["ties"])
        self._scales = abs(self._root).sum(axis=1)

    def stderr(self, gradients: Matrix) -> Array:
        """Return the standard error of each function whose gradient is a row."""
        rows = sparse.csr_array(gradients)
        firsts = range(0, rows.shape[0], _CHUNK)
        with np.errstate(all="ignore"):
            return join([self._stderr(rows[first : first + _CHUNK]) for first in firsts])

    def _stderr(self, gradients: Matrix) -> Array:
        gradients.eliminate_zeros()
        sizes = abs(gradients) @ self._scales
        sizes[~(sizes > 0)] = 1.0
        gradients = scale_rows(gradients, 1 / sizes)  # so that no square overflows
        known, unknown = gradients @ self._root, gradients @ self._unknown
        variance, along = np.square(row_norms(known)), np.square(row_norms(unknown))
        if self._ties is not None:
            variance, along = self._ties.impose(known, unknown, variance, along)
        errors = np.where(variance > (100 * EPS) ** 2, np.sqrt(variance) * sizes, 0.0)
        errors[np.sqrt(along) > row_norms(scale_columns(gradients, self._tolerances))] = np.inf
        return errors + abs(gradients) @ self._special

    def parameter_errors(self) -> Array:
        """Return the parameters' standard errors."""
        return self.stderr(sparse.eye_array(len(self._scales)))

    def unidentified(self) -> Array:
        """Return which parameters have an infinite error whatever the variance."""
        certain = copy.copy(self)
        certain._special = np.zeros(len(self._special))
        return certain.parameter_errors() == np.inf

    def root_rows(self, chosen: Array) -> Array:
        """Return rows whose products are the covariances of some parameters, or 0 if not known."""
        return dense(self._root[chosen]) * (self._ties is None)

    def matrix(self) -> Array:
        """Return the matrix, for a number of parameters that allows it."""
        if (n := len(self._scales)) > MOST_PARAMETERS:
            raise NoCovarianceError(
                f"covariance_ is not formed for more than {MOST_PARAMETERS} parameters, and this "
                f"fit has {n}. Use stderr_, or derived for the error of a combination."
            )
        errors, matrix = self.parameter_errors(), dense(self._root @ self._root.T)
        touched = abs(sparse.hstack([self._root, self._unknown]))
        related = dense(touched @ touched.T) > 0
        matrix[related & np.logical_or.outer(errors == np.inf, errors == np.inf)] = np.inf
        matrix[np.isnan(errors)] = matrix[:, np.isnan(errors)] = np.nan
        return matrix


class _Ties:
    """A few equalities on the error root·z + unknown·u, where z is standard normal: F z + U u = 0.

    They fix u = −U⁺F z as far as U reaches, and the rest of them condition z.
    """

    def __init__(self, on_known: Array, on_unknown: Array) -> None:
        lengths = np.hypot(row_norms(on_known), row_norms(on_unknown))[:, None] + TINY
        self._known, on_unknown = on_known / lengths, on_unknown / lengths
        left, values, right = np.linalg.svd(on_unknown, full_matrices=False)
        reached = values > math.sqrt(EPS)
        self._fixed, self._inverse = right[reached].T, (left[:, reached] / values[reached]).T
        self._gram = self._known @ self._known.T
        rest = identity(len(lengths)) - left[:, reached] @ left[:, reached].T
        values, vectors = np.linalg.eigh(rest @ self._gram @ rest)
        kept = values > _CANCELLED * np.trace(self._gram)
        self._conditioning = vectors[:, kept] / np.sqrt(values[kept])

    def impose(
        self, known: Matrix, unknown: Matrix, variance: Array, along: Array
    ) -> tuple[Array, Array]:
        """Return the variances, and the squared parts that stay unknown."""
        fixed, overlap = unknown @ self._fixed, known @ self._known.T
        weights = fixed @ self._inverse
        added = np.vecdot(weights @ self._gram, weights)
        removed = np.square((overlap - weights @ self._gram) @ self._conditioning).sum(axis=1)
        left = variance + added - 2 * np.vecdot(weights, overlap) - removed
        rest = along - np.square(fixed).sum(axis=1)
        return left * (left > _CANCELLED * (variance + added)), rest * (rest > _CANCELLED * along)
