"""Counts and shares that scatter more than Poisson's or the binomial law allows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, digamma, xlogy

from .._common.linalg import Array
from .._data.batch import Batch
from .base import Likelihood, Summation, WorkingRows
from .compatibility import Feature
from .counts import Binomial, Poisson, counted, of_counts, weights_of

# θ is kept within this factor of the mean count. At the upper end the counts are Poisson's.
_RANGE = 1e5
# log θ is first sought this near its guess, or its last value; and is found to this accuracy.
_FIRST_NEAR, _NEAR = np.array([-0.3, 0.3]), np.array([-0.02, 0.02])
_ACCURACY = 1e-8
_OF_QUASI = Poisson.clashes | {
    Feature.ABSOLUTE_SIGMA: "The dispersion is estimated. Use absolute_sigma=False.",
    Feature.RANDOM: "It has no likelihood. Use noise='poisson', 'binomial' or 'negative_binomial'.",
}


class QuasiPoisson(Poisson):
    """Poisson's fit, with errors scaled by Pearson's dispersion (Wedderburn, 1974)."""

    name, clashes = "quasipoisson", _OF_QUASI
    fixes_variance, has_density, is_quasi = False, False, True


class QuasiBinomial(Binomial):
    """The binomial fit, with errors scaled by Pearson's dispersion."""

    name, clashes = "quasibinomial", _OF_QUASI
    fixes_variance, has_density, is_quasi = False, False, True


class NegativeBinomial(Poisson):
    """Counts with the variance μ + μ²/θ. The curve and θ are fitted in turn, by likelihood."""

    name, follows_curve, canonical_link = "negative_binomial", True, None
    parameter_names, n_estimates = ("theta",), 1
    clashes: ClassVar = Poisson.clashes | {Feature.LOCKSTEP: "Fit them one by one."}

    def _excess(self, mean: Array) -> Any:
        return np.maximum(mean, 0.0) / self.estimates[0] if self.estimates else 0.0

    def shape(self, curve: Array) -> tuple[float, float, float]:
        """Return log θ."""
        mean = max(float(curve.mean()), 1 / _RANGE)
        return math.log(self.estimates[0]), math.log(mean / _RANGE), math.log(_RANGE * (1 + mean))

    def with_shape(self, shape: float) -> Self:
        """Return the same with another log θ."""
        return replace(self, estimates=(math.exp(shape),))

    def simpler(self) -> Likelihood:
        """Return Poisson's likelihood."""
        return Poisson(self.loss, self.needs)

    def softened(self) -> list[Any]:
        """Return Poisson's."""
        return self.simpler().softened()

    def nests(self, other: Likelihood) -> bool:
        """Tell whether the other is this or Poisson's."""
        return other.name in (self.name, Poisson.name)

    def relative_sd(self, curve: Array) -> Array:
        """Return √(μ + μ²/θ)."""
        return super().relative_sd(curve) * np.sqrt(1 + self._excess(curve))

    def working_rows_at(self, batch: Batch, curve: Array) -> WorkingRows:
        """Return Poisson's, less the cost of a count y + θ whose mean is μ + θ."""
        plain = super().working_rows_at(batch, curve)
        if not self.estimates:
            return plain

        def terms() -> Array:
            gap, count = np.maximum(curve, 0.0) - batch.y, batch.y + self.estimates[0]
            rest = weights_of(batch) * (gap - count * np.log1p(gap / count))
            return plain.terms() - counted(batch, rest)

        return WorkingRows(
            terms, curve, lambda: plain.batch().reweighed(np.sqrt(1 + self._excess(curve)))
        )

    def estimated(self, total: Summation, repeat: Callable[[Array], Array]) -> Self:
        """Solve the score equation for θ."""
        weight, counts, squares, excess = total(_moments)

        @cache
        def score(log_theta: float) -> float:
            return float(total(partial(_score, math.exp(log_theta)))[0])

        low = math.log((counts / weight or 1.0) / _RANGE)
        high = math.log(_RANGE * (1 + counts / weight))
        # It is near the last round's answer, or else near that of the moments.
        near = np.log(squares / excess) + _FIRST_NEAR if excess > 0 else np.array([low, high])
        near = math.log(self.estimates[0]) + _NEAR if self.estimates else near
        below, above = np.clip(near, low, high)
        low, high = (below, above) if score(below) > 0 > score(above) else (low, high)
        if score(high) >= 0 or score(low) <= 0:
            found = high if score(high) >= 0 else low
        else:
            found = brentq(score, low, high, xtol=_ACCURACY)
        return replace(self, estimates=(math.exp(found),))

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Return what makes the normal likelihood's formula give this one."""
        w, y, (theta,) = weights_of(batch), batch.y, self.estimates

        def log_peak(count: Array) -> Array:
            peak = xlogy(count, count / (count + theta)) - theta * np.log1p(count / theta)
            return peak - betaln(count + 1, theta) - np.log(count + theta)

        return 2 * w * of_counts(log_peak, y) + np.log(math.tau / w)


def _moments(batch: Batch, curve: Array) -> Array:
    """Return w times 1, y, μ², and the excess of (y − μ)² over Poisson's variance."""
    terms = [np.ones(curve.shape), batch.y, curve * curve, np.square(batch.y - curve) - curve]
    return counted(batch, weights_of(batch) * np.array(terms))


def _score(theta: float, batch: Batch, curve: Array) -> Array:
    mean, y = np.maximum(curve, 0.0), batch.y
    rises = of_counts(lambda count: digamma(count + theta) - digamma(theta), y)
    terms = rises - np.log1p(mean / theta) + (mean - y) / (mean + theta)
    return counted(batch, weights_of(batch) * terms)[None]
