"""Decays, power laws and rate laws."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.constants import R
from scipy.special import xlogy

from .._common.checks import check_integer, check_positive
from .._common.linalg import Array
from ._curve import Curve
from ._scales import ladder_size, magnitudes, spacing, span

_MOST_TERMS = 100


class ExponentialDecay(Curve):
    """The decay ``amplitude * exp(-rate * x)``, or a sum of them, with each rate >= 0.

    Several terms have `amplitude_1`, `rate_1`, `amplitude_2` and so on. For a baseline, add
    ``Polynomial(degree=0)``.

    Parameters
    ----------
    n_terms : int, default=1
        The number of exponentials, up to 100.
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    _is_smooth = True

    def __init__(self, n_terms: int = 1, feature: int | str = 0) -> None:
        self.n_terms = n_terms
        self.feature = feature

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        check_integer(self.n_terms, 1, "ExponentialDecay's n_terms", _MOST_TERMS)
        endings = [f"_{k + 1}" for k in range(self.n_terms)] if self.n_terms > 1 else [""]
        return [name + ending for ending in endings for name in ("amplitude", "rate")]

    @property
    def linear(self) -> list[str]:  # type: ignore[override]
        """The amplitudes."""
        return self.parameters[::2]

    @property
    def bounds(self) -> dict[str, Any]:  # type: ignore[override]
        """The rates' limits."""
        return dict.fromkeys(self.parameters[1::2], (0, None))

    @property
    def formula(self) -> str:
        """The curve as a formula."""
        names = self.parameters
        return " + ".join(f"{a}*exp(-{k}*x)" for a, k in zip(names[::2], names[1::2]))

    def value(self, x: Array, *parameters: float) -> Array:
        """Return the curve."""
        return np.exp(np.multiply.outer(x, np.negative(parameters[1::2]))).dot(parameters[::2])

    def derivatives(self, x: Array, *parameters: float) -> Sequence[Any]:
        """Return its derivatives."""
        columns = []
        for amplitude, rate in zip(parameters[::2], parameters[1::2]):
            decay = np.exp(-rate * x)
            columns += [decay, -amplitude * x * decay]
        return columns

    def guess(self, x: Array, y: Array) -> Iterator[dict[str, float]]:
        """Yield sets of rates, fastest first, from a ladder over all that the data can show."""
        names, count = self.parameters[1::2], ladder_size(self.n_terms)
        for rates in combinations(np.geomspace(1 / spacing(x), 0.1 / span(x), count), self.n_terms):
            yield dict(zip(names, rates))


class AsymptoticRise(Curve):
    """The approach ``asymptote + (initial - asymptote) * exp(-rate * x)``, with rate >= 0.

    For a rise from zero, fix `initial` at 0.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    _is_smooth = True

    formula = "initial*exp(-rate*x) - asymptote*expm1(-rate*x)"
    linear = ("initial", "asymptote")
    bounds = {"rate": (0, None)}

    def value(self, x: Array, initial: float, asymptote: float, rate: float) -> Array:
        """Return the curve."""
        return initial * np.exp(-rate * x) - asymptote * np.expm1(-rate * x)

    def derivatives(self, x: Array, initial: float, asymptote: float, rate: float) -> Sequence[Any]:
        """Return its derivatives."""
        decay = np.exp(-rate * x)
        return decay, -np.expm1(-rate * x), (asymptote - initial) * x * decay

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return a ladder of all the rates that the data can show."""
        return [{"rate": rate} for rate in np.geomspace(1 / spacing(x), 0.1 / span(x), 16)]


class PowerLaw(Curve):
    """The power law ``amplitude * x**exponent``, for x >= 0.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    _is_smooth = True

    formula = "amplitude*x^exponent"
    linear = ("amplitude",)

    def value(self, x: Array, amplitude: float, exponent: float) -> Array:
        """Return the curve."""
        return amplitude * x**exponent

    def derivatives(self, x: Array, amplitude: float, exponent: float) -> Sequence[Any]:
        """Return its derivatives."""
        power = x**exponent
        return power, amplitude * xlogy(power, x)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return a range of exponents."""
        sizes = (0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4, 6, 10)
        return [{"exponent": sign * size} for size in sizes for sign in (1, -1)]


class MichaelisMenten(Curve):
    """The saturation curve ``vmax * x / (km + x)``, with km >= 0.

    Parameters
    ----------
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    _is_smooth = True

    formula = "vmax*x/(km + x)"
    linear = ("vmax",)
    bounds = {"km": (0, None)}

    def value(self, x: Array, vmax: float, km: float) -> Array:
        """Return the curve."""
        return vmax * x / (km + x)

    def derivatives(self, x: Array, vmax: float, km: float) -> Sequence[Any]:
        """Return its derivatives."""
        share = x / (km + x)
        return share, -vmax * share / (km + x)

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return values of km over the range of x."""
        return [{"km": km} for km in magnitudes(x, 12)]


class Arrhenius(Curve):
    """The rate ``prefactor * exp(-activation_energy / (gas_constant * x))``, with x in kelvin.

    Parameters
    ----------
    gas_constant : float, default=8.314...
        This sets the energy's unit: J/mol by default, and eV with 8.617333e-5.
    feature : int or str, default=0
        The column of X, by position or by name.
    """

    _is_smooth = True

    linear = ("prefactor",)
    bounds = {"prefactor": (0, None)}

    def __init__(self, gas_constant: float = R, feature: int | str = 0) -> None:
        self.gas_constant = gas_constant
        self.feature = feature

    @property
    def parameters(self) -> list[str]:
        """The parameters' names."""
        check_positive(self.gas_constant, "Arrhenius's gas_constant")
        return super().parameters

    @property
    def formula(self) -> str:
        """The curve as a formula."""
        return f"prefactor*exp(-activation_energy/{float(self.gas_constant)!r}/x)"

    def value(self, x: Array, prefactor: float, activation_energy: float) -> Array:
        """Return the curve."""
        return prefactor * np.exp(-activation_energy / self.gas_constant / x)

    def derivatives(self, x: Array, prefactor: float, activation_energy: float) -> Sequence[Any]:
        """Return its derivatives."""
        factor = self.value(x, 1.0, activation_energy)
        return factor, -prefactor / self.gas_constant * factor / x

    def guess(self, x: Array, y: Array) -> list[dict[str, float]]:
        """Return energies at which the rate changes by e^0.1 to e^50 over the data."""
        unit = self.gas_constant / span(np.sort(1 / x[x != 0])) if x.any() else 1.0
        sizes = np.geomspace(0.1, 50, 14) * unit
        return [{"activation_energy": sign * size} for size in sizes for sign in (1, -1)]
