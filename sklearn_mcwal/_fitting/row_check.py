"""Checks that a row's prediction depends on that row alone, as blocks and samples assume."""

import numpy as np

from ..models._function import WrongShapeError
from ..models._model import Model
from ..solver.linalg import Array
from .batch import spread

_CHECKED_ROWS = 16
# Sums that are taken in another order differ by rounding, and no more.
_TOLERANCE = 1e-11
# An ODE solver's values depend a little on where it is asked for them.
_SOLVER_TOLERANCE, _MOST_ROWS = 2e-2, 100_000


class RowsInteractError(Exception):
    """The model gives other values, or fails, when it is given only some of the rows."""

    def for_chunks(self) -> BaseException:
        """Return the error to show where there is no calling the model on all rows."""
        return self.__cause__ or ValueError(
            "model_fn gives a row different values depending on the other rows, so it cannot work "
            "chunk by chunk. Pass NumPy arrays, or compute what it needs from all rows beforehand."
        )


def checked_values(model: Model, X: Array, theta: Array, witnesses: Array) -> Array:
    """Return the model's values on some of the rows, if it agrees on a few in other company.

    `witnesses` are rows from all over the data, so a mean, a maximum, a running sum, a
    convolution or a closure over all the rows shows as a difference or a failure.
    """
    if model.row_wise:
        return model.values(X, theta)
    rows = spread(len(X), min(len(X), _CHECKED_ROWS))
    try:
        values = model.values(X, theta).copy()
        again = model.values(np.concatenate([witnesses, X[rows]]), theta)[len(witnesses) :]
    except OverflowError:
        raise
    except Exception as error:  # an error of the model's own comes again in the call on all rows
        raise RowsInteractError from error
    size = np.abs(again).max(where=np.isfinite(again), initial=0.0)
    if (np.abs(values[rows] - again) > _TOLERANCE * size).any():
        raise RowsInteractError
    return values


def check_is_a_curve(model: Model, X: Array, theta: Array) -> None:
    """Refuse a model that has no value at a point by itself, as constraints on the curve need."""
    if model.row_wise or len(X) < 4:
        return
    X = X[:_MOST_ROWS]
    rows = slice(len(X) // 3, -1, 2)
    try:
        values = model.values(X, theta).copy()
        gaps = np.abs(model.values(X[rows], theta) - values[rows])
        agrees = not (gaps > _SOLVER_TOLERANCE * np.abs(values).max(axis=0)).any()
    except WrongShapeError:
        agrees = False
    if not agrees:
        raise WrongShapeError(
            "model_fn gives a row different values depending on the other rows, so constraints on "
            "the curve cannot be evaluated at new x. Make each prediction depend on its own row: "
            "for an ODE, integrate from a fixed first time, not from x[0]."
        )
