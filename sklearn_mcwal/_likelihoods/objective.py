"""Builds the solver's objective, from all rows at once or from blocks of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from .._common.linalg import Array, Limits, Matrix
from .._data.batch import Batch
from .._data.dataset import Dataset, T
from ..models._model import Model
from ..models._row_independence import WITNESS_ROWS, checked_values
from ..models._weighted import WeightedModel
from ..solver import BlockedResiduals, MovingResiduals, Residuals
from .base import Likelihood, WorkingRows

# The noise of the model, and the errors of its differences, are measured on this many rows.
_PILOT_ROWS = 2048


def whole_residuals(
    model: Model, batch: Batch, likelihood: Likelihood, bounds: Limits
) -> Residuals:
    """Return the objective for rows that are in memory."""
    transform = likelihood.loss.transform if likelihood.loss.is_robust else None
    if not likelihood.is_least_squares:
        measure = _Part(model, likelihood, None, batch).measure
        moving = MovingResiduals(measure, model.jacobian is not None, bounds, transform)
        return moving.with_noise(model.structure.noise)
    weighted = WeightedModel(model, batch)
    return Residuals(
        weighted.values,
        None if model.jacobian is None else weighted.jacobian,
        bounds,
        target=weighted.target,
        transform=transform,
        linear=model.is_linear,
    ).with_noise(model.structure.noise)


def blocked_residuals(
    model: Model, data: Dataset, likelihood: Likelihood, bounds: Limits
) -> BlockedResiduals:
    """Return the objective for blocks of rows, for a model whose rows are independent.

    Every evaluation of the cost checks that they are, and raises `RowsInteractError` if not.
    """
    part_of = partial(_Part, model, likelihood, data.sample(WITNESS_ROWS).X)

    def fold(function: Callable[["_Part"], T], merge: Callable[[list[T]], T]) -> T:
        return data.fold(partial(_on_part, function, part_of), merge)

    return BlockedResiduals(
        fold,
        whole_residuals(model, data.sample(_PILOT_ROWS), likelihood.without_loss(), bounds),
        bounds,
        target_size=data.totals.size,
        transform=likelihood.loss.transform if likelihood.loss.is_robust else None,
    )


class _Near:
    """The plain residuals that stand for a noise model's cost near θ. They are made on demand."""

    def __init__(self, model: Model, working: WorkingRows, theta: Array) -> None:
        self._model, self._working, self._theta = model, working, theta.tobytes()

    @cached_property
    def _weighted(self) -> WeightedModel:
        return WeightedModel(self._model, self._working.batch())

    @property
    def target(self) -> Array:
        return self._weighted.target

    def values(self, theta: Array) -> Array:
        if theta.tobytes() == self._theta:
            return self._weighted.weigh(self._working.curve)
        return self._weighted.values(theta)

    def jacobian(self, theta: Array) -> Matrix:
        return self._weighted.jacobian(theta)


@dataclass(frozen=True, slots=True)
class _Part:
    """Some rows. Their values are checked against `witnesses`, if any: rows from all over."""

    model: Model
    likelihood: Likelihood
    witnesses: Array | None
    batch: Batch

    def measure(self, theta: Array, model: Model | None = None) -> tuple[float, _Near]:
        working = self.likelihood.working_rows(model or self.model, self.batch, theta)
        cost = self.likelihood.loss.of_terms(working.terms()).sum()
        # Only beyond the noise model's range, which constraints exclude, can the cost be negative.
        return max(float(cost), 0.0), _Near(self.model, working, theta)

    def cost(self, theta: Array) -> float:
        model = self.model
        if self.witnesses is not None and not (self.likelihood.moves_x or model.row_wise):
            model = replace(model, values=partial(checked_values, model, witnesses=self.witnesses))
        if not self.likelihood.is_least_squares:
            return self.measure(theta, model)[0]
        weighted = WeightedModel(model, self.batch)
        return float(self.likelihood.loss.cost(weighted.values(theta) - weighted.target))

    def near(self, theta: Array) -> WeightedModel | _Near:
        if not self.likelihood.is_least_squares:
            return _Near(
                self.model, self.likelihood.working_rows(self.model, self.batch, theta), theta
            )
        return WeightedModel(self.model, self.batch)


def _on_part(function: Callable[[_Part], T], part_of: Callable[[Batch], _Part], batch: Batch) -> T:
    return function(part_of(batch))
