"""Robust losses, as in SciPy's `least_squares`: the cost is ½ Σ f² ρ(z), with z = (r/f)².

The solver sees the residuals r √(ρ(z)/z), whose sum of squares is that same cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._common.checks import check_choice, check_positive
from .._common.linalg import Array

_NORMAL_POINTS = 20_000


def _huber(z: Array) -> tuple[Array, Array, Array]:
    weight = 1 / np.sqrt(np.maximum(z, 1.0))
    return weight * (2 - weight), weight, 1.0 * (z <= 1)


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    weight = 1 / np.sqrt(1 + z)
    return 2 * weight / (1 + weight), weight, weight * weight * weight


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    weight, positive = 1 / (1 + z), np.maximum(z, 1e-300)
    return np.log1p(positive) / positive, weight, weight * (2 * weight - 1)


# Each returns ρ(z)/z, ρ′(z), and the slope ψ′ of the influence ψ(r) = r ρ′(z).
_ROBUST: dict[str, Callable[[Array], tuple[Array, Array, Array]]] = {
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": _cauchy,
}


@dataclass(frozen=True, slots=True)
class Loss:
    """A loss by name, with its scale f or its quantile. The quantile loss is a `Pinball`'s own."""

    name: str = "linear"
    scale: float = 1.0
    quantile: float = 0.5

    def __post_init__(self) -> None:
        check_choice(self.name, ("linear", *_ROBUST, "quantile"), "loss")
        check_positive(self.scale, "f_scale")
        if not (isinstance(self.quantile, float | np.floating) and 0 < self.quantile < 1):
            raise ValueError(
                f"quantile must be between 0 and 1, as 0.9; got {self.quantile!r:.60}."
            )
        if self.quantile != 0.5 and self.name != "quantile":
            raise ValueError(f"quantile cannot go with loss={self.name!r}. Use loss='quantile'.")
        if self.scale != 1 and self.name == "quantile":
            raise ValueError(
                "f_scale cannot go with loss='quantile', which has no scale. Leave it out."
            )

    @property
    def is_robust(self) -> bool:
        """Whether the residuals are transformed."""
        return self.name in _ROBUST

    def transform(self, residuals: Array) -> tuple[Array, Array]:
        """Return the residuals that the solver sees under a robust loss, and their slopes."""
        ratio, weight, _ = _ROBUST[self.name](np.square(residuals / self.scale))
        root = np.sqrt(ratio)
        return residuals * root, weight / root

    def influence(self, residuals: Array) -> tuple[Array, Array]:
        """Return ψ and ψ′ of a robust loss."""
        _, weight, slope = _ROBUST[self.name](np.square(residuals / self.scale))
        return residuals * weight, slope

    def weights(self, residuals: Array) -> Array:
        """Return ρ′: the weights that give least squares the robust loss's gradient."""
        return _ROBUST[self.name](np.square(residuals / self.scale))[1]

    def cost(self, residuals: Array) -> Array:
        """Return the cost of each vector of residuals."""
        seen = self.transform(residuals)[0] if self.is_robust else residuals
        return np.vecdot(seen, seen) / 2

    def of_terms(self, halved_squares: Array) -> Array:
        """Return the cost of each residual, from half its square."""
        if not self.is_robust:
            return halved_squares
        return halved_squares * _ROBUST[self.name](2 * halved_squares / self.scale**2)[0]

    def huber_variances(self, sums: Array, n: float, edf: float, dof: float) -> tuple[float, float]:
        """Return Huber's K² Σψ²/dof / mean(ψ′)², with K = 1 + (edf/n) var(ψ′)/mean(ψ′)².

        `sums` are Σψ², Σψ′ and Σψ′². The second result is the first times mean(ψ′).
        """
        mean, mean_square = sums[1] / n, sums[2] / n
        if not (mean > 0 and dof > 0):
            return math.inf, math.inf
        variance = (1 + edf / n * (mean_square / mean**2 - 1)) ** 2 * sums[0] / dof / mean**2
        return float(variance), float(variance * mean)

    def normal_variances(self) -> tuple[float, float]:
        """Return the same two for standard normal residuals, where E ψ′ = E rψ."""
        residuals = ndtri((np.arange(_NORMAL_POINTS) + 0.5) / _NORMAL_POINTS)
        residuals /= residuals.std()
        psi = self.influence(residuals)[0]
        square, slope = float(np.mean(psi * psi)), float(np.mean(residuals * psi))
        return square / slope**2, square / slope
