"""The readings that a plot shows, with their predictions, errors and residuals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import Array, dense
from .._common.names import quoted
from .._data.finite_values import AllowedGaps
from .._data.layout import Layout
from .._data.table import Table
from .._data.targets import Observations, read_targets, read_x_sigma
from .._groups.grouping import model_table
from .._groups.labels import encode, label_column, label_text
from .._inference.fit import Fit
from .._likelihoods.compatibility import Feature

# A plot shows what it can, and leaves out the rest.
_ANYTHING = AllowedGaps(rows=True)


class Strata(NamedTuple):
    """The labels of `noise_by`, each row's place among them, and their column's name in X."""

    labels: list[str]
    codes: Array
    name: str
    layout: Layout

    def rows_of(self, code: int, count: int) -> pd.DataFrame:
        """Return so many rows of an X that tells only of this label."""
        values = np.full((count, self.layout.n_columns), self.labels[code], dtype=object)
        return pd.DataFrame(values, columns=self.layout.names)


class Readings(NamedTuple):
    """Arrays with a column for each real output, or for each group that is a column of y.

    `groups` and `outputs` tell which curve each value belongs to. `errors` is each reading's
    standard deviation, up to a common factor, or None if all are alike. `x` is None unless the
    model has one feature, and `is_transformed` tells that it has yet to pass a pipeline's steps.
    `columns` are those that the model reads, and `place` is that of x, if it is one of several.
    `sides` are the values of `censored`.
    """

    y: Array
    predicted: Array
    groups: Array
    outputs: Array
    errors: Array | None
    x: Array | None
    x_errors: Array | None
    sigma: Array | None
    x_name: str
    is_transformed: bool
    columns: Array
    place: int | None
    sides: Array | None
    strata: Strata | None


def read_readings(fit: Fit, steps: list[Any], data: Observations, feature: Any) -> Readings:
    """Predict the data, which the `steps` of a pipeline transform first."""
    table, X = Table(data.X, "X"), data.X
    for step in steps:
        X = step.transform(X)
    targets = read_targets(table, data, len(Table(data.y, "y").shape) > 1, True)
    rows, n_rows = fit.locate(X, _ANYTHING), table.shape[0]
    curve, scatter, sigma = fit.predict(rows), fit.scatter(rows, X), data.sigma
    predicted = curve.reshape(n_rows, -1)
    y = (
        targets.y.parts(_ANYTHING)
        if targets.y.is_complex
        else targets.y.values(AllowedGaps(gaps=True))
    )
    if y.size != predicted.size:
        raise ValueError(f"y has shape {targets.y.shape}, which is not that of the predictions.")
    groups = np.broadcast_to(rows.groups_of_values(), curve.shape).reshape(n_rows, -1)
    outputs = np.arange(predicted.shape[1]) % fit.model.n_outputs
    if targets.has_covariance:
        sigma = np.sqrt(np.diagonal(np.asarray(sigma, dtype=float)))
    errors = sigma = None if sigma is None else scatter.sigma_per_value(sigma, predicted.shape)
    if not fit.likelihood.has_given_weights and Feature.QUANTILE not in fit.likelihood.needs:
        unit = np.sqrt(scatter.average if sigma is None else scatter.unit)
        errors = (unit * scatter.likelihood.relative_sd(curve)).reshape(n_rows, -1)
        errors = errors * (1.0 if sigma is None else sigma)
    is_transformed = bool(steps) and table.layout.n_columns == 1
    x, layout, position = None, fit.layout, fit.plan["columns"][0]
    inner, place = Table(X, "X"), None
    columns = fit.read(inner, _ANYTHING)
    if feature is None and fit.n_features > 1 and table.layout.n_columns > 1:
        feature = _lone_feature(fit)
    if feature is not None:
        position, is_transformed = layout.position(feature, "feature"), False
        if position not in fit.plan["columns"] or fit.labels_of(position) is not None:
            raise ValueError(
                f"feature={feature!r} is not a column of numbers that the model reads. It reads "
                f"{quoted(map(layout.label, fit.plan['columns']))}."
            )
        columns = dense(columns)
        x = columns[:, place := fit.plan["columns"].index(position)]
        place = place if fit.n_features > 1 else None
    elif not fit.space.grouping["kept"]:  # X has only labels, so there is nothing to draw along
        is_transformed = False
    elif is_transformed:
        x = dense(table.columns([0], _ANYTHING))[:, 0]
        layout = table.layout
        position = 0
    elif fit.n_features == 1 and (not steps or fit.space.n_groups > 1):
        x, layout = dense(columns)[:, 0], model_table(fit.space.grouping, inner).layout
    name = layout.label(position) if layout.names or layout.n_columns > 1 else "x"
    x_errors = None
    if data.x_sigma is not None:
        if x is None:
            raise ValueError("x_sigma needs a model of one feature, to be drawn along it.")
        (given,) = read_x_sigma(targets, layout, [position]) or [None]
        x_errors = None if given is None else np.resize(given.values(_ANYTHING), n_rows)
    y = y.reshape(predicted.shape)
    sides = None
    if targets.censored is not None:
        sides = np.nan_to_num(targets.censored.values(_ANYTHING))
        sides = np.broadcast_to(sides.reshape(len(sides), -1), y.shape)
    return Readings(
        y,
        predicted,
        groups,
        outputs,
        errors,
        x,
        x_errors,
        sigma,
        name,
        is_transformed,
        columns,
        place,
        sides,
        _read_strata(fit, inner),
    )


def _lone_feature(fit: Fit) -> int | None:
    """Return the one column to draw along, if the others only say which curve a row is on."""
    columns = fit.plan["columns"]
    if fit.record["conditions"] is not None:
        columns = [columns[fit.record["conditions"][0]]]
    elif getattr(fit.term, "output", None) is None:  # a long table's labels name its outputs
        return None
    numeric = [j for j in columns if fit.labels_of(j) is None]
    return numeric[0] if len(numeric) == 1 else None


def _read_strata(fit: Fit, table: Table) -> Strata | None:
    if (by := fit.record["arguments"]["noise_by"]) is None:
        return None
    position = table.layout.position(by, "noise_by")
    name = table.layout.label(position)
    texts = label_column(table, position).astype(object).map(label_text, na_action="ignore")
    labels = fit.record["strata"]
    return Strata(labels, encode(texts, name, labels), name, table.layout)
