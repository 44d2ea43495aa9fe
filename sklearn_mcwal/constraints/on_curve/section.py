"""The model along one feature, and rows that are weighted sums of its values there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._common.linalg import (
    EPS,
    Array,
    Limits,
    Matrix,
    all_finite,
    dense,
    irregular_signs,
    is_dense,
)
from ..._data.batch import sample_rows
from ...models._model import Model
from ...solver import Rows, UndefinedStartError
from .band import Band

# A shape is checked in full at so many values of the other features, and screened at the rest, up
# to so many entries in all.
MOST_CONTEXTS, _MOST_SPARE_ENTRIES = 500, 200_000
_MOST_PLACES = 2000
# A term that jumps, as at a step, is not mistaken for rounding unless it is this small.
_TINY_TERM = 1e-9


@dataclass(frozen=True, slots=True)
class Section:
    """The curve along one of the model's columns.

    `contexts` are rows of X that give the other columns their values. `places` are the sorted
    training values of this column. `level` is the spread of each output of y. `spare` holds
    further contexts, which are only screened, and `rest` all the rows, if those are a sample.
    """

    model: Model
    column: int
    contexts: Array
    places: Array
    level: Array
    bounds: Limits
    spare: Array
    rest: Matrix

    @classmethod
    def of(
        cls, model: Model, column: int, X: Matrix, y: Array, bounds: Limits, of_slopes: bool = False
    ) -> "Section":
        """Take the section from training rows, which include the extremes of each column.

        If only slopes matter, one context serves for a column that enters additively.
        """
        places = np.unique(dense(X[:, [column]]))
        places = places[sample_rows(places[:, None], _MOST_PLACES)]
        most = max(_MOST_SPARE_ENTRIES // X.shape[1], MOST_CONTEXTS)
        if X.shape[1] == 1 or (of_slopes and column in model.structure.additive):
            X = X[:1]
        spare = np.array(dense(X[sample_rows(X, most)]))
        spare[:, column] = 0.0
        spare = np.unique(spare, axis=0) if len(spare) > 1 else spare
        contexts = spare[sample_rows(spare, MOST_CONTEXTS)]
        outputs = y.reshape(len(y), -1)
        level = np.ptp(outputs, axis=0)
        level = np.where(level > 0, level, np.abs(outputs[0]) + (outputs[0] == 0))
        return cls(
            model, column, contexts, places, level, bounds, spare, X if X.shape[0] > most else X[:0]
        )

    def at(self, row: Array) -> "Section":
        """Return the section through one row of X."""
        return replace(self, contexts=row[None], spare=row[None], rest=row[None])

    @property
    def origin(self) -> Array:
        """The point of the bounds that is nearest to θ = 0."""
        return np.minimum(np.maximum(self.bounds[0], 0.0), self.bounds[1])

    def points_near(self, theta: Array) -> Iterator[Array]:
        """Yield θ, and two points that differ from it in every parameter that is free."""
        yield theta
        for sign in (0.3, -0.3):
            lengths = np.where(theta == 0, self.level.max(), theta)
            yield np.clip(theta + sign * lengths * irregular_signs(len(theta)), *self.bounds)

    @property
    def span(self) -> float:
        """The length of the training range, and never 0."""
        return float(self.places[-1] - self.places[0]) or abs(float(self.places[0])) or 1.0

    @property
    def knots(self) -> Array:
        """The points where the curve's pieces meet."""
        return self.model.structure.knots.get(self.column, np.zeros(0))

    def points(self, x: Array, contexts: list[int]) -> Array:
        """Return rows of X: every x in the first context, then in the second, and so on."""
        points = self.contexts[contexts].repeat(len(x), axis=0)
        points.reshape(len(contexts), len(x), -1)[:, :, self.column] = x
        return points

    def values(self, x: Array, contexts: list[int], theta: Array) -> Array:
        """Return the curve, indexed by context, x and output."""
        order: slice | Array = slice(None)
        if not self.model.row_wise:  # a function may need x to rise, as an ODE solver does
            x, order = np.unique(x, return_inverse=True)
        values = self.model.values(self.points(x, contexts), theta)
        return np.array(values).reshape(len(contexts), len(x), -1)[:, order]

    def rows(self, label: str, points: Array, weights: Band, limits: Limits, theta: Array) -> Rows:
        """Return the rows that are these sums of the model's values at the points.

        The limits have a value for each output. `theta` shows how large the rounding errors are.
        """
        model, rows = self.model, blank_rows(label, limits, weights.n_sums)
        at = self.origin if self.is_linear else theta
        values = model.values(points, at).ravel()
        self._check_defined(label, points, values)
        if self.is_linear:
            rows.matrix = weights.gradients(self._design(points))
            offset = weights.sums(values) - rows.matrix @ at
            rows.lower, rows.upper = rows.lower - offset, rows.upper - offset
            return rows
        rows.rounding = weights.rounding(values)
        rows.fun = lambda theta: weights.sums(model.values(points, theta).ravel())
        if (jacobian := model.jacobian) is not None:
            rows.jac = lambda theta: weights.gradients(jacobian(points, theta))
        return rows

    @property
    def is_linear(self) -> bool:
        """Whether the rows are linear constraints."""
        return self.model.is_linear and self.model.jacobian is not None

    def _design(self, points: Array) -> Matrix:
        """Return a linear model's terms. One that x's own rounding exceeds, like sin π, is zero."""
        assert self.model.jacobian is not None
        design = self.model.jacobian(points, self.origin)
        if not is_dense(design) or self.model.structure.knots:
            return design
        nudged = points.copy()
        nudged[:, self.column] *= 1 + 4 * EPS
        rounding = np.abs(self.model.jacobian(nudged, self.origin) - design)
        return np.where(
            np.abs(design) < np.minimum(rounding, _TINY_TERM * np.abs(design).max(axis=0)),
            0.0,
            design,
        )

    def _check_defined(self, label: str, points: Array, values: Array) -> None:
        if not all_finite(values):
            first = int(np.argmin(np.isfinite(values))) // self.model.n_outputs
            raise UndefinedStartError(
                f"{label} needs the model at x = {points[first, self.column]:g}, where it is "
                "undefined (NaN or inf)"
            )


def blank_rows(label: str, limits: Limits, count: int) -> Rows:
    """Return so many rows for each output, with its limits, and no function yet."""
    lower, upper = (limit[None].repeat(count, axis=0).ravel() for limit in limits)
    return Rows(label, lower, upper, names=[label] * len(lower))
