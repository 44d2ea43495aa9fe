"""The constraints' part of Φ's Hessian, Σ πᵢ∇²cᵢ, estimated from changes in their gradients."""

import numpy as np

from .linalg import Array, Matrix, dense, norm, row_norms
from .secant import LEAST_COSINE, Secant

# A matrix is kept for each row while they have at most this many entries in all.
_MOST_ENTRIES = 200_000


class RowCurvature:
    """One secant estimate for each row, which stays valid when the multipliers change.

    Large problems keep a single estimate of the weighted sum instead.
    """

    def __init__(self, n_rows: int, n: int) -> None:
        self._each = np.zeros((n_rows, n, n)) if n_rows * n * n <= _MOST_ENTRIES else None
        self._sum = Secant()
        self.matrix: Matrix | None = None
        self.share = 1.0

    def update(self, step: Array, change: Matrix, multipliers: Array, scale: Array) -> None:
        """Learn from the change in the rows' Jacobian over a step, and weigh the rows anew."""
        if self._each is None:
            self._sum.update(step, change.T @ multipliers, scale)
            self.matrix = self._sum.matrix
            return
        errors = dense(change) - self._each.dot(step)
        along, length = errors.dot(step), norm(step * scale)
        if length > 0:
            # As in `Secant.update`: rank one where that is stable, and Powell's update elsewhere.
            stable = np.abs(along) > LEAST_COSINE * length * row_norms(errors / scale)
            left, right = errors, errors / (2 * along)[:, None]
            if not stable.all():
                dual = step * (scale / length) ** 2
                right[~stable] = dual
                left[~stable] -= along[~stable, None] / 2 * dual
            half = left[:, :, None] * right[:, None, :]
            self._each += half + half.transpose(0, 2, 1)
        self.weigh(multipliers)

    def weigh(self, multipliers: Array) -> None:
        """Form the sum for new multipliers."""
        if self._each is not None:
            n = self._each.shape[1]
            total = multipliers.dot(self._each.reshape(-1, n * n)).reshape(n, n)
            self.matrix = total if np.count_nonzero(multipliers) else None
