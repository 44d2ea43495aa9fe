"""A model whose value is the root of an equation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._common.linalg import EPS, Array
from ..._formula import LabelledFormula, Node, parse_comparisons, split_labels
from ..._formula.expression import has_derivatives
from .._model import Model, WrongShapeError
from .._plans import Context, Plan, TermPlan
from .._terms import Term
from .reading import as_tree, labels_in, parameters_and_columns
from .system import Table, without_constants

# Roots are bracketed at these shares of a finite range, or these distances along an infinite one.
_SHARES = np.array([0, 1e-12, 1e-6, *np.linspace(0, 1, 9)[1:-1], 1 - 1e-6, 1 - 1e-12, 1])
_DISTANCES = np.append(0.0, np.logspace(-20, 20, 81))
_MOST_STEPS = 200


class Implicit(Term):
    """The root of an equation, at each row. Where there is none, the model is undefined.

    Parameters
    ----------
    equation : str
        Such as ``"B == Bmax*(L - B)/(Kd + L - B)"``, in columns of X and parameters.
    solve_for : str
        The name whose value is predicted.
    between : (low, high), optional
        Where the root lies. Each end is a number, a formula or None. It is needed where there are
        several roots.
    """

    _is_copied_by_output = _keeps_one_column = False

    def __init__(self, equation: str, solve_for: str, between: Any = None) -> None:
        self.equation = equation
        self.solve_for = solve_for
        self.between = between

    def _ends(self) -> Sequence[Any]:
        ends = (None, None) if self.between is None else self.between
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError(f"Implicit's between must be a pair (low, high); got {ends!r:.60}.")
        return [None if end in (np.inf, -np.inf) else end for end in ends]

    def _trees(self) -> tuple[Node, list[Node | None]]:
        if not isinstance(self.equation, str):
            raise TypeError(f"Implicit's equation must be text; got {self.equation!r:.60}.")
        found = parse_comparisons(split_labels(self.equation).text, "Implicit's equation")
        if len(found) != 1 or found[0].relation != "==":
            raise ValueError("Implicit's equation must have one ==, as in 'y == a*exp(-y*x)'.")
        ends = [None if end is None else as_tree(end, "Implicit's between") for end in self._ends()]
        if self.solve_for not in found[0].difference.names:
            raise ValueError(f"Implicit's solve_for={self.solve_for!r:.60} is not in its equation.")
        if any(end and self.solve_for in end.names for end in ends):
            raise ValueError(f"Implicit's between cannot use {self.solve_for!r}, which it limits.")
        return found[0].difference, ends

    def _labels(self) -> LabelledFormula:
        return labels_in([self.equation, *self._ends()])

    def _names(self, context: Context) -> tuple[list[str], dict[str, int]]:
        equation, ends = self._trees()
        if context.is_alone and np.prod(context.outputs) > 1:
            raise ValueError(
                "y has several columns, but Implicit gives one. Use Cases for several."
            )
        return parameters_and_columns([equation, *filter(None, ends)], [self.solve_for], context)

    def _features(self, context: Context) -> Sequence[int | str]:
        columns = sorted(set(self._names(context)[1].values()))
        names = context.layout.names
        return [names[j] for j in columns] if names else columns

    def _plan(self, context: Context, rows: Callable[[], Array]) -> TermPlan:
        parameters, data = self._names(context)
        if context.is_alone and not (parameters and data):
            raise ValueError(
                f"Implicit's equation needs a parameter and a column of X, but has {parameters} "
                f"and {list(data)}. Spell the columns as X does; a lone unnamed one is x."
            )
        columns = sorted(set(data.values()))
        return {"names": parameters, "data": {name: columns.index(j) for name, j in data.items()}}

    def _model(self, plan: TermPlan, whole: Plan) -> Model:
        roots = _Roots(*self._trees(), self.solve_for, plan)
        return Model(plan["names"], roots.values, roots.jacobian if roots.is_exact else None)


class _Roots:
    def __init__(self, equation: Node, ends: list[Node | None], root: str, plan: TermPlan) -> None:
        given = [*plan["names"], *plan["data"]]
        self._places = list(plan["data"].values())
        equation = without_constants(equation, {root, *given})
        self._equation = Table([equation], [root, *given], 1 + len(plan["names"]))
        self._along_root = Table([equation], [root, *given], 1)
        self._ends = [
            None if end is None else Table([without_constants(end, {*given})], given, 0)
            for end in ends
        ]
        self.is_exact = has_derivatives(equation, {root, *plan["names"]})
        self._root, self._has_worked = root, False

    def _given(self, X: Array, theta: Array) -> list[Array]:
        return [*(np.broadcast_to(v, len(X)) for v in theta), *(X[:, j] for j in self._places)]

    def _grid(self, given: list[Array], n: int) -> Array:
        """Return rising points for each row, in a column of its own."""
        low, high = (None if end is None else end.values(given, (n,)) for end in self._ends)
        if low is not None and high is not None:
            return np.where(
                low <= high, low * (1 - _SHARES[:, None]) + high * _SHARES[:, None], np.nan
            )
        out = _DISTANCES[:, None].repeat(n, axis=1)
        if low is None and high is None:
            return np.concatenate([-out[:0:-1], out])
        return -out[::-1] + np.asarray(high) if low is None else low + out

    def values(self, X: Array, theta: Array) -> Array:
        given = self._given(X, theta)
        grid = self._grid(given, len(X))
        gaps = self._equation.values([grid, *given], grid.shape)[0]
        cells, rows = np.nonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) < 0)
        ends, first = (grid[cells, rows], grid[cells + 1, rows]), gaps[cells, rows]
        roots, left = self._narrowed(*ends, np.sign(first), [each[rows] for each in given])
        around = np.nan_to_num(np.abs([first, gaps[cells + 1, rows]]), posinf=0.0).max(axis=0)
        is_root = np.abs(left) <= 1e-3 * around  # and not a pole or a jump
        exact = np.nonzero(gaps == 0)
        rows, roots = np.append(rows[is_root], exact[1]), np.append(roots[is_root], grid[exact])
        least, most = np.full((2, len(X)), np.nan)
        np.fmin.at(least, rows, roots)
        np.fmax.at(most, rows, roots)
        are_several = most - least > 1e-9 * np.abs(most)
        if are_several.any() and not self._has_worked:
            i = int(np.argmax(are_several))
            raise WrongShapeError(
                f"Implicit's equation has several roots in {self._root!r}, such as {least[i]:g} "
                f"and {most[i]:g}. Give between=(low, high) around the one that you mean."
            )
        self._has_worked |= not np.isnan(least).any()
        return np.where(are_several, np.nan, least)

    def _narrowed(
        self, low: Array, high: Array, side: Array, given: list[Array]
    ) -> tuple[Array, Array]:
        """Return the points where the sign changes, and the equation's value there.

        Newton's steps are taken where they stay in the bracket and shrink, and else bisections.
        """
        x, last = (low + high) / 2, np.abs(high - low)
        for _ in range(_MOST_STEPS):
            gap = self._equation.values([x, *given], x.shape)[0]
            low, high = np.where(gap * side > 0, x, low), np.where(gap * side > 0, high, x)
            step = (
                gap / self._along_root.slopes([x, *given], x.shape)[0, 0] if self.is_exact else last
            )
            is_done = (np.minimum(np.abs(step), high - low) <= 4 * EPS * np.abs(x)) | ~(
                np.abs(gap) > 0
            )
            if is_done.all():
                break
            is_good = (low < x - step) & (x - step < high) & (np.abs(step) < last / 2)
            new = np.where(is_done, x, np.where(is_good, x - step, (low + high) / 2))
            x, last = new, np.abs(new - x)
        return x, gap

    def jacobian(self, X: Array, theta: Array) -> Array:
        inputs = [self.values(X, theta), *self._given(X, theta)]
        slopes = self._equation.slopes(inputs, (len(X),))[0]
        return (-slopes[1:] / slopes[0]).T
