"""The fitted curves on new rows. Labels, blocks of rows and Dask are dealt with here alone."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._common.linalg import EPS, Array, Limits, Matrix, is_dense
from .._core.effects import Effect
from .._core.space import ParameterSpace
from .._data.batch import Batch
from .._data.dask_arrays import in_memory, is_lazy
from .._data.dataset import BLOCK_ROWS
from .._data.finite_values import AllowedGaps
from .._data.layout import Layout
from .._data.new_columns import find_columns
from .._data.table import Table
from .._groups.evaluation import GroupModel, plain_calls, verified_calling_mode
from .._groups.grouping import group_index, is_by_output, shows_all_of_x
from .._groups.labels import combinations_in
from .._groups.loading import read_columns
from .._groups.long_model import long_model
from .._groups.rows import GroupedRows
from ..models._build import as_term, build_model
from ..models._model import Model
from ..models._plans import Plan
from ..models._row_independence import question_other_rows
from .record import Record

# New rows are predicted in runs of groups of about this many.
_RUN_ROWS = 131_072
# For so few groups, plain calls cost less than finding out whether one call would serve.
_FEW_GROUPS = 16

Builder: TypeAlias = Callable[[Plan], Model]
# Takes a model of the whole vector θ with its X, and returns something for each of its values.
OfModel: TypeAlias = Callable[[Model, Matrix], Array]


class NewRows(Protocol):
    """Rows of X at which a fit can be evaluated."""

    def map(self, function: OfModel, build: Builder | None = None) -> Array:
        """Apply the function, and give its results the shape of predictions.

        `build` makes a part of the model to take in its place.
        """

    def per_value(self, by_group: Array) -> Any:
        """Return a group's number, or its row of one for each output, for each of its values."""

    def groups_of_values(self) -> Any:
        """Return each value's group, or −1 for a combination of labels that `fit` never saw."""


