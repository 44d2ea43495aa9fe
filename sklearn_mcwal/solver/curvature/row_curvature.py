"""The constraints' part of Φ's Hessian, Σ πᵢ∇²cᵢ, estimated from changes in their gradients."""

import numpy as np

from ..._common.linalg import DENSE_LIMIT, Array, Matrix, dense
from .element_secant import ElementSecant
from .secant import Move, Secant, update_each

# A full matrix is kept for each row while they have at most this many entries in all.
_MOST_ENTRIES = 200_000


class RowCurvature:
    """One secant estimate for each row, which stays valid when the multipliers change.

    Many dense rows share a single estimate of the weighted sum instead.
    """

    def __init__(self, n_rows: int, n: int) -> None:
        self._each = np.zeros((n_rows, n, n)) if n_rows * n * n <= _MOST_ENTRIES else None
        self._elements = ElementSecant(n) if n > DENSE_LIMIT else None
        self._sum = Secant()
        self._multipliers = np.zeros(n_rows)
        self.share = 1.0

    def update(self, move: Move, change: Matrix, multipliers: Array) -> None:
        """Learn from the change in the rows' Jacobian over a move, and weigh the rows anew."""
        if self._elements is not None:
            self._elements.update(move, change, multipliers)
        elif self._each is not None:
            update_each(self._each, move.step, dense(change), move.scale)
        else:
            self._sum.update(move.step, change.T @ multipliers, move.scale)
        self.weigh(multipliers)

    def weigh(self, multipliers: Array) -> None:
        """Use these multipliers from now on."""
        self._multipliers = multipliers

    def matrix(self) -> Matrix | None:
        """Return the weighted sum times `share`, the part of it that was last seen to act."""
        if not self.share or not np.count_nonzero(self._multipliers):
            return None
        if self._elements is not None:
            total = self._elements.weigh(self._multipliers)
        elif self._each is not None:
            total = self._each.T.dot(self._multipliers)
        else:
            total = self._sum.matrix
        return total if total is None or self.share == 1 else self.share * total
