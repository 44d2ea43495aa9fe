"""The augmented Lagrangian Φ, as a sum of squares.

    Φ(x) = ½‖r(x)‖² + ½‖e(x)‖²,    eᵢ = sᵢ − clip(sᵢ, wᵢ lowerᵢ, wᵢ upperᵢ),    sᵢ = wᵢcᵢ + λᵢ/wᵢ

Row i has the penalty wᵢ² = μ/‖AᵢD⁻¹‖², so μ has no units. The first-order estimate of the
multipliers is π = w·e.
"""

import math
from dataclasses import dataclass

import numpy as np

from .iterate import FAINT, Iterate
from .linalg import Array, Matrix, largest, norm, row_norms, scale_columns, scale_rows
from .nonlinear import NonlinearRows

# Weights are refreshed early if a row's gradient has grown by this factor since they were set.
_MOST_DRIFT = 10.0


@dataclass(slots=True)
class Terms:
    """The penalised rows at some values.

    e is zero over the weighted changes from `lower` to `upper`. `gaps` is w·(c − limit) for rows
    that are violated or carry a multiplier, and `infeasibility` is its norm without μ.
    """

    values: Array
    lower: Array
    upper: Array
    penalties: Array
    gaps: Array
    infeasibility: float


class Merit:
    """The multipliers λ, the penalty μ, and the rows' weights."""

    def __init__(self, rows: NonlinearRows, multipliers: Array | None, penalty: float) -> None:
        self._rows = rows
        self.multipliers = np.zeros(rows.count) if multipliers is None else multipliers
        self.penalty = penalty
        self.weights = self.shifts = self._lengths = empty = np.zeros(rows.count)
        self._no_terms = Terms(empty, empty, empty, empty, empty, 0.0)
        self._recent = self._no_terms, self._no_terms
        self._weighed_near: Array | None = None
        self._all_equal = rows.lower.tolist() == rows.upper.tolist()

    def reweigh(self, at: Iterate) -> None:
        """Set the weights from μ and the gradients at this iterate; this changes Φ."""
        rows = self._rows
        if not rows.count:
            return
        if at.anchor is not self._weighed_near:
            lengths = row_norms(scale_columns(at.row_jacobian, 1 / at.scale))
            # Where a gradient vanishes, the distance to the limit gives the row a scale.
            distances = np.minimum(np.abs(at.rows - rows.lower), np.abs(rows.upper - at.rows))
            span = at.residual_norm + norm(at.scale * at.reach)
            self._lengths = lengths = np.maximum(lengths, distances * (FAINT / span))
            if not largest(lengths + 1 / lengths) < math.inf:
                lengths[~((lengths > 0) & (lengths < np.inf))] = 1e100
            self._weighed_near = at.anchor
        self.weights = math.sqrt(self.penalty) / self._lengths
        self.shifts = self.multipliers / self.weights
        self._recent = self._no_terms, self._no_terms

    def linearized(self, at: Iterate, inverse_scale: Array) -> Matrix:
        """Return the weighted rows' Jacobian in the scaled variables."""
        if not self._rows.count:
            return at.row_jacobian
        scaled = scale_columns(at.row_jacobian, inverse_scale)
        moved = at.anchor is not self._weighed_near
        if moved and largest(row_norms(scaled) / self._lengths) > _MOST_DRIFT:
            old = self.weights
            self.reweigh(at)
            # λ was estimated under the old weights; left as it is, it could make Φ fall for ever.
            self.multipliers = self.multipliers * np.minimum(self.weights / old, 1.0)
            self.shifts = self.multipliers / self.weights
        return scale_rows(scaled, self.weights)

    def terms(self, values: Array) -> Terms:
        """Return the terms for the rows' values. Those of an iterate and a trial are kept."""
        last, before = self._recent
        if last.values is values or not len(values):
            return last
        if before.values is values:
            return before
        lower = upper = self.weights * (self._rows.lower - values) - self.shifts
        if self._all_equal:
            penalties = -lower
        else:
            upper = self.weights * (self._rows.upper - values) - self.shifts
            penalties = -np.minimum(np.maximum(lower, 0.0), upper)
        gaps = penalties - self.shifts
        terms = Terms(
            values, lower, upper, penalties, gaps, math.sqrt(gaps.dot(gaps) / self.penalty)
        )
        self._recent = terms, last
        return terms

    def value(self, cost: float, values: Array) -> float:
        """Return Φ."""
        if not len(values):
            return cost
        penalties = self.terms(values).penalties
        return cost + float(penalties.dot(penalties)) / 2
