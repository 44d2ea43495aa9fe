"""Poses the problem from the user's arguments and data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common.checks import check_switch
from .._common.linalg import Array
from .._data.correlations import DenseCorrelation
from .._data.dataset import Dataset
from .._data.layout import Layout
from .._data.loading import make_dataset
from .._data.table import Table
from .._data.targets import Observations, Targets, read_targets
from .._groups.grouping import (
    Grouping,
    by_positions,
    model_table,
    output_labels,
    plan_grouping,
    shows_all_of_x,
    with_coded_columns,
)
from .._groups.labels import holds_labels, question_effects
from .._groups.loading import load_rows
from .._likelihoods.choosing import for_data
from .._likelihoods.compatibility import Feature
from .._likelihoods.strata import Stratified
from ..constraints.parameters import Parameters, by_name, gather_hints
from ..constraints.patterns import has_pattern
from ..constraints.shapes import Shape
from ..models._build import plan_model
from ..models._model import Hints
from ..models._plans import Context, Plan
from ..solver import labelled
from .effects import Effect, read_effects
from .problem import (
    Arguments,
    Problem,
    Specification,
    placements,
    priors_within_groups,
    within_groups,
)
from .space import ParameterSpace, read_long_parameters, read_shared, split_by_label


def asks_for_groups(arguments: Arguments) -> bool:
    """Tell whether any argument does, and refuse `shared` where it has nothing to act on."""
    check_switch(arguments.by_output, "by_output")
    if arguments.by_output or not _is_empty(arguments.by):
        return True
    if not _is_empty(arguments.shared):
        raise ValueError(
            f"shared={arguments.shared!r:.60} needs groups to share among. Give by or "
            "by_output=True. In a formula, a parameter without brackets is shared already."
        )
    formula = arguments.term._labels()
    return bool(formula.indexed or formula.tests)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def read_observations(
    arguments: Arguments, table: Table, data: Observations, *features: Feature
) -> tuple[Arguments, Targets]:
    """Check y and its weights, and return the arguments with the likelihood that they complete."""
    keep_column = arguments.by_output or arguments.term._keeps_one_column
    targets = read_targets(table, data, keep_column, arguments.omits)
    features += (Feature.GROUPS,) * asks_for_groups(arguments) + (Feature.SPARSE,) * table.is_sparse
    features += (Feature.DASK,) * (table.is_lazy or targets.is_lazy)
    likelihood = for_data(arguments.likelihood, targets, arguments.by_output, *features)
    if isinstance(likelihood, Stratified):
        columns = arguments.noise_columns
        likelihood = replace(likelihood, labels=tuple(columns.strata(table, targets.y)))
        marks = columns.read(table, arguments.by, arguments.term._labels())
        targets = replace(targets, marks=marks, has_output_strata=columns.by_output)
    return arguments._replace(likelihood=likelihood), targets


def find_grouping(arguments: Arguments, table: Table, y: Any) -> Grouping:
    """Read the labels from X, or from y's columns."""
    outputs = output_labels(y) if arguments.by_output else None
    by = by_positions(arguments.by, table.layout)

    def is_labels(j: int, whatever_they_spell: bool) -> bool:
        found = holds_labels(table, j, whatever_they_spell)
        if found and whatever_they_spell and j not in by:  # only its type says so
            question_effects(table, j)
        return found

    coded = arguments.term._label_columns(table.layout, is_labels)
    of_noise = [j for j in arguments.noise_columns.of_labels(table.layout) if j not in coded]
    grouping = plan_grouping(table, by, outputs, arguments.term._labels(), of_noise)
    return with_coded_columns(grouping, table, coded)


def load(
    arguments: Arguments, grouping: Grouping, columns: Sequence[int], table: Table, targets: Targets
) -> Dataset:
    """Return the rows, with these of the columns that the model sees."""
    if grouping["columns"]:
        return load_rows(grouping, columns, table, targets, arguments.likelihood).nonempty()
    if not shows_all_of_x(grouping):
        table = model_table(grouping, table, None if targets.x_sigma is not None else columns)
        columns = columns if targets.x_sigma is not None else range(table.layout.n_columns)
    data = make_dataset(table, list(columns), targets, arguments.search.n_jobs)
    arguments.likelihood.check(data)
    if arguments.likelihood.loss.is_robust and isinstance(
        given := data.whole and data.whole.correlation, DenseCorrelation
    ):
        return data.mapped(partial(replace, correlation=given.symmetric()))
    return data


