"""Keeps the curve within what its noise model allows, as a mean count must not be negative.

Where the count is 0, the likelihood does not keep its mean from 0, and the best curve may touch it.
That is a constraint like any other, so such readings get rows as the curve is found to cross.
"""

from functools import partial

import numpy as np

from .._common.linalg import DENSE_LIMIT, EPS, Array, Matrix, dense
from .._data.batch import Batch, concatenate
from .._likelihoods.base import Likelihood
from ..constraints.condition import Condition, Review
from ..models._model import Model
from ..solver import Rows
from .single_problem import SingleProblem

# So many of the readings that are crossed get a row in one round: the worst, and an even spread.
_NEW_ROWS = 50


class PossibleCurve(Condition):
    """A condition that begins with no rows."""

    def __init__(self, problem: SingleProblem) -> None:
        self._problem, self._batch = problem, problem.in_one_piece()
        self._label = f"the curve's range under noise={problem.likelihood.name!r}"
        self._range = problem.likelihood.curve_range or ()
        self._places = np.zeros(0, dtype=int)
        self._gathered: list[Batch] = []
        none = np.zeros(0)
        self.rows = Rows(self._label, none, none, np.zeros((0, len(problem.model.names))), names=[])

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        """Add rows where the curve is impossible. The solver judges those that it has."""
        problem, batch = self._problem, self._batch
        crossed = partial(_crossed, problem.model, problem.likelihood, theta)
        if batch is None:  # in blocks, the rows at fault are gathered
            found = problem.data.fold(partial(_rows_at, crossed), concatenate)
            if not len(found):
                return Review()
            self._gathered.append(found)
            batch = concatenate(self._gathered)
            known = np.unique(batch.X, axis=0, return_index=True)[1]
            batch = batch.take(np.sort(known))
        places = np.union1d(self._places, crossed(batch))
        if len(places) == len(self._places):
            return Review()
        self._places, self.rows = places, self._rows(batch, places, theta)
        return Review(np.inf, True, f"the fit leaves {self._label}")

    def _rows(self, batch: Batch, places: Array, theta: Array) -> Rows:
        model, X = self._problem.model, batch.X
        lower, upper = (np.full(len(places), end) for end in self._range)
        rows = Rows(self._label, lower, upper, names=[self._label] * len(places))

        def values(theta: Array) -> Array:
            return model.values(X, theta).ravel()[places]

        def slopes(theta: Array) -> Matrix:
            assert model.jacobian is not None
            found = model.jacobian(X, theta)[places]
            return dense(found) if len(theta) <= DENSE_LIMIT else found

        if model.is_linear and model.jacobian is not None:
            rows.matrix, origin = slopes(theta), np.clip(0.0, *self._problem.bounds)
            offset = values(origin) - rows.matrix @ origin
            rows.lower, rows.upper = lower - offset, upper - offset
        else:
            rows.fun, rows.jac = values, None if model.jacobian is None else slopes
            rows.rounding = EPS * np.abs(values(theta))
        return rows


def _crossed(model: Model, likelihood: Likelihood, theta: Array, batch: Batch) -> Array:
    """Return some places in the flattened y at which the curve is impossible."""
    excess = likelihood.beyond_range(batch, model.values(batch.X, theta)).ravel()
    places = np.flatnonzero(excess)
    if len(places) <= _NEW_ROWS:
        return places
    return np.union1d(places[:: len(places) // _NEW_ROWS + 1], excess.argmax())


def _rows_at(crossed: partial[Array], batch: Batch) -> Batch:
    return batch.take(np.unique(crossed(batch) // batch.y[0].size))
