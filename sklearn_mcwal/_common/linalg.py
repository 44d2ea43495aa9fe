"""Small linear algebra, straight on LAPACK: for a few parameters, wrappers cost the most."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array, or one of SciPy's sparse arrays, which are untyped
Limits: TypeAlias = tuple[Array, Array]  # lower and upper

EPS = float(np.finfo(float).eps)
TINY = 1e-300
_LEAST_SQUARABLE = 1e-150

# Up to this many variables, n-by-n matrices are cheap enough to hold and to factorise.
DENSE_LIMIT = 500
# Up to this many rows, compressing J costs more than it saves.
_SHORT_ROWS = 128
# Past this many rows, Cholesky of JᵀJ is much quicker than QR of J. It squares the condition
# number, so it is kept only where the scaled factor's reciprocal condition exceeds the second.
_GRAM_ROWS = 500
_GRAM_RECIPROCAL_CONDITION = 1e-4
# Up to this many columns, BLAS forms JᵀJ more quickly row by row than as one product.
_FEW_COLUMNS = 9
# LAPACK's QR works on so many columns at once, if it is given the room.
_BLOCK_COLUMNS = 64


def norm(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(vector.dot(vector))


def largest(vector: Array) -> float:
    """Return the greatest entry, or NaN if there is one. For few entries this beats `max`."""
    return vector.item(vector.argmax())


def within_factor(one: Array, other: Array, factor: float) -> bool:
    """Tell whether each entry of two positive vectors is within this factor of the other's."""
    return largest(np.maximum(one / other, other / one)) <= factor


def all_finite(array: Array) -> bool:
    """Tell whether there is no NaN and no inf."""
    return np.count_nonzero(np.isfinite(array)) == array.size


def is_dense(matrix: Matrix) -> bool:
    """Tell a NumPy array from a sparse array or an operator."""
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array."""
    return matrix if is_dense(matrix) else matrix.toarray()


def row_norms(matrix: Matrix) -> Array:
    """Return the Euclidean norm of each row."""
    if is_dense(matrix):
        return np.sqrt(np.vecdot(matrix, matrix))
    return np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))


def safe_row_norms(matrix: Matrix) -> Array:
    """As `row_norms`, for entries of 1e±200 too. The caller must have overflow ignored."""
    norms = row_norms(matrix)
    if not is_dense(matrix) or not matrix.size:
        return norms
    listed = norms.tolist()
    if min(listed) > _LEAST_SQUARABLE and max(listed) < math.inf:
        return norms
    suspect = np.flatnonzero(~(norms > _LEAST_SQUARABLE) | (norms == np.inf))
    units = np.abs(matrix[suspect]).max(axis=1)
    units[~((units > 0) & (units < np.inf))] = 1.0
    norms[suspect] = units * row_norms(matrix[suspect] / units[:, None])
    return norms


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Return diag(factors) @ matrix."""
    if is_dense(matrix):
        return matrix * factors[:, None]
    rows = sparse.csr_array(matrix)
    data = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Return matrix @ diag(factors)."""
    if is_dense(matrix):
        return matrix * factors
    rows = sparse.csr_array(matrix)
    data = rows.data * factors[rows.indices]
    return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def stack(matrices: list[Matrix], n_columns: int) -> Matrix:
    """Stack rows. The result is sparse if there are many columns."""
    if not matrices:
        return np.zeros((0, n_columns))
    if n_columns > DENSE_LIMIT:
        parts = [sparse.csr_array(part) for part in matrices]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
    return dense(matrices[0]) if len(matrices) == 1 else np.concatenate(list(map(dense, matrices)))


def excess(values: Array, lower: Array, upper: Array) -> Array:
    """Return values − clip(values, lower, upper)."""
    return values - np.minimum(np.maximum(values, lower), upper)


def svd(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    """Return U, s and Vᵀ of a matrix that is not empty."""
    left, values, right, failed = lapack.dgesdd(matrix, full_matrices=full)
    if failed:
        left, values, right, _ = lapack.dgesvd(np.nan_to_num(matrix), full_matrices=full)
    return left, values, right


def singular_values(matrix: Array) -> Array:
    """Return s alone."""
    _, values, _, failed = lapack.dgesdd(matrix, compute_uv=False)
    return svd(matrix)[1] if failed else values


def split_space(rows: Array) -> tuple[Array, Array]:
    """Return the null space and the pseudo-inverse of unit rows, which may be dependent."""
    n_rows, n = rows.shape
    if not n_rows:
        return identity(n), np.zeros((n, 0))
    left, values, right = svd(rows, full=n_rows < n)
    least = 10 * EPS * max(n_rows, n)
    rank = len(values) if values.item(-1) > least else np.count_nonzero(values > least)
    return right[rank:].T, (right[:rank].T / values[:rank]).dot(left[:, :rank].T)


def triangle(matrix: Array) -> Array:
    """Compress a tall J to the square R with RᵀR = JᵀJ. A short J is returned as it is."""
    n_rows, n = matrix.shape
    if n_rows <= max(n, _SHORT_ROWS):
        return matrix
    if n_rows > _GRAM_ROWS:
        factor, failed = lapack.dpotrf(_gram(matrix))
        if not failed:
            scaled = factor / row_norms(factor.T)
            if lapack.dtrcon(scaled)[0] > _GRAM_RECIPROCAL_CONDITION:
                return factor
    return qr_factor(matrix)


def qr_factor(matrix: Array) -> Array:
    """Return the R of a matrix that has at least as many rows as columns."""
    n = matrix.shape[1]
    if len(matrix) == n and (matrix * _upper_mask(n) == matrix).all():
        return matrix
    return lapack.dgeqrf(matrix, lwork=_BLOCK_COLUMNS * n)[0][:n] * _upper_mask(n)


def inverse_root(matrix: Array, least: float) -> Array | None:
    """Return W with WᵀJᵀJW = I, or None unless every singular value surely exceeds `least`."""
    if len(matrix) < matrix.shape[1]:
        return None
    if not matrix.shape[1]:
        return np.zeros((0, 0))
    root, failed = lapack.dtrtri(qr_factor(matrix))
    return root if not failed and least * norm(root.ravel("K")) < 1 else None


def _gram(matrix: Array) -> Array:
    """Return at least the upper triangle of JᵀJ. For few columns, that is quicker row by row."""
    if matrix.shape[1] > _FEW_COLUMNS or not matrix.flags.f_contiguous:
        return matrix.T.dot(matrix)
    columns, gram = matrix.T, np.zeros((matrix.shape[1],) * 2)
    for j, column in enumerate(columns):
        np.dot(columns[j:], column, gram[j, j:])
    return gram


@lru_cache(maxsize=8)
def identity(n: int) -> Array:
    """Return the identity matrix, which is shared and so read-only."""
    matrix = np.eye(n)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=8)
def _upper_mask(n: int) -> Array:
    return np.triu(np.ones((n, n)))


def irregular_signs(n: int) -> Array:
    """Return fixed numbers of magnitude ½ to 1 with no pattern, to break symmetries."""
    fraction = np.arange(1, n + 1) * (math.sqrt(5) - 1) / 2 % 1
    return np.where(fraction < 0.5, fraction - 1, fraction)


def join(parts: list[Array]) -> Array:
    """Concatenate vectors, of which there may be none."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts) if parts else np.zeros(0)