def pose(arguments: Arguments, data: Observations) -> tuple[Problem, Dataset]:
    """Return the problem and its rows."""
    table = Table(data.X, "X")
    if not asks_for_groups(arguments):  # otherwise, this waits until the labels are out of X
        arguments.term._check_input(table)
    arguments, targets = read_observations(arguments, table, data)
    grouping = find_grouping(arguments, table, data.y)
    loaded: list[Dataset] = []  # some curves need the rows for their plan, and the rest after it

    def rows(columns: list[int]) -> Dataset:
        if not loaded:
            loaded.append(load(arguments, grouping, columns, table, targets))
        return loaded[0]

    problem = plan_problem(arguments, grouping, table, targets, lambda j: rows(j).training().X)
    grouping = {**problem.space.grouping, "open": []}  # the training rows have no new label
    return problem, rows(problem.spec.plan["columns"])


def plan_problem(
    arguments: Arguments,
    grouping: Grouping,
    table: Table,
    targets: Targets,
    training: Callable[[list[int]], Array],
) -> Problem:
    """Plan the model and lay out its parameters; `training(columns)` returns those of X."""
    term = arguments.term
    likelihood = arguments.likelihood
    seen = model_table(grouping, table)
    term._check_input(seen)
    levels = {grouping["kept"].index(j): own for j, own in grouping["coded"].items()}
    hints = _hints(arguments, grouping, None if arguments.by_output else targets.y.layout.names)
    context = Context(
        seen.layout,
        hints,
        () if arguments.by_output else targets.outputs,
        levels,
        arguments.settings.tol,
    )
    plan = plan_model(term, context, training, likelihood.is_complex)
    _check_names(plan["names"], grouping, hints)
    if grouping["columns"] and all(own["reads"] == [] for own in plan["terms"]):
        grouping = {**grouping, "reads_no_column": True}
    arguments = arguments.resolved(plan["names"])
    _check_shapes(arguments.constraints, context)
    shared = read_shared(arguments.shared, plan["names"], grouping)
    if effects := read_effects(arguments.random, plan["names"], grouping):
        shared, grouping = _with_effects(
            effects, plan["names"], arguments.shared and shared, grouping
        )
    space = ParameterSpace(grouping, plan["names"], shared, effects)
    spec = specify(arguments, plan, seen.layout, grouping)
    problem = Problem(
        spec, space, _read_parameters(arguments, spec, space), arguments.constraints, False,
        targets.y.layout.names, arguments.priors,
    )  # fmt: skip
    if not grouping["columns"]:
        return problem
    if causes := joint_features(problem):
        likelihood.require(*causes)
        return problem
    spec = replace(spec, context=context) if placements(plan) else spec
    return replace(problem, spec=spec, is_separate=True)


def _with_effects(
    effects: list[Effect], names: list[str], shared: list[str] | None, grouping: Grouping
) -> tuple[list[str], Grouping]:
    """Share the other parameters, unless the user has chosen; and allow new labels."""
    random, indexed = [each.name for each in effects], grouping["indexed"]
    for name in set(shared or ()).intersection(random):
        raise ValueError(f"Both shared and random name {name!r}. Remove it from one of them.")
    shared = (
        [n for n in names if n not in random and n not in indexed]
        if shared is None
        else list(shared)
    )
    closed = {
        k for n in names if n not in [*random, *shared] for k in indexed.get(n, grouping["default"])
    }
    return shared, {
        **grouping,
        "open": [k for k in range(len(grouping["cells"])) if k not in closed],
    }


def specify(arguments: Arguments, plan: Plan, layout: Layout, grouping: Grouping) -> Specification:
    """Return what is fitted to each group, from arguments whose patterns are resolved."""
    constraints, priors = arguments.constraints, arguments.priors
    if grouping["columns"]:
        constraints, priors = within_groups(constraints), priors_within_groups(priors)
    return Specification(
        arguments.term, plan, layout, arguments.likelihood, constraints, arguments.omits,
        arguments.settings, arguments.search, None, priors,
    )  # fmt: skip


