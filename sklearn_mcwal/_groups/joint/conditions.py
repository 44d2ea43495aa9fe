"""Constraints on one group, or across groups, as conditions on the long vector θ."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._common.linalg import DENSE_LIMIT, EPS, Array, Limits, Matrix, dense, join, scale_rows
from ..._formula import parse_comparisons, split_references
from ..._residuals.row_independence import check_is_a_curve
from ...constraints.condition import Condition, Review
from ...constraints.shapes import Shape
from ...constraints.text import TextCondition
from ...solver import Rows, central_jacobian, labelled, read_rows
from ..constraint_rows import RowsInGroups
from ..posing import PosedGroups
from ..rows import GroupedRows
from ..spread import selector_of
from .long_model import MOST_DIFFERENCED


class _Rows(Condition):
    """A constraint whose variable j, in each copy, is a row of selectors[j] times θ."""

    def __init__(
        self,
        own: RowsInGroups,
        chosen: Array,
        selectors: list[Matrix],
        bounds: Limits,
        names: list[str],
    ) -> None:
        self._own, self._chosen, self._selectors = own, chosen, selectors
        self._bounds = self._variables(bounds[0]), self._variables(bounds[1])
        n_copies, rows = selectors[0].shape[0], own.rows
        lower, upper = (np.repeat(side[chosen], n_copies) for side in (rows.lower, rows.upper))
        if rows.fun is None:
            matrix = self._jacobian(np.zeros(len(bounds[0])))
            self.rows = Rows(rows.label, lower, upper, matrix, names=names)
        else:
            self.rows = Rows(rows.label, lower, upper, None, self._values, self._jacobian, names)

    def _variables(self, theta: Array) -> Array:
        return np.array([selector @ theta for selector in self._selectors])

    def _values(self, theta: Array) -> Array:
        return self._own.values(self._variables(theta))[:, self._chosen].T.ravel()

    def _jacobian(self, theta: Array) -> Matrix:
        slopes = self._own.jacobian(self._variables(theta), self._bounds)[:, self._chosen]
        copies = np.tile(np.arange(len(slopes)), len(self._chosen))
        total = sum(
            scale_rows(selector[copies], slopes[:, :, j].T.ravel())
            for j, selector in enumerate(self._selectors)
        )
        return _fitting_form(total)


class _OnGroupCurve(Condition):
    """A constraint on one group's curve; `index` has that group's positions in θ."""

    on_curve = True

    def __init__(self, inner: Condition, index: Array, label: str, bounds: Limits) -> None:
        self._inner, self._index, self._label, self._bounds = inner, index, label, bounds

    def begin(self, theta: Array) -> Condition:
        begun = self._inner.begin(theta[self._index])
        lifted = _OnGroupCurve(begun, self._index, self._label, self._bounds)
        lifted._lift()
        return lifted

    def _lift(self) -> None:
        rows, index, n = self._inner.rows, self._index, len(self._bounds[0])
        selector, limits = selector_of(index, n), (self._bounds[0][index], self._bounds[1][index])
        names = [f"{name} [{self._label}]" for name in rows.names or ()]

        def widened(matrix: Matrix) -> Matrix:
            return _fitting_form(sparse.csr_array(matrix) @ selector)

        def jacobian(theta: Array) -> Matrix:
            own = theta[index]
            if rows.jac is not None:
                return widened(rows.jac(own))
            steps = np.cbrt(EPS) * np.where(own == 0, 1.0, np.abs(own))
            return widened(central_jacobian(rows.values, own, steps, limits))

        if rows.fun is None:
            self.rows = replace(rows, matrix=widened(rows.matrix), names=names)
        else:
            jac = None if rows.jac is None and n <= MOST_DIFFERENCED else jacobian
            self.rows = replace(rows, fun=lambda t: rows.values(t[index]), jac=jac, names=names)

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        review = self._inner.review(theta[self._index], aim, noise)
        self._lift()
        return replace(review, remark=f"{review.remark} in group {self._label}")

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        return [(math.nan,) * 3] * len(set(rows.names or ()))  # a summary by group counts them


def _fitting_form(matrix: Matrix) -> Matrix:
    return dense(matrix) if matrix.shape[1] <= DENSE_LIMIT else sparse.csr_array(matrix)


def joint_conditions(posed: PosedGroups, rows: GroupedRows, theta: Array) -> list[Condition]:
    """Return the conditions in the order given. θ is any point where they are defined."""
    conditions: list[Condition] = []
    for label, constraint in labelled(posed.constraints):
        if isinstance(constraint, Shape):
            conditions += _on_curves(posed, rows, constraint, theta)
        elif isinstance(constraint, str):
            conditions += _from_text(posed, constraint, label, theta)
        else:
            own = Condition(read_rows(constraint, label, len(posed.spread.model_names)))
            conditions += _in_each_group(posed, own, theta, [])
    return conditions


def _on_curves(
    posed: PosedGroups, rows: GroupedRows, shape: Shape, theta: Array
) -> Iterator[Condition]:
    job, bounds, spread = posed.job, posed.parameters.bounds, posed.spread
    job = replace(job, arguments=replace(job.arguments, constraints=shape))
    check_is_a_curve(job.model, rows.group(0).X, theta[spread.index[:, 0]])
    for g, index in enumerate(spread.index.T):
        if len((batch := rows.group(g)).counted()):
            for inner in job.problem(batch, (bounds[0][index], bounds[1][index])).conditions:
                yield _OnGroupCurve(inner, index, spread.group_names[g], bounds)


def _from_text(posed: PosedGroups, text: str, label: str, theta: Array) -> Iterator[Condition]:
    plain, references = split_references(text)
    extras = posed.spread.reference_rows(references, label)
    for comparison in parse_comparisons(plain, label):
        shown = comparison.text
        for name in references:
            shown = shown.replace(f"`{name}`", name)
        names = [*posed.spread.model_names, *references]
        own = TextCondition(replace(comparison, text=shown), names, label)
        yield from _in_each_group(posed, own, theta, extras)


def _in_each_group(
    posed: PosedGroups, condition: Condition, theta: Array, extras: list[Matrix]
) -> Iterator[Condition]:
    """Yield a copy of each row for every distinct setting of the parameters that it uses."""
    spread, bounds = posed.spread, posed.parameters.bounds
    first, p = spread.index[:, 0], len(spread.index)
    example = join([theta[first], *(extra @ theta for extra in extras)])
    own = RowsInGroups(condition, example)
    keys = [
        frozenset(key for j in np.flatnonzero(used[:p]) for key in spread.keys[j])
        for used in own.used(example, (bounds[0][first], bounds[1][first]))
    ]
    for kind in dict.fromkeys(keys):
        chosen = np.flatnonzero([each == kind for each in keys])
        groups, labels = spread.distinct_groups(kind)
        selectors = spread.selectors(groups, extras)
        names = [own.names[i] for i in chosen]
        if labels is not None:
            names = [f"{name} [{label}]" for name in names for label in labels]
        yield _Rows(own, chosen, selectors, bounds, names)
