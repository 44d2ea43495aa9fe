"""Secant estimates of a symmetric matrix of second derivatives, in the scaled variables."""

from dataclasses import dataclass

import numpy as np

from ..._common.linalg import DENSE_LIMIT, TINY, Array, Matrix, norm, scale_columns, scale_rows

# Large problems remember this many updates, as pairs of vectors.
_MEMORY = 10
# The rank-one update is skipped where its denominator is below this share of its bound.
_LEAST_COSINE = 1e-3


@dataclass(slots=True)
class Move:
    """A step in the scaled variables, and which of them moved enough to learn from."""

    step: Array
    significant: Array


@dataclass(slots=True)
class LowRank:
    """The symmetric operator Σ uₖvₖᵀ + vₖuₖᵀ, plus any sparse `base`, for large problems."""

    left: Array
    right: Array
    base: Matrix | None = None

    def dot(self, vector: Array) -> Array:
        """Return the product."""
        product = self.right.dot(vector).dot(self.left) + self.left.dot(vector).dot(self.right)
        return product if self.base is None else product + self.base.dot(vector)


def add(first: Matrix | None, second: Matrix) -> Matrix:
    """Add a matrix to a matrix, to a low-rank operator or to nothing."""
    if isinstance(first, LowRank):
        return LowRank(first.left, first.right, second)
    return second if first is None else first + second


def rescaled(matrix: Matrix, factors: Array) -> Matrix:
    """Return F B F, for F = diag(factors)."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors * factors[:, None]
    if isinstance(matrix, LowRank):
        base = None if matrix.base is None else rescaled(matrix.base, factors)
        return LowRank(matrix.left * factors, matrix.right * factors, base)
    return scale_rows(scale_columns(matrix, factors), factors)


class Secant:
    """A matrix B that is updated to satisfy B s = y, and is None until the first update."""

    def __init__(self) -> None:
        self.matrix: Matrix | None = None

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale; `factors` are the old scales over the new."""
        if self.matrix is not None:
            self.matrix = rescaled(self.matrix, factors)

    def update(self, step: Array, target: Array) -> None:
        """Size B, then make the least change to it that maps `step` to `target`.

        Sizing shrinks B where it overstates the curvature along the step, so that B fades with
        the residuals (Dennis, Gay and Welsch, 1981). The change is symmetric rank-one where that
        is stable, and otherwise Powell's symmetric update.
        """
        size, error = 1.0, target
        if self.matrix is not None:
            product = self.matrix.dot(step)
            stated, seen = norm(product), norm(target)
            size = seen / stated if stated > seen else 1.0
            error = target - size * product
        along, error_length = float(error.dot(step)), norm(error)
        length = norm(step)
        if not 0 < error_length * length < np.inf:
            return
        if abs(along) >= _LEAST_COSINE * error_length * length:
            left, right = error, error / (2 * along)
        else:
            right = step / (length * length)
            left = error - along / 2 * right
        self._add(size, left, right)

    def _add(self, size: float, left: Array, right: Array) -> None:
        old = self.matrix
        if len(left) <= DENSE_LIMIT:
            half = left[:, None] * right
            self.matrix = half + half.T if old is None else size * old + half + half.T
        elif old is None:
            self.matrix = LowRank(left[None], right[None])
        else:
            self.matrix = LowRank(
                np.vstack([size * old.left[1 - _MEMORY :], left]),
                np.vstack([old.right[1 - _MEMORY :], right]),
            )


def update_each(matrices: Array, steps: Array, targets: Array) -> None:
    """Update a stack of matrices in place, as `Secant.update` does but without sizing.

    `steps` has a row for each matrix, or is one vector for all.
    """
    errors = targets - (
        matrices.dot(steps) if steps.ndim == 1 else np.vecdot(matrices, steps[:, None])
    )
    along, squares = np.vecdot(errors, steps), np.vecdot(steps, steps)
    stable = along * along > _LEAST_COSINE**2 * squares * np.vecdot(errors, errors)
    left, right = errors, errors / (2 * along)[:, None]
    if np.count_nonzero(stable) < len(stable):
        dual = steps / (squares[..., None] + TINY)
        right = np.where(stable[:, None], right, dual)
        left = np.where(stable[:, None], left, left - along[:, None] / 2 * dual)
    half = left[:, :, None] * right[:, None, :]
    matrices += half + half.transpose(0, 2, 1)
