"""All groups as a single problem in the long vector θ, with its constraints in every group."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import DENSE_LIMIT, EPS, Array, Limits, Matrix, dense, join, scale_rows
from .._data.dataset import Dataset
from .._fitting.single_problem import CallCounter, SingleProblem
from .._formula import parse_comparisons, split_references
from .._groups.constraint_rows import RowsInGroups
from .._groups.evaluation import CallingMode, GroupModel, verified_calling_mode
from .._groups.loading import GroupedDataset
from .._groups.long_model import long_model
from .._groups.rows import GroupedRows
from ..constraints.condition import Condition, Review
from ..constraints.shapes import Shape
from ..constraints.text import TextCondition
from ..models._model import Penalty
from ..models._plans import Plan
from ..models._row_independence import check_is_a_curve
from ..models._smooths import check_penalized_size
from ..solver import Rows, central_jacobian, labelled, read_rows
from .problem import Problem, penalties_of
from .space import selector_of

# Up to so many parameters, the solver takes its own differences, which adapt to noise and kinks.
MOST_DIFFERENCED = 40


def independent_fits(
    problem: Problem, data: Dataset, theta: Array, plans: Mapping[int, Plan]
) -> Iterator[tuple[int, Array, SingleProblem]]:
    """Yield each fit that the problem splits into: its number, its positions in θ, and itself.

    `plans` are those of the groups that have their own.
    """
    spec, everything = problem.spec, np.arange(len(theta))
    if not isinstance(data, GroupedDataset):
        yield 0, everything, spec.single(data, problem.parameters.bounds)
    elif not problem.is_separate:
        yield 0, everything, joint_problem(problem, data.rows, theta)
    else:
        for g, index in enumerate(problem.space.index.T):
            if len((batch := data.rows.group(g)).counted()):
                own = replace(spec, plan=plans[g]) if g in plans else spec
                yield g, index, own.single(Dataset(batch), problem.parameters.take(index).bounds)


def joint_problem(
    problem: Problem, rows: GroupedRows, theta: Array, in_batches: bool = True
) -> SingleProblem:
    """Return the problem in the long vector; θ is a point where the model is defined.

    If `in_batches`, an elementwise model is called on all groups at once.
    """
    spec, space, bounds = problem.spec, problem.space, problem.parameters.bounds
    theta, calls = np.clip(theta, *bounds), CallCounter(spec.model.values)
    model = replace(spec.model, values=calls)
    limits = problem.by_group
    is_small = space.size <= MOST_DIFFERENCED
    calling = CallingMode(None, model.jacobian is not None)
    if in_batches:
        calling = verified_calling_mode(model, rows, theta[space.index], limits.bounds)
    if calling.shape is None and not (calling.exact or is_small):
        # Such a model, as from an ODE solver, is often noisy. One group's own fit measures that.
        with suppress(*DOMAIN_ERRORS):
            alone = spec.quiet().best_fit(
                rows.group(0), theta[space.index[:, 0]], limits.take(0).bounds
            )
            calling = calling._replace(noise=max(alone.fit.solution.measured_noise, EPS))
    long = long_model(GroupModel(model, rows, calling), space.index, bounds, space.names)
    long = replace(long, jacobian=None) if model.jacobian is None and is_small else long
    priors = [
        term
        for prior in problem.priors
        for term in prior.terms(_from_text(problem, prior.equality, prior.label, theta))
    ]
    long, data = replace(long, penalties=_in_every_group(problem)), Dataset(rows.batch)
    return SingleProblem(
        long, data, spec.likelihood, joint_conditions(problem, rows, theta), bounds, spec.settings,
        calls, separable_rows=False, penalties=penalties_of(long, priors, data, spec.likelihood),
    )  # fmt: skip


def _in_every_group(problem: Problem) -> list[Penalty]:
    """Return the model's penalties on θ. The copies of a term have one weight."""
    space, found = problem.space, []
    for each in problem.spec.model.penalties:
        check_penalized_size(space.size)
        # A row counts once for each distinct setting of the parameters that it has.
        roots = [
            np.bincount(space.index[:, g], row, space.size)
            for row in each.root
            for g in space.distinct_groups(np.flatnonzero(row))[0]
        ]
        found.append(each._replace(root=np.array(roots), block=np.unique(space.index[each.block])))
    return found


class _Rows(Condition):
    """A constraint whose variable j, in each copy, is a row of selectors[j] times θ."""

    def __init__(
        self,
        own: RowsInGroups,
        chosen: Array,
        selectors: list[Matrix],
        bounds: Limits,
        kinds: dict[str, str],
    ) -> None:
        self.kinds, names = kinds, list(kinds)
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


