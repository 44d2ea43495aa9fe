"""Finds the columns that a fitted model reads, in new data."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._common.names import quoted, suggestion
from .layout import KEEP_NAMES, Layout
from .table import Table


def find_columns(
    estimator: BaseEstimator, known: Layout, columns: list[int], by_name: bool, table: Table
) -> list[int]:
    """Return the positions in the table of these columns of the `known` layout."""
    layout = table.layout
    if by_name and known.names:
        wanted = [known.names[j] for j in columns]
        if layout.names:
            taken = [j for j, name in enumerate(layout.names) if name in known.names]
            return [_position(name, layout, taken) for name in wanted]
        if layout.n_columns == len(wanted) == 1:
            return [0]
        if layout.n_columns != known.n_columns:
            raise ValueError(f"The model reads {quoted(wanted)}, but X has no names. {KEEP_NAMES}")
    if len(table.shape) == 1 and known.n_columns > 1:
        raise ValueError(
            f"X is one-dimensional, but the fit has {known.n_columns} features. Reshape your data "
            "with X.reshape(1, -1) if it is one sample."
        )
    if max(len(known.row_shape), len(layout.row_shape)) > 1:
        if layout.row_shape != known.row_shape:
            raise ValueError(f"X has rows of shape {layout.row_shape}; give {known.row_shape}.")
    elif layout.n_columns != known.n_columns or (layout.row_shape and known.row_shape):
        _check_like_scikit_learn(estimator, known, layout)
    return columns


def _position(name: str, layout: Layout, taken: Collection[int]) -> int:
    position = layout.find(name)
    position = layout.find_loosely(name, taken) if position is None else position
    if position is None:
        raise ValueError(
            f"The model reads the column {name!r}, and X lacks it. The feature names should match "
            f"those that were passed during fit.{suggestion(name, layout.names or ())}"
        )
    return position


def _check_like_scikit_learn(estimator: BaseEstimator, known: Layout, layout: Layout) -> None:
    """Give scikit-learn's own errors and warnings where the columns differ."""
    if (layout.n_columns, layout.names) != (known.n_columns, known.names):
        empty = np.empty((1, layout.n_columns))
        like = pd.DataFrame(empty, columns=list(layout.names)) if layout.names else empty
        validate_data(estimator, like, reset=False, skip_check_array=True)
