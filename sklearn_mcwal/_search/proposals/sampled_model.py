"""The model on the rows that rank starts, at values that the user never chose."""

import copy
import math
import time
from functools import partial

import numpy as np

from ..._common.linalg import Array, Limits, dense
from ..._data.batch import Batch
from ...models._model import Model, WrongShapeError
from ...models._weighted import WeightedModel
from .call_budget import CallBudget


class SampledModel:
    """Weighted values and derivatives, which are NaN wherever the model raises an error.

    Attributes
    ----------
    error : Exception or None
        The first error that the model raised, if it has never yet returned a value.
    seconds : float
        The time of its quickest call.
    """

    def __init__(
        self, model: Model, batch: Batch, bounds: Limits, budget: CallBudget | None = None
    ) -> None:
        self.model, self.batch, self.bounds = model, batch, bounds
        self._weighted = WeightedModel(model, batch)
        self.target = self._weighted.target
        self.error: Exception | None = None
        self.seconds, self.budget = math.inf, budget or CallBudget()

    def values(self, theta: Array, X: Array | None = None) -> Array:
        """Return the weighted predictions, for the batch's X unless another is given."""
        theta = np.minimum(np.maximum(theta, self.bounds[0]), self.bounds[1])
        began = time.perf_counter()
        call = partial(self.model.values, self.batch.X if X is None else X)
        is_watched = not self.model.row_wise and self.budget.is_needed
        try:
            values = self.budget.call(call, theta) if is_watched else call(theta)
        except Exception as error:
            if isinstance(error, WrongShapeError) and self.seconds == math.inf:
                raise
            self.error = self.error or (error if self.seconds == math.inf else None)
            values = None
        if values is None:
            return np.full(len(self.target), np.nan)
        self.seconds, self.error = min(self.seconds, time.perf_counter() - began), None
        weighted = np.array(self._weighted.weigh(values))
        if is_watched and X is None:
            self.budget.note(float(np.square(weighted - self.target).sum()))
        return weighted

    def derivatives(self, theta: Array) -> Array:
        """Return a row for each parameter, for a model that has a Jacobian."""
        try:
            return dense(self._weighted.jacobian(theta)).T
        except Exception:
            return np.full((len(theta), len(self.target)), np.nan)

    def moved(self, theta: Array, index: int | list[int] | Array, steps: Array | float) -> Array:
        """Return the values after some parameters have moved, as far as their bounds allow."""
        moved = theta.copy()
        moved[index] += steps
        return self.values(moved)

    def room(self, theta: Array, lengths: Array | float) -> Array:
        """Return steps of up to these lengths, toward each parameter's further bound."""
        above, below = self.bounds[1] - theta, theta - self.bounds[0]
        return np.where(above >= below, np.minimum(lengths, above), -np.minimum(lengths, below))

    def within(self, inside: Array) -> "SampledModel":
        """Return the model on the rows of a mask. One that looks across rows still gets all."""
        batch = self.batch
        if self.model.row_wise:
            return SampledModel(self.model, batch.take(np.flatnonzero(inside)), self.bounds)
        roots = np.ones(batch.y.shape) if batch.roots is None else batch.roots
        masked = Batch(batch.X, batch.y, (roots.T * inside).T)
        return SampledModel(self.model, masked, self.bounds, copy.deepcopy(self.budget))
