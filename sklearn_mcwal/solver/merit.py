"""The augmented Lagrangian Φ, as a sum of squares (notes, 2.1 and 2.2).

    Φ(x) = ½‖r(x)‖² + ½‖e(x)‖²,    eᵢ = sᵢ − clip(sᵢ, wᵢ lowerᵢ, wᵢ upperᵢ),    sᵢ = wᵢcᵢ + λᵢ/wᵢ

Row i has the penalty wᵢ² = μ/‖AᵢD⁻¹‖², so μ has no units. The first-order estimate of the
multipliers is π = w·e.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._common.linalg import EPS, Array, Matrix, largest, norm, row_norms, scale_columns, scale_rows
from .iterates.extents import INSENSITIVE
from .iterates.iterate import Iterate
from .problem.nonlinear_rows import NonlinearRows
from .problem.problem import Sample

# Weights are refreshed early if a row's gradient has grown by this factor since they were set.
_MOST_DRIFT = 10.0
# Multipliers shrink in proportion once a gradient has grown by this factor.
_STEEPER = 2.0
_REGULAR_PENALTY = 1e8


@dataclass(slots=True)
class PenaltyTerms:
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
        self.weights = self.shifts = self._lengths = self._least_lengths = empty = np.zeros(
            rows.count
        )
        self._no_terms = PenaltyTerms(empty, empty, empty, empty, empty, 0.0)
        self._recent = self._no_terms, self._no_terms
        self._weighed_at: Array | None = None
        self._all_equal = rows.lower.tolist() == rows.upper.tolist()

    def reweigh(self, point: Iterate) -> None:
        """Set the weights from μ and the gradients at this iterate; this changes Φ."""
        rows = self._rows
        if not rows.count:
            return
        lengths = row_norms(scale_columns(point.constraint_jacobian, 1 / point.scale))
        if point.anchor is not self._weighed_at:
            # Where a gradient vanishes, the distance to the limit gives the row a scale.
            values = point.constraints
            distances = np.minimum(np.abs(values - rows.lower), np.abs(rows.upper - values))
            span = point.residual_norm + norm(point.scale * point.typical)
            self._least_lengths, self._weighed_at = distances * (INSENSITIVE / span), point.anchor
        old, lengths = self._lengths, np.maximum(lengths, self._least_lengths)
        self._lengths = lengths
        if not largest(lengths + 1 / lengths) < math.inf:
            lengths[~((lengths > 0) & (lengths < np.inf))] = 1e100
        if old[0] and largest(lengths / old) > _STEEPER:
            # λ was estimated under the old weights; left as it is, it could make Φ fall for ever.
            self.multipliers = self.multipliers * np.minimum(old / lengths, 1.0)
        self.weights = math.sqrt(self.penalty) / self._lengths
        self.shifts = self.multipliers / self.weights
        self._recent = self._no_terms, self._no_terms

    def estimate(self, penalties: Array) -> Array:
        """Return the first-order estimate π of the multipliers, from the penalties e."""
        return self.weights * penalties

    def infeasibility(self, values: Array) -> float:
        """Return the norm of the violations, each as a distance in the scaled variables."""
        return self.terms(values).infeasibility

    def linearized(self, point: Iterate, inverse_scale: Array) -> Matrix:
        """Return the weighted rows' Jacobian in the scaled variables."""
        if not self._rows.count:
            return point.constraint_jacobian
        scaled = scale_columns(point.constraint_jacobian, inverse_scale)
        moved = point.anchor is not self._weighed_at
        if moved and largest(row_norms(scaled) / self._lengths) > _MOST_DRIFT:
            self.reweigh(point)
        return scale_rows(scaled, self.weights)

    def terms(self, values: Array) -> PenaltyTerms:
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
        terms = PenaltyTerms(
            values, lower, upper, penalties, gaps, math.sqrt(gaps.dot(gaps) / self.penalty)
        )
        self._recent = terms, last
        return terms

    def value(self, sample: Sample) -> float:
        """Return Φ."""
        cost, values = sample.evaluation.cost, sample.constraints
        if not len(values):
            return cost
        penalties = self.terms(values).penalties
        return cost + float(penalties.dot(penalties)) / 2

    def noise(self, point: Iterate) -> float:
        """Return the size of a change in Φ that noise alone could cause."""
        own = point.linearization.noise
        noise = (point.residual_norm + own) * own + 2 * EPS * point.cost
        if count := self._rows.count:
            penalties = self.terms(point.constraints).penalties
            noises = np.sign(penalties) * self.weights * point.row_noises[-count:]
            noise += float((penalties + noises).dot(noises) + EPS * penalties.dot(penalties))
        return noise

    def is_feasible(self, point: Iterate, constraint_tol: float, tol: float) -> bool:
        """Tell whether the rows hold, and those that carry a multiplier are at their limits."""
        count = self._rows.count
        if point.violation > constraint_tol or not count:
            return point.violation <= constraint_tol
        gaps = np.abs(self.terms(point.constraints).gaps) - self.weights * point.row_noises[-count:]
        if largest(gaps - constraint_tol * self.weights * point.row_sizes[-count:]) > 0:
            return False
        # Closing the gaps would change the cost by about λᵀ(c − limit), which must be small beside
        # it. Degenerate constraints, known by their high μ, are exempt: their λ has no limit.
        worth = np.abs(self.shifts).dot(np.maximum(gaps, 0.0))
        return self.penalty > _REGULAR_PENALTY or worth <= tol * point.cost + self.noise(point)
