"""Any array or frame that users pass, seen as columns. Only those that are used are converted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import Array, Matrix
from .dask_arrays import as_dask_array, is_lazy
from .finite_values import finite_numbers
from .layout import Layout


class Table:
    """An array, a sparse matrix, a Dask array, or a frame or series of pandas or polars.

    Attributes
    ----------
    source : object
        The data, not yet converted.
    shape : tuple of int
        Its shape as given.
    layout : Layout
        Its columns. A series with a name has one column of that name.
    """

    def __init__(self, source: Any, argument: str) -> None:
        self.argument = argument
        self.is_lazy = self.is_frame = self.is_sparse = False
        names = None
        if type(source) is not np.ndarray or source.dtype.names:
            source, names = self._unwrap(source)
        self.source, self.shape = source, tuple(source.shape)
        if not self.shape:
            raise ValueError(f"{argument} must have a value for each row; got {source!r:.60}.")
        self.layout = Layout(math.prod(self.shape[1:]), names, self.shape[1:])
        for count, what in ((self.shape[0], "sample"), (self.layout.n_columns, "feature")):
            if not count:
                raise ValueError(
                    f"{argument} has 0 {what}(s) (shape={self.shape}) while a minimum of 1 is "
                    "required."
                )

    def _unwrap(self, source: Any) -> tuple[Any, list[str] | None]:
        if isinstance(source, Mapping | str) and not sparse.issparse(source):
            raise TypeError(
                f"{self.argument} must be an array or a DataFrame, not a {type(source).__name__}. "
                "Pass the data themselves, as df[['time']] and df['conc']."
            )
        if isinstance(source, np.ndarray) and source.dtype.names:
            source = pd.DataFrame(source)
        self.is_lazy, self.is_sparse = is_lazy(source), sparse.issparse(source)
        if self.is_lazy:
            return as_dask_array(source), _column_names(source)
        self.is_frame = isinstance(source, pd.DataFrame) or hasattr(source, "get_column")
        if self.is_frame or self.is_sparse or isinstance(source, pd.Series | np.ma.MaskedArray):
            return source, _column_names(source)
        try:
            return np.asarray(source), _column_names(source)
        except ValueError:
            raise ValueError(
                f"The rows of {self.argument} differ in length. Give each the same entries."
            ) from None

    def columns(self, positions: list[int]) -> Matrix:
        """Return these columns as a finite float64 matrix, which may be the caller's own memory."""
        source, everything = self.source, positions == list(range(self.layout.n_columns))
        if self.is_sparse:
            return self._sparse()
        if self.is_frame:
            table = np.empty((len(positions), self.shape[0]))
            for row, j in zip(table, positions):
                row[:] = finite_numbers(self._column(j), self._label(j))
            return table.T
        if len(self.shape) == 1:
            return self.values()[:, None]
        source = source.reshape(self.shape[0], -1)
        if self.is_lazy:
            return source if everything else source[:, positions]
        if everything:
            return finite_numbers(source, self.argument)
        return np.column_stack([finite_numbers(source[:, j], self._label(j)) for j in positions])

    def values(self) -> Array:
        """Return all the data in the shape given."""
        if self.is_lazy:
            return self.source
        if self.is_sparse:
            raise TypeError(f"{self.argument} must be dense. Convert it with .toarray().")
        if not self.is_frame:
            return finite_numbers(
                self.source, self._label(0) if self.layout.names else self.argument
            )
        return self.columns(list(range(self.layout.n_columns)))

    def _column(self, j: int) -> Any:
        if isinstance(self.source, pd.DataFrame):
            return self.source.iloc[:, j]
        return self.source.to_series(j)

    def _label(self, j: int) -> str:
        if self.layout.names:
            return f"Column {self.layout.names[j]!r} of {self.argument}"
        return self.argument if self.layout.n_columns == 1 else f"Column {j} of {self.argument}"

    def _sparse(self) -> Matrix:
        matrix = sparse.csr_array(self.source)
        if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
            raise ValueError(f"{self.argument} holds NaN, inf or complex numbers. Remove them.")
        return matrix.astype(float, copy=False)


def _column_names(source: Any) -> list[str] | None:
    """Return the names, unless there are none or they are mere numbers."""
    labels = getattr(source, "columns", None)
    if labels is None:
        is_series = hasattr(source, "is_unique") or hasattr(source, "index")
        labels = [getattr(source, "name", None) or None] if is_series else []
    labels = list(labels)
    return list(map(str, labels)) if any(isinstance(label, str) for label in labels) else None
