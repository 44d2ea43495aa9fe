"""Training rows in Dask arrays. Chunks are reduced on the workers, and never gathered."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np

from .batch import Batch, concatenate
from .dask_arrays import split_rows
from .dataset import Dataset, T
from .finite_values import finite_numbers
from .sampling import extreme_rows
from .targets import Targets, root_weights

# Starts, knots and default ranges come from a sample of about this many rows, or one chunk's.
_SAMPLE_ROWS = 8192


class DaskDataset(Dataset):
    """Rows in chunks. Each pass computes the arrays again, unless they are persisted."""

    def __init__(self, X: Any, targets: Targets) -> None:
        arrays = [X, targets.y, targets.sample_weight, targets.sigma]
        heights = next(a.chunks[0] for a in arrays if isinstance(a, da.Array) and len(a) == len(X))
        self.whole, self.n_rows = None, len(X)
        self._sample_rows = min(_SAMPLE_ROWS, max(heights))
        parts = zip(accumulate(heights, initial=0), *(split_rows(a, heights) for a in arrays))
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
    ends = chunk.take(extreme_rows(chunk.X))
    return concatenate([chunk.sample(max(round(share * len(chunk)), 1)), ends])
