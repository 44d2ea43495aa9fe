"""The scales of the variables and of the rows, which make every decision independent of units."""

import math

import numpy as np

from ..._common.linalg import EPS, TINY, Array, Matrix, largest, stack, within_factor
from ..problem.objective import SAME_SIZE, Linearization
from ..problem.problem import Problem, Sample
from .extents import INSENSITIVE, first_extents
from .iterate import Iterate

# The scale follows the greatest norm that a column has had, fading by this factor at each step.
_FADE = 0.8
# The scale is kept while it is within this factor of the ideal one, so factorisations are reused.
_SCALE_SLACK = 2.0
# Scales and difference steps are kept while each variable is within this share of its typical size.
_NEARBY = 0.1
# A row that has a size of its own is measured against at most this multiple of it.
_MOST_INFLATION = 100.0


class Scaling:
    """Makes iterates, with D from the column norms of J (Moré, 1978).

    D has a floor, so that a step as long as ‖r‖ moves no variable by more than its extent. Without
    it, a variable whose effect is saturating would take ever longer steps.
    """

    def __init__(self, problem: Problem, extents: Array | None = None) -> None:
        self._problem, n = problem, len(problem.start)
        self._recent_norms: Array | None = None
        self._extent = np.zeros(n) if extents is None else extents
        self._unknown = self._extent == 0
        self._scale = np.zeros(n)
        # A row with no value and no slope is still as far from its limits as they are from 0.
        self._least_sizes = TINY + EPS * np.maximum(np.maximum(problem.lower, -problem.upper), 0.0)

    def widen(self, extents: Array) -> None:
        """Raise the extents to at least these."""
        self._extent = np.maximum(self._extent, extents)
        self._unknown &= extents == 0

    def iterate_at(self, sample: Sample, last: Iterate | None = None) -> Iterate | None:
        """Differentiate at the sample. Return None if a derivative is not finite."""
        problem, (evaluation, constraints) = self._problem, sample
        x, residual_norm = evaluation.x, math.sqrt(2 * evaluation.cost)
        if last is not None and not largest(np.abs(x - last.anchor) / last.typical) <= _NEARBY:
            last = None
        linearization = problem.objective.linearize(
            evaluation, last.linearization if last else None
        )
        if not math.isfinite(sum(linearization.gradient.tolist() + linearization.norms.tolist())):
            return None
        if last is not None and linearization.size < SAME_SIZE * last.linearization.size:
            return self.iterate_at(sample)  # it seemed near only by the measure of larger values
        typical, lengths = (
            (last.typical, last.lengths)
            if last
            else self._rescale(sample, linearization, residual_norm)
        )
        jacobian = problem.nonlinear.jacobian(x, constraints, typical)
        values, sizes, noises, violation = constraints, constraints, constraints, 0.0
        if problem.n_rows:
            if problem.n_linear:
                values = np.concatenate([problem.region.matrix.dot(x), constraints])
            # Beside 0, even a nearby point may have terms of quite another size.
            is_steady = not np.count_nonzero(typical > _MOST_INFLATION * np.abs(x))
            if last and is_steady and math.isfinite(jacobian.dot(typical).dot(constraints)):
                sizes, noises = last.row_sizes, last.row_noises
            else:
                sizes, noises = self._measure_rows(x, typical, values, jacobian)
            violation = problem.violation(values, sizes, noises)
            if not math.isfinite(violation + largest(sizes)):
                return None
        return Iterate(
            x, evaluation.cost, residual_norm, evaluation, linearization, constraints, jacobian,
            self._scale, self._extent, typical, lengths, values, sizes, noises, violation,
            last.anchor if last else x,
        )  # fmt: skip

    def _rescale(
        self, sample: Sample, linearization: Linearization, residual_norm: float
    ) -> tuple[Array, Array]:
        """Update the scale and the extents, and return each variable's typical size and length."""
        magnitudes, norms = np.abs(sample.evaluation.x), linearization.norms
        size = linearization.size or 1.0
        level = linearization.level(residual_norm)
        if self._recent_norms is None:
            self._recent_norms = norms
        if np.count_nonzero(self._unknown):
            self._guess_extents(sample, norms, level)
        self._extent = np.maximum(self._extent, magnitudes)
        self._recent_norms = np.maximum(norms, _FADE * self._recent_norms)
        ideal = np.maximum(self._recent_norms, level / self._extent)
        if np.count_nonzero(norms) < len(norms):
            ideal = np.where(self._recent_norms > 0, ideal, size / self._extent)
        if not within_factor(self._scale, ideal, _SCALE_SLACK):
            self._scale = ideal
        # A change of this size in a variable changes the fitted values by their own size.
        natural = size / self._scale
        lengths = np.minimum(natural, self._extent)
        return np.minimum(np.maximum(magnitudes, INSENSITIVE * lengths), natural), lengths

    def _guess_extents(self, sample: Sample, norms: Array, level: float) -> None:
        """Guess those not yet known. A variable that has no effect so far gets 1 until it has."""
        problem = self._problem
        if np.count_nonzero(self._extent):
            problem = problem.starting_at(sample.evaluation.x, self._unknown)
        found = first_extents(problem, sample, norms, level)
        self._extent = np.where(self._unknown, np.where(found > 0, found, 1.0), self._extent)
        self._unknown &= (found == 0) & (problem.region.lower < problem.region.upper)

    def _measure_rows(
        self, x: Array, typical: Array, values: Array, jacobian: Matrix
    ) -> tuple[Array, Array]:
        """Return the size and the noise of every row."""
        problem, terms = self._problem, abs(jacobian)
        if problem.n_linear:
            terms = stack([problem.region.magnitudes, terms], len(x))
        levels = np.abs(values)
        present = levels + terms.dot(np.abs(x))
        noises = 4 * EPS * present
        if problem.nonlinear.is_noisy:
            noises[problem.n_linear :] += 4 * problem.nonlinear.noise
        sizes = terms.dot(typical) + (levels + self._least_sizes)
        if np.count_nonzero(sizes > _MOST_INFLATION * present):
            # Variables that are about 0 have set these sizes, by their small effect on the cost.
            # A row shows its own size with those at 0 and the others halved, unless it holds there.
            found = problem.probe_rows(problem.region.clip(np.where(typical > abs(x), 0.0, x / 2)))
            gaps = np.minimum(np.abs(found - problem.lower), np.abs(problem.upper - found))
            rounding = EPS / INSENSITIVE * terms.dot(np.abs(problem.given_start))
            most = np.where(gaps > rounding, _MOST_INFLATION * (present + gaps), np.inf)
            sizes = np.minimum(sizes, most)
        return sizes, noises
