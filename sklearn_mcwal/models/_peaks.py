"""Peaks. A negative height or area makes a dip."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import voigt_profile, wofz

from .._common.linalg import Array
from ._curve import Curve
from ._scales import places, spacing, span

_MOST_PEAKS = 8
# Beyond this many σ, the Voigt profile's derivatives come from its asymptotic series.
_FAR = 25.0
_SERIES = (1, 1, 3, 15, 105, 945, 10395)


def peak_candidates(x: Array, y: Array) -> list[tuple[float, float]]:
    """Return centers and half widths: those of the most prominent bumps, and a coarse grid."""
    from scipy.signal import find_peaks, peak_widths

    length, least = span(x), spacing(x)
    found = [(center, length * share) for share in (0.04, 0.1, 0.3) for center in places(x, 12)]
    end = max(len(y) // 10, 1)
    level = y - np.interp(x, x[[0, -1]], [y[:end].mean(), y[-end:].mean()])  # less a baseline
    for signal in (level, -level):
        floor = [signal.min()]  # lets a peak stand at either end
        padded = np.concatenate([floor, signal, floor])
        peaks, properties = find_peaks(padded, prominence=0)
        peaks = peaks[np.argsort(-properties["prominences"])[:_MOST_PEAKS]]
        ends = np.interp(peak_widths(padded, peaks)[2:], np.arange(1, len(x) + 1), x)
        widths = np.maximum((ends[1] - ends[0]) / 2, least)
        found += zip(x[peaks - 1], widths)
        for middle, width in zip(ends.mean(axis=0)[:2], widths):  # a bump may be two that overlap
            found += [(middle + side * width / 2, 0.6 * width) for side in (-1, 1)]
    return found


class Gaussian(Curve):
    """The peak ``height * exp(-((x - center) / sigma)**2 / 2)``, with sigma >= 0.

    Its area is ``height * sigma * sqrt(2 * pi)``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "height*exp(-((x - center)/sigma)^2/2)"
    linear = ("height",)
    bounds = {"sigma": (0, None)}

    def value(self, x: Array, height: float, center: float, sigma: float) -> Array:
        """Return the curve."""
        return height * np.exp(-0.5 * ((x - center) / sigma) ** 2)

    def derivatives(self, x: Array, height: float, center: float, sigma: float) -> Sequence[Any]:
        """Return its derivatives."""
        z = (x - center) / sigma
        shape = np.exp(-0.5 * z * z)
        slope = height / sigma * shape * z
        return shape, slope, slope * z

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid."""
        half = math.sqrt(2 * math.log(2))
        return [
            {"center": center, "sigma": width / half} for center, width in peak_candidates(x, y)
        ]


class Lorentzian(Curve):
    """The peak ``height / (1 + ((x - center) / gamma)**2)``, with the half width gamma >= 0.

    Its area is ``height * gamma * pi``.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "height/(1 + ((x - center)/gamma)^2)"
    linear = ("height",)
    bounds = {"gamma": (0, None)}

    def value(self, x: Array, height: float, center: float, gamma: float) -> Array:
        """Return the curve."""
        return height / (1 + ((x - center) / gamma) ** 2)

    def derivatives(self, x: Array, height: float, center: float, gamma: float) -> Sequence[Any]:
        """Return its derivatives."""
        z = (x - center) / gamma
        shape = 1 / (1 + z * z)
        slope = 2 * height / gamma * shape * shape * z
        return shape, slope, slope * z

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid."""
        return [{"center": center, "gamma": width} for center, width in peak_candidates(x, y)]


class Voigt(Curve):
    """The peak ``area * voigt_profile(x - center, sigma, gamma)``, with both widths >= 0.

    This is a Gaussian of standard deviation `sigma`, convolved with a Lorentzian of half width
    `gamma`.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "area*voigt_profile(x - center, sigma, gamma)"
    linear = ("area",)
    bounds = {"sigma": (0, None), "gamma": (0, None)}

    def value(self, x: Array, area: float, center: float, sigma: float, gamma: float) -> Array:
        """Return the curve."""
        return area * voigt_profile(x - center, sigma, gamma)

    def derivatives(
        self, x: Array, area: float, center: float, sigma: float, gamma: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        # The profile is Re F(z) at z = x − center + iγ, and ∂F/∂σ = σF″ as in the heat equation.
        z = x - center + 1j * gamma
        with np.errstate(all="ignore"):
            shape = wofz(z / (sigma * math.sqrt(2))) / (sigma * math.sqrt(2 * math.pi))
            first = (1j / math.pi - z * shape) / sigma / sigma
            second = -(shape + z * first) / sigma / sigma
        far = np.abs(z) > _FAR * sigma
        inverse = 1 / z[far]
        terms = [
            1j / math.pi * inverse * c * (sigma * inverse) ** (2 * k) for k, c in enumerate(_SERIES)
        ]
        shape[far] = sum(terms)
        first[far] = -inverse * sum((2 * k + 1) * term for k, term in enumerate(terms))
        second[far] = inverse**2 * sum((2 * k + 1) * (2 * k + 2) * t for k, t in enumerate(terms))
        return shape.real, -area * first.real, area * sigma * second.real, -area * first.imag

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid, with each width shared equally."""
        return [
            {"center": center, "sigma": 0.55 * width, "gamma": 0.55 * width}
            for center, width in peak_candidates(x, y)
        ]


class PseudoVoigt(Curve):
    """A peak that is the share `eta` of a Lorentzian, and the rest a Gaussian.

    Both have the same `height`, and the same full width at half maximum, `fwhm` >= 0. `eta` is
    between 0 and 1.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    formula = "height*(eta/(1 + (2*(x - center)/fwhm)^2) + (1 - eta)*2^(-(2*(x - center)/fwhm)^2))"
    linear = ("height",)
    bounds = {"fwhm": (0, None), "eta": (0, 1)}

    def value(self, x: Array, height: float, center: float, fwhm: float, eta: float) -> Array:
        """Return the curve."""
        square = (2 * (x - center) / fwhm) ** 2
        return height * (eta / (1 + square) + (1 - eta) * np.exp2(-square))

    def derivatives(
        self, x: Array, height: float, center: float, fwhm: float, eta: float
    ) -> Sequence[Any]:
        """Return its derivatives."""
        z = 2 * (x - center) / fwhm
        wide, narrow = 1 / (1 + z * z), np.exp2(-z * z)
        slope = 2 * height * z / fwhm * (eta * wide * wide + (1 - eta) * math.log(2) * narrow)
        return eta * wide + (1 - eta) * narrow, 2 * slope, z * slope, height * (wide - narrow)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return the bumps in the data, and a grid."""
        found = peak_candidates(x, y)
        return [{"center": center, "fwhm": 2 * width, "eta": 0.5} for center, width in found]
