"""S-shaped curves of dose response and growth."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, xlogy

from .._common.checks import check_switch
from .._common.linalg import Array
from ._curve import Curve
from ._scales import magnitudes, places, span

# exp(-exp(u)) is 0 in floating point well before u reaches this.
_SATURATED = 50.0
_LOG_2 = math.log(2)


class Hill(Curve):
    """The dose response ``bottom + (top - bottom) / (1 + (ec50 / x)**hill)``, for x >= 0.

    `ec50` and `hill` are >= 0. `bottom` is the response at dose 0 and `top` at a high dose, so a
    falling curve has ``top < bottom``: its upper plateau is `bottom`.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    asymmetric : bool, default=False
        Whether this is the five-parameter logistic, whose share of the response is
        ``(1 + (2**(1/s) - 1) * (ec50 / x)**hill)**-s`` for the `asymmetry` s. `ec50` is still half
        way. A negative s gives the mirror image in log dose, so 1 and -1 are both symmetric.
    """

    linear = ("bottom", "top")
    bounds = {"ec50": (0, None), "hill": (0, None)}

    asymmetric = False  # pickles of format 1 lack it

    def __init__(self, feature: int | str = 0, asymmetric: bool = False) -> None:
        self.feature = feature
        self.asymmetric = asymmetric

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        check_switch(self.asymmetric, "Hill's asymmetric")
        return [name for name in super().parameters if self.asymmetric or name != "asymmetry"]

    @property
    def formula(self) -> str:
        """The curve as a formula."""
        if not self.asymmetric:
            return "bottom + (top - bottom)/(1 + (ec50/x)^hill)"
        odds = "(2^(1/abs(asymmetry)) - 1)*(ec50/x)^(sign(asymmetry)*hill)"
        share = f"(asymmetry < 0) + sign(asymmetry)/(1 + {odds})^abs(asymmetry)"
        return f"bottom + (top - bottom)*({share})"

    def value(
        self, x: Array, bottom: float, top: float, ec50: float, hill: float, asymmetry: float = 1.0
    ) -> Array:
        """Return the curve."""
        with np.errstate(divide="ignore"):
            logit = hill * np.log(x / ec50)
        share = _skewed_share(logit, asymmetry)[0] if self.asymmetric else expit(logit)
        return bottom + (top - bottom) * share

    def derivatives(
        self, x: Array, bottom: float, top: float, ec50: float, hill: float, asymmetry: float = 1.0
    ) -> Sequence[Any]:
        """Return its derivatives."""
        with np.errstate(divide="ignore"):
            log_dose = np.log(x / ec50)
        if self.asymmetric:
            share, slope, *others = _skewed_share(hill * log_dose, asymmetry)
            rest = 1 - share
        else:
            share, rest, others = expit(hill * log_dose), expit(-hill * log_dose), []
            slope = share * rest
        slopes = -slope * hill / ec50, slope * np.where(x > 0, log_dose, 0.0), *others
        return rest, share, *((top - bottom) * each for each in slopes)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return midpoints over the range of doses, each with several slopes."""
        skews = [{"asymmetry": s} for s in (0.4, 3, -0.4, -3)] if self.asymmetric else [{}]
        return [
            {"ec50": dose, "hill": hill} | skew
            for dose in _doses(x)
            for hill in (0.6, 1.5, 4)
            for skew in skews
        ]


def _doses(x: Array) -> Array:
    doses = np.union1d(magnitudes(x, 8), places(x, 7))
    return doses[doses > 0]


def _skewed_share(logit: Array, asymmetry: Any) -> tuple[Array, Array, Array]:
    """Return the five-parameter logistic's share, and its slopes in the logit and the asymmetry."""
    sign, s = np.sign(asymmetry), np.abs(asymmetry)
    rest = -np.expm1(-_LOG_2 / s)
    z = np.minimum(_LOG_2 / s + np.log(rest) - sign * logit, 1e300)
    soft, steep = np.logaddexp(0, z), expit(z)
    share = np.exp(-s * soft)
    return (
        (1 - sign) / 2 + sign * share,
        share * s * steep,
        share * (steep * _LOG_2 / s / rest - soft),
    )


class Weibull(Curve):
    """The response ``bottom + (top - bottom) * (1 - exp(-(x / scale)**shape))``, for x >= 0.

    `scale` and `shape` are >= 0. As for `Hill`, `bottom` is the value at 0. For Weibull's
    distribution function itself, fix `bottom` at 0 and `top` at 1.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "bottom - (top - bottom)*expm1(-(x/scale)^shape)"
    linear = ("bottom", "top")
    bounds = {"scale": (0, None), "shape": (0, None)}

    def value(self, x: Array, bottom: float, top: float, scale: float, shape: float) -> Array:
        """Return the curve."""
        return bottom - (top - bottom) * np.expm1(-((x / scale) ** shape))

    def derivatives(
        self, x: Array, bottom: float, top: float, scale: float, shape: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        hazard = np.minimum((x / scale) ** shape, 1e300)
        rest = np.exp(-hazard)
        slope = (top - bottom) * rest * hazard
        return rest, -np.expm1(-hazard), -slope * shape / scale, xlogy(slope, x / scale)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return scales over the range of x, each with several shapes."""
        return [{"scale": dose, "shape": shape} for dose in _doses(x) for shape in (0.6, 1.5, 4)]


class Step(Curve):
    """The smooth step ``height * (1 + erf((x - center) / (sigma * sqrt(2)))) / 2``.

    It goes from 0 to `height`, or with a negative `sigma`, from `height` to 0. For a baseline, add
    ``Polynomial(degree=0)``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "height*pnorm((x - center)/sigma)"
    linear = ("height",)

    def value(self, x: Array, height: float, center: float, sigma: float) -> Array:
        """Return the curve."""
        return height * ndtr((x - center) / sigma)

    def derivatives(self, x: Array, height: float, center: float, sigma: float) -> Sequence[Any]:
        """Return its derivatives."""
        z = (x - center) / sigma
        slope = -height / sigma * np.exp(-z * z / 2) / math.sqrt(math.tau)
        return ndtr(z), slope, slope * z

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return transitions across the data."""
        return [{"center": t["midpoint"], "sigma": 1 / t["rate"]} for t in _transitions(x)]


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

    formula = "capacity/(1 + exp(-rate*(x - midpoint)))"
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

    formula = "capacity*exp(-exp(-rate*(x - midpoint)))"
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
