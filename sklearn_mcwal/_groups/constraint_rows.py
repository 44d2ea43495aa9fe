"""A constraint on the parameters of one group, evaluated for many groups at once."""

import math
from collections.abc import Callable

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import EPS, Array, Limits, dense, irregular_signs
from .._formula import Expression
from ..constraints.condition import Condition
from ..constraints.text import TextCondition
from .evaluation import stepped_both_ways, with_row

# A parameter near zero is differenced as if it had this share of its size in the other groups.
_LEAST_LENGTH = 1e-6


class RowsInGroups:
    """θ has a column for each group. Results have the groups first, then the rows."""

    def __init__(self, condition: Condition, example: Array) -> None:
        rows = condition.rows
        self.rows = rows if rows.names is not None else rows.sized(len(rows.values(example)))
        self.names = self.rows.names or []
        self._text = condition if isinstance(condition, TextCondition) else None

    def values(self, theta: Array) -> Array:
        """Return the rows' values."""
        if self.rows.fun is None:
            return (self.rows.matrix @ theta).T
        if self._text is not None:
            return self.rows.fun(theta)[:, None]
        return np.array([self.rows.values(own) for own in theta.T])

    def jacobian(self, theta: Array, bounds: Limits) -> Array:
        """Return their derivatives, with the parameters last."""
        rows, (p, n_groups) = self.rows, theta.shape
        shape = (n_groups, len(self.names), p)
        if rows.fun is None:
            return np.broadcast_to(dense(rows.matrix), shape)
        if self._text is not None:
            found, index = np.zeros(shape), self._text.row.index
            limits = bounds[0][index], bounds[1][index]
            found[:, 0, index] = text_slopes(self._text.row.expression, theta[index], limits).T
            return found
        if rows.jac is not None:
            return np.reshape([dense(rows.jac(own.copy())) for own in theta.T], shape)
        return _central_differences(self.values, theta, bounds).transpose(1, 2, 0)

    def used(self, example: Array, bounds: Limits) -> Array:
        """Return a mask of the parameters that each row uses, or does near the example."""
        if self._text is not None:
            return np.isin(np.arange(len(example)), self._text.row.index)[None]
        if self.rows.fun is None:
            return dense(self.rows.matrix) != 0
        shifts = irregular_signs(8 * len(example)).reshape(len(example), 8)
        limits = bounds[0][:, None], bounds[1][:, None]
        around = np.clip(example[:, None] * (1 + shifts / 2) + 1e-3 * shifts, *limits)
        try:
            used = (self.jacobian(around, limits) != 0).any(axis=0) | (bounds[0] == bounds[1])
        except DOMAIN_ERRORS:
            used = np.zeros((len(self.names), len(example)), dtype=bool)
        return used | ~used.any(axis=1, keepdims=True)


def text_slopes(
    expression: Expression, theta: Array, bounds: Limits, steps: Array | None = None
) -> Array:
    """Return an expression's derivative in each row of θ, for each column."""
    exact = np.full(theta.shape, np.nan)
    for row, slope in zip(exact, expression.gradient(theta) if expression.exact else ()):
        row[:] = slope
    if math.isfinite(exact.sum()):
        return exact
    found = _central_differences(expression.value, theta, bounds, steps)
    return np.where(np.isfinite(exact), exact, found)


def _central_differences(
    function: Callable[[Array], Array], theta: Array, bounds: Limits, steps: Array | None = None
) -> Array:
    """Return the derivatives of a function whose values have the groups first."""
    if steps is None:
        sizes = np.abs(theta)
        lengths = np.maximum(sizes, _LEAST_LENGTH * sizes.mean(axis=1, keepdims=True))
        steps = np.cbrt(EPS) * np.where(lengths > 0, lengths, 1.0)
    ahead, behind = stepped_both_ways(theta, steps, bounds)
    changes = (
        function(with_row(theta, j, ahead)) - function(with_row(theta, j, behind))
        for j in range(len(theta))
    )
    widths = np.where(ahead > behind, ahead - behind, np.inf)
    return np.array([(change.T / width).T for change, width in zip(changes, widths)])
