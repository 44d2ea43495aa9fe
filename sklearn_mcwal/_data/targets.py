"""Checks `y`, `sample_weight` and `sigma` against X and each other."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._common.linalg import Array
from .table import Table


class Observations(NamedTuple):
    """The arguments of `fit`, as given."""

    X: Any
    y: Any
    sample_weight: Any
    sigma: Any


@dataclass(frozen=True, slots=True)
class Targets:
    """y, and weights and errors that broadcast against it. Any of them may be a Dask array."""

    y: Array
    sample_weight: Array | None
    sigma: Array | None


def read_targets(X: Table, y: Any, sample_weight: Any, sigma: Any, keep_column: bool) -> Targets:
    """Convert the arguments. Unless `keep_column`, a y of one column becomes a vector."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = Table(y, "y").values()
    if values.ndim > 2:
        raise ValueError(f"y has shape {values.shape}; it must be (n,) or (n, outputs).")
    if len(values) != X.shape[0]:
        transposed = X.shape[-1] == len(values)
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {X.shape[0]} and {len(values)}. "
            + ("X needs a row for each sample: pass its transpose." if transposed else "")
            + ("" if transposed else "Give one row of each for every sample.")
        )
    if values.shape[1:] == (1,) and not keep_column:
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is taken as y.ravel().",
            DataConversionWarning,
            stacklevel=4,
        )
        values = values[:, 0]
    return Targets(
        values,
        _per_value(sample_weight, "sample_weight", values.shape),
        _per_value(sigma, "sigma", values.shape),
    )


def _per_value(given: Any, argument: str, shape: tuple[int, ...]) -> Array | None:
    if given is None:
        return None
    if np.isscalar(given) or getattr(given, "shape", None) == ():
        return Table([given], argument).values().reshape([1] * len(shape))
    values = Table(given, argument).values()
    if values.shape in ((shape[0],), (shape[0], 1)):
        return values.reshape([shape[0], 1][: len(shape)])
    if values.shape == shape or (len(shape) == 2 and values.shape == (1, shape[1])):
        return values
    if argument == "sigma" and values.shape == (shape[0], shape[0]):
        raise ValueError(
            "sigma is a matrix, but correlated errors are not supported. Give a standard deviation "
            "for each row, or whiten y and the model yourself."
        )
    raise ValueError(
        f"{argument} has shape {values.shape}, but y has {shape}. Give one number, one for each "
        "row, or one for each value of y; one for each output has the shape (1, outputs)."
    )


def root_weights(targets: Targets, first_row: int = 0) -> Array | None:
    """Return √(sample_weight / sigma²) in the shape of y, for arrays in memory."""
    weights, sigma = targets.sample_weight, targets.sigma
    if weights is None and sigma is None:
        return None
    roots = np.ones(1)
    if weights is not None:
        _refuse(weights, weights < 0, "sample_weight must not be negative", first_row)
        roots = np.sqrt(weights)
    if sigma is not None:
        _refuse(sigma, sigma <= 0, "sigma must be above zero", first_row)
        roots = roots / sigma
    return np.broadcast_to(roots, targets.y.shape)


def _refuse(values: Array, wrong: Array, rule: str, first_row: int) -> None:
    if wrong.any():
        position = np.unravel_index(np.argmax(wrong), wrong.shape)
        raise ValueError(
            f"{rule}, but is {values[position]:g} in row {position[0] + first_row}. To leave a "
            "row out, give it a sample_weight of 0."
        )
