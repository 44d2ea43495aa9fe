"""A formula's variable that is a sum of basis functions: a smooth, a line, or labels' effects."""

import numbers
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._common.checks import check_integer, check_positive
from .._common.linalg import DENSE_LIMIT, Array, dense
from .._data.batch import sample_rows
from .._formula import ByLabel, written_test, written_value
from ._model import Derivatives, Penalty
from ._plans import BasisPlan
from ._splines import PeriodicBasis, SplineBasis

# The default number of coefficients, of a smooth and along each side of a surface.
_COEFFICIENTS = {1: 20, 2: 7}
_PLANNING_ROWS = 20_000


def check_smoothing(value: Any, name: str) -> None:
    """Refuse a weight that is neither "auto" nor a number from 0 up."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (0 <= value < np.inf if is_number else isinstance(value, str) and value == "auto"):
        raise ValueError(f"{name} must be 'auto' or a finite number from 0 up; got {value!r:.60}.")


def check_penalized_size(n_parameters: int) -> None:
    """Refuse a penalised problem that is too large for the covariance that its weights need."""
    if n_parameters > DENSE_LIMIT:
        raise ValueError(
            f"A fit with priors, alpha or smoothing may have {DENSE_LIMIT} parameters, and this "
            f"has {n_parameters}. Use fewer knots, columns or labels, or fit the groups "
            "separately. For a column with many labels, use random effects, as in by='store', "
            "random=['intercept']."
        )


def planning_rows(X: Array) -> Array:
    """Return the rows that place knots and centre smooths: all, or a sample with the extremes."""
    return dense(X[sample_rows(X, _PLANNING_ROWS)])


def plan_smooth(
    name: str, X: Array, places: Sequence[int], k: Any = None, smoothing: Any = "auto",
    period: Any = None, knots: Array | None = None, degree: int = 3,
) -> BasisPlan:  # fmt: skip
    """Plan a smooth of these columns of X. Its knots are at quantiles of the distinct values."""
    check_smoothing(smoothing, f"The smoothing of {name}")
    k = _COEFFICIENTS[len(places)] if k is None else k
    check_integer(k, 4, f"The k of {name}", int(DENSE_LIMIT ** (1 / len(places))))
    plan = BasisPlan(name=name, kind="smooth", places=list(places), size=1, knots=[], degree=degree)
    plan["smoothing"] = None if smoothing == "auto" else float(smoothing)
    for x in (np.unique(X[:, j]) for j in places):
        if len(x) < 2:
            raise ValueError(
                f"{name} is a smooth of a column that has one value, as in 1 sample. Leave it out."
            )
        own = np.quantile(x, np.linspace(0, 1, min(k - 2, len(x)))) if knots is None else knots
        plan["knots"].append(own)
        plan["size"] *= len(own) + degree - 1
    if period is not None:
        check_positive(period, f"The period of {name}")
        if len(places) > 1:
            raise ValueError(f"period cannot go with a surface such as {name}. Leave out one.")
        plan["period"], plan["size"] = float(period), k
    plan["means"] = Basis(plan).design(X).mean(axis=0)
    return plan


class Basis:
    """The functions of a plan, on the columns of their term."""

    def __init__(self, plan: BasisPlan) -> None:
        self.plan, self._place, self._kind = plan, plan["places"][0], plan["kind"]
        self._sides: list[Any] = [
            PeriodicBasis(own[0], plan["period"], plan["size"])
            if "period" in plan
            else SplineBasis(own, len(own) + plan["degree"] - 1)
            for own in plan.get("knots", ())
        ]

    def design(self, X: Array) -> Array:
        """Return a column for each function. A label that is new has a row of zeros."""
        if self._kind != "smooth":
            x = X[:, [self._place]]
            return x if self._kind == "line" else 1.0 * (x == np.arange(self.plan["size"]))
        sides = (s.derivative_terms(X[:, j], 0) for s, j in zip(self._sides, self.plan["places"]))
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(X), -1), sides)

    def values(self, X: Array, theta: Array) -> Array:
        """Return their sum, with these coefficients."""
        if self._kind == "effects":
            return np.append(theta, 0.0)[X[:, self._place].astype(int)]
        if len(self._sides) == 1 and isinstance(self._sides[0], SplineBasis):
            return self._sides[0].values(X[:, [self._place]], theta)
        return self.design(X) @ theta

    def written(
        self, columns: list[str], labels: list[list[Any] | None], values: list[ByLabel]
    ) -> str:
        """Return their sum as a formula, from the coefficients and the texts of the columns."""
        x = columns[self._place]
        if self._kind == "line":
            return f"{written_value(values[0])}*{x}"
        if self._kind == "effects":
            return " + ".join(
                f"{written_value(v)}*{written_test(x, label)}"
                for v, label in zip(values, labels[self._place] or ())
            )
        if len(self._sides) > 1:
            raise ValueError(
                f"to_formula has no formula for the surface {self.plan['name']}. Export a table "
                f"of predict."
            )
        return self._sides[0].written(x, values)

    def derivatives(self) -> Derivatives | None:
        """Return those along its lone column of numbers, if it has one."""
        if self._kind == "line":
            return Derivatives(
                lambda x, order: np.full((len(x), 1), 1.0 * (order == 1)), range(1, 3)
            )
        if len(self._sides) != 1:
            return None
        return Derivatives(self._sides[0].derivative_terms, range(1, self.plan["degree"]))

    def penalties(self, first: int, n: int) -> list[Penalty]:
        """Return its roughness along each side and any centring, among n parameters."""
        plan, roots = self.plan, [side.roughness() for side in self._sides]
        if len(roots) == 2:
            one, other = (np.eye(root.shape[1]) for root in roots)
            roots = [np.kron(roots[0], other), np.kron(one, roots[1])]
        weights = [plan.get("smoothing")] * len(roots)
        if plan.get("is_centered"):
            roots, weights = [*roots, plan["means"][None]], [*weights, np.inf]
        block = np.arange(plan["size"] if self._sides else 0)
        return [Penalty(plan["name"], r, w, block).placed(first, n) for r, w in zip(roots, weights)]
