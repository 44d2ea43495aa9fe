"""Checks the shapes of `y`, `sample_weight`, `sigma` and `x_sigma` against X and each other."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .._common.names import quoted
from .dask_arrays import is_lazy
from .layout import Layout
from .table import Table


class Observations(NamedTuple):
    """The arguments of `fit`, as given."""

    X: Any
    y: Any
    sample_weight: Any = None
    sigma: Any = None
    x_sigma: Any = None
    censored: Any = None


@dataclass(frozen=True, slots=True)
class Targets:
    """The arguments beside X, not yet converted. Any of them may be a Dask array.

    `outputs` is the shape of one row of y, and `omits` tells that missing values are left out.
    `marks` has three columns: each row's stratum, its series, and its position along that.
    """

    y: Table
    outputs: tuple[int, ...]
    sample_weight: Table | None
    sigma: Table | None
    x_sigma: Any
    omits: bool
    censored: Table | None = None
    marks: Table | None = None
    has_output_strata: bool = False

    @property
    def has_covariance(self) -> bool:
        """Whether sigma is the covariance matrix of y."""
        return self.sigma is not None and not self.outputs and self.sigma.layout.n_columns > 1

    @property
    def is_lazy(self) -> bool:
        """Whether y or its weights are Dask arrays."""
        tables = self.y, self.sample_weight, self.sigma, self.censored
        return any(each is not None and each.is_lazy for each in tables)


def read_targets(X: Table, data: Observations, keep_column: bool, omits: bool) -> Targets:
    """Check the shapes. Unless `keep_column`, a y of one column counts as a vector."""
    if data.y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    _refuse_a_name(data.y, "y")
    y = Table(data.y, "y", X.numbering)
    if len(y.shape) > 1 and X.shape[1:] == y.shape and X.shape[0] != y.shape[0]:
        raise ValueError(
            f"y is a grid of shape {y.shape}, and X holds {X.shape[0]} such grids. Give a row for "
            "each point: np.column_stack([g.ravel() for g in X]), and y.ravel()."
        )
    if len(shape := y.shape) > 2:
        raise ValueError(f"y has shape {shape}; it must be (n,) or (n, outputs).")
    if shape[0] != X.shape[0]:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {X.shape[0]} and {shape[0]}. "
            + (
                "X needs a row for each sample: pass its transpose, X.T."
                if X.shape[-1] == shape[0]
                else "Give one row of each for every sample."
            )
        )
    if shape[1:] == (1,) and not keep_column:
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is taken as y.ravel().",
            DataConversionWarning,
            stacklevel=4,
        )
        shape = shape[:1]
    weights = per_value(_in_order_of(y, data.sample_weight), "sample_weight", shape, X.numbering)
    sigma = per_value(_in_order_of(y, data.sigma), "sigma", shape, X.numbering)
    censored = per_value(_in_order_of(y, data.censored), "censored", shape, X.numbering)
    return Targets(y, shape[1:], weights, sigma, data.x_sigma, omits, censored)


def _in_order_of(y: Table, given: Any) -> Any:
    """Reorder a frame that has the same named columns as y, or a series with a value for each."""
    names = y.layout.names
    if _is_by_column(given, names) and len(given) != y.shape[0]:
        given = given.to_frame().T
    is_alike = (
        names and isinstance(given, pd.DataFrame) and sorted(map(str, given)) == sorted(names)
    )
    return given.rename(columns=str)[names] if is_alike and given.columns.is_unique else given


def _is_by_column(given: Any, names: Sequence[str] | None) -> bool:
    is_series = isinstance(given, pd.Series) and len(given) == len(names or ()) > 1
    return is_series and sorted(map(str, given.index)) == sorted(names or ())


def per_value(
    given: Any, argument: str, shape: tuple[int, ...], numbering: Any = 0
) -> Table | None:
    """Return weights or errors that suit values of this shape. A lone number has one row."""
    if given is None:
        return None
    _refuse_a_name(given, argument)
    if np.isscalar(given) or getattr(given, "shape", None) == ():
        return Table([given], argument)
    table, n = Table(given, argument, numbering), shape[0]
    if table.shape in ((n,), (n, 1), shape, (1, *shape[1:]) if len(shape) == 2 else None):
        return table
    if argument == "sigma" and table.shape == (n, n):
        if len(shape) == 1:
            return table
        raise ValueError(
            "sigma as a covariance matrix needs a one-dimensional y, so it cannot go with several "
            "outputs or by_output. Fit each column by itself."
        )
    if argument == "sigma" and len(shape) == 1 and len(table.shape) == 2:
        raise ValueError(
            f"sigma has shape {table.shape}, but the covariance of {n} values of y must be "
            f"({n}, {n}). Cross-validation cuts only a matrix's rows: split the data yourself, and "
            "pass sigma[np.ix_(train, train)]."
        )
    raise ValueError(
        f"{argument} has shape {table.shape}, but y has {shape}. Give one number, one for each "
        "row, or one for each value of y; one for each output has the shape (1, outputs)."
    )


def _refuse_a_name(given: Any, argument: str) -> None:
    if isinstance(given, str):
        raise ValueError(
            f"{argument} is the text {given!r:.40}, but takes numbers. For a column of a table, "
            f"pass the column itself, as in {argument}=df[{given!r:.40}]."
        )


def read_x_sigma(
    targets: Targets, layout: Layout, columns: Sequence[int]
) -> list[Table | None] | None:
    """Return the errors of each of the columns that the model reads; None for an exact one."""
    given, n_rows = targets.x_sigma, targets.y.shape[0]
    if given is None:
        return None
    _refuse_a_name(given, "x_sigma")
    if not isinstance(given, Mapping):
        given = _by_column(given, layout, columns)
    found = {layout.position(key, "x_sigma"): value for key, value in given.items()}
    if unread := [layout.label(j) for j in found if j not in columns]:
        raise ValueError(
            f"x_sigma has errors for {quoted(unread)}, which the model does not read. It reads "
            f"{quoted(map(layout.label, columns))}."
        )
    tables = []
    for value in map(found.get, columns):
        table = None if value is None else Table(value if np.ndim(value) else [value], "x_sigma")
        if table is not None and table.shape not in ((1,), (n_rows,), (n_rows, 1)):
            raise ValueError(
                f"x_sigma has shape {table.shape} for {n_rows} rows. Give a number, or one for "
                "each row. Cross-validation cannot split a dict: pass a DataFrame in its place."
            )
        tables.append(table)
    return tables


def _by_column(given: Any, layout: Layout, columns: Sequence[int]) -> dict[Any, Any]:
    if not np.ndim(given) or (table := Table(given, "x_sigma")).layout.n_columns == 1:
        names = getattr(given, "columns", [None])
        is_named = isinstance(names[0], str) and layout.find(names[0]) is not None
        return dict.fromkeys(names if is_named else columns, given)
    n_given = table.layout.n_columns
    if table.layout.names and layout.names:
        return {name: table.column(j) for j, name in enumerate(table.layout.names)}
    if n_given not in (len(columns), layout.n_columns):
        raise ValueError(
            f"x_sigma has {n_given} columns, and X has {layout.n_columns}. Give it the shape of X, "
            "or a dict by column."
        )
    return {j: table.column(i if n_given == len(columns) else j) for i, j in enumerate(columns)}


def question_observations(data: Observations) -> None:
    """Warn of errors in X that have no errors in y beside them, and of unused pandas labels."""
    if data.censored is not None and not is_lazy(data.censored):
        _question_flags(np.asarray(data.censored))
    is_exact = data.x_sigma is None or (np.isscalar(data.x_sigma) and data.x_sigma == 0)
    if not is_exact and data.sigma is None and data.sample_weight is None:
        warnings.warn(
            "x_sigma is given without sigma, so each y is taken to have an error of 1, and the "
            "fit depends on the units of y. Pass sigma too.",
            stacklevel=3,
        )
    for name in ("sample_weight", "sigma") if isinstance(data.y, pd.DataFrame) else ():
        given = getattr(data, name)
        is_square = _is_by_column(given, [*map(str, data.y)]) and len(given) == len(data.y)
        if is_square and not given.index.equals(data.y.index):
            warnings.warn(
                f"{name} has the labels of y's columns, but as y is square, it is taken as a value "
                f"for each row. For one for each column, pass {name}.to_frame().T.",
                stacklevel=3,
            )
    indexed = [
        (name, given.index)
        for name, given in zip(data._fields, data)
        if isinstance(given, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        first, other = indexed[0]
        if not index.equals(other) and len(index) == len(other) and index.isin(other).all():
            warnings.warn(
                f"{first} and {name} have the same index in different orders, but their rows are "
                f"matched by position. If they should go by label, pass {name}.loc[{first}.index].",
                stacklevel=3,
            )


def _question_flags(censored: Any) -> None:
    if censored.dtype.kind == "b" and censored.any():
        warnings.warn(
            "censored holds True and False, and True counts as 1: the truth is above y. For "
            "readings below a limit, pass -1*censored; to keep this meaning, pass 1*censored.",
            stacklevel=4,
        )


def question_outputs(y: Table, known: Sequence[str] | None) -> None:
    """Warn if y has the columns that were fitted, in another order."""
    names = y.layout.names
    if names and known and list(names) != list(known) and sorted(names) == sorted(known):
        warnings.warn(
            "y has the columns that were fitted in another order, but they are matched by "
            f"position. Put them in the order {quoted(known)}.",
            stacklevel=3,
        )
