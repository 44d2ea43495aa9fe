"""Separate fits on Dask's workers. Only the labels, a few rows and the results are gathered."""

from collections.abc import Callable
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask import compute, delayed

from .._common.linalg import Array
from .._common.verbosity import progress_bar
from .._core.posing import find_grouping, joint_features, plan_problem, read_observations
from .._core.problem import Arguments, Problem, Specification
from .._data.dask_arrays import in_memory, is_lazy
from .._data.finite_values import AllowedGaps
from .._data.intake import Intake
from .._data.layout import Layout
from .._data.table import Table
from .._data.targets import Observations, read_targets
from .._groups.grouping import Grouping, by_positions
from .._groups.labels import places_of
from .._groups.loading import load_rows, read_columns
from .._groups.results import GroupResults
from .._groups.rows import stack_totals
from .._inference.assessment import Result
from .._inference.data_summary import DataSummary
from .._likelihoods.compatibility import Feature
from ..constraints.parameters import Parameters
from .gathering import gathered
from .separate import fit_separately

# The model is planned on so many rows of a Dask DataFrame, and one from each group.
_PLANNING_ROWS = 8192
_ORDER, _TARGETS = "mcwal row", ("mcwal y", "mcwal sample_weight", "mcwal sigma")


class _Part(NamedTuple):
    """What one task sends back: its groups, their fits and their sums over y."""

    groups: Array
    fits: GroupResults
    data: DataSummary


def fit_on_workers(
    arguments: Arguments, data: Observations, started: Callable[[Problem], Problem]
) -> tuple[Problem, Result, DataSummary]:
    """Fit the columns of a Dask y, or the groups of a Dask DataFrame."""
    arguments.likelihood.require(Feature.DASK, *[Feature.CENSORED] * (data.censored is not None))
    if arguments.by_output:
        X = in_memory(data.X)
        few = data._replace(X=X)
    elif is_lazy(data.X) and hasattr(data.X, "shuffle") and hasattr(data.X, "columns"):
        X = _planning_rows(arguments, data.X)
        _check_columns(data)
        few = Observations(*(a.head(1, npartitions=-1) if is_lazy(a) else a for a in data))
    else:
        raise TypeError(
            "With Dask, by needs X as a Dask DataFrame, and y as a column of it. Pass those, or "
            "call .compute() on the data."
        )
    arguments, targets = read_observations(arguments, Table(few.X, "X"), few, Feature.DASK_GROUPS)
    table = Table(X, "X")
    grouping = find_grouping(arguments, table, data.y)

    def training(columns: list[int]) -> Array:
        matrix = read_columns(grouping, columns, table, AllowedGaps(rows=True)).matrix
        return matrix[~np.isnan(matrix).any(axis=1)]

    problem = started(plan_problem(arguments, grouping, table, targets, training))
    spec = problem.spec.quiet()
    spec.likelihood.require(Feature.DASK, *joint_features(problem))
    shipped = delayed(_Shipment(spec, grouping, problem.by_group), traverse=False)
    by_output = arguments.by_output
    found = compute(
        *_by_columns(shipped, X, data) if by_output else _by_labels(shipped, grouping, data)
    )
    parts = [part for part in found if isinstance(part, _Part)]
    fits = GroupResults(problem.space.n_groups, len(spec.plan["names"]), spec.likelihood)
    for part in parts:
        fits.put(part.groups, part.fits)
    order = np.argsort(np.concatenate([part.groups for part in parts]))
    summary = DataSummary(
        stack_totals([part.data.totals for part in parts], order),
        np.concatenate([np.asarray(part.data.x_ranges) for part in parts])[order],
        Intake.merge([part.data.intake if isinstance(part, _Part) else part for part in found]),
    )
    return problem, gathered(problem, fits), summary


class _Shipment:
    """What every task needs. As one plain object, Dask sends it without looking inside."""

    def __init__(self, spec: Specification, grouping: Grouping, values: Parameters) -> None:
        self.spec, self.grouping, self.values = spec, grouping, values


