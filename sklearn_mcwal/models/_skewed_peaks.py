"""Peaks with a tail on one side. A negative area makes a dip."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtr

from .._common.linalg import Array
from ._curve import Curve
from ._peaks import peak_candidates


def _bell(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(math.tau)


class SkewedGaussian(Curve):
    """The skew-normal peak ``2 * area / sigma * pdf(z) * cdf(skew * z)``, with sigma >= 0.

    Here z is ``(x - center) / sigma``, and pdf and cdf are the standard normal's. A positive `skew`
    puts the tail on the right, and the top to the right of `center`.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "2*area/sigma*dnorm((x - center)/sigma)*pnorm(skew*(x - center)/sigma)"
    linear = ("area",)
    bounds = {"sigma": (0, None)}

    def value(self, x: Array, area: float, center: float, sigma: float, skew: float) -> Array:
        """Return the curve."""
        z = (x - center) / sigma
        return 2 * area / sigma * _bell(z) * ndtr(skew * z)

    def derivatives(
        self, x: Array, area: float, center: float, sigma: float, skew: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        z = (x - center) / sigma
        bell = 2 / sigma * _bell(z)
        shape, edge = bell * ndtr(skew * z), bell * _bell(skew * z)
        slope = area / sigma * (z * shape - skew * edge)
        return shape, slope, z * slope - area / sigma * shape, area * z * edge

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid, each with a tail on either side."""
        return [
            {"center": center - 0.7 * side * width, "sigma": 1.4 * width, "skew": 3.0 * side}
            for center, width in peak_candidates(x, y)
            for side in (1, -1)
        ]


class ExponentialGaussian(Curve):
    """A Gaussian peak of this `area`, `center` and `sigma`, convolved with a decay of time `tau`.

    This is chromatography's tailing peak, the exponentially modified Gaussian. `sigma` and `tau`
    are >= 0.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = (
        "area/tau*exp(sigma^2/tau^2/2 - (x - center)/tau + log_ndtr((x - center)/sigma - "
        "sigma/tau))"
    )
    linear = ("area",)
    bounds = {"sigma": (0, None), "tau": (0, None)}

    def value(self, x: Array, area: float, center: float, sigma: float, tau: float) -> Array:
        """Return the curve."""
        z, ratio = (x - center) / sigma, sigma / tau
        with np.errstate(all="ignore"):  # each form overflows where the other is used
            front = np.exp(-z * z / 2) * erfcx((ratio - z) / math.sqrt(2)) / 2
            tail = np.exp(ratio * (ratio / 2 - z)) * ndtr(z - ratio)
        return area / tau * np.where(z < ratio, front, tail)

    def derivatives(
        self, x: Array, area: float, center: float, sigma: float, tau: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        # With the Gaussian g, the shape f obeys τ f′ = g − f, and ∂f/∂σ = σ f″.
        z, shape = (x - center) / sigma, self.value(x, 1.0, center, sigma, tau)
        gaussian = _bell(z) / sigma
        slope = (gaussian - shape) / tau
        by_sigma = -(z * gaussian + sigma * slope) / tau
        by_tau = -(shape + sigma * (z * slope + by_sigma)) / tau  # as f is a density in any unit
        return shape, -area * slope, area * by_sigma, area * by_tau

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid."""
        return [
            {"center": center - 0.6 * width, "sigma": 0.55 * width, "tau": width}
            for center, width in peak_candidates(x, y)
        ]
