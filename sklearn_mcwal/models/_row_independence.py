"""Checks that a row's prediction depends on that row alone, as blocks and samples assume."""

import warnings
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from .._common.linalg import Array
from .._common.verbosity import warnings_silenced
from .._data.batch import even_sample
from ._model import Model, WrongShapeError

# So many rows are compared, when evaluated together with so many from all over the data.
WITNESS_ROWS = 16
# Sums that are taken in another order differ by rounding, and no more.
_TOLERANCE = 1e-11
# An ODE solver's values depend a little on where it is asked for them.
_SOLVER_TOLERANCE, _MOST_ROWS = 2e-2, 100_000

# Whether rows depend only on the first one, and a few figures by which the training rows are known.
RowDependence: TypeAlias = tuple[bool, Array]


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
    X, whole = X[:_MOST_ROWS], X
    try:
        _values_if_independent(model, X, theta, slice(len(X) // 3, -1, 2), X[:0], _SOLVER_TOLERANCE)
    except RowsInteractError as error:
        if error.__cause__ is not None and not isinstance(error.__cause__, WrongShapeError):
            raise error.__cause__ from None
        model.values(whole, theta)  # the fault may show on all the rows too
        raise WrongShapeError(
            "model_fn gives a row different values depending on the other rows, so it cannot be "
            f"evaluated at new x, for {asker}. Make each prediction depend on its own row: "
            "for an ODE, integrate from a fixed first time, not from x[0]."
        ) from None


def find_row_dependence(model: Model, X: Array, theta: Array, every: Array) -> RowDependence | None:
    """Tell how the rows of X depend on each other, if they do. `every` has those of all groups."""
    if model.row_wise or len(X) < 4:
        return None
    later = np.arange(len(X) // 3, len(X) - 1, 2)
    for on_first, rows in ((False, later), (True, np.append(0, later))):
        with suppress(RowsInteractError, OverflowError), warnings_silenced():
            _values_if_independent(model, X, theta, rows, X[:0], _SOLVER_TOLERANCE)
            return (True, _fingerprint(every, True)) if on_first else None
    return False, _fingerprint(every, False)


def _fingerprint(X: Array, on_first: bool) -> Array:
    return np.nanmin(X, axis=0) if on_first else np.array([np.nanmean(X, 0), np.nanstd(X, 0)])


def question_other_rows(dependence: RowDependence | None, X: Array | None) -> None:
    """Warn if the model would give other values on these rows than it did in the fit."""
    if dependence is None:
        return
    on_first, known = dependence
    if X is None or not np.allclose(
        _fingerprint(X, on_first), known, 1e-9, 1e-9 * abs(known).max()
    ):
        cause = "the first row" if on_first else "the other rows"
        warnings.warn(
            f"model_fn gives a row different values depending on {cause}, and these are not the "
            "rows of the fit, so the results are those of another curve. Make each prediction "
            "depend on its own row: for an ODE, integrate from a fixed first time, not from x[0].",
            stacklevel=4,
        )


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
