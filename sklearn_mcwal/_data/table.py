"""Any array or frame that users pass, seen as columns. Only those that are used are converted."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.linalg import Array, Matrix
from .dask_arrays import as_dask_array, is_lazy
from .finite_values import STRICT, AllowedGaps, finite_numbers
from .layout import Layout


class Table:
    """An array, a sparse matrix, a Dask array, or any frame or series that narwhals reads.

    Attributes
    ----------
    source : object
        The data, not yet converted.
    shape : tuple of int
        Its shape as given.
    layout : Layout
        Its columns. A series with a name has one column of that name.
    numbering : int or ndarray
        The number of the first row in messages, or of each.
    """

    def __init__(self, source: Any, argument: str, numbering: Array | int = 0) -> None:
        self.argument, self.numbering = argument, numbering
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
        own = isinstance(source, pd.DataFrame | pd.Series | np.ma.MaskedArray) or self.is_sparse
        if own or (other := wrapped(source, self.argument)) is not None:
            source = source if own else other
            self.is_frame = hasattr(source, "columns") and len(source.shape) == 2
            return source, _column_names(source)
        try:
            return np.asarray(source), None
        except ValueError:
            raise ValueError(
                f"The rows of {self.argument} differ in length. Give each the same entries."
            ) from None

    @property
    def is_complex(self) -> bool:
        """Whether the data hold complex numbers."""
        source = self.source
        if self.is_frame:
            return isinstance(source, pd.DataFrame) and any(d.kind == "c" for d in source.dtypes)
        return source.dtype.kind == "c"

    def columns(self, positions: list[int], allowed: AllowedGaps = STRICT) -> Matrix:
        """Return these columns as a float64 matrix, which may be the caller's own memory."""
        source = self.source
        everything = positions == list(range(self.layout.n_columns))
        if self.is_sparse:
            return self._sparse()
        if len(self.shape) == 1:
            return self.values(allowed)[:, None]
        if self.is_lazy:
            source = source.reshape(self.shape[0], -1)
            return source if everything else source[:, positions]
        if everything and not self.is_frame:
            return self._numbers(source.reshape(self.shape[0], -1), self.argument, allowed)
        table = np.empty((len(positions), self.shape[0]))
        for row, j in zip(table, positions):
            row[:] = self._numbers(self.column(j), self.label(j), allowed)
        return table.T

    def values(self, allowed: AllowedGaps = STRICT) -> Array:
        """Return all the data in the shape given."""
        if self.is_sparse:
            raise TypeError(f"{self.argument} must be dense. Convert it with .toarray().")
        if self.is_lazy:
            return self.source
        if self.is_frame:
            return self.columns(list(range(self.layout.n_columns)), allowed)
        label = self.label(0) if self.layout.names else self.argument
        return self._numbers(self.source, label, allowed)

    def parts(self, allowed: AllowedGaps = STRICT) -> Array:
        """Return complex data with their real and imaginary parts on a last axis."""
        array: Array = np.ma.filled(np.ma.asarray(self.source, dtype=complex), np.nan)
        parts = [self._numbers(part, self.argument, allowed) for part in (array.real, array.imag)]
        return np.stack([parts[0] + 0 * parts[1], parts[1] + 0 * parts[0]], axis=-1)

    def _numbers(self, values: Any, label: str, allowed: AllowedGaps) -> Array:
        return finite_numbers(values, label, self.numbering, allowed, self.layout.reading_advice)

    def column(self, j: int) -> Any:
        """Return a column as it was given: a pandas series, or an array."""
        source = self.source
        if not self.is_frame:
            return source if len(self.shape) == 1 else source.reshape(self.shape[0], -1)[:, j]
        if isinstance(source, pd.DataFrame):
            return source.iloc[:, j]
        return as_pandas_column(source[:, j])

    def label(self, j: int) -> str:
        """Return a column as errors call it."""
        if self.layout.names:
            return f"Column {self.layout.names[j]!r} of {self.argument}"
        return self.argument if self.layout.n_columns == 1 else f"Column {j} of {self.argument}"

    def _sparse(self) -> Matrix:
        matrix = sparse.csr_array(self.source)
        if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
            raise ValueError(
                f"{self.argument} is sparse and holds NaN, inf or complex numbers. Remove those "
                "rows; nan_policy='omit' cannot, unless you make it dense."
            )
        return matrix.astype(float, copy=False)


def _column_names(source: Any) -> list[str] | None:
    """Return the names, unless there are none or they are mere numbers."""
    if len(source.shape) == 1:
        labels = [getattr(source, "name", None) or None] if hasattr(source, "index") else []
    else:
        labels = list(getattr(source, "columns", ()))
    return list(map(str, labels)) if any(isinstance(label, str) for label in labels) else None


def wrapped(source: Any, argument: str) -> Any:
    """Return a frame as narwhals sees it, a series as one of pandas, and None for anything else."""
    if isinstance(source, list | tuple):
        return None
    import narwhals as nw

    if (arrow := sys.modules.get("pyarrow")) and isinstance(source, arrow.RecordBatch):
        source = arrow.table(source)
    found = nw.from_native(source, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Load it first, as with .collect().")
    if isinstance(found, nw.Series):
        return as_pandas_column(found)
    return found if isinstance(found, nw.DataFrame) else None


def as_pandas_column(series: Any) -> pd.Series:
    """Convert a narwhals series. Categories keep their order, and integers all their digits."""
    import narwhals as nw

    if series.implementation.is_pyarrow() and nw.is_ordered_categorical(series):
        return series.to_native().to_pandas().rename(series.name or None)
    if (order := getattr(series.dtype, "categories", None)) is not None:
        return pd.Series(pd.Categorical(series.to_list(), order), name=series.name)
    if series.dtype.is_integer() and series.null_count():
        return pd.Series(pd.array(series.to_list()), name=series.name or None)
    is_plain = series.dtype.is_numeric() or series.dtype.is_temporal()
    return pd.Series(series.to_numpy() if is_plain else series.to_list(), name=series.name or None)
