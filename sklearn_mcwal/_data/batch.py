"""Rows that are held in memory."""

from dataclasses import dataclass

import numpy as np

from .._common.linalg import Array, Matrix, dense
from .sampling import sample_rows


@dataclass(frozen=True, slots=True)
class Batch:
    """The model's columns of X, with y. `roots` holds √w in the shape of y, or None for 1."""

    X: Matrix
    y: Array
    roots: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: slice | Array) -> "Batch":
        """Return some of the rows."""
        return Batch(self.X[rows], self.y[rows], None if self.roots is None else self.roots[rows])

    def weighted_rows(self) -> Array | None:
        """Return the positions of the rows that have weight, or None if all do."""
        if self.roots is None or self.roots.all():
            return None
        return np.flatnonzero(self.roots.reshape(len(self), -1).any(axis=1))

    def counted(self) -> "Batch":
        """Return the rows that have weight."""
        rows = self.weighted_rows()
        return self if rows is None else self.take(rows)

    def sample(self, count: int) -> "Batch":
        """Return about `count` rows that have weight, in order, with each column's extremes."""
        batch = self.counted()
        return batch if len(batch) <= count else batch.take(sample_rows(batch.X, count))


def concatenate(batches: list[Batch]) -> Batch:
    """Join dense batches."""
    roots = [batch.roots for batch in batches if batch.roots is not None]
    return Batch(
        np.concatenate([dense(batch.X) for batch in batches]),
        np.concatenate([batch.y for batch in batches]),
        np.concatenate(roots) if roots else None,
    )
