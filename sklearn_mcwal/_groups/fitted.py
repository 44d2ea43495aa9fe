"""Fitted curves by group: predictions, errors, intervals and the table of groups."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.checks import check_choice
from .._common.linalg import EPS, Array, Limits, scale_rows
from .._data.batch import Batch
from .._data.dask_arrays import is_lazy
from .._data.table import Table
from .._formula import parse_formula, split_labels, split_references
from .._inference.fitted import checked_quantity, student_quantile
from .._inference.record import Record
from ..constraints.text import OfParameters
from ..models._build import build_model
from ..models._model import Model
from ..solver import central_jacobian
from .covariance import SparseCovariance
from .evaluation import GroupModel, find_calling
from .grouping import cells_of, group_index, is_by_output
from .joint.long_model import LongModel
from .outcome import GroupRecord
from .posing import model_matrix
from .results import STATUSES
from .rows import GroupedRows
from .spread import Spread

# New rows are predicted in runs of groups of about this many.
_RUN_ROWS = 131_072


class Located(NamedTuple):
    """New rows by group. `groups` is −1 for a combination of known labels that `fit` never saw.

    `restore` puts one value for each of their values into the order and the shape of the input.
    """

    rows: GroupedRows
    positions: Array
    groups: Array
    restore: Callable[[Array], Array]


class FittedGroups:
    """The estimator's record of a fit by group, with the parameters."""

    def __init__(self, record: Record, groups: GroupRecord, theta: Array) -> None:
        self.record, self.groups, self.theta = record, groups, np.asarray(theta, dtype=float)
        self.assessment, self.grouping = record["assessment"], groups["grouping"]
        self.spread = Spread(self.grouping, record["plan"]["names"], groups["shared"])
        self.bounds: Limits = record["lower"], record["upper"]

    @cached_property
    def plain_model_fn(self) -> Any:
        """The model of one group, as the user would have given it."""
        model_fn = self.record["model_fn"]
        return split_labels(model_fn).text if isinstance(model_fn, str) else model_fn

    @cached_property
    def model(self) -> Model:
        """The model of one group, built again from its plan."""
        return build_model(self.plain_model_fn, self.record["jac"], self.record["plan"])

    @cached_property
    def covariance(self) -> SparseCovariance:
        """The covariance of the long vector."""
        return SparseCovariance(self.groups["covariance"])

    def quantiles(self, level: float) -> Array:
        """Return Student's t for each group."""
        dofs, places = np.unique(self.groups["dof"], return_inverse=True)
        return np.array([student_quantile(dof, level) for dof in dofs.tolist()])[places]

    def intervals(self, level: float) -> tuple[Array, Array]:
        """Return the parameters' intervals, clipped to their bounds."""
        half = np.empty(len(self.theta))
        half[self.spread.index] = self.quantiles(level)
        half *= self.covariance.parameter_errors()
        lower, upper = self.bounds
        return np.maximum(self.theta - half, lower), np.minimum(self.theta + half, upper)

    def table(self) -> pd.DataFrame:
        """Return each group's parameters, their errors, and how its fit went."""
        names, index, groups = self.spread.model_names, self.spread.index, self.groups
        errors = self.covariance.parameter_errors()
        columns = [(name, self.theta[own]) for name, own in zip(names, index)]
        columns += [(f"{name}_stderr", errors[own]) for name, own in zip(names, index)]
        columns += [("cost", groups["cost"]), ("n_rows", groups["n_rows"])]
        columns += [("status", np.array(STATUSES)[groups["status"]])]
        frame = pd.DataFrame(dict(enumerate(v for _, v in columns)), group_index(self.grouping))
        return frame.set_axis([name for name, _ in columns], axis=1)

    def locate(self, X: Any) -> Located:
        """Find the group of each row of new data."""
        table, outputs = (
            Table(X.compute() if is_lazy(X) else X, "X"),
            self.record["plan"]["outputs"],
        )
        matrix, n_groups = (
            model_matrix(self.grouping, self.record["plan"], table),
            self.spread.n_groups,
        )
        if is_by_output(self.grouping):
            rows = GroupedRows.by_column(Batch(matrix, np.zeros((n_groups, len(matrix))).T))
            return Located(
                rows, self.spread.index, np.arange(n_groups), lambda v: v.reshape(n_groups, -1).T
            )
        cells, of_row = cells_of(self.grouping, table)
        rows = GroupedRows.by_label(Batch(matrix, np.zeros((len(matrix), *outputs))), of_row)
        known = pd.MultiIndex.from_arrays(self.grouping["cells"])
        groups, back = known.get_indexer(pd.MultiIndex.from_arrays(cells)), np.empty_like(of_row)
        back[np.argsort(of_row, kind="stable")] = np.arange(len(of_row))
        return Located(
            rows, self.spread.index_for(cells), groups, lambda v: v.reshape(-1, *outputs)[back]
        )

    def predict(self, new: Located) -> Array:
        """Return each row's own group's curve; NaN for a group that failed."""
        return self._by_runs(new, lambda model, index: model.values(self.theta[index]))

    def stderr(self, new: Located) -> Array:
        """Return the curves' standard errors."""
        return self._by_runs(new, self._stderr)

    def _stderr(self, model: GroupModel, index: Array) -> Array:
        gradients = LongModel(model, index, self.bounds).jacobian(model.rows.batch.X, self.theta)
        return self.covariance.stderr(gradients)

    def _by_runs(self, new: Located, function: Callable[[GroupModel, Array], Array]) -> Array:
        rows, theta = new.rows, self.theta[new.positions]
        fitted, result = ~np.isnan(theta).any(axis=0), np.full(rows.batch.y.size, np.nan)
        plans, width = self.groups["plans"], rows.n_outputs
        apart = np.isin(new.groups, list(plans))
        runs = rows.pieces(np.flatnonzero(fitted & ~apart), _RUN_ROWS)
        with np.errstate(all="ignore"):
            for run in [*runs, *np.flatnonzero(fitted & apart)[:, None]]:
                model, own, index = self.model, rows.take(run), new.positions[:, run]
                if apart[run[0]]:
                    model = build_model(self.plain_model_fn, None, plans[new.groups[run[0]]])
                bounds = self.bounds[0][index], self.bounds[1][index]
                calling = find_calling(model, own, theta[:, run], bounds)
                calling = calling._replace(noise=max(self.groups["measured_noise"], EPS))
                found = function(GroupModel(model, own, calling), index)
                result.reshape(-1, width)[rows.rows_of(run)] = found.reshape(-1, width)
        return new.restore(result)

    def band(self, new: Located, level: float, kind: str) -> tuple[Array, Array]:
        """Return the interval for the curves, or for a new observation of its group's variance."""
        check_choice(kind, ("prediction", "confidence"), "kind")
        quantiles, center, error = self.quantiles(level), self.predict(new), self.stderr(new)
        if kind == "prediction":
            noise = self.groups["noise_variances"]
            known = (new.groups >= 0)[:, None] & ~np.isnan(noise[new.groups])
            noise = np.where(known, noise[new.groups], np.nanmean(noise, axis=0))
            error = np.hypot(error, new.restore(np.sqrt(noise).repeat(new.rows.sizes, axis=0)))
        half = new.restore(new.rows.repeat(quantiles[new.groups])) * error
        return center - half, center + half

    def derived(self, quantity: Any) -> tuple[Any, Any]:
        """Return the value and the standard error of a formula, or of a function of θ."""
        with np.errstate(all="ignore"):
            if isinstance(quantity, str):
                return self._derived_formula(quantity)
            function = checked_quantity(quantity)
            value, errors = (
                np.array(function(self.theta.copy())),
                self.covariance.parameter_errors(),
            )
            lengths = np.fmax(np.abs(self.theta), np.where(errors < np.inf, errors, 0.0))
            steps = np.cbrt(EPS) * np.where(lengths > 0, lengths, 1.0)
            gradients = central_jacobian(
                lambda t: function(t).ravel(), self.theta, steps, self.bounds
            )
            gradients[:, np.isnan(self.theta)] = 0.0
            errors = self.covariance.stderr(gradients).reshape(value.shape) + 0 * value
        return (value, errors) if value.ndim else (float(value), float(errors))

    def _derived_formula(self, text: str) -> tuple[Any, Any]:
        """Return one value, or one for each label of the parameters that have no brackets."""
        plain, references = split_references(text)
        spread, tree = self.spread, parse_formula(plain, "derived").tree
        formula = OfParameters(tree, [*spread.model_names, *references], "derived")
        keys = {key for j in formula.index if j < len(spread.keys) for key in spread.keys[j]}
        groups, labels = spread.distinct_groups(keys)
        selectors = spread.selectors(groups, spread.reference_rows(references, "derived"))
        variables = np.array([selector @ self.theta for selector in selectors])
        values = np.full(len(groups), formula.value(variables))
        slopes = formula.gradients(variables)
        errors = self.covariance.stderr(sum(map(scale_rows, selectors, slopes)))
        return (float(values[0]), float(errors[0])) if labels is None else (values, errors)
