"""The model on some rows, times the square roots of their weights."""

import numpy as np

from .._common.linalg import Array, Matrix, scale_rows
from .._data.batch import Batch
from ._model import Model


class WeightedModel:
    """√w times the model, its Jacobian and y, as vectors without the values that have no weight.

    Rows of no weight still go to the model, as its other rows may depend on them.
    """

    def __init__(self, model: Model, batch: Batch) -> None:
        self._model, self._X = model, batch.X
        self._decorrelate = None if batch.correlation is None else batch.correlation.whiten
        self.roots = None if batch.roots is None else batch.roots.ravel()
        self._kept: slice | Array = slice(None)
        if self.roots is not None and not self.roots.all():
            self._kept = np.flatnonzero(self.roots)
            self.roots = self.roots[self._kept]
        self._as_given = self.roots is None and batch.y.ndim == 1
        self.target = self.weigh(batch.y)

    def weigh(self, values: Array) -> Array:
        """Return √w times values that have the shape of y, without their errors' correlations."""
        if self.roots is None:
            return values.ravel()
        weighted = values.ravel()[self._kept] * self.roots
        return weighted if self._decorrelate is None else self._decorrelate(weighted)

    def values(self, theta: Array) -> Array:
        """Return the weighted predictions, perhaps in a buffer that the next call reuses."""
        values = self._model.values(self._X, theta)
        return values if self._as_given else self.weigh(values)

    def jacobian(self, theta: Array) -> Matrix:
        """Return their Jacobian, for a model that has one."""
        assert self._model.jacobian is not None
        jacobian = self._model.jacobian(self._X, theta)
        if self.roots is None:
            return jacobian
        weighted = scale_rows(jacobian[self._kept], self.roots)
        return weighted if self._decorrelate is None else self._decorrelate(weighted)
