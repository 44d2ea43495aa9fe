"""The augmented Lagrangian Φ, as a sum of squares.

    Φ(x) = ½‖r(x)‖² + ½‖e(x)‖²,    eᵢ = sᵢ − clip(sᵢ, wᵢ lowerᵢ, wᵢ upperᵢ),    sᵢ = wᵢcᵢ + λᵢ/wᵢ

Row i has the penalty wᵢ² = μ/‖AᵢD⁻¹‖², so μ has no units. The first-order estimate of the
multipliers is π = w·e.
"""

import math

import numpy as np

from .iterate import FAINT, Iterate
from .linalg import Array, Matrix, norm, row_norms, scale_columns, scale_rows
from .nonlinear import NonlinearRows

FIRST_PENALTY = 1e2
# Weights are refreshed early if a row's gradient has grown by this factor since they were set.
_MOST_DRIFT = 10.0


class Merit:
    """The multipliers λ, the penalty μ, and the rows' weights."""

    def __init__(self, rows: NonlinearRows, multipliers: Array | None) -> None:
        self._rows = rows
        self.multipliers = np.zeros(rows.count) if multipliers is None else multipliers
        self.penalty = FIRST_PENALTY
        self.weights = self.shifts = np.zeros(rows.count)

    def reweigh(self, at: Iterate) -> None:
        """Set the weights from the gradients at this iterate; this changes Φ."""
        rows = self._rows
        if not rows.count:
            return
        lengths = row_norms(scale_columns(at.row_jacobian, 1 / at.scale))
        # Where a gradient vanishes, the distance to the limit gives the row a scale.
        distances = np.minimum(np.abs(at.rows - rows.lower), np.abs(rows.upper - at.rows))
        span = at.residual_norm + norm(at.scale * at.reach)
        lengths = np.maximum(lengths, distances * (FAINT / span))
        lengths[~((lengths > 0) & (lengths < np.inf))] = 1e100
        self.weights = math.sqrt(self.penalty) / lengths
        self.shifts = self.multipliers / self.weights

    def linearized(self, at: Iterate) -> Matrix:
        """Return the weighted rows' Jacobian in the scaled variables."""
        if not self._rows.count:
            return at.row_jacobian
        scaled = scale_columns(at.row_jacobian, 1 / at.scale)
        if (row_norms(scaled) * self.weights).max() > _MOST_DRIFT * math.sqrt(self.penalty):
            old = self.weights
            self.reweigh(at)
            # λ was estimated under the old weights; left as it is, it could make Φ fall for ever.
            self.multipliers = self.multipliers * np.minimum(self.weights / old, 1.0)
            self.shifts = self.multipliers / self.weights
        return scale_rows(scaled, self.weights)

    def limits(self, values: Array) -> tuple[Array, Array]:
        """Return the range of weighted change in each row over which e is zero."""
        rows, weights = self._rows, self.weights
        if not rows.count:
            return values, values
        return (
            weights * (rows.lower - values) - self.shifts,
            weights * (rows.upper - values) - self.shifts,
        )

    def penalties(self, values: Array) -> Array:
        """Return e for the rows' values."""
        if not self._rows.count:
            return values
        lower, upper = self.limits(values)
        return -np.minimum(np.maximum(lower, 0.0), upper)

    def gaps(self, values: Array) -> Array:
        """Return w·(c − limit) for rows that are violated or carry a multiplier."""
        return self.penalties(values) - self.shifts

    def infeasibility(self, values: Array) -> float:
        """Return the weighted distance from feasibility and complementarity, without μ."""
        if not self._rows.count:
            return 0.0
        return norm(self.gaps(values)) / math.sqrt(self.penalty)

    def value(self, cost: float, values: Array) -> float:
        """Return Φ."""
        if not self._rows.count:
            return cost
        penalties = self.penalties(values)
        return cost + float(penalties.dot(penalties)) / 2
