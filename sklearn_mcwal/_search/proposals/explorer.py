"""What the search learns of a model before it begins."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.linalg import Array, Limits, all_finite, dense
from ..._fitting.misfit import MOST_FEATURES, measure_misfit
from ..._fitting.single_problem import SingleProblem
from .candidate_values import CandidateValues
from .descent import descend
from .dimensions import Dimension, find_dimensions
from .landmarks import Landmarks
from .linearity import find_linear
from .sampled_model import SampledModel
from .terms import Term, find_actions, split_into_terms
from .variable_projection import Scored, Scorer

RANKING_ROWS = 1024
_PROBES, _DECADES = 24, 12
# A model whose call makes so many others, or else takes so many seconds, gets this share of the
# trials.
_SLOW_MODELS = ((1000, 2e-2, 0.1), (200, 2e-3, 0.3))


class Explorer:
    """A model on a sample of its rows. `given` is the user's start, NaN where unknown.

    Attributes
    ----------
    scorer : Scorer
        With all columns on.
    nonlinear : ndarray of int
        The free parameters that are not solved for.
    neutral, defined : ndarray
        The user's start with ones where that is unknown, and a point where the model is defined.
    terms : list of Term
        The model's terms.
    dimensions : dict
        Those that were found, by parameter.
    """

    def __init__(self, problem: SingleProblem, given: Array, rng: np.random.Generator) -> None:
        self.given, self.rng, self.bounds = given, rng, _tightened_bounds(problem)
        whole, model = problem.data.whole, problem.model
        batch = problem.data.sample(RANKING_ROWS) if problem.separable_rows or not whole else whole
        self.sampled = SampledModel(model, batch, self.bounds)
        X = dense(batch.counted().X[:, :MOST_FEATURES])
        self.features = np.flatnonzero(np.ptp(X, axis=0)).tolist()
        self.neutral = self.defined = np.clip(np.where(np.isnan(given), 1.0, given), *self.bounds)
        free = self.bounds[0] < self.bounds[1]
        if model.structure.linear is None:
            linear = find_linear(self.sampled, self._probes())
        else:
            linear = {j: 1.0 for j in model.structure.linear if free[j]}
        self.scorer = Scorer.of(self.sampled, problem.likelihood.loss, linear)
        free[self.scorer.linear] = False
        self.nonlinear = np.flatnonzero(free)
        self.terms: list[Term] = []
        self.dimensions: dict[int, Dimension] = {}

    @cached_property
    def effort(self) -> float:
        """The share of the usual trials that this model gets."""
        seconds, cost = self.sampled.seconds, self.sampled.budget.cost or 0
        if cost > _SLOW_MODELS[-1][0]:
            return next(share for count, _, share in _SLOW_MODELS if count < cost)
        return next((share for _, limit, share in _SLOW_MODELS if limit < seconds < np.inf), 1.0)

    @cached_property
    def values(self) -> CandidateValues:
        """The candidates that the data themselves suggest."""
        return self.values_for(self.sampled, None)

    def values_for(self, sampled: SampledModel, theta: Array | None) -> CandidateValues:
        """Return the candidates that are suggested by what θ leaves unfitted on some rows."""
        left = sampled.target - (0.0 if theta is None else sampled.values(theta))
        left = left if all_finite(left) else sampled.target
        batch = sampled.batch
        y = batch.y.reshape(len(batch), -1)
        weighed = (
            np.ones(y.shape, dtype=bool)
            if batch.roots is None
            else batch.roots.reshape(y.shape) > 0
        )
        signal: Array = np.zeros(y.shape)
        signal[weighed] = y[weighed] if theta is None else left
        output = int(np.argmax(np.where(weighed.any(axis=0), np.vecdot(signal.T, signal.T), -1)))
        rows = np.flatnonzero(weighed[:, output])
        X = dense(batch.X[rows][:, self.features])
        marks = [Landmarks(x, signal[rows, output]) for x in X.T]
        return CandidateValues(marks, y[rows, output], self.bounds, self.given, self.rng)

    def _probes(self) -> Iterator[Array]:
        """Yield the neutral point, then random ones, which spread over ever more decades."""
        yield self.neutral
        draws = np.array([self.values.draws(j, None, _PROBES) for j in range(len(self.neutral))]).T
        decades = np.linspace(-_DECADES, _DECADES, _PROBES).clip(0)[:, None]
        yield from np.clip(
            draws * 10 ** (decades * self.rng.uniform(-1, 1, draws.shape)), *self.bounds
        )

    def study_terms(self) -> None:
        """Find `defined`, the `terms` and the `dimensions`, unless that is done or needless."""
        if self.terms or not len(self.nonlinear):
            return
        drawn: dict[tuple[int, Dimension | None], list[float]] = {}

        def draw(j: int, dimension: Dimension | None) -> float:
            if not drawn.get((j, dimension)):
                drawn[j, dimension] = self.values.draws(j, dimension, _PROBES).tolist()
            return drawn[j, dimension].pop()

        def draw_any(j: int, widely: bool) -> float:
            return draw(j, None) * 10 ** (widely * self.rng.uniform(-_DECADES, _DECADES))

        scorer = self.scorer
        defined = (
            p for p in self._probes() if all_finite(self.sampled.values(scorer.at_origin(p)))
        )
        self.defined = next(defined, self.neutral)
        acts, theta = find_actions(scorer, self.defined, self.nonlinear, draw_any)
        self.scorer = replace(scorer, acts=acts)
        self.terms = split_into_terms(acts, self.nonlinear)
        for term in self.terms if self.features else ():
            self.dimensions |= find_dimensions(self.scorer, term, theta, self.features, draw)

    def has_a_place(self, term: Term) -> bool:
        """Tell whether the term has a parameter that moves it along a feature."""
        found = (self.dimensions.get(j) for j in term.own.tolist())
        return any(dimension and dimension.place_along is not None for dimension in found)

    def leaves_a_pattern(self, theta: Array) -> bool:
        """Tell whether the residuals at θ look unlike noise."""
        batch = self.sampled.batch
        residuals = self.sampled.values(theta) - self.sampled.target
        return bool(measure_misfit(batch, residuals, self.scorer.loss).has_pattern)

    def reach(self, thetas: Array) -> Array:
        """Return how far each nonlinear parameter of each candidate may boldly move."""
        reach = np.ones(thetas.shape)
        for j in self.nonlinear.tolist():
            reach[:, j] = self.values.reach(self.dimensions.get(j), thetas[:, j])
        return reach

    def descend(self, scorer: Scorer, thetas: Array, moving: Array, iterations: int) -> Scored:
        """Bring the candidates toward their nearest minima."""
        return descend(scorer, thetas, moving, self.reach, iterations)

    def scaled(self, count: float, least: int = 1) -> int:
        """Return a number of trials, reduced for a slow model."""
        return max(round(count * self.effort), least)


def _tightened_bounds(problem: SingleProblem) -> Limits:
    """Return the bounds, with each linear constraint on a single parameter taken as one too."""
    lower, upper = (side.copy() for side in problem.bounds)
    for rows in (each.rows for each in problem.conditions if not each.on_curve):
        if rows.fun is None:
            matrix = dense(rows.matrix)
            limits = np.broadcast_to(np.transpose([rows.lower, rows.upper]), (len(matrix), 2))
            for i in np.flatnonzero(np.count_nonzero(matrix, axis=1) == 1).tolist():
                j = int(np.argmax(matrix[i] != 0))
                low, high = np.clip(np.sort(limits[i] / matrix[i, j]), lower[j], upper[j])
                lower[j], upper[j] = low, high
    return lower, upper
