"""The model of all groups, as a function of the long vector θ, with a sparse Jacobian."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._common.linalg import Array, Limits, Matrix
from .._notes import Note
from ..models._model import Model, Structure
from .evaluation import GroupModel


def long_model(
    model: GroupModel, index: Array, bounds: Limits, names: list[str] | None = None
) -> Model:
    """Return the model of θ, in which each group's parameters are at `index`.

    The grouped rows are built in, so the X that its functions are given is not used.
    """
    long, own = _Long(model, index, bounds), model.model
    linear = list(range(len(bounds[0]))) if own.is_linear and names else None
    return Model(
        names or [], long.values, long.jacobian, Structure(linear,
        link=own.structure.link if names else None, noise=own.structure.noise),
        remarks=long.remarks,
        columns=own.columns, outputs=own.outputs,
    )  # fmt: skip


class _Long:
    def __init__(self, model: GroupModel, index: Array, bounds: Limits) -> None:
        self._model, self._index, self._n = model, index, len(bounds[0])
        self._bounds = bounds[0][index], bounds[1][index]
        self._natural: Array | None = None
        self._last = np.zeros(0), np.zeros(0)

    @cached_property
    def _columns(self) -> Array:
        return self._model.rows.repeat(self._index.astype(np.int32)).T.ravel()

    def remarks(self, is_unidentified: Callable[[int], bool]) -> list[Note]:
        return self._model.model.remarks(lambda j: is_unidentified(self._index[j, 0]))

    def values(self, X: Array, theta: Array) -> Array:
        """Return the predictions, in the shape of y."""
        if not np.array_equal(theta, self._last[0]):
            self._last = theta.copy(), self._model.values(theta[self._index])
        return self._last[1].reshape(self._model.rows.batch.y.shape)

    def jacobian(self, X: Array, theta: Array) -> Matrix:
        """Return their Jacobian, whose rows have an entry for each of a group's parameters."""
        model, own = self._model, theta[self._index]
        if self._natural is None:
            found, self._natural = model.settled_jacobian(own, self._bounds)
        else:
            values = self.values(X, theta).ravel()
            found, self._natural = model.jacobian(own, values, self._bounds, self._natural)
        starts = np.arange(
            0, found.size + 1, len(found), dtype=np.int64 if found.size >> 31 else np.int32
        )
        return sparse.csr_array((found.T.ravel(), self._columns, starts), (found.shape[1], self._n))
