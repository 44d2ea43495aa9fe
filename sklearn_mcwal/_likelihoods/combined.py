"""Errors with a floor and a share of the curve: the variance is sd² + (share · curve)²."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from .._common.linalg import Array
from .._data.batch import Batch
from .base import Summation
from .compatibility import Feature
from .counts import counted
from .proportional import Power, Relative

# The logarithms that are tried of ρ = share / sd, times the curve's typical size.
_GRID, _NEAR = np.linspace(-7.0, 14.0, 15), np.array([-0.05, 0.05])
_BOTH_COUNT = 1.0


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
        return np.sqrt(1 + np.square(self.estimates[0] * self._size(curve)))

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Weigh as if the two parts were equal at a usual reading."""
        return batch.reweighed(np.hypot(1.0, self._size(batch.y) / typical))

    def parameters(self, dispersion: Any, estimates: Any) -> dict[str, Any]:
        """Return `sd` and `share`."""
        return {"sd": np.sqrt(dispersion), "share": np.sqrt(dispersion) * estimates[0]}

    def shape(self, curve: Array) -> tuple[float, float, float]:
        """Return log ρ."""
        log_size = math.log(np.square(curve).mean() or 1.0) / 2
        return math.log(self.estimates[0]), _GRID[0] - log_size, _GRID[-1] - log_size

    def variables(self, curve: Array) -> list[tuple[float, float, float]]:
        """Start log ρ where both parts count, as the likelihood is flat where one does not."""
        value, least, most = self.shape(curve)
        even = least - _GRID[0]
        return [(min(max(value, even - _BOTH_COUNT), even + _BOTH_COUNT), least, most)]

    def with_shape(self, shape: float) -> Self:
        """Return the same with another log ρ."""
        return replace(self, estimates=(math.exp(shape),))

    def shape_slopes(self, curve: Array) -> Array:
        """Return the share of the variance that follows the curve."""
        return 1 - 1 / np.square(self.relative_sd(curve))

    def tells_of_variance(self, batch: Batch, curve: Array) -> Array:
        """Leave out a reading of 0 where the curve is 0, as before a dose. It would make sd 0."""
        return batch.has_weight() & ((curve != 0) | (batch.y != 0))

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Minimise n log Σ w r²/v + Σ log v, for v = 1 + (ρ · curve)²."""
        count, squares = total(self._sizes)
        size = math.sqrt(squares / count) if squares else 1.0

        @cache
        def criterion(at: float) -> tuple[float, float]:
            left, logs, shares, weighted = total(partial(self._sums, math.exp(at) / size))
            slope = shares - count * weighted / (left or 1.0)
            return (count * math.log(left) + logs, slope) if left else (0.0, 0.0)

        grid = _GRID
        if self.estimates:  # the last round's answer is near
            near = np.clip(math.log(self.estimates[0] * size) + _NEAR, _GRID[0], _GRID[-1])
            grid = near if criterion(near[0])[1] < 0 < criterion(near[1])[1] else grid
        values, slopes = np.transpose([criterion(at) for at in grid])
        k = int(np.argmin(values))
        other = int(np.clip(k - np.sign(slopes[k]), 0, len(grid) - 1))
        found = grid[k]
        if slopes[k] * slopes[other] < 0:
            found = brentq(lambda at: criterion(at)[1], grid[k], grid[other], xtol=1e-8)
        return replace(self, estimates=(math.exp(found) / size,))

    def _sizes(self, batch: Batch, curve: Array) -> Array:
        counts = self.tells_of_variance(batch, curve)
        return np.array([counts.sum(), np.square(self._size(curve)[counts]).sum()])

    def _sums(self, rho: float, batch: Batch, curve: Array) -> Array:
        """A value that tells nothing has v = 1 and no residual, and so adds nothing."""
        v, residuals = 1 + np.square(rho * self._size(curve)), curve - batch.y
        if batch.roots is not None:
            v = np.where(batch.roots > 0, v, 1.0)
            residuals = counted(batch, batch.roots * residuals)
        left, shares = residuals * residuals / v, 1 - 1 / v
        return np.array([left.sum(), np.log(v).sum(), shares.sum(), np.vdot(left, shares)])
