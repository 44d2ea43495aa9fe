"""The model of all groups, as a function of the long vector θ, with a sparse Jacobian."""

import numpy as np
from scipy import sparse

from ..._common.linalg import Array, Limits, Matrix
from ...models._model import Model
from ..evaluation import GroupModel

# Up to so many parameters, the solver takes its own differences, which adapt to noise and kinks.
MOST_DIFFERENCED = 40


class LongModel:
    """The grouped rows are built in, so the X that its functions are given is not used."""

    def __init__(self, model: GroupModel, index: Array, bounds: Limits) -> None:
        self._model, self._index, self._n = model, index, len(bounds[0])
        self._bounds = bounds[0][index], bounds[1][index]
        self._natural: Array | None = None
        self._columns = model.rows.repeat(index.astype(np.int32)).T.ravel()
        self._last = np.zeros(0), np.zeros(0)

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


def as_model(long: LongModel, own: Model, names: list[str]) -> Model:
    """Return the long model in the form that a `FitProblem` holds."""
    differenced = own.jacobian is None and len(names) <= MOST_DIFFERENCED
    return Model(
        names,
        long.values,
        None if differenced else long.jacobian,
        list(range(len(names))) if own.is_linear else None,
        columns=own.columns,
        outputs=own.outputs,
    )
