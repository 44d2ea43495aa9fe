"""Chooses rows that stand for many, the same ones every time."""

import numpy as np

from .._common.linalg import Array, Matrix, is_dense

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def sample_rows(X: Matrix, count: int) -> Array:
    """Return about `count` positions, in order: an even spread, and each column's extremes."""
    n_rows = X.shape[0]
    if n_rows <= count:
        return np.arange(n_rows)
    return np.union1d(spread(n_rows, count), extreme_rows(X[:, : max(count // 4, 1)]))


def extreme_rows(X: Matrix) -> Array:
    """Return the positions of the least and the greatest value in each column."""
    if not is_dense(X):
        return np.union1d(X.argmin(axis=0), X.argmax(axis=0))
    return np.unique([[column.argmin(), column.argmax()] for column in X.T])


def spread(n_rows: int, count: int) -> Array:
    """Return one position in each of `count` equal stretches, with no period of their own."""
    stretches = np.arange(count)
    offsets = np.modf(np.square(stretches + 1.0) * _GOLDEN_RATIO)[0]
    return ((stretches + offsets) * (n_rows / count)).astype(int)
