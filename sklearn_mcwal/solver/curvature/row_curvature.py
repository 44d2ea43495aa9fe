"""Estimates Σ wᵢ∇²cᵢ for any rows cᵢ, constraints or residuals, from changes in their gradients.

An estimate for each row stays valid when the weights change, and learns far more from a step than
one estimate of the sum does. So the sum is used only where the rows are many and dense.
"""

from typing import Protocol

import numpy as np

from ..._common.linalg import DENSE_LIMIT, Array, Matrix, dense, is_dense
from .element_secant import LONGEST_ELEMENT, ElementSecant
from .secant import Move, Secant, update_each

# A full matrix is kept for each row while they have at most this many entries in all.
_MOST_ENTRIES = 200_000


class RowCurvature(Protocol):
    """An estimate in the scaled variables."""

    def update(self, move: Move, change: Matrix, weights: Array) -> None:
        """Learn from the change in the rows' Jacobian over a move."""

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale; `factors` are the old scales over the new."""

    def weigh(self, weights: Array) -> Matrix | None:
        """Return the weighted sum."""


def row_curvature_for(change: Matrix) -> RowCurvature:
    """Return the kind of estimate that suits rows whose Jacobian changes like this."""
    n_rows, n = change.shape
    if n > DENSE_LIMIT and not is_dense(change):
        return ElementSecant(n)
    if n_rows * n * n <= _MOST_ENTRIES:
        return _EachRow(n_rows, n)
    short = n > LONGEST_ELEMENT and (change != 0).sum(axis=1).max() <= LONGEST_ELEMENT
    return ElementSecant(n) if short else _WholeSum()


class _EachRow:
    def __init__(self, n_rows: int, n: int) -> None:
        self._matrices = np.zeros((n_rows, n, n))

    def update(self, move: Move, change: Matrix, weights: Array) -> None:
        update_each(self._matrices, move.step, dense(change))

    def rescale(self, factors: Array) -> None:
        self._matrices *= factors * factors[:, None]

    def weigh(self, weights: Array) -> Matrix:
        return self._matrices.T.dot(weights)


class _WholeSum:
    def __init__(self) -> None:
        self._secant = Secant()

    def update(self, move: Move, change: Matrix, weights: Array) -> None:
        self._secant.update(move.step, change.T @ weights)

    def rescale(self, factors: Array) -> None:
        self._secant.rescale(factors)

    def weigh(self, weights: Array) -> Matrix | None:
        return self._secant.matrix
