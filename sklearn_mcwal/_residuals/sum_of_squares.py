"""Builds the solver's objective, from all rows at once or from blocks of them."""

from collections.abc import Callable
from functools import partial

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .._data.dataset import Dataset, T
from ..models._model import Model
from ..solver import BlockedResiduals, Residuals
from .losses import Loss
from .row_independence import WITNESS_ROWS, checked_values
from .weighted_model import WeightedModel

# The noise of the model, and the errors of its differences, are measured on this many rows.
_PILOT_ROWS = 2048


def whole_residuals(model: Model, batch: Batch, loss: Loss, bounds: Limits) -> Residuals:
    """Return the sum of squares over rows that are in memory."""
    weighted = WeightedModel(model, batch)
    return Residuals(
        weighted.values,
        None if model.jacobian is None else weighted.jacobian,
        bounds,
        target=weighted.target,
        transform=loss.transform if loss.is_robust else None,
        linear=model.is_linear,
    )


def blocked_residuals(model: Model, data: Dataset, loss: Loss, bounds: Limits) -> BlockedResiduals:
    """Return the sum of squares over blocks of rows, for a model whose rows are independent.

    Every evaluation of the cost checks that they are, and raises `RowsInteractError` if not.
    """
    witnesses = data.sample(WITNESS_ROWS).X

    def fold(function: Callable[["_Block"], T], merge: Callable[[list[T]], T]) -> T:
        return data.fold(partial(_on_block, function, model, witnesses), merge)

    return BlockedResiduals(
        fold,
        whole_residuals(model, data.sample(_PILOT_ROWS), Loss(), bounds),
        bounds,
        target_size=data.totals.size,
        transform=loss.transform if loss.is_robust else None,
    )


class _Block(WeightedModel):
    """One block of rows, which can check its values against rows from elsewhere in the data."""

    def __init__(self, model: Model, batch: Batch, witnesses: Array) -> None:
        super().__init__(model, batch)
        self._witnesses = witnesses

    def checked_values(self, theta: Array) -> Array:
        return self.weigh(checked_values(self._model, self._X, theta, self._witnesses))


def _on_block(function: Callable[[_Block], T], model: Model, witnesses: Array, batch: Batch) -> T:
    return function(_Block(model, batch, witnesses))
