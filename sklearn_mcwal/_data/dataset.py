"""The training rows, wherever they are: sampled, summed, and reduced block by block."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from .._common.linalg import Array, dense
from .batch import Batch, even_sample
from .intake import Intake

T = TypeVar("T")

# A block of this many rows, and the model's temporaries for it, stay in the processor's cache.
BLOCK_ROWS = 16_384
# Blocks are merged in fixed groups, so that the result does not depend on the threads.
_GROUP = 8
_PLACES = 256


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over the values of y that have weight w; the arrays have an entry for each output.

    `scatter` is Σ w (y − mean)², and `variances` is Σ 1/w.
    """

    counts: Array
    weights: Array
    means: Array
    scatter: Array
    variances: Array
    log_weights: float

    @classmethod
    def of(cls, batch: Batch) -> "Totals":
        """Sum over a batch."""
        if batch.correlation is not None:
            return cls._of_correlated(batch.counted())
        y = batch.y.reshape(len(batch), -1).T
        if batch.roots is None:
            counts = np.full(len(y), float(len(batch)))
            means = y.sum(axis=1) / counts
            centered = y - means[:, None]
            return cls(counts, counts, means, np.vecdot(centered, centered), counts, 0.0)
        w = np.square(batch.roots).reshape(len(batch), -1).T
        counted, weights = w > 0, w.sum(axis=1)
        y = np.where(counted, y, 0.0)
        means = np.vecdot(w, y) / np.where(weights > 0, weights, 1.0)
        safe = np.where(counted, w, 1.0)
        return cls(
            counted.sum(axis=1), weights, means, np.vecdot(w, np.square(y - means[:, None])),
            np.vecdot(counted, 1 / safe), float(np.log(safe).sum()),
        )  # fmt: skip

    @classmethod
    def _of_correlated(cls, batch: Batch) -> "Totals":
        """Measure the scatter, and the weights' determinant, after decorrelating."""
        assert batch.roots is not None and batch.correlation is not None
        alone = cls.of(replace(batch, correlation=None))
        counts, whiten = batch.has_weight(), batch.correlation.whiten
        ones, y = (whiten((batch.roots * v)[counts]) for v in (1.0, batch.y - alone.means))
        centered = y - ones * (ones.dot(y) / ones.dot(ones))
        log_weights = alone.log_weights - batch.correlation.log_determinant
        return replace(alone, scatter=centered.dot(centered)[None], log_weights=log_weights)

    @classmethod
    def merge(cls, parts: list["Totals"]) -> "Totals":
        """Combine the sums of several batches."""

        def total(term: Callable[["Totals"], Array]) -> Array:
            return np.sum([term(part) for part in parts], axis=0)

        weights = total(lambda p: p.weights)
        means = total(lambda p: p.weights * p.means) / np.where(weights > 0, weights, 1.0)
        return cls(
            total(lambda p: p.counts), weights, means,
            total(lambda p: p.scatter + p.weights * np.square(p.means - means)),
            total(lambda p: p.variances), sum(p.log_weights for p in parts),
        )  # fmt: skip

    def over_groups(self, chosen: Array) -> tuple[float, float]:
        """Return the whole scatter and weight of some groups, from arrays with a row for each."""
        if len(chosen) == 1:
            return float(self.scatter.sum()), float(self.weights.sum())
        weights, means = self.weights[chosen], self.means[chosen]
        mean = (weights * means).sum(axis=0) / weights.sum(axis=0)
        scatter = self.scatter[chosen] + weights * np.square(means - mean)
        return float(scatter.sum()), float(weights.sum())

    @property
    def weights_vary(self) -> Array:
        """Whether an output's weights differ, as the product of the means of w and 1/w shows."""
        return self.weights * self.variances > (1 + 1e-9) * np.square(self.counts)

    @property
    def size(self) -> float:
        """The norm of √w·y."""
        return float(np.sqrt((self.scatter + self.weights * np.square(self.means)).sum()))


class Dataset:
    """Rows in memory, and the interface of those that are not.

    Attributes
    ----------
    whole : Batch or None
        All the rows, if they are in memory.
    intake : Intake
        What was left out of the user's data.
    """

    whole: Batch | None

    def __init__(self, batch: Batch, n_threads: int = 1, intake: Intake | None = None) -> None:
        self.whole = self._batch = batch
        self.n_columns = batch.X.shape[1]
        self.n_rows = len(batch)
        self._n_threads = n_threads
        self.intake = intake or Intake()

    def mapped(self, function: Callable[[Batch], Batch]) -> "Dataset":
        """Return the data as the function changes them."""
        return Dataset(function(self._batch), self._n_threads, self.intake)

    def first(self, function: Callable[[Batch], T | None]) -> T | None:
        """Return the function's first result that is not None. It may name the rows."""
        return function(self._batch)

    def fold(self, function: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        """Apply the function to each block of rows, and merge the results."""
        if self.n_rows <= BLOCK_ROWS or self._batch.correlation is not None:
            with np.errstate(all="ignore"):
                return function(self._batch)
        groups = _split(self._batch, _GROUP)
        fold_group = partial(_fold_group, function, merge)
        if self._n_threads == 1:
            return merge(list(map(fold_group, groups)))
        with ThreadPoolExecutor(self._n_threads) as pool:
            return merge(list(pool.map(fold_group, groups)))

    @cached_property
    def totals(self) -> Totals:
        """The sums over y and the weights."""
        return self.fold(Totals.of, Totals.merge)

    def totals_by_group(self) -> Totals:
        """Return the sums in arrays with a row for each group, of which there is one."""
        own, arrays = self.totals, ("counts", "weights", "means", "scatter", "variances")
        return replace(own, **{name: getattr(own, name)[None] for name in arrays})

    def x_places(self) -> Array | None:
        """Return the first column's values, or of many rows a sample, where they are in memory."""
        if self.whole is None or not isinstance(X := self.whole.X, np.ndarray):
            return None
        return X[even_sample(len(X), _PLACES) if len(X) > _PLACES else slice(None), 0].copy()

    def x_ranges(self) -> Array | None:
        """Return each group's least and greatest x, if the rows have one column."""
        if self.n_columns > 1:
            return None
        x = dense(self.training().X)
        return np.array([[x.min(), x.max()]])

    def sample(self, count: int) -> Batch:
        """Return up to about `count` rows that have weight, with each column's extremes."""
        return self._batch.sample(count)

    def in_memory(self) -> Batch:
        """Return all the rows, weighted or not, or where they are not in memory, a sample."""
        return self.whole or self.training()

    def training(self) -> Batch:
        """Return the rows that have weight, or where they are not in memory, a sample."""
        return self._batch.counted()


def _split(batch: Batch, n_blocks: int) -> list[Batch]:
    height = n_blocks * BLOCK_ROWS
    return [batch.take(slice(first, first + height)) for first in range(0, len(batch), height)]


def _fold_group(function: Callable[[Batch], T], merge: Callable[[list[T]], T], group: Batch) -> T:
    with np.errstate(all="ignore"):  # a thread or a worker does not inherit this
        if len(group) <= BLOCK_ROWS:
            return function(group)
        return merge([function(block) for block in _split(group, 1)])
