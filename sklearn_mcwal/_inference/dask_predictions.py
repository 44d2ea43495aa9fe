"""Predictions for a Dask array, chunk by chunk."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._common.linalg import Array
from .._data.dask_arrays import split_rows
from .._data.dataset import BLOCK_ROWS
from .._data.finite_values import AllowedGaps, finite_numbers
from ..models._model import Model
from ..models._row_independence import RowsInteractError, checked_values


def map_rows(
    function: Callable[[Array], Array], X: Any, model: Model, theta: Array, omits: bool
) -> Any:
    """Return a Dask array of the function's result for each chunk, in the shape of predictions."""
    work = partial(_map_chunk, function, model, theta, omits)
    task, heights = dask.delayed(work, name="predict-rows", pure=False), X.chunks[0]
    chunks = zip(split_rows(X, heights), accumulate(heights, initial=0), heights)
    outputs = model.outputs
    return da.concatenate(
        [da.from_delayed(task(x, first), (n, *outputs), float) for x, first, n in chunks if n]
    )


def _map_chunk(
    function: Callable[[Array], Array],
    model: Model,
    theta: Array,
    omits: bool,
    X: Array,
    first_row: int,
) -> Array:
    with np.errstate(all="ignore"):
        X = finite_numbers(X, "X", first_row, AllowedGaps(gaps=omits))
        if not model.row_wise and len(known := X[~np.isnan(X).any(axis=1)][:BLOCK_ROWS]):
            try:
                checked_values(model, known, theta, known[-1:])
            except RowsInteractError as error:
                raise error.for_chunks() from None
        return function(X)
