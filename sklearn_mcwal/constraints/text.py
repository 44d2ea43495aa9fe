"""A comparison in a constraint string becomes one row: left minus right."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._common.linalg import DENSE_LIMIT, Array, Matrix, all_finite
from .._common.names import parameter_index
from .._formula import Comparison, Expression, Node, compile_expression, free_names
from .._formula.tree import apply
from ..solver import Rows
from .condition import Condition


class OfParameters:
    """An expression in some of the parameters, as a function of them all."""

    def __init__(self, tree: Node, names: Sequence[str], argument: str) -> None:
        free = free_names(tree)
        used = tuple(name for name in tree.names if name in free or name in names)
        self.index = np.array([parameter_index(name, names, argument) for name in used], dtype=int)
        self.expression: Expression = compile_expression(tree, used)
        self._n = len(names)

    def value(self, theta: Array) -> float:
        """Return the value."""
        return self.expression.value(theta[self.index])

    def gradient(self, theta: Array) -> Matrix:
        """Return the gradient as a matrix of one row."""
        row = np.zeros((1, self._n))
        row[0, self.index] = self.expression.gradient(theta[self.index])
        return row if self._n <= DENSE_LIMIT else sparse.csr_array(row)


class TextCondition(Condition):
    """One comparison. If it is linear in the parameters, it is a linear row."""

    def __init__(self, comparison: Comparison, names: Sequence[str], label: str) -> None:
        argument = f"{label} ({comparison.text!r})"
        self._relation = comparison.relation
        self._left, self._right = (
            OfParameters(side, names, argument) for side in (comparison.left, comparison.right)
        )
        # A constant side becomes the limit, so that the row keeps the size of its terms.
        zeros = np.zeros(len(names))
        if not len(self._right.index):
            row, limit = self._left, self._right.value(zeros)
        elif not len(self._left.index):
            row = OfParameters(_negated(comparison.right), names, argument)
            limit = -self._left.value(zeros)
        else:
            row, limit = OfParameters(comparison.difference, names, argument), 0.0
        self.row = row
        if not len(row.index):
            raise ValueError(f"{argument} names no parameter.")
        linear = len(row.expression.linear) == len(row.index)
        limit -= row.value(zeros) if linear else 0.0
        matrix = row.gradient(zeros) if linear else None
        is_open = limit == {"<=": np.inf, ">=": -np.inf}.get(self._relation)
        if not all_finite(
            np.array([0.0 if is_open else limit, 0.0 if matrix is None else matrix.sum()])
        ):
            raise ValueError(f"{argument} is not finite for any value of the parameters.")
        lower, upper = np.array(_limits(self._relation, limit))[:, None]
        self.rows = Rows(comparison.text, lower, upper, matrix, names=[comparison.text])
        if not linear:
            self.rows.fun, self.rows.jac = row.value, row.gradient if row.expression.exact else None

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        """Return the value of the side with parameters, and the other side as its limit."""
        left, right = float(self._left.value(theta)), float(self._right.value(theta))
        if len(self._left.index):
            return [(left, *_limits(self._relation, right))]
        return [(right, *_limits({"<=": ">=", ">=": "<="}.get(self._relation, "=="), left))]


def _limits(relation: str, limit: float) -> tuple[float, float]:
    return -np.inf if relation == "<=" else limit, np.inf if relation == ">=" else limit


@lru_cache(maxsize=1024)
def _negated(tree: Node) -> Node:
    return apply("negative", tree)
