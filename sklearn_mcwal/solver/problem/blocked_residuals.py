"""The sum of squares over many rows. Each block is reduced to a triangle, and J is never held."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from ..._common.linalg import (
    Array,
    Limits,
    all_finite,
    dense,
    norm,
    safe_row_norms,
    triangle,
)
from ..derivatives.differences import ColumnNorms, Differences, column_norms
from ..derivatives.stencil import Stencil, fill_columns
from .objective import EXACT_ERROR, Block, Evaluation, Linearization, Transform, value_noise
from .residuals import Residuals

_T = TypeVar("_T")


class Part(Protocol):
    """Some of the rows."""

    def cost(self, x: Array, /) -> float:
        """Return their cost, or raise an error if it depends on how the rows were split."""

    def near(self, x: Array, /) -> Block:
        """Return residuals whose sum of squares, once transformed, has the cost's gradient at x."""


class Fold(Protocol):
    """Applies a function to every block, wherever that is stored, and merges the results."""

    def __call__(self, function: Callable[[Part], _T], merge: Callable[[list[_T]], _T]) -> _T:
        """Return the merged result."""


@dataclass(slots=True)
class _Reduced:
    """What remains of some rows: R, Jᵀr, and sums of squares.

    Before the loss is applied, `columns` sums the first and perhaps the second derivatives, and
    `values` the model's values. After it, `sizes` sums the model's values and y.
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

    transform: Transform | None
    x: Array
    stencil: Stencil | None = None
    movable: Sequence[int] = ()

    def cost(self, part: Part) -> float:
        return part.cost(self.x)

    def reduce(self, part: Part) -> _Reduced:
        block = part.near(self.x)
        values = block.values(self.x).copy()
        if self.stencil is None:
            derivatives = dense(block.jacobian(self.x)).T[None]
        else:
            derivatives = np.zeros((1 + (self.stencil.far is not None), len(self.x), len(values)))
            fill_columns(block.values, self.x, values, self.stencil, self.movable, derivatives)
        transposed, residuals = derivatives[0], values - block.target
        seen = values, block.target
        if self.transform is not None:
            residuals, slopes = self.transform(residuals)
            transposed, seen = transposed * slopes, (values * slopes, block.target * slopes)
        sizes = np.array([vector.dot(vector) for vector in seen])
        squares = np.vecdot(derivatives, derivatives)
        return _Reduced(
            triangle(transposed.T), transposed @ residuals, squares, norm(values) ** 2, sizes
        )


class BlockedResiduals:
    """The `Objective` for rows in blocks.

    `pilot` holds a sample of the rows, on which the noise and the errors of differences are
    measured. `target_size` is the norm of all the targets.
    """

    def __init__(
        self,
        fold: Fold,
        pilot: Residuals,
        bounds: Limits,
        *,
        target_size: float,
        transform: Transform | None,
    ) -> None:
        self._fold, self._pilot, self._target_size = fold, pilot, target_size
        self._pass = _Pass(transform, bounds[0])
        self.differences = Differences(*bounds)
        self.linear, self.differenced = pilot.linear and transform is None, pilot.differenced
        self.n_values = self.n_jacobians = 0

    def evaluate(self, x: Array) -> Evaluation:
        """Return the cost at x."""
        self.n_values += 1
        return Evaluation(x, self._fold(replace(self._pass, x=x).cost, _total))

    def linearize(
        self, evaluation: Evaluation, nearby: Linearization | None = None
    ) -> Linearization:
        """Return the first derivatives."""
        self.n_jacobians += 1
        x, errors = evaluation.x, np.array(EXACT_ERROR)
        found = None if self.differenced else self._fold(replace(self._pass, x=x).reduce, _merge)
        if found is None or not all_finite(found.gradient):
            found = self._difference(x)
            errors = np.array(self.differences.errors)
        norms = safe_row_norms(found.factor.T)
        size, target_size = np.sqrt(found.sizes).tolist()
        term_size = float(norms.dot(np.abs(x)))
        noise = value_noise(size, target_size, term_size, self.differences.noise)
        size = max(size, target_size) or term_size
        return Linearization(found.factor, found.gradient, norms, norms * errors, size, noise)

    def _size(self, value_size: float, term_size: float) -> float:
        return value_size or self._target_size or term_size

    def _difference(self, x: Array) -> _Reduced:
        differences, passes = self.differences, []

        def measure(_: Sequence[int]) -> ColumnNorms:
            # R needs all columns, not just those whose steps changed.
            work = replace(
                self._pass, x=x, stencil=differences.stencil, movable=differences.movable
            )
            passes.append(found := self._fold(work.reduce, _merge))
            return column_norms(
                np.sqrt(found.columns), np.abs(x), math.sqrt(found.values), self._size
            )

        differences.differentiate(x, measure)
        return passes[-1]

    def _on_pilot(self, x: Array) -> tuple[Evaluation, Linearization]:
        evaluation = self._pilot.evaluate(x)
        return evaluation, self._pilot.linearize(evaluation)

    def observed_error(self, evaluation: Evaluation, linearization: Linearization) -> float:
        """Return the observed relative error of the last Jacobian."""
        if not self.differenced or self.differences.central:
            return 0.0
        return self._pilot.observed_error(*self._on_pilot(evaluation.x))

    def sharpen(
        self, evaluation: Evaluation, linearization: Linearization, with_noise: bool
    ) -> bool:
        """Sharpen J, perhaps after measuring the noise."""
        changed = False
        if with_noise:
            self._pilot.sharpen(*self._on_pilot(evaluation.x), True)
            noise = self._pilot.differences.noise * linearization.size
            changed = self.differences.learn_noise(noise, linearization.size, linearization.noise)
        return (self.differenced and self.differences.use_central()) or changed
