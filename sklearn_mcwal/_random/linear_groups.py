"""A model that is linear on the scale of its link, on all groups at once.

A spline takes no coefficient for each row, so each group would need a call of its own. But the
design matrix of such a model never changes, and is all that is needed.
"""

import numpy as np

from .._common.linalg import Array, dense
from .._groups.evaluation import CallingMode, GroupModel
from .._groups.rows import GroupedRows
from ..models._model import Model


class LinearGroups(GroupModel):
    """The predictor is η = offset + Σ designⱼ θⱼ, and the curve is the link's inverse of it."""

    @staticmethod
    def suits(model: Model) -> bool:
        """Tell whether the model is of this kind."""
        return model.is_linear or model.is_generalized_linear

    def __init__(self, model: Model, rows: GroupedRows, noise: float) -> None:
        super().__init__(model, rows, CallingMode(None, True, noise))
        self._link = None if model.is_linear else model.structure.link
        inner = model if self._link is None else self._link.inner
        assert inner.jacobian is not None
        origin = np.zeros(len(model.names))
        self._offset = np.array(inner.values(rows.batch.X, origin)).ravel()
        self._design = np.array(dense(inner.jacobian(rows.batch.X, origin)).T, order="C")

    def _predictor(self, theta: Array) -> Array:
        varies = (theta != theta[:, :1]).any(axis=1)
        own = (self.rows.repeat(theta[varies]) * self._design[varies]).sum(axis=0)
        return self._offset + np.where(varies, 0.0, theta[:, 0]) @ self._design + own

    def values(self, theta: Array) -> Array:
        """Return all the predictions as one vector."""
        predictor = self._predictor(theta)
        return predictor if self._link is None else self._link.inverse(predictor)

    def _exact(self, theta: Array) -> Array:
        if self._link is None:
            return self._design
        return self._design * self._link.slope(self._predictor(theta))