def _planning_rows(arguments: Arguments, frame: Any) -> pd.DataFrame:
    layout = Layout(len(frame.columns), list(map(str, frame.columns)), ())
    formula = arguments.term._labels()
    named = [*chain(*formula.indexed.values()), *(column for column, _ in formula.tests.values())]
    positions = {
        *by_positions(arguments.by, layout),
        *(layout.position(n, "model_fn") for n in named),
    }
    one_each = frame.drop_duplicates(subset=[frame.columns[j] for j in sorted(positions)])
    return pd.concat(compute(one_each, frame.head(_PLANNING_ROWS, npartitions=-1, compute=False)))


def _by_columns(shipped: Any, X: Any, data: Observations) -> list[Any]:
    import dask.array as da

    y = data.y.to_dask_array(lengths=True) if hasattr(data.y, "to_dask_array") else data.y
    y = da.asarray(y).rechunk({0: -1})
    X, firsts = delayed(X, traverse=False), np.cumsum([0, *y.chunks[1]]).tolist()

    def part(values: Any, first: int, last: int) -> Any:
        if values is None or np.ndim(values) < 2 or np.shape(values)[1] != y.shape[1]:
            return values
        return (values if is_lazy(values) else np.asarray(values))[:, first:last]

    return [
        delayed(_fit_part)(
            shipped,
            X,
            *(part(each, *ends) for each in (y, data.sample_weight, data.sigma)),
            ends[0],
        )
        for ends in pairwise(firsts)
    ]


def _check_columns(data: Observations) -> None:
    for name, each in zip(_TARGETS, data[1:]):
        if not (each is None or np.isscalar(each) or (is_lazy(each) and hasattr(each, "to_frame"))):
            raise TypeError(
                f"X is a Dask DataFrame, so {name.removeprefix('mcwal ')} must be a Dask Series "
                "with the same partitions, such as one of its columns."
            )


def _by_labels(shipped: Any, grouping: Grouping, data: Observations) -> list[Any]:
    given = {name: each for name, each in zip(_TARGETS, data[1:]) if each is not None}
    frame = data.X.assign(**given, **{_ORDER: 1})
    frame = frame.assign(**{_ORDER: frame[_ORDER].cumsum()})
    keys = [data.X.columns[j] for j in grouping["columns"][: len(grouping["cells"])]]
    return [delayed(_fit_partition)(shipped, part) for part in frame.shuffle(on=keys).to_delayed()]


def _fit_partition(shipped: _Shipment, frame: pd.DataFrame) -> _Part | Intake:
    if not len(frame):
        return Intake()
    frame = frame.sort_values(_ORDER)
    X = frame.drop(columns=[_ORDER, *_TARGETS], errors="ignore")
    y, sample_weight, sigma = map(frame.get, _TARGETS)
    if X.iloc[:, shipped.grouping["columns"]].isna().any(axis=1).all():  # no row has its labels
        n_blank = int((X.isna().all(axis=1) & y.isna()).sum())
        if shipped.spec.omits or n_blank == len(X):
            return Intake(len(X) - n_blank, n_blank)
    return _fit_part(shipped, X, y, sample_weight, sigma, 0, frame[_ORDER].to_numpy() - 1)


def _fit_part(
    shipped: _Shipment,
    X: Any,
    y: Any,
    sample_weight: Any,
    sigma: Any,
    first: int,
    numbering: Array | int = 0,
) -> _Part:
    spec, grouping = shipped.spec, shipped.grouping
    with np.errstate(all="ignore"), progress_bar(False, None, "groups") as bar:
        table = Table(X, "X", numbering)
        data = Observations(X, y, sample_weight, sigma)
        targets = read_targets(table, data, True, spec.omits)
        own = load_rows(grouping, spec.plan["columns"], table, targets, spec.likelihood)
        groups = places_of(own.cells + first, grouping["cells"])
        fits = fit_separately(spec, own.rows, shipped.values.take(groups), bar)
        return _Part(groups, fits, DataSummary(own.totals_by_group(), own.x_ranges(), own.intake))
