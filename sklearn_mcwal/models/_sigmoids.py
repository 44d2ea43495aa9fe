"""S-shaped curves of dose response and growth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from .._common.linalg import Array
from ._curve import Curve
from ._scales import magnitudes, places, span

# exp(-exp(u)) is 0 in floating point well before u reaches this.
_SATURATED = 50.0


class Hill(Curve):
    """The dose response ``bottom + (top - bottom) / (1 + (ec50 / x)**hill)``, for x >= 0.

    `ec50` and `hill` are >= 0. `bottom` is the response at dose 0 and `top` at a high dose, so a
    falling curve has ``top < bottom``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    linear = ("bottom", "top")
    bounds = {"ec50": (0, None), "hill": (0, None)}

    def value(self, x: Array, bottom: float, top: float, ec50: float, hill: float) -> Array:
        """Return the curve."""
        with np.errstate(divide="ignore"):
            return bottom + (top - bottom) * expit(hill * np.log(x / ec50))

    def derivatives(
        self, x: Array, bottom: float, top: float, ec50: float, hill: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        with np.errstate(divide="ignore"):
            log_dose = np.log(x / ec50)
        share, rest = expit(hill * log_dose), expit(-hill * log_dose)
        slope = (top - bottom) * share * rest
        return rest, share, -slope * hill / ec50, slope * np.where(x > 0, log_dose, 0.0)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return midpoints over the range of doses, each with several slopes."""
        doses = np.union1d(magnitudes(x, 8), places(x, 7))
        return [
            {"ec50": dose, "hill": hill} for dose in doses if dose > 0 for hill in (0.6, 1.5, 4)
        ]


def _transitions(x: Array) -> list[dict[str, float]]:
    """Return rising and falling transitions of several widths, in and just beyond the data."""
    length = span(x)
    midpoints = [x[0] - length / 5, *places(x, 9), x[-1] + length / 5]
    rates = [sign * size / length for size in (3, 10, 40) for sign in (1, -1)]
    return [{"rate": rate, "midpoint": midpoint} for rate in rates for midpoint in midpoints]


class Logistic(Curve):
    """The growth curve ``capacity / (1 + exp(-rate * (x - midpoint)))``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    linear = ("capacity",)

    def value(self, x: Array, capacity: float, rate: float, midpoint: float) -> Array:
        """Return the curve."""
        return capacity * expit(rate * (x - midpoint))

    def derivatives(self, x: Array, capacity: float, rate: float, midpoint: float) -> Sequence[Any]:
        """Return its derivatives."""
        offset = x - midpoint
        share = expit(rate * offset)
        slope = capacity * share * expit(-rate * offset)
        return share, slope * offset, -slope * rate

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return transitions across the data."""
        return _transitions(x)


class Gompertz(Curve):
    """The growth curve ``capacity * exp(-exp(-rate * (x - midpoint)))``; steepest at `midpoint`.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    linear = ("capacity",)

    def value(self, x: Array, capacity: float, rate: float, midpoint: float) -> Array:
        """Return the curve."""
        return capacity * np.exp(-np.exp(np.minimum(rate * (midpoint - x), _SATURATED)))

    def derivatives(self, x: Array, capacity: float, rate: float, midpoint: float) -> Sequence[Any]:
        """Return its derivatives."""
        inner = np.exp(np.minimum(rate * (midpoint - x), _SATURATED))
        share = np.exp(-inner)
        slope = capacity * share * inner
        return share, slope * (x - midpoint), -slope * rate

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return transitions across the data."""
        return _transitions(x)
