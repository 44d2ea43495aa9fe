"""Normal errors that grow with the curve: in proportion to it, or to a power of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .base import Likelihood, Summation
from .compatibility import Feature

_MOST_STEPS, _LONGEST_STEP, _ACCURACY = 50, 0.5, 1e-9
# Readings of nearly one size cannot show a power, so it is kept within ± this.
_MOST_POWER = 10.0


class Relative(Likelihood):
    """The standard deviation is proportional to |curve|."""

    name, follows_curve = "relative", True
    clashes: ClassVar = {
        Feature.MATRIX: "Scale the matrix by a first fit's curve yourself, and leave out noise.",
        Feature.X_SIGMA: "Leave out noise, and give sigma in proportion to a first fit's curve.",
    }

    def _size(self, values: Array) -> Array:
        """Return |values|. Both parts of a complex number get its modulus."""
        if not self.is_complex:
            return np.abs(values)
        parts = values.reshape(-1, 2)
        return np.hypot(parts[:, 0], parts[:, 1]).repeat(2).reshape(values.shape)

    def _rough_size(self, y: Array, typical: float) -> Array:
        size = self._size(y)
        return np.where(size > 0, size, typical)  # a reading of 0 says nothing of its error

    def invalid_curve(self, batch: Batch, curve: Array) -> str | None:
        """Return the first row where the curve is 0."""
        if found := batch.first_where(self._size(curve) == 0):
            return (
                f"noise={self.name!r} takes each error from the size of the curve, which is 0 in "
                f"row {found[0]}. Give that row a sample_weight of 0, or add a baseline"
            )
        return None

    def relative_sd(self, curve: Array) -> Array:
        """Return |curve|."""
        return self._size(curve)

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Weigh by |y|."""
        return batch.reweighed(self._rough_size(batch.y, typical))


class Power(Relative):
    """The standard deviation is proportional to |curve|^δ, with δ by maximum likelihood.

    `estimates` holds δ, and the mean and the sum of squared deviations of log |curve|.
    """

    name, parameter_names, n_estimates = "power", ("power",), 3
    clashes: ClassVar = Relative.clashes | {
        Feature.ROBUST_LOSS: (
            "The power is found by likelihood. Use loss='linear', or noise='relative'."
        ),
        Feature.ABSOLUTE_SIGMA: (
            "The size of the errors is fitted with their power. Use absolute_sigma=False."
        ),
    }

    def relative_sd(self, curve: Array) -> Array:
        """Return |curve|^δ."""
        return self._size(curve) ** self.estimates[0]

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        """Weigh by √|y|, half way between constant and relative errors."""
        return batch.reweighed(np.sqrt(self._rough_size(batch.y, typical)))

    def shape(self, curve: Array) -> tuple[float, float, float]:
        """Return δ."""
        return self.estimates[0], -_MOST_POWER, _MOST_POWER

    def with_shape(self, shape: float) -> Self:
        """Return the same with another δ."""
        return replace(self, estimates=(shape, *self.estimates[1:]))

    def shape_slopes(self, curve: Array) -> Array:
        """Return log |curve|."""
        return np.log(self._size(curve))

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Minimise log Σ w r² exp(−2δu), which is convex, for u = log |curve| less its mean."""
        count, first = total(partial(self._logarithms, 0.0))[:2]
        center = first / count
        scatter = total(partial(self._logarithms, repeat(center)))[2]
        power = (self.estimates[0] if self.estimates else 0.5) + 0 * center
        for _ in range(_MOST_STEPS):
            sums = total(partial(self._moments, repeat(center), repeat(power)))
            mean, square = sums[1] / sums[0], sums[2] / sums[0]
            step = np.where(scatter > 1e-20 * count, mean / (2 * (square - mean * mean)), -power)
            step = np.clip(np.nan_to_num(step), -_LONGEST_STEP, _LONGEST_STEP)
            power, before = np.clip(power + step, -_MOST_POWER, _MOST_POWER), power
            if not (np.square(power - before) > _ACCURACY).any():  # Newton squares the error
                break
        return replace(self, estimates=(power, center, scatter))

    def _logarithms(self, center: Any, batch: Batch, curve: Array) -> Array:
        u = np.log(self._size(curve)) - center
        return np.where(True if batch.roots is None else batch.roots > 0, [u**0, u, u * u], 0.0)

    def _moments(self, center: Any, power: Any, batch: Batch, curve: Array) -> Array:
        powers = self._logarithms(center, batch, curve)
        residuals = (curve - batch.y) * (1.0 if batch.roots is None else batch.roots)
        return powers * np.where(powers[0], np.square(residuals * np.exp(-power * powers[1])), 0.0)

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Allow for the error of δ, by fewer degrees of freedom away from the usual size."""
        _, center, scatter = self.estimates
        leverage = np.nan_to_num(np.square(np.log(self._size(curve)) - center) / scatter, posinf=0)
        fewer = np.maximum(1 / (1 / np.maximum(dof - 1.0, 1.0) + leverage), 1.0)
        return super().reading_limits(curve, error, variance, fewer, level)
