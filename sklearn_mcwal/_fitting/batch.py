"""Rows that are held in memory, and the weighted model on them."""

from dataclasses import dataclass

import numpy as np

from ..models._model import Model
from ..solver.linalg import Array, Matrix, dense, scale_rows

_GOLDEN_RATIO = (1 + 5**0.5) / 2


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
        if len(batch) <= count:
            return batch
        rows = spread(len(batch), count)
        if isinstance(batch.X, np.ndarray) and batch.X.shape[1] <= count // 8:
            ends = {int(end) for column in batch.X.T for end in (column.argmin(), column.argmax())}
            rows = np.sort(np.concatenate([rows, np.array([*ends.difference(rows.tolist())], int)]))
        return batch.take(rows)


def spread(n_rows: int, count: int) -> Array:
    """Return one position in each of `count` equal stretches, with no period of their own."""
    stretches = np.arange(count)
    offsets = np.modf(np.square(stretches + 1.0) * _GOLDEN_RATIO)[0]
    return ((stretches + offsets) * (n_rows / count)).astype(int)


def concatenate(batches: list[Batch]) -> Batch:
    """Join dense batches."""
    roots = [batch.roots for batch in batches if batch.roots is not None]
    return Batch(
        np.concatenate([dense(batch.X) for batch in batches]),
        np.concatenate([batch.y for batch in batches]),
        np.concatenate(roots) if roots else None,
    )


class Weighted:
    """√w times the model, its Jacobian and y, as vectors without the values that have no weight.

    Rows of no weight still go to the model, as its other rows may depend on them.
    """

    def __init__(self, model: Model, batch: Batch) -> None:
        self._model, self._X = model, batch.X
        self.roots = None if batch.roots is None else batch.roots.ravel()
        self._kept: slice | Array = slice(None)
        if self.roots is not None and not self.roots.all():
            self._kept = np.flatnonzero(self.roots)
            self.roots = self.roots[self._kept]
        self._as_given = self.roots is None and batch.y.ndim == 1
        self.target = self.weigh(batch.y)

    def weigh(self, values: Array) -> Array:
        """Return √w times values that have the shape of y."""
        return values.ravel() if self.roots is None else values.ravel()[self._kept] * self.roots

    def values(self, theta: Array) -> Array:
        """Return the weighted predictions, perhaps in a buffer that the next call reuses."""
        values = self._model.values(self._X, theta)
        return values if self._as_given else self.weigh(values)

    def jacobian(self, theta: Array) -> Matrix:
        """Return their Jacobian, for a model that has one."""
        assert self._model.jacobian is not None
        jacobian = self._model.jacobian(self._X, theta)
        return jacobian if self.roots is None else scale_rows(jacobian[self._kept], self.roots)
