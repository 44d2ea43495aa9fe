"""A formula in the parameters of a fit, which may name labels, sums and means."""

import numpy as np

from .._common.linalg import Array, Limits, Matrix, scale_rows
from .._core.space import ParameterSpace
from .._formula import parse_formula, split_references
from .._groups.constraint_rows import text_slopes
from ..constraints.text import OfParameters


class DerivedFormula:
    """It has one value, or one for each of the `labels` of the parameters that have no brackets."""

    def __init__(self, text: str, space: ParameterSpace) -> None:
        plain, references = split_references(text)
        tree = parse_formula(plain, "derived").tree
        formula = OfParameters(tree, [*space.model_names, *references], "derived")
        used = formula.index.tolist()
        self._expression = formula.expression
        self._space = space
        self._groups, self.labels = space.distinct_groups(j for j in used if j < len(space.keys))
        self._selectors = space.selectors(
            self._groups, space.reference_rows(references, "derived"), used
        )

    def _variables(self, vector: Array) -> Array:
        return np.reshape([each @ vector for each in self._selectors], (-1, len(self._groups)))

    def values(self, theta: Array) -> Array:
        """Return its values."""
        values = np.full(len(self._groups), self._expression.value(self._variables(theta)))
        return values if self.labels else values[0]

    def gradients(self, theta: Array, steps: Array, bounds: Limits) -> Matrix:
        """Return a row for each value. The `steps` serve where it has no derivatives."""
        variables, steps, lower, upper = map(self._variables, (theta, steps, *bounds))
        slopes = text_slopes(self._expression, variables, (lower, upper), steps)
        blank = self._space.selectors(self._groups, [], [0])[0] * 0.0
        return sum(map(scale_rows, self._selectors, slopes), blank)
