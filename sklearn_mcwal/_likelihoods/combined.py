"""Errors with a floor and a share of the curve: the variance is sd² + (share · curve)²."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from .._common.linalg import Array
from .._data.batch import Batch
from .base import Summation
from .compatibility import Feature
from .proportional import Power, Relative

# The logarithms that are tried of ρ = share / sd, times the curve's typical size.
_GRID = np.linspace(-7.0, 14.0, 15)


class Combined(Relative):
    """The standard deviation is s √(1 + (ρ · curve)²), with ρ by maximum likelihood."""

    name, parameter_names, n_estimates = "combined", ("share",), 1
    clashes: ClassVar = Power.clashes | {
        Feature.ROBUST_LOSS: "The share is found by likelihood. Use loss='linear'.",
        Feature.ABSOLUTE_SIGMA: "Both parts of the errors are fitted. Use absolute_sigma=False.",
        Feature.LOCKSTEP: "Fit them one by one.",
    }

    def invalid_curve(self, batch: Batch, curve: Array) -> None:
        """Allow any curve."""

    def relative_sd(self, curve: Array) -> Array:
        """Return √(1 + (ρ · curve)²)."""
        return np.hypot(1.0, self.estimates[0] * self._size(curve))

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Weigh as if the two parts were equal at a usual reading."""
        return batch.reweighed(np.hypot(1.0, self._size(batch.y) / typical))

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Return `sd` and `share`."""
        return {"sd": np.sqrt(dispersion), "share": np.sqrt(dispersion) * estimates[0]}

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Minimise n log Σ w r²/v + Σ log v, for v = 1 + (ρ · curve)²."""
        count, squares = total(partial(self._terms, 0.0))[[0, -1]]
        size = math.sqrt(squares / count) if squares else 1.0

        def criterion(at: float) -> tuple[float, float]:
            n, left, logs, shares, weighted, _ = total(partial(self._terms, math.exp(at) / size))
            return (n * math.log(left) + logs, shares - n * weighted / left) if left else (0.0, 0.0)

        values, slopes = np.transpose([criterion(at) for at in _GRID])
        k = int(np.argmin(values))
        other = int(np.clip(k - np.sign(slopes[k]), 0, len(_GRID) - 1))
        found = _GRID[k]
        if slopes[k] * slopes[other] < 0:
            found = brentq(lambda at: criterion(at)[1], _GRID[k], _GRID[other])
        return replace(self, estimates=(math.exp(found) / size,))

    def _terms(self, rho: float, batch: Batch, curve: Array) -> Array:
        """Leave out a reading of 0 where the curve is 0, as before a dose. It would make sd 0."""
        roots, squares = 1.0 if batch.roots is None else batch.roots, np.square(self._size(curve))
        v = 1 + rho * rho * squares
        left, shares = np.square(roots * (curve - batch.y)) / v, 1 - 1 / v
        counts = (roots > 0) & ((curve != 0) | (batch.y != 0))
        return np.where(counts, [v**0, left, np.log(v), shares, left * shares, squares], 0.0)
