"""Checks that a row's prediction depends on that row alone, as blocks and samples assume."""

import numpy as np

from .._common.linalg import Array
from .._data.batch import even_sample
from ._model import Model, WrongShapeError

# So many rows are compared, when evaluated together with so many from all over the data.
WITNESS_ROWS = 16
# Sums that are taken in another order differ by rounding, and no more.
_TOLERANCE = 1e-11
# An ODE solver's values depend a little on where it is asked for them.
_SOLVER_TOLERANCE, _MOST_ROWS = 2e-2, 100_000


class RowsInteractError(Exception):
    """The model gives other values, or fails, when it is given only some of the rows."""

    def for_chunks(self) -> BaseException:
        """Return the error to show where the model cannot be called on all rows at once."""
        return self.__cause__ or ValueError(
            "model_fn gives a row different values depending on the other rows, so it cannot work "
            "chunk by chunk. Pass NumPy arrays, or compute what it needs from all rows beforehand."
        )


def checked_values(model: Model, X: Array, theta: Array, witnesses: Array) -> Array:
    """Return the model's values on some of the rows, if it agrees on a few among other rows.

    `witnesses` are rows from all over the data, so a mean, a maximum, a running sum, a
    convolution or a closure over all the rows shows as a difference or a failure.
    """
    if model.row_wise:
        return model.values(X, theta)
    rows = even_sample(len(X), min(len(X), WITNESS_ROWS))
    return _values_if_independent(model, X, theta, rows, witnesses, _TOLERANCE)


def check_is_a_curve(
    model: Model, X: Array, theta: Array, asker: str = "constraints on the curve"
) -> None:
    """Refuse a model that has no value at a point by itself, which the `asker` needs.

    The rows stay in their order and no others are added, since an ODE solver needs x to rise.
    """
    if model.row_wise or len(X) < 4:
        return
    X = X[:_MOST_ROWS]
    try:
        _values_if_independent(model, X, theta, slice(len(X) // 3, -1, 2), X[:0], _SOLVER_TOLERANCE)
    except RowsInteractError as error:
        if error.__cause__ is not None and not isinstance(error.__cause__, WrongShapeError):
            raise error.__cause__ from None
        raise WrongShapeError(
            "model_fn gives a row different values depending on the other rows, so it cannot be "
            f"evaluated at new x, for {asker}. Make each prediction depend on its own row: "
            "for an ODE, integrate from a fixed first time, not from x[0]."
        ) from None


def _values_if_independent(
    model: Model, X: Array, theta: Array, rows: slice | Array, others: Array, tolerance: float
) -> Array:
    """Return the values on X, if `rows` keep theirs when evaluated with `others` instead."""
    try:
        values = model.values(X, theta).copy()
        again = model.values(np.concatenate([others, X[rows]]), theta)[len(others) :]
    except OverflowError:
        raise
    except Exception as error:  # an error of the model's own comes again in the call on all rows
        raise RowsInteractError from error
    sizes = np.abs(values).max(axis=0, where=np.isfinite(values), initial=0.0)
    if (np.abs(values[rows] - again) > tolerance * sizes).any():
        raise RowsInteractError
    return values
