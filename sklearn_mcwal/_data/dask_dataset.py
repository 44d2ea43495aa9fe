"""Training rows in Dask arrays. Chunks are reduced on the workers, and never gathered."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np

from .batch import Batch, concatenate, even_sample, extreme_rows
from .dask_arrays import split_rows
from .dataset import Dataset, T, Totals
from .finite_values import AllowedGaps
from .intake import Intake, Loaded, load_batch
from .table import Table
from .targets import Targets

# Starts, knots and default ranges come from a sample of about this many rows.
_SAMPLE_ROWS = 8192


@dataclass(frozen=True, slots=True)
class _Reader:
    """Turns a chunk's arrays into a batch, and applies the `changes` to it in order."""

    outputs: tuple[int, ...]
    omits: bool
    changes: tuple[Callable[[Batch], Batch], ...] = ()

    def load(self, first_row: int, X: Any, *arrays: Any) -> Loaded:
        labels = ["y", "sample_weight", "sigma"] + ["x_sigma"] * len(arrays)
        y, weights, sigma, *x_sigma = (
            None if a is None else Table(a, label, first_row) for a, label in zip(arrays, labels)
        )
        assert y is not None
        targets = Targets(y, self.outputs, weights, sigma, None, self.omits)
        return load_batch(Table(X, "X", first_row).values, targets, x_sigma or None)

    def apply(self, function: Callable[[Batch], T], *chunk: Any) -> T:
        with np.errstate(all="ignore"):
            batch = self.load(*chunk).usable().numbered()
            for change in self.changes:
                batch = change(batch)
            return function(batch)

    def survey(self, *chunk: Any) -> tuple[Intake, Totals | None] | Exception:
        """Return errors too, so that the first chunk's is raised, and not the quickest's."""
        with np.errstate(all="ignore"):
            try:
                loaded = self.load(*chunk)
            except (ValueError, TypeError) as error:
                return error
            batch = loaded.usable()
            return loaded.intake, Dataset(batch).totals if len(batch) else None


class DaskDataset(Dataset):
    """Rows in chunks. Each pass computes the arrays again, unless they are persisted."""

    def __init__(
        self, X: Table, columns: list[int], targets: Targets, x_sigma: list[Table | None] | None
    ) -> None:
        self.n_columns = len(columns)
        tables = [targets.y, targets.sample_weight, targets.sigma, *(x_sigma or ())]
        arrays = [X.columns(columns, AllowedGaps(gaps=True)), *map(_array_of, tables)]
        n_rows = X.shape[0]
        heights = next(a.chunks[0] for a in arrays if isinstance(a, da.Array) and len(a) == n_rows)
        self.whole, self._reader = None, _Reader(targets.outputs, targets.omits)
        parts = zip(accumulate(heights, initial=0), *(split_rows(a, heights) for a in arrays))
        self._chunks = [part for part, height in zip(parts, heights) if height]
        found = self._compute(self._reader.survey)
        for error in (each for each in found if isinstance(each, Exception)):
            raise error
        self.intake = Intake.merge([intake for intake, _ in found])
        self._chunks = [chunk for chunk, (_, totals) in zip(self._chunks, found) if totals]
        self.n_rows = n_rows if self._chunks else 0
        if self._chunks:
            self.totals = Totals.merge([totals for _, totals in found if totals])

    def _compute(self, function: Callable[..., Any]) -> list[Any]:
        task = dask.delayed(function, name="reduce-rows", pure=False)
        return list(dask.compute(*[task(*chunk) for chunk in self._chunks]))

    def _map(self, function: Callable[[Batch], T]) -> list[T]:
        return self._compute(partial(self._reader.apply, function))

    def mapped(self, function: Callable[[Batch], Batch]) -> Dataset:
        """Return the data as the function changes them, anew in every pass."""
        other = copy.copy(self)
        other._reader = replace(self._reader, changes=(*self._reader.changes, function))
        vars(other).pop("totals", None)
        if "_sampled" in vars(self):
            other._sampled = function(self._sampled)
        return other

    def first(self, function: Callable[[Batch], T | None]) -> T | None:
        """Return the function's first result that is not None. It may name the rows."""
        return next((found for found in self._map(function) if found is not None), None)

    def fold(self, function: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        """Apply the function to each block of rows, and merge the results."""
        return merge(self._map(partial(_fold_chunk, function, merge)))

    @cached_property
    def _sampled(self) -> Batch:
        evenly, ends = zip(*self._map(partial(_sample_chunk, _SAMPLE_ROWS / self.n_rows)))
        extremes = concatenate(list(ends))
        both = concatenate([*evenly, extremes.take(extreme_rows(extremes.X))])
        assert both.numbers is not None
        return both.take(np.unique(both.numbers, return_index=True)[1])

    def sample(self, count: int) -> Batch:
        """Return up to about `count` rows that have weight, with each column's extremes."""
        return self._sampled.sample(count)

    def training(self) -> Batch:
        """Return the sample."""
        return self._sampled


def _array_of(table: Table | None) -> Any:
    if table is None or table.is_lazy:
        return table and table.source
    return np.asarray(table.source) if table.is_complex else table.values(AllowedGaps(gaps=True))


def _fold_chunk(function: Callable[[Batch], T], merge: Callable[[list[T]], T], chunk: Batch) -> T:
    return Dataset(chunk).fold(function, merge)


def _sample_chunk(share: float, chunk: Batch) -> tuple[Batch, Batch]:
    """Return an even sample, and the extreme rows apart from it: they would bias its quantiles."""
    chunk = chunk.counted()
    if not len(chunk):
        return chunk, chunk
    count = min(max(round(share * len(chunk)), 1), len(chunk))
    return chunk.take(even_sample(len(chunk), count)), chunk.take(extreme_rows(chunk.X))