class Curves:
    """A fit's model and its parameters. `owner` is named in scikit-learn's errors."""

    def __init__(self, record: Record, theta: Array, owner: BaseEstimator) -> None:
        self.record = record
        self.theta = np.asarray(theta, dtype=float)
        self.owner = owner
        self.term = as_term(record["arguments"]["model_fn"], record["arguments"]["jac"])
        self.plan, self.layout = record["plan"], Layout(*record["layout"])
        self.bounds: Limits = record["lower"], record["upper"]
        self.omits: bool = record["arguments"]["nan_policy"] == "omit"
        self._grouping = record["grouping"]

    @cached_property
    def model(self) -> Model:
        """The model of one group, built again from its plan."""
        return build_model(self.term, self.plan)

    @cached_property
    def space(self) -> ParameterSpace:
        """Where each group's parameters are in θ."""
        effects = [Effect(*each) for each in self.record["effects"]]
        return ParameterSpace(self._grouping, self.plan["names"], self.record["shared"], effects)

    @cached_property
    def _label_tests(self) -> dict[int, tuple[int, int]]:
        """The model's columns that compare with a label, each with its entry of `tests`."""
        tests = list(self._grouping["tests"].values())
        n_kept = len(self._grouping["kept"])
        columns = self.plan["columns"]
        return {i: tests[j - n_kept] for i, j in enumerate(columns) if tests and j >= n_kept}

    @property
    def n_features(self) -> int:
        """The number of the model's columns that can vary within a group."""
        n_keys = len(self._grouping["cells"])
        return len(self.plan["columns"]) - sum(k < n_keys for k, _ in self._label_tests.values())

    @property
    def output_labels(self) -> Array | None:
        """The labels of the columns of predictions, where those are the groups."""
        return np.asarray(group_index(self._grouping)) if is_by_output(self._grouping) else None

    def columns_in(self, table: Table) -> list[int]:
        """Return the positions of the model's columns in new data, once any labels are out."""
        if not shows_all_of_x(self._grouping):
            return self.plan["columns"]
        self.term._check_input(table)
        wanted, by_name = self.plan["columns"], self.plan["by_name"]
        return find_columns(self.owner, self.layout, wanted, by_name, table)

    def read(self, table: Table, allowed: AllowedGaps) -> Matrix:
        """Return the model's columns of new data, with NaN in the rows that lack a label."""
        return read_columns(self._grouping, self.columns_in(table), table, allowed).matrix

    def locate(self, X: Any, allowed: AllowedGaps | None = None) -> NewRows:
        """Find the columns of new data, and each row's group. An allowed gap will give NaN."""
        allowed, grouping = allowed or AllowedGaps(gaps=self.omits), self._grouping
        with np.errstate(all="ignore"):
            if not grouping["columns"]:
                matrix = self.read(Table(X, "X"), allowed)
                question_other_rows(self.record["row_dependence"], matrix)
                return _Unlabelled(self, matrix)
            read = read_columns(grouping, self.plan["columns"], Table(in_memory(X), "X"), allowed)
        question_other_rows(self.record["row_dependence"], read.matrix)
        known = np.asarray(~np.isnan(read.matrix).any(axis=1))
        outputs = self.model.outputs
        places = np.flatnonzero(known) if known.any() else np.zeros(1, dtype=int)
        matrix = read.matrix if known.all() else np.nan_to_num(read.matrix[places])
        n_columns, n_outputs = 1, self.model.n_outputs
        if is_by_output(grouping):
            n_columns = self.space.n_groups
            outputs = (n_columns * n_outputs,)
            index = self.space.index
            groups = np.arange(n_columns)
            blank = np.broadcast_to(0.0, (len(matrix), *outputs))
            rows = GroupedRows.by_column(Batch(matrix, blank), n_outputs)
        else:
            present, of_row = combinations_in(read.groups[None, places].clip(0))
            rows = GroupedRows.by_label(Batch(matrix, np.zeros((len(matrix), *outputs))), of_row)
            groups, index = self.space.find(read.cells[:, present[0]])
            places = places[rows.batch.numbers]

        def restore(values: Array) -> Array:
            found = np.empty((len(known), n_columns, n_outputs))
            found[places] = values.reshape(n_columns, -1, n_outputs).transpose(1, 0, 2)
            found[~known] = np.nan
            return found.reshape(-1, *outputs)

        return _Labelled(self, rows, index, groups, restore)

    def in_groups(self, groups: Array | int, X: Matrix, of_population: bool = False) -> NewRows:
        """Return rows from the model's columns, or from its lone feature's values.

        `groups` has each row's, in rising order, or the one of them all. If `of_population`, they
        are taken for new groups that are otherwise like these.
        """
        if X.ndim == 1 and self.n_features > 1:  # the others are as they were in each group
            assert self.record["conditions"] is not None
            (place, _, firsts), x = self.record["conditions"], X
            X = firsts[np.broadcast_to(groups, len(x))]
            X[:, place] = x
        X = X[:, None].repeat(len(self.plan["columns"]), axis=1) if X.ndim == 1 else X
        if not self._grouping["columns"]:
            return _Unlabelled(self, X)
        for i, (key, level) in self._label_tests.items():
            if key < len(self._grouping["cells"]):
                X[:, i] = self._grouping["cells"][key, groups] == level
        shape = (len(X), *self.model.outputs)
        sizes = np.bincount(np.broadcast_to(groups, len(X)))
        present = np.flatnonzero(sizes)
        rows = GroupedRows(Batch(X, np.zeros(shape)), sizes[present])
        index = self.space.population_index if of_population else self.space.index
        return _Labelled(self, rows, index[:, present], present, lambda v: v.reshape(shape))

    def labels_of(self, j: int) -> list[Any] | None:
        """Return the labels of a column that the model sees, if it holds their codes."""
        kept = self._grouping["kept"]
        return self._grouping["coded"].get(kept[j]) if j < len(kept) else None

    def x_range(self, g: int) -> Array | None:
        """Return a group's training range of its lone feature, unless the record lacks it."""
        if self.record["conditions"] is not None:
            return self.record["conditions"][1][g]
        return None if (ranges := self.record["x_ranges"]) is None else ranges[g]

    def predict(
        self, rows: NewRows, build: Builder | None = None, theta: Array | None = None
    ) -> Array:
        """Return each row's own group's curve, or a part of it; NaN for a group that failed."""
        return rows.map(partial(_values, self.theta if theta is None else theta), build)


