"""One model on one set of rows, with one vector θ: what a search and the solver are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._common.linalg import DENSE_LIMIT, Array, Limits
from .._data.batch import Batch
from .._data.dataset import BLOCK_ROWS, Dataset
from .._likelihoods.base import Likelihood
from .._likelihoods.objective import blocked_residuals, whole_residuals
from .._penalties.objective import Penalized, Reduced
from .._penalties.terms import Penalties
from ..constraints.condition import Condition
from ..models._model import Model
from ..solver import Objective, Settings


class CallCounter:
    """The model's `values`, with a count of the calls."""

    def __init__(self, values: Callable[[Array, Array], Array]) -> None:
        self._values, self._count = values, 0

    def __call__(self, X: Array, theta: Array) -> Array:
        """Return the values."""
        self._count += 1
        return self._values(X, theta)

    def take(self) -> int:
        """Return the count and reset it, so that copies in other processes add up."""
        count, self._count = self._count, 0
        return count


@dataclass(frozen=True, slots=True)
class SingleProblem:
    """A model, its data and its constraints. `separable_rows` allows blocks and samples."""

    model: Model
    data: Dataset
    likelihood: Likelihood
    conditions: list[Condition]
    bounds: Limits
    settings: Settings
    calls: CallCounter
    separable_rows: bool = True
    column_names: Sequence[str] = ()
    penalties: Penalties | None = None
    # A linear model's cost on some data, which is reduced once for all weights of the penalties.
    _reduced: dict[Dataset, Objective] = field(default_factory=dict)

    @property
    def needs_no_start(self) -> bool:
        """Whether the model is linear, and the problem convex or too large to search."""
        if not self.model.is_linear or self.likelihood.moves_x:
            return False
        plain = all(c.on_curve or c.rows.fun is None for c in self.conditions)
        plain &= self.penalties is None or self.penalties.is_linear
        return (plain and not self.likelihood.loss.is_robust) or len(self.model.names) > DENSE_LIMIT

    @property
    def has_convex_cost(self) -> bool:
        """Whether that is known: for a linear model, or one under its noise's canonical link."""
        model, likelihood, link = self.model, self.likelihood, self.model.structure.link
        is_canonical = link is not None and link.name == likelihood.canonical_link
        if not (model.is_linear or (is_canonical and model.is_generalized_linear)):
            return False
        is_plain = likelihood.loss.name != "cauchy" and not likelihood.moves_x
        return is_plain and (self.penalties is None or self.penalties.is_linear)

    @property
    def is_on_curve(self) -> bool:
        """Whether some constraint speaks of the curve."""
        return any(condition.on_curve for condition in self.conditions)

    def in_one_piece(self) -> Batch | None:
        """Return all the rows, unless they are to be taken in blocks."""
        many = self.data.n_rows > 2 * BLOCK_ROWS and len(self.model.names) <= DENSE_LIMIT
        in_blocks = many and self.separable_rows and not self.likelihood.needs_all_rows
        return None if in_blocks else self.data.whole

    def sum(self, function: Callable[[Batch], Array]) -> Array:
        """Add up a function of the rows that calls the model."""
        batch = self.in_one_piece()
        return (
            self.data.fold(function, partial(np.sum, axis=0)) if batch is None else function(batch)
        )

    def objective(self) -> Objective:
        """Return a fresh sum of squares, with any penalties."""
        data = self.data_objective()
        return data if self.penalties is None else Penalized(data, self.penalties, self.bounds)

    def data_objective(self) -> Objective:
        """Return the data's part of it."""
        likelihood = self.likelihood
        is_plain = likelihood.is_least_squares and not likelihood.loss.is_robust
        if self.penalties is None or not (is_plain and self.model.is_linear):
            return self._fresh_objective()
        if self.data not in self._reduced:
            self._reduced.clear()
            found, origin = self._fresh_objective(), np.clip(0.0, *self.bounds)
            self._reduced[self.data] = found if self.in_one_piece() else Reduced(found, origin)
        return self._reduced[self.data]

    def _fresh_objective(self) -> Objective:
        if (batch := self.in_one_piece()) is None:
            return blocked_residuals(self.model, self.data, self.likelihood, self.bounds)
        return whole_residuals(self.model, batch, self.likelihood, self.bounds)

    def reweighed(self, change: Callable[[Batch], Batch]) -> "SingleProblem":
        """Return plain least squares on the rows as the function changes them."""
        return replace(
            self, data=self.data.mapped(change), likelihood=self.likelihood.with_weights_held()
        )

    def roughly(self) -> "SingleProblem":
        """Return a plain problem with independent errors and much the same answer."""
        if self.likelihood.has_given_weights:
            whole = self.data.whole
            is_correlated = whole is not None and whole.correlation is not None
            return self.reweighed(lambda batch: batch.take(slice(None))) if is_correlated else self
        totals = self.data.totals
        typical = totals.size / float(np.sqrt(totals.weights.sum())) or 1.0
        return self.reweighed(partial(self.likelihood.first_weights, typical=typical))

    def before_estimates(self, start: Array) -> "SingleProblem":
        """Return the problem of the first fit, for a noise that is estimated from the curve."""
        likelihood = self.likelihood
        if likelihood.estimates and likelihood.is_least_squares:  # the start is an earlier fit
            return self.with_noise_held(start)
        simpler = likelihood.simpler()
        return self.roughly() if simpler is None else replace(self, likelihood=simpler)

    def with_noise_held(self, theta: Array) -> "SingleProblem":
        """Return the problem of one round, in which all that the noise took from θ stays put."""
        if (held := self.likelihood.held()) is self.likelihood:
            return self
        return self._on_rows(self.likelihood.held_rows, theta, held)

    def weighed_at(self, theta: Array) -> "SingleProblem":
        """Return the plain problem whose weights are those of the noise at θ."""
        likelihood = self.likelihood
        return self._on_rows(likelihood.fisher_rows, theta, likelihood.with_weights_held())

    def _on_rows(
        self, rows: Callable[[Model, Array, Batch], Batch], theta: Array, likelihood: Likelihood
    ) -> "SingleProblem":
        data = self.data.mapped(partial(rows, self.model, theta.copy()))
        separable = self.separable_rows and not self.likelihood.needs_all_rows
        return replace(self, data=data, likelihood=likelihood, separable_rows=separable)

    def invalid_curve_at(self, theta: Array) -> str | None:
        """Return why the noise model cannot have the curve at θ."""
        return self.data.first(partial(_invalid_curve, self.likelihood, self.model, theta))

    def on_sample(self, n_rows: int) -> "SingleProblem":
        """Return the same problem on about so many of the rows, in silence."""
        quiet = replace(self.settings, verbose=0)
        data, penalties = Dataset(self.data.sample(n_rows)), self.penalties
        if penalties is not None:
            penalties = penalties.with_weights(penalties.weights * data.n_rows / self.data.n_rows)
        return replace(self, data=data, settings=quiet, penalties=penalties)


def _invalid_curve(likelihood: Likelihood, model: Model, theta: Array, batch: Batch) -> str | None:
    return likelihood.invalid_curve(batch, model.values(batch.X, theta))