class PartOfTheta(Condition):
    """A condition on the entries of θ at `index`: those of the group with this `label`, if any."""

    def __init__(self, inner: Condition, index: Array, label: str | None, bounds: Limits) -> None:
        self._inner, self._index, self._label, self._bounds = inner, index, label, bounds
        self.on_curve = inner.on_curve
        if not inner.on_curve:
            self._lift()

    def begin(self, theta: Array) -> Condition:
        """Return the condition with its rows."""
        lifted = PartOfTheta(
            self._inner.begin(theta[self._index]), self._index, self._label, self._bounds
        )
        lifted._lift()
        return lifted

    def _lift(self) -> None:
        self.rows = widened_rows(self._inner.rows, self._index, self._bounds)
        self.kinds = self._inner.kinds
        if self._label is not None:
            names = [f"{name} [{self._label}]" for name in self.rows.names or ()]
            self.kinds = dict(zip(names, self.rows.names or ()))
            self.rows.names = names

    def review(self, theta: Array, aim: float, noise: float) -> Review:
        """Return the inner review."""
        review = self._inner.review(theta[self._index], aim, noise)
        self._lift()
        where = "" if self._label is None else f" in group {self._label}"
        return replace(review, remark=review.remark + where)

    def describe(self, theta: Array, rows: Rows, values: Array) -> list[tuple[float, float, float]]:
        """Return nothing for a group, as the summary counts those."""
        return self._inner.describe(theta[self._index], rows, values) if self._label is None else []


def widened_rows(rows: Rows, index: Array, bounds: Limits) -> Rows:
    """Return rows that speak of the entries at `index` as rows on the whole of θ."""
    n, limits = len(bounds[0]), (bounds[0][index], bounds[1][index])

    def widened(matrix: Matrix) -> Matrix:
        if n > DENSE_LIMIT:
            return sparse.csr_array(sparse.csr_array(matrix) @ selector_of(index, n))
        found = np.zeros((len(own := np.atleast_2d(dense(matrix))), n))
        found[:, index] = own
        return found

    def jacobian(theta: Array) -> Matrix:
        own = theta[index]
        if rows.jac is not None:
            return widened(rows.jac(own))
        steps = np.cbrt(EPS) * np.where(own == 0, 1.0, np.abs(own))
        return widened(central_jacobian(rows.values, own, steps, limits))

    if rows.fun is None:
        return replace(rows, matrix=widened(rows.matrix))
    jac = None if rows.jac is None and n <= MOST_DIFFERENCED else jacobian
    return replace(rows, fun=lambda theta: rows.values(theta[index]), jac=jac)


def _fitting_form(matrix: Matrix) -> Matrix:
    return dense(matrix) if matrix.shape[1] <= DENSE_LIMIT else sparse.csr_array(matrix)


def joint_conditions(problem: Problem, rows: GroupedRows, theta: Array) -> list[Condition]:
    """Return the conditions in the order given. θ is any point where they are defined."""
    conditions: list[Condition] = []
    for label, constraint in labelled(problem.constraints):
        if isinstance(constraint, Shape):
            conditions += _on_curves(problem, rows, constraint, theta)
        elif isinstance(constraint, str):
            conditions += _from_text(problem, constraint, label, theta)
        else:
            own = Condition(read_rows(constraint, label, len(problem.space.model_names)))
            conditions += _in_each_group(problem, own, theta, [])
    return conditions


def _on_curves(
    problem: Problem, rows: GroupedRows, shape: Shape, theta: Array
) -> Iterator[Condition]:
    spec, bounds, space = problem.spec, problem.parameters.bounds, problem.space
    spec = replace(spec, constraints=shape, priors=())
    check_is_a_curve(spec.model, rows.group(0).X, theta[space.index[:, 0]])
    for g, index in enumerate(space.index.T):
        if len((batch := rows.group(g)).counted()):
            for inner in spec.single(
                Dataset(batch), (bounds[0][index], bounds[1][index])
            ).conditions:
                yield PartOfTheta(inner, index, space.group_names[g], bounds)


def _from_text(problem: Problem, text: str, label: str, theta: Array) -> Iterator[Condition]:
    plain, references = split_references(text)
    extras = problem.space.reference_rows(references, label)
    for comparison in parse_comparisons(plain, label):
        shown = comparison.text
        for name in references:
            shown = shown.replace(f"`{name}`", name)
        names = [*problem.space.model_names, *references]
        own = TextCondition(replace(comparison, text=shown), names, label)
        yield from _in_each_group(problem, own, theta, extras)


def _in_each_group(
    problem: Problem, condition: Condition, theta: Array, extras: list[Matrix]
) -> Iterator[Condition]:
    """Yield a copy of each row for every distinct setting of the parameters that it uses."""
    space, bounds = problem.space, problem.parameters.bounds
    first, p = space.index[:, 0], len(space.index)
    example = join([theta[first], *(extra @ theta for extra in extras)])
    own = RowsInGroups(condition, example)
    uses = own.used(example, (bounds[0][first], bounds[1][first]))[:, :p]
    keys = [frozenset(key for j in np.flatnonzero(used) for key in space.keys[j]) for used in uses]
    for kind in dict.fromkeys(keys):
        chosen = np.flatnonzero([each == kind for each in keys])
        groups, labels = space.distinct_groups(np.flatnonzero(uses[chosen[0]]))
        kinds = {name: name for name in (own.names[i] for i in chosen)}
        if labels is not None:
            kinds = {f"{name} [{label}]": name for name in kinds for label in labels}
        selectors = space.selectors(groups, extras, range(p + len(extras)))
        yield _Rows(own, chosen, selectors, bounds, kinds)