def _values(theta: Array, model: Model, X: Matrix) -> Array:
    return np.array(model.values(X, theta))


class _Unlabelled(NamedTuple):
    curves: Curves
    X: Matrix

    def map(self, function: OfModel, build: Builder | None = None) -> Array:
        curves, X = self
        model = curves.model if build is None else build(curves.plan)
        on_rows = partial(_where_known, function, model)
        if is_lazy(X):
            from .dask_predictions import map_rows

            return map_rows(on_rows, X, curves.model, curves.theta, curves.omits)
        with np.errstate(all="ignore"):
            if X.shape[0] <= BLOCK_ROWS or not curves.model.row_wise:
                return on_rows(X)
            firsts = range(0, X.shape[0], BLOCK_ROWS)
            return np.concatenate([on_rows(X[first : first + BLOCK_ROWS]) for first in firsts])

    def per_value(self, by_group: Array) -> Any:
        return by_group[0] if by_group.ndim == 1 else by_group[0].reshape(self.curves.model.outputs)

    def groups_of_values(self) -> int:
        return 0


def _where_known(function: OfModel, model: Model, X: Matrix) -> Array:
    """Apply the function to the rows that have no missing value, and give NaN for the others."""
    if not is_dense(X) or not math.isnan(X.sum()):
        return function(model, X)
    found, known = np.full((len(X), *model.outputs), np.nan), ~np.isnan(X).any(axis=1)
    if known.any():
        found[known] = function(model, X[known])
    return found


class _Labelled(NamedTuple):
    """Rows by group. `groups` is −1 for a combination of known labels that `fit` never saw.

    `positions` are each group's in θ. `restore` puts one value for each of their values into the
    order and the shape of the input.
    """

    curves: Curves
    rows: GroupedRows
    positions: Array
    groups: Array
    restore: Callable[[Array], Array]

    def map(self, function: OfModel, build: Builder | None = None) -> Array:
        curves, rows, plans = self.curves, self.rows, self.curves.record["plans"]
        common = curves.model if build is None else build(curves.plan)
        build = build or partial(build_model, curves.term)
        theta = curves.theta[self.positions]
        result = np.full(rows.batch.y.size, np.nan)
        fitted = ~np.isnan(theta).any(axis=0)
        apart = np.isin(self.groups, list(plans)) if plans else np.zeros_like(fitted)
        runs = rows.pieces(np.flatnonzero(fitted & ~apart), _RUN_ROWS)
        with np.errstate(all="ignore"):
            for run in [*runs, *np.flatnonzero(fitted & apart)[:, None]]:
                model = build(plans[self.groups[run[0]]]) if apart[run[0]] else common
                own, index = rows.take(run), self.positions[:, run]
                bounds = curves.bounds[0][index], curves.bounds[1][index]
                calling = plain_calls(model)
                if len(run) > _FEW_GROUPS:
                    calling = verified_calling_mode(model, own, theta[:, run], bounds)
                calling = calling._replace(noise=max(curves.record["measured_noise"], EPS))
                whole = long_model(GroupModel(model, own, calling), index, curves.bounds)
                found = function(whole, own.batch.X).reshape(-1, rows.n_outputs)
                result.reshape(-1, rows.n_outputs)[rows.rows_of(run)] = found
        return self.restore(result)

    def per_value(self, by_group: Array) -> Array:
        """Give a group that failed, or a new combination of labels, the average."""
        values = by_group.reshape(len(by_group), -1)
        known = (self.groups >= 0)[:, None] & ~np.isnan(values[self.groups])
        with np.errstate(invalid="ignore"):
            average = np.nansum(values, axis=0) / np.count_nonzero(~np.isnan(values), axis=0)
        own = np.where(known, values[self.groups], average)
        own = np.broadcast_to(own, (len(own), self.rows.n_outputs))
        return self.restore(own.repeat(self.rows.sizes, axis=0))

    def groups_of_values(self) -> Array:
        return self.restore(self.rows.repeat(self.groups))
