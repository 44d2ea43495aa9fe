"""The constraints' part of Φ's Hessian, B = Σ πᵢ∇²cᵢ, in the scaled variables."""

import numpy as np

from ..._common.linalg import Array, Matrix, scale_columns
from ..iterates.iterate import Iterate
from .row_curvature import RowCurvature, row_curvature_for
from .secant import Move


class ConstraintCurvature:
    """The estimate of B.

    Attributes
    ----------
    multipliers : ndarray
        The π to weigh the rows by.
    share : float
        The part of B that was last seen to act.
    """

    def __init__(self) -> None:
        self._rows: RowCurvature | None = None
        self.multipliers, self.share = np.zeros(0), 1.0

    def after_move(self, move: Move, old: Iterate, new: Iterate, multipliers: Array) -> None:
        """Learn from the change in the constraints' gradients over a move."""
        change = scale_columns(new.constraint_jacobian - old.constraint_jacobian, 1 / new.scale)
        self._rows = self._rows or row_curvature_for(change)
        self._rows.update(move, change, multipliers)
        self.multipliers = multipliers

    def rescale(self, factors: Array) -> None:
        """Follow a change of scale; `factors` are the old scales over the new."""
        if self._rows is not None:
            self._rows.rescale(factors)

    def matrix(self) -> Matrix | None:
        """Return B times `share`, or None if that is zero."""
        if self._rows is None or not self.share or not np.count_nonzero(self.multipliers):
            return None
        total = self._rows.weigh(self.multipliers)
        return total if total is None or self.share == 1 else self.share * total