def _split(arguments: Arguments, grouping: Grouping) -> tuple[Any, Any]:
    """Return `p0`, `bounds` and `fixed` for all groups, and then for single labels."""
    given = arguments.p0, arguments.bounds, arguments.fixed
    if not grouping["columns"]:
        return given, ()
    common, by_label = zip(*map(split_by_label, given, ("p0", "bounds", "fixed")))
    return common, by_label


def _hints(arguments: Arguments, grouping: Grouping, responses: Sequence[str] | None) -> Hints:
    constraints = arguments.constraints
    if any(has_pattern(each) for _, each in labelled(constraints)):
        constraints = [each for _, each in labelled(constraints) if not has_pattern(each)]
    constraints = within_groups(constraints) if grouping["columns"] else constraints
    p0, bounds, fixed = _split(arguments, grouping)[0]
    hints = gather_hints(p0, bounds, fixed, constraints, responses, grouping["indexed"])
    if not (arguments.auxiliary or arguments.priors):
        return hints
    mentioned = hints.mentioned.union(by_name(arguments.priors) or ())
    return replace(hints, auxiliary=arguments.auxiliary, mentioned=mentioned)


def _read_parameters(
    arguments: Arguments, spec: Specification, space: ParameterSpace
) -> Parameters:
    """Return the limits and the start. A parameter with a prior and no start starts at its mean."""
    found = read_long_parameters(spec.model, space, *_split(arguments, space.grouping))
    for prior in (prior for prior in spec.priors if prior.name in space.model_names):
        own = space.population_index[space.model_names.index(prior.name)]
        found.start[own] = np.where(np.isnan(found.start[own]), prior.mean, found.start[own])
    for each, j in zip(space.effects, space.effect_positions):
        if each.is_log and not (found.upper[j] > 0 and np.nan_to_num(found.start[j], nan=1.0) > 0):
            raise ValueError(
                f"random has {each.label}, so {each.name} must be positive, but its p0, bounds or "
                f"fixed value is not. Change that, or list {each.name!r} plainly."
            )
        found.lower[j] = max(found.lower[j], 0.0) if each.is_log else found.lower[j]
    return found


def _check_shapes(constraints: Any, context: Context) -> None:
    for _, shape in labelled(constraints) if context.levels else ():
        is_along = isinstance(shape, Shape) and hasattr(shape, "over")
        if is_along and context.layout.position(shape.feature, repr(shape)) in context.levels:
            raise ValueError(
                f"{shape!r} needs a column of numbers, but that one holds labels. Convert ordered "
                "categories with .cat.codes, and booleans with .astype(int)."
            )


def joint_features(problem: Problem) -> list[Feature]:
    """Return what makes one fit of the groups, in the user's terms; nothing for separate fits."""
    space, spec = problem.space, problem.spec
    causes = {
        Feature.RANDOM: space.effects,
        Feature.SHARED: space.shared,
        Feature.BRACKETS: space.grouping["indexed"],
        Feature.ACROSS_GROUPS: len(labelled(spec.constraints)) < len(labelled(problem.constraints)),
        Feature.PRIOR_ACROSS_GROUPS: len(spec.priors) < len(problem.priors),
        Feature.LABEL_TEST: not space.grouping["default"],
    }
    return [feature for feature, holds in causes.items() if holds][: None if space.effects else 1]


def _check_names(names: list[str], grouping: Grouping, hints: Hints) -> None:
    layout = Layout(*grouping["layout"])
    for name in () if shows_all_of_x(grouping) else names:
        if name not in hints.declared and layout.find(name) not in (None, *grouping["kept"]):
            raise ValueError(
                f"model_fn says {name!r}, a column of labels, which the model does not see. To use "
                "it as data too, copy it to a column of another name."
            )
    for name in set(grouping["indexed"]).difference(names):
        raise ValueError(
            f"model_fn has {name!r} with brackets, and again in another term or for several "
            "outputs. Give each its own name."
        )
