"""Rows that are held in memory."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.linalg import Array, Matrix, dense, is_dense
from .correlations import ChainCorrelation, DenseCorrelation

_BY_ROW = ("X", "y", "roots", "x_sigma", "numbers", "marks")
MARKS = np.dtype([("stratum", int), ("side", int), ("series", int), ("position", float)])
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, slots=True)
class Batch:
    """The model's columns of X, with y.

    Attributes
    ----------
    roots : ndarray or None
        √w in the shape of y, or None for 1.
    x_sigma : ndarray or None
        The errors of X, in its shape.
    numbers : ndarray or None
        Each row's number in the user's data, unless that is its position here.
    marks : ndarray or None
        In the shape of y, the fields of `MARKS`: each value's stratum; the side of it on which the
        truth lies, or 0 if it was measured; its series; and its position along that.
    correlation : DenseCorrelation, ChainCorrelation or None
        That of the errors. A part of the rows goes without it.
    """

    X: Matrix
    y: Array
    roots: Array | None = None
    x_sigma: Array | None = None
    numbers: Array | None = None
    marks: Array | None = None
    correlation: DenseCorrelation | ChainCorrelation | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: slice | Array) -> "Batch":
        """Return some of the rows."""
        others = (self.roots, self.x_sigma, self.numbers, self.marks)
        roots, x_sigma, numbers, marks = (a if a is None else a[rows] for a in others)
        return Batch(self.X[rows], self.y[rows], roots, x_sigma, numbers, marks)

    def numbered(self, first: int = 0) -> "Batch":
        """Return the batch with its `numbers`, so that any part of it can name its rows."""
        if self.numbers is not None:
            return self
        return replace(self, numbers=np.arange(first, first + len(self)))

    def reweighed(self, spread: Array) -> "Batch":
        """Return the batch with its errors multiplied by `spread`, in the shape of y."""
        if self.roots is None:
            return replace(self, roots=1 / spread)
        return replace(self, roots=np.where(self.roots > 0, self.roots / spread, 0.0))

    def mark(self, name: str) -> Array:
        """Return one field of the `marks`."""
        assert self.marks is not None
        return self.marks[name]

    def has_weight(self) -> Array:
        """Return a mask of the values that count."""
        return np.ones(self.y.shape, dtype=bool) if self.roots is None else self.roots > 0

    def errors_from(self, independent: Array) -> Array:
        """Return errors of y, from independent weighted ones for the values that count.

        Each row of a matrix of those gives its own.
        """
        found = np.zeros((*independent.shape[:-1], *self.y.shape))
        counts = self.has_weight()
        if self.correlation is not None:
            independent = self.correlation.correlate(independent.T).T
        found[..., counts] = independent
        if self.roots is None:
            return found
        return found / np.where(counts, self.roots, 1.0)

    def weighted_rows(self) -> Array | None:
        """Return the positions of the rows that have weight, or None if all do."""
        if self.roots is None or self.roots.all():
            return None
        return np.flatnonzero(self.roots.reshape(len(self), -1).any(axis=1))

    def counted(self) -> "Batch":
        """Return the rows that have weight."""
        rows = self.weighted_rows()
        return self if rows is None else replace(self.take(rows), correlation=self.correlation)

    def sample(self, count: int) -> "Batch":
        """Return about `count` rows that have weight, in order, with each column's extremes."""
        batch = self.counted()
        return batch if len(batch) <= count else batch.take(sample_rows(batch.X, count))

    def first_where(self, wrong: Array) -> tuple[int, tuple[int, ...]] | None:
        """Return the row's number and the place of the first such value that has weight."""
        wrong = wrong if self.roots is None else wrong & (self.roots > 0)
        if not wrong.any():
            return None
        place = tuple(map(int, np.unravel_index(np.argmax(wrong), wrong.shape)))
        return place[0] if self.numbers is None else int(self.numbers[place[0]]), place


def concatenate(batches: list[Batch]) -> Batch:
    """Join dense batches. Where only some have weights, the others get 1."""
    if any(batch.roots is not None for batch in batches):
        batches = [batch.reweighed(np.ones(batch.y.shape)) for batch in batches]
    fields = [[getattr(batch, name) for batch in batches] for name in _BY_ROW]
    X, y, roots, x_sigma, numbers, marks = (
        None if own[0] is None else np.concatenate([*map(dense, own)]) for own in fields
    )
    assert y is not None
    return Batch(X, y, roots, x_sigma, numbers, marks)


def sample_rows(X: Matrix, count: int) -> Array:
    """Return about `count` positions, in order: an even spread, and each column's extremes."""
    n_rows = X.shape[0]
    if n_rows <= count:
        return np.arange(n_rows)
    return np.union1d(even_sample(n_rows, count), extreme_rows(X[:, : max(count // 4, 1)]))


def extreme_rows(X: Matrix) -> Array:
    """Return the positions of the least and the greatest value in each column."""
    if not is_dense(X):
        return np.union1d(X.argmin(axis=0), X.argmax(axis=0))
    return np.unique([[column.argmin(), column.argmax()] for column in X.T])


def even_sample(n_rows: int, count: int) -> Array:
    """Return one position in each of `count` equal stretches, with no period of their own."""
    stretches = np.arange(count)
    offsets = np.modf(np.square(stretches + 1.0) * _GOLDEN_RATIO)[0]
    return ((stretches + offsets) * (n_rows / count)).astype(int)
