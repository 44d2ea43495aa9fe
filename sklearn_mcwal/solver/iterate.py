"""A point with its derivatives, and the scales that make every later decision free of units."""

import math
from dataclasses import dataclass

import numpy as np

from .linalg import (
    EPS,
    TINY,
    Array,
    Matrix,
    all_finite,
    excess,
    row_norms,
    scale_rows,
    stack,
)
from .objective import Evaluation, Linearization
from .problem import Problem

# A column is faint if moving its variable by its own extent changes r by less than this share.
FAINT = 1e-3
# The scale remembers a column's old norm, fading by this factor at each step.
_FADE = 0.8
# The scale is kept while it is within this factor of the ideal one, so factorisations are reused.
_SCALE_SLACK = 2.0


@dataclass(slots=True)
class Iterate:
    """What is known at a point.

    `rows` and `row_jacobian` belong to the nonlinear constraints. `scale` is D. `reach` is each
    variable's natural length. `values`, `sizes` and `noises` cover all rows, the linear ones
    first: a row's size is the sum of its terms. `violation` is the worst excess over size.
    """

    x: Array
    cost: float
    residual_norm: float
    point: Evaluation
    local: Linearization
    rows: Array
    row_jacobian: Matrix
    scale: Array
    extent: Array
    reach: Array
    values: Array
    sizes: Array
    noises: Array
    violation: float


class Scaling:
    """Follows the column norms of J, with a floor for columns that have faded.

    With the floor, a step as long as ‖r‖ moves no variable by more than its own extent; without
    it, a variable whose effect is saturating would take ever longer steps. A variable that starts
    at zero and has no effect borrows its extent from the constraints, or from its bounds.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._magnitudes = abs(problem.region.matrix)
        self._remembered: Array | None = None
        self._extent = np.zeros(len(problem.start))
        self._scale = np.zeros(len(problem.start))

    def widen(self, extents: Array) -> None:
        """Raise the extents to at least these."""
        self._extent = np.maximum(self._extent, extents)

    def iterate_at(self, point: Evaluation, rows: Array) -> Iterate | None:
        """Differentiate at the point. Return None if a derivative is not finite."""
        problem, x = self._problem, point.x
        local = problem.objective.linearize(point)
        if not all_finite(local.gradient + local.norms):
            return None
        residual_norm, magnitudes = math.sqrt(2 * point.cost), np.abs(x)
        self._update(local, magnitudes, residual_norm or local.size, rows, x)
        natural = (local.size or 1.0) / self._scale
        reach = np.minimum(
            np.maximum(magnitudes, FAINT * np.minimum(natural, self._extent)), natural
        )
        row_jacobian = problem.nonlinear.jacobian(x, rows, reach)
        values, sizes, noises, violation = rows, rows, rows, 0.0
        if len(problem.lower):
            values, sizes, noises = self._measure_rows(x, reach, rows, row_jacobian)
            off = np.abs(excess(values, problem.lower, problem.upper)) - noises
            violation = max(float((off / sizes).max()), 0.0)
            if not math.isfinite(violation + sizes.sum()):
                return None
        return Iterate(
            x, point.cost, residual_norm, point, local, rows, row_jacobian, self._scale,
            self._extent, reach, values, sizes, noises, violation,
        )  # fmt: skip

    def _measure_rows(
        self, x: Array, reach: Array, rows: Array, row_jacobian: Matrix
    ) -> tuple[Array, Array, Array]:
        """Return the value, the size and the noise of every row."""
        problem = self._problem
        values, terms = rows, abs(row_jacobian)
        if problem.n_linear:
            values = np.concatenate([problem.region.matrix @ x, rows])
            terms = stack([self._magnitudes, terms], len(x))
        levels = np.abs(values)
        noises = 4 * EPS * (levels + terms @ np.abs(x))
        noises[problem.n_linear :] += 4 * problem.nonlinear.noise
        return values, terms @ reach + (levels + TINY), noises

    def _update(
        self, local: Linearization, magnitudes: Array, level: float, rows: Array, x: Array
    ) -> None:
        norms = local.norms
        if self._remembered is None:
            self._remembered = norms
            self._extent = self._first_extent(norms, magnitudes, level or 1.0, rows, x)
        self._extent = np.maximum(self._extent, magnitudes)
        self._remembered = np.maximum(norms, _FADE * self._remembered)
        ideal = np.maximum(self._remembered, (level or 1.0) / self._extent)
        if not norms.min() > 0:
            ideal = np.where(self._remembered > 0, ideal, (local.size or 1.0) / self._extent)
        change = self._scale / ideal
        if not (change.max() <= _SCALE_SLACK and change.min() >= 1 / _SCALE_SLACK):
            self._scale = ideal

    def _first_extent(
        self, norms: Array, magnitudes: Array, level: float, rows: Array, x: Array
    ) -> Array:
        """Return how far each variable may be expected to range: |x|, if that says anything.

        It does not if it is zero, or was before the projection, or if the residuals are linear.
        """
        silent = self._problem.blank | (self._problem.objective.linear & (norms > 0))
        magnitudes = np.where(silent, 0.0, magnitudes)
        if magnitudes.all():
            return magnitudes
        extent = np.where(magnitudes > 0, magnitudes, level / norms)
        region = self._problem.region
        known = extent < np.inf
        if not known.all():
            guess = np.where(known, extent, 1.0)
            gradients = self._problem.nonlinear.jacobian(x, rows, guess)
            terms = abs(stack([region.matrix, gradients], len(x)))
            sizes = terms @ np.where(known, extent, 0.0)
            shares = scale_rows(terms, np.where(sizes > 0, 1 / sizes, 0.0))
            extent = np.where(known, extent, 1 / row_norms(shares.T))
        extent = np.fmin(extent, region.upper - region.lower)
        return np.where(
            magnitudes > 0, magnitudes, np.where((extent > 0) & (extent < np.inf), extent, 1.0)
        )
