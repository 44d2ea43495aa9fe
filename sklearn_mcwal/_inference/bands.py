"""The intervals around a curve."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import check_choice, check_level
from .._common.linalg import Array, Limits
from .._data.finite_values import AllowedGaps
from .._data.targets import per_value
from .._likelihoods.base import Likelihood


class Scatter(NamedTuple):
    """How readings scatter about a curve. Each field is a number, or has the curve's shape.

    `unit` is the variance of a reading of weight 1, and `average` that of an average training row.
    """

    likelihood: Likelihood
    unit: Any
    average: Any
    dof: Any

    def at(self, index: Array) -> "Scatter":
        """Return the same for some values of a curve with one output."""

        def own(field: Any) -> Any:
            return np.ravel(field)[index] if np.size(field) > 1 else np.squeeze(field)

        likelihood = replace(self.likelihood, estimates=tuple(map(own, self.likelihood.estimates)))
        return Scatter(likelihood, own(self.unit), own(self.average), own(self.dof))

    def limits(self, curve: Array, error: Array, level: float, kind: str, sigma: Any) -> Limits:
        """Return the interval for the curve, or for new readings of this sigma."""
        with np.errstate(all="ignore"):
            if kind == "confidence":
                return self.likelihood.curve_limits(curve, error, self.dof, level)
            variance = self.average
            if sigma is not None:
                variance = self.unit * np.square(self.sigma_per_value(sigma, curve.shape))
            return self.likelihood.reading_limits(curve, error, variance, self.dof, level)

    def sigma_per_value(self, sigma: Any, shape: tuple[int, ...]) -> Array:
        """Return the user's sigma with a value for each value of a curve of this shape."""
        n_parts = 1 + self.likelihood.is_complex
        n_outputs = int(np.prod(shape[1:])) // n_parts
        table = per_value(sigma, "sigma", (shape[0], n_outputs))
        assert table is not None
        if table.is_complex and self.likelihood.is_complex:
            values = table.parts(AllowedGaps(gaps=True)).reshape(table.shape[0], -1, 2)
        else:
            values = np.asarray(table.values(AllowedGaps(gaps=True))).reshape(table.shape[0], -1, 1)
        if (values < 0).any():
            raise ValueError(f"sigma must not be negative, but has the value {values.min():g}.")
        return np.broadcast_to(values, (shape[0], n_outputs, n_parts)).reshape(shape)


def check_band(level: float, kind: str, sigma: Any, weights_vary: bool) -> None:
    """Check the arguments of a band, and warn if it can only be for an average reading."""
    check_level(level)
    check_choice(kind, ("prediction", "confidence"), "kind")
    if kind == "confidence" and sigma is not None:
        raise ValueError(
            "sigma is the error of new readings, so it cannot go with kind='confidence', which is "
            "for the curve alone. Leave out one of them."
        )
    if kind == "prediction" and sigma is None and weights_vary:
        warnings.warn(
            "The training rows had different weights, so this interval is for a new reading of "
            "their average variance. Pass sigma for the new readings; a sample_weight of w, or w "
            "binomial trials, is a sigma of 1/sqrt(w).",
            stacklevel=3,
        )
