"""A point with its derivatives, and the scales that make every later decision free of units."""

import math
from dataclasses import dataclass

import numpy as np

from .linalg import (
    EPS,
    TINY,
    Array,
    Matrix,
    largest,
    row_norms,
    scale_rows,
    stack,
    within_factor,
)
from .objective import Evaluation, Linearization
from .problem import Problem

# A column is faint if moving its variable by its own extent changes r by less than this share.
FAINT = 1e-3
# The scale remembers a column's old norm, fading by this factor at each step.
_FADE = 0.8
# The scale is kept while it is within this factor of the ideal one, so factorisations are reused.
_SCALE_SLACK = 2.0
# Scales, sizes and steps are kept while no variable has moved by more than this share of its reach.
_NEARBY = 0.1


@dataclass(slots=True)
class Iterate:
    """What is known at a point.

    `rows` and `row_jacobian` belong to the nonlinear constraints. `scale` is D. `reach` is each
    variable's natural length. `values`, `sizes` and `noises` cover all rows, the linear ones
    first: a row's size is the sum of its terms. `violation` is the worst excess over size.
    `anchor` is the nearby point at which the scales, sizes and difference steps were last set.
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
    anchor: Array


class Scaling:
    """Follows the column norms of J, with a floor for columns that have faded.

    With the floor, a step as long as ‖r‖ moves no variable by more than its own extent; without
    it, a variable whose effect is saturating would take ever longer steps. A variable that starts
    at zero and has no effect borrows its extent from the constraints, or from its bounds.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._remembered: Array | None = None
        self._extent = np.zeros(len(problem.start))
        self._scale = np.zeros(len(problem.start))

    def widen(self, extents: Array) -> None:
        """Raise the extents to at least these."""
        self._extent = np.maximum(self._extent, extents)

    def iterate_at(
        self, point: Evaluation, rows: Array, last: Iterate | None = None
    ) -> Iterate | None:
        """Differentiate at the point. Return None if a derivative is not finite."""
        problem, x = self._problem, point.x
        if last is not None and not largest(np.abs(x - last.anchor) / last.reach) <= _NEARBY:
            last = None
        local = problem.objective.linearize(point, last.local if last else None)
        if not math.isfinite(sum(local.gradient.tolist()) + sum(local.norms.tolist())):
            return None
        residual_norm = math.sqrt(2 * point.cost)
        reach = last.reach if last else self._rescale(x, rows, local, residual_norm)
        row_jacobian = problem.nonlinear.jacobian(x, rows, reach)
        values, sizes, noises, violation = rows, rows, rows, 0.0
        if len(problem.lower):
            if problem.n_linear:
                values = np.concatenate([problem.region.matrix.dot(x), rows])
            if last and (not len(rows) or math.isfinite(row_jacobian.dot(reach).dot(rows))):
                sizes, noises = last.sizes, last.noises
            else:
                sizes, noises = self._measure_rows(x, reach, values, row_jacobian)
            off = np.maximum(problem.lower - values, values - problem.upper) - noises
            violation = max(largest(off / sizes), 0.0)
            if not math.isfinite(violation + largest(sizes)):
                return None
        return Iterate(
            x, point.cost, residual_norm, point, local, rows, row_jacobian, self._scale,
            self._extent, reach, values, sizes, noises, violation, last.anchor if last else x,
        )  # fmt: skip

    def _rescale(self, x: Array, rows: Array, local: Linearization, residual_norm: float) -> Array:
        """Update the scale and the extents, and return each variable's reach."""
        magnitudes = np.abs(x)
        self._update(local, magnitudes, residual_norm or local.size, rows, x)
        natural = (local.size or 1.0) / self._scale
        least = FAINT * np.minimum(natural, self._extent)
        return np.minimum(np.maximum(magnitudes, least), natural)

    def _measure_rows(
        self, x: Array, reach: Array, values: Array, row_jacobian: Matrix
    ) -> tuple[Array, Array]:
        """Return the size and the noise of every row."""
        problem, terms = self._problem, abs(row_jacobian)
        if problem.n_linear:
            terms = stack([problem.region.magnitudes, terms], len(x))
        levels = np.abs(values)
        noises = 4 * EPS * (levels + terms.dot(np.abs(x)))
        if problem.nonlinear.is_noisy:
            noises[problem.n_linear :] += 4 * problem.nonlinear.noise
        return terms.dot(reach) + (levels + TINY), noises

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
        if np.count_nonzero(norms) < len(norms):
            ideal = np.where(self._remembered > 0, ideal, (local.size or 1.0) / self._extent)
        if not within_factor(self._scale, ideal, _SCALE_SLACK):
            self._scale = ideal

    def _first_extent(
        self, norms: Array, magnitudes: Array, level: float, rows: Array, x: Array
    ) -> Array:
        """Return how far each variable may be expected to range: |x|, if that says anything.

        It does not if it is zero, or was before the projection, or if the residuals are linear.
        """
        silent = self._problem.blank | (self._problem.objective.linear & (norms > 0))
        magnitudes = np.where(silent, 0.0, magnitudes)
        given = magnitudes > 0
        if np.count_nonzero(given) == len(given):
            return magnitudes
        extent = np.where(given, magnitudes, level / norms)
        region = self._problem.region
        known = extent < np.inf
        if np.count_nonzero(known) < len(known):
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
