"""The sum of squares over many rows. Each block is reduced to a triangle, and J is never held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..models._model import Model
from ..solver.differences import Differences, Reading, Stencil, fill_columns
from ..solver.linalg import Array, all_finite, dense, norm, row_norms, triangle
from ..solver.objective import (
    EXACT_ERROR,
    Evaluation,
    Linearization,
    Residuals,
    read_norms,
    value_noise,
)
from .batch import Batch, Weighted
from .dataset import Dataset
from .losses import Loss
from .row_check import checked_values

# The noise of the model, and the errors of its differences, are measured on this many rows.
_PILOT_ROWS = 2048
WITNESS_ROWS = 16


@dataclass(slots=True)
class _Reduced:
    """What remains of some rows: R, Jᵀr, and sums of squares before the loss is applied.

    `columns` has those of the first and perhaps the second derivatives, `values` of the model.
    `sizes` has those of the model and of y after it.
    """

    factor: Array
    gradient: Array
    columns: Array
    values: float
    sizes: Array


def _total(costs: list[float]) -> float:
    return sum(costs)


def _merge(parts: list[_Reduced]) -> _Reduced:
    return _Reduced(
        triangle(np.concatenate([part.factor for part in parts])),
        np.sum([part.gradient for part in parts], axis=0),
        np.sum([part.columns for part in parts], axis=0),
        sum(part.values for part in parts),
        np.sum([part.sizes for part in parts], axis=0),
    )


@dataclass(frozen=True, slots=True)
class _Pass:
    """All that a worker needs for one pass over its blocks. With no stencil, J is exact."""

    model: Model
    loss: Loss
    witnesses: Array
    x: Array
    stencil: Stencil | None = None
    movable: Sequence[int] = ()

    def cost(self, block: Batch) -> float:
        weighted = Weighted(self.model, block)
        values = weighted.weigh(checked_values(self.model, block.X, self.x, self.witnesses))
        return float(self.loss.cost(values - weighted.target))

    def reduce(self, block: Batch) -> _Reduced:
        weighted = Weighted(self.model, block)
        values = weighted.values(self.x).copy()
        if self.stencil is None:
            derivatives = dense(weighted.jacobian(self.x)).T[None]
        else:
            derivatives = np.zeros((1 + (self.stencil.far is not None), len(self.x), len(values)))
            fill_columns(weighted.values, self.x, values, self.stencil, self.movable, derivatives)
        transposed, residuals = derivatives[0], values - weighted.target
        seen = values, weighted.target
        if self.loss.is_robust:
            residuals, slopes = self.loss.transform(residuals)
            transposed, seen = transposed * slopes, (values * slopes, weighted.target * slopes)
        sizes = np.array([vector.dot(vector) for vector in seen])
        squares = np.vecdot(derivatives, derivatives)
        return _Reduced(
            triangle(transposed.T), transposed @ residuals, squares, norm(values) ** 2, sizes
        )


class BlockedResiduals:
    """The solver's `Objective`, for a model whose rows are independent.

    Every evaluation of the cost checks that they are, and raises `RowsInteractError` if not.
    """

    def __init__(
        self, model: Model, data: Dataset, loss: Loss, bounds: tuple[Array, Array]
    ) -> None:
        self._data, self._target_size = data, data.totals.size
        self._pass = _Pass(model, loss, data.sample(WITNESS_ROWS).X, bounds[0])
        sample = Weighted(model, data.sample(_PILOT_ROWS))
        exact = None if model.jacobian is None else sample.jacobian
        self._pilot = Residuals(sample.values, exact, bounds, target=sample.target)
        self.differences = Differences(*bounds)
        self.linear, self.differenced = model.is_linear and not loss.is_robust, exact is None
        self.n_values = self.n_jacobians = 0

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""
        self.n_values += 1
        return Evaluation(x, self._data.fold(replace(self._pass, x=x).cost, _total))

    def linearize(self, point: Evaluation, nearby: Linearization | None = None) -> Linearization:
        """Return the first derivatives."""
        self.n_jacobians += 1
        x, errors = point.x, np.array(EXACT_ERROR)
        found = (
            None if self.differenced else self._data.fold(replace(self._pass, x=x).reduce, _merge)
        )
        if found is None or not all_finite(found.gradient):
            found = self._difference(x)
            errors = np.array(self.differences.errors)
        norms = row_norms(found.factor.T)
        (size, target_size), leverage = np.sqrt(found.sizes).tolist(), float(norms.dot(np.abs(x)))
        noise = value_noise(size, target_size, leverage, self.differences.noise)
        size = max(size, target_size) or leverage
        return Linearization(found.factor, found.gradient, norms, norms * errors, size, noise)

    def _size(self, value_size: float, leverage: float) -> float:
        return value_size or self._target_size or leverage

    def _difference(self, x: Array) -> _Reduced:
        differences, passes = self.differences, []

        def measure(_: Sequence[int]) -> Reading:
            # R needs all columns, not just those whose steps changed.
            work = replace(
                self._pass, x=x, stencil=differences.stencil, movable=differences.movable
            )
            passes.append(found := self._data.fold(work.reduce, _merge))
            return read_norms(
                np.sqrt(found.columns), np.abs(x), math.sqrt(found.values), self._size
            )

        differences.differentiate(x, measure)
        return passes[-1]

    def _on_pilot(self, x: Array) -> tuple[Evaluation, Linearization]:
        point = self._pilot.evaluate(x)
        return point, self._pilot.linearize(point)

    def discrepancy(self, point: Evaluation, local: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""
        if not self.differenced or self.differences.central:
            return 0.0
        return self._pilot.discrepancy(*self._on_pilot(point.x))

    def refine(self, point: Evaluation, local: Linearization, jump: float | None) -> bool:
        """Sharpen J, after measuring the noise unless `jump` is None."""
        changed = False
        if jump is not None:
            self._pilot.refine(*self._on_pilot(point.x), 0.0)
            noise = max(self._pilot.differences.noise * local.size, jump)
            changed = self.differences.learn_noise(noise, local.size, local.noise)
        return (self.differenced and self.differences.go_central()) or changed
