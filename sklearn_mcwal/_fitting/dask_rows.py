"""Training rows in Dask arrays. Chunks are reduced on the workers, and never gathered."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..models._model import Model
from ..solver.linalg import Array
from .batch import Batch, concatenate
from .dataset import BLOCK_ROWS, Dataset, T
from .numbers import finite_numbers
from .row_check import RowsInteractError, checked_values
from .targets import Targets, root_weights

# Starts, knots and default ranges come from a sample of about this many rows, or one chunk's.
_SAMPLE_ROWS = 8192


def as_dask_array(source: Any) -> Any:
    """Return a Dask array whose chunks have known sizes and hold whole rows."""
    if hasattr(source, "to_dask_array"):
        source = source.to_dask_array(lengths=True)
    if np.isnan(source.shape).any():
        source = source.copy().compute_chunk_sizes()
    return source.rechunk(dict.fromkeys(range(1, source.ndim), -1))


class DaskDataset(Dataset):
    """Rows in chunks. Each pass computes the arrays again, unless they are persisted."""

    def __init__(self, X: Any, targets: Targets) -> None:
        arrays = [X, targets.y, targets.sample_weight, targets.sigma]
        heights = next(a.chunks[0] for a in arrays if isinstance(a, da.Array) and len(a) == len(X))
        self.whole, self.n_rows = None, len(X)
        self._sample_rows = min(_SAMPLE_ROWS, max(heights))
        parts = zip(accumulate(heights, initial=0), *(_pieces(a, heights) for a in arrays))
        self._chunks = [part for part, height in zip(parts, heights) if height]

    def _map(self, function: Callable[[Batch], T]) -> list[T]:
        task = dask.delayed(partial(_on_chunk, function), name="reduce-rows", pure=False)
        return list(dask.compute(*[task(*chunk) for chunk in self._chunks]))

    def fold(self, function: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        """Apply the function to each block of rows, and merge the results."""
        return merge(self._map(partial(_fold_chunk, function, merge)))

    @cached_property
    def _sampled(self) -> Batch:
        return concatenate(self._map(partial(_sample_chunk, self._sample_rows / self.n_rows)))

    def sample(self, count: int) -> Batch:
        """Return up to about `count` rows that have weight, with each column's extremes."""
        return self._sampled.sample(count)

    def training(self) -> Batch:
        """Return the sample."""
        return self._sampled


def _pieces(array: Any, heights: tuple[int, ...]) -> list[Any]:
    """Return the array's part for each chunk of rows; a lone row serves them all."""
    if array is None or len(array) != sum(heights):
        return [array] * len(heights)
    if not isinstance(array, da.Array):
        return np.split(array, np.cumsum(heights)[:-1])
    return list(array.rechunk((heights, *array.shape[1:])).to_delayed().ravel())


def _on_chunk(function: Callable[[Batch], T], first_row: int, *arrays: Any) -> T:
    with np.errstate(all="ignore"):
        X, y, weights, sigma = (
            array if array is None else finite_numbers(array, argument, first_row)
            for array, argument in zip(arrays, ("X", "y", "sample_weight", "sigma"))
        )
        assert y is not None
        return function(Batch(X, y, root_weights(Targets(y, weights, sigma), first_row)))


def _fold_chunk(function: Callable[[Batch], T], merge: Callable[[list[T]], T], chunk: Batch) -> T:
    return Dataset(chunk).fold(function, merge)


def _sample_chunk(share: float, chunk: Batch) -> Batch:
    chunk = chunk.counted()
    if not len(chunk):
        return chunk
    ends = chunk.take(np.union1d(chunk.X.argmin(axis=0), chunk.X.argmax(axis=0)))
    return concatenate([chunk.sample(max(round(share * len(chunk)), 1)), ends])


def map_rows(function: Callable[[Array], Array], X: Any, model: Model, theta: Array) -> Any:
    """Return a Dask array of the function's result for each chunk, in the shape of predictions."""
    work = partial(_map_chunk, function, model, theta)
    task, heights = dask.delayed(work, name="predict-rows", pure=False), X.chunks[0]
    chunks = zip(_pieces(X, heights), accumulate(heights, initial=0), heights)
    outputs = model.plan["outputs"]
    return da.concatenate(
        [da.from_delayed(task(x, first), (n, *outputs), float) for x, first, n in chunks if n]
    )


def _map_chunk(
    function: Callable[[Array], Array], model: Model, theta: Array, X: Array, first_row: int
) -> Array:
    with np.errstate(all="ignore"):
        X = finite_numbers(X, "X", first_row)
        if not model.row_wise:
            try:
                checked_values(model, X[:BLOCK_ROWS], theta, X[-1:])
            except RowsInteractError as error:
                raise error.for_chunks() from None
        return function(X)
