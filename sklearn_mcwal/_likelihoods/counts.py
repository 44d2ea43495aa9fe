"""Counts and shares, by maximum likelihood. The cost is half the deviance.

A count y of mean μ costs w (y log(y/μ) − y + μ). A share is two such sides, its successes and its
failures, whose linear terms cancel.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betaincc, gammaln, ndtr, ndtri, xlogy

from .._common.linalg import Array, Limits
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._data.targets import Observations
from ..models._model import Model
from .base import Likelihood, WorkingRows
from .compatibility import STRUCTURES, Feature

# A mean is at the end of its range within the first number of counts, and past it by the second.
_AT_END, _ROUNDING = 1e-6, 1e-9
# Past that end, the cost of a zero count goes on as μ + μ²/2c, with this c. It is then smooth, and
# the end itself is held by a constraint.
_BEYOND = 0.1
# Steps use the variance μ. That would vanish for a zero count as μ does, so it gains the first
# number of counts. Where y is over the second multiple of μ, the steps follow log μ instead.
_LEAST_VARIANCE, _FAR_BELOW = 1e-4, 100.0
# Errors are computed anew if that changes a weight by more than this share.
_CLOSE_ENOUGH = 1e-4
# A softened cost takes a zero as this count, and is a parabola below each of these shares of y.
_PSEUDO_COUNT, _SOFTNESSES = 0.1, (1e-1, 1e-3, 1e-6)
# A count whose probability is too small for a float gets this normal score.
_FAR_SCORE = 38.0


@dataclass(frozen=True)
class _Counts(Likelihood):
    fixes_variance, is_least_squares, deviance_name = True, False, "Deviance"
    clashes: ClassVar = {
        Feature.SIGMA: "Counts set their own variance. Pass trials or exposure as sample_weight.",
        Feature.MATRIX: "The counts set their own variance. Leave out sigma.",
        Feature.X_SIGMA: "Leave out one of them.",
        Feature.COMPLEX: "Counts and shares are real.",
        **dict.fromkeys(STRUCTURES, "That is for normal errors. Use noise='power', or None."),
        Feature.ROBUST_LOSS: (
            "This fit is by likelihood. Use loss='linear', and give outliers a weight of 0."
        ),
    }
    curve_range: ClassVar[tuple[float, float]]
    rule: ClassVar[str]

    softness: float = 0.0

    @property
    def most(self) -> float:
        return self.curve_range[1]

    def _sides(self, values: Array) -> list[Array]:
        return [values] if self.most == math.inf else [values, self.most - values]

    def check(self, data: Dataset) -> None:
        if why := data.first(self._invalid_data):
            raise ValueError(why)

    def _invalid_data(self, batch: Batch) -> str | None:
        if found := batch.first_where((batch.y < 0) | (batch.y > self.most)):
            return (
                f"y is {batch.y[found[1]]:g} in row {found[0]}, but noise={self.name!r} {self.rule}"
            )
        return None

    def invalid_curve(self, batch: Batch, curve: Array) -> str | None:
        if found := batch.first_where(~np.isfinite(self.working_rows_at(batch, curve).terms())):
            within = "positive" if self.most == math.inf else "between 0 and 1"
            return (
                f"noise={self.name!r} needs a curve that is {within}, but in row {found[0]} it is "
                f"{curve[found[1]]:g} where y is {batch.y[found[1]]:g}"
            )
        return None

    def beyond_range(self, batch: Batch, curve: Array) -> Array:
        excess = weights_of(batch) * np.maximum(-curve, curve - self.most)
        return np.where(excess > _ROUNDING, excess, 0.0)

    def relative_sd(self, curve: Array) -> Array:
        return np.sqrt(math.prod(np.maximum(side, _ROUNDING**2) for side in self._sides(curve)))

    def fisher_rows_at(self, batch: Batch, curve: Array) -> Batch:
        """Give a mean at the end of its range the variance of one count.

        Fisher's information is infinite there, but like any inequality, it must shrink no error.
        """
        w = weights_of(batch)
        at_end = w * np.minimum(curve, self.most - curve) <= _AT_END
        return batch.reweighed(np.where(at_end, w**-0.5, self.relative_sd(curve)))

    def _law(self, batch: Batch, curve: Array) -> tuple[Any, Array]:
        """Return the distribution of each reading's count, and the factor from y to that."""
        raise NotImplementedError

    def normal_scores(self, batch: Batch, curve: Array, rng: np.random.Generator) -> Array | None:
        if not self.has_density:
            return None
        law, w = self._law(batch, np.clip(curve, 0, self.most))
        counts, shares = np.round(w * batch.y), rng.uniform(size=curve.shape)
        below, own = law.cdf(counts - 1), law.pmf(counts)
        above = law.sf(counts) + (1 - shares) * own
        return np.clip(
            np.where(below < 0.5, ndtri(below + shares * own), -ndtri(above)),
            -_FAR_SCORE,
            _FAR_SCORE,
        )

    def simulated(
        self, model: Model, theta: Array, batch: Batch, s: float, rng: np.random.Generator
    ) -> Batch:
        law, w = self._law(
            batch, np.clip(np.nan_to_num(model.values(batch.X, theta)), 0, self.most)
        )
        return replace(batch, y=law.rvs(random_state=rng) / w)

    def first_weights(self, batch: Batch, typical: float) -> Batch:
        w = weights_of(batch)
        return batch.reweighed(self.relative_sd((w * batch.y + 1) / (w + 2 / self.most)))

    def softened(self) -> list[Self]:
        return [replace(self, softness=softness) for softness in _SOFTNESSES]

    def working_rows_at(self, batch: Batch, curve: Array) -> WorkingRows:
        w, pairs = weights_of(batch), zip(self._sides(batch.y), self._sides(curve))
        kind = _SoftSide if self.softness else _Side
        scaled = pairs if batch.roots is None else ((w * y, w * mean) for y, mean in pairs)
        sides = [kind(count, mean, self.softness) for count, mean in scaled]

        def terms() -> Array:
            return counted(batch, sum((side.cost() for side in sides[1:]), sides[0].cost()))

        def working() -> Batch:
            (slope, curvature), *others = (side.derivatives() for side in sides)
            for other_slope, other_curvature in others:
                slope, curvature = slope - other_slope, curvature + other_curvature
            target, roots = curve - slope / (w * curvature), w * np.sqrt(curvature)
            return Batch(batch.X, counted(batch, target), counted(batch, roots))

        return WorkingRows(terms, curve, working)

    def departs_from_fisher(self, batch: Batch, curve: Array) -> Array:
        least = _LEAST_VARIANCE / _CLOSE_ENOUGH / weights_of(batch)
        pairs = zip(self._sides(batch.y), self._sides(curve))
        return np.any([(mean < least) | (y > _FAR_BELOW * mean) for y, mean in pairs], axis=0)

    def curve_limits(self, curve: Array, error: Array, dof: Any, level: float) -> Limits:
        lower, upper = super().curve_limits(curve, error, dof, level)
        return np.clip(lower, 0, self.most), np.clip(upper, 0, self.most)


class Poisson(_Counts):
    """Counts. A weight is the number of readings, or the exposure, behind a mean count."""

    name, curve_range = "poisson", (0.0, math.inf)
    canonical_link: ClassVar[str | None] = "exp"
    rule = (
        "takes counts, which are never negative. Fit the raw counts, with any "
        "background in the model."
    )

    def _excess(self, mean: Array) -> Any:
        """Return the share by which the variance exceeds the mean."""
        return 0.0

    def _law(self, batch: Batch, curve: Array) -> tuple[Any, Array]:
        w = np.where(batch.has_weight(), weights_of(batch), 1.0)
        if not self.estimates:
            return stats.poisson(w * curve), w
        return stats.nbinom(w * self.estimates[0], 1 / (1 + self._excess(curve))), w

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Return what makes the normal likelihood's formula give Poisson's."""
        w, y = weights_of(batch), batch.y
        return 2 * w * _log_peak(y) + np.log(math.tau / w)

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Return quantiles of counts: negative binomial, as the mean is itself uncertain."""
        # The mean is E max(μ, 0), for a normal μ with the curve's value and error.
        z = np.nan_to_num(curve / error, nan=np.inf)
        mean = (curve * ndtr(z) + error * np.exp(-z * z / 2) / math.sqrt(math.tau)) / variance
        mean = np.where(error < np.inf, mean, np.maximum(curve, 0.0) / variance)
        extra = np.maximum(np.square(error / variance) / mean, 1e-9)  # the variance is (1 + extra)μ
        extra = extra + self._excess(mean * variance)

        def share_up_to(count: Array) -> Array:
            return np.where(mean > 0, betaincc(count + 1, mean / extra, extra / (1 + extra)), 1.0)

        most = np.ceil(mean + np.sqrt(np.where(mean > 0, mean * (1 + extra), 0) * 2 / (1 - level)))
        lower, upper = _quantiles(share_up_to, most, level)
        return lower * variance, upper * variance


class Binomial(_Counts):
    """Shares of successes. A weight is the number of trials."""

    name, curve_range, canonical_link = "binomial", (0.0, 1.0), "expit"
    rule = "takes shares in [0, 1]. Pass successes / trials as y, and the trials as sample_weight."

    def question(self, data: Observations) -> None:
        """Warn of shares that lack their numbers of trials."""
        is_in_memory = isinstance(data.y, list | tuple | np.ndarray | pd.Series | pd.DataFrame)
        y = np.asarray(data.y if is_in_memory and data.sample_weight is None else ())
        if self.fixes_variance and y.dtype.kind == "f" and ((y > 0) & (y < 1)).any():
            warnings.warn(
                f"noise={self.name!r} has no sample_weight, so each share in y counts as one trial "
                "and the errors are too large. Pass the numbers of trials as sample_weight.",
                stacklevel=3,
            )

    def _law(self, batch: Batch, curve: Array) -> tuple[Any, Array]:
        trials = np.maximum(np.round(weights_of(batch) + 0 * batch.y), 1.0)
        return stats.binom(trials.astype(int), curve), trials

    def log_precision(self, batch: Batch, curve: Array) -> Array:
        """Return what makes the normal likelihood's formula give the binomial one."""
        n, y = weights_of(batch), batch.y
        return 2 * (_log_peak(n * y) + _log_peak(n - n * y) - _log_peak(n)) + np.log(math.tau / n)

    def reading_limits(
        self, curve: Array, error: Array, variance: Any, dof: Any, level: float
    ) -> Limits:
        """Return binomial quantiles, widened on each side by the curve's own error."""
        trials, share = np.maximum(np.round(1 / variance), 1.0), np.clip(curve, 0, 1)

        def share_up_to(count: Array) -> Array:
            return np.where(count < trials, betaincc(count + 1, trials - count, share), 1.0)

        ends = (end / trials for end in _quantiles(share_up_to, trials + 0 * curve, level))
        lower, upper = (
            np.round(trials * np.hypot(end - share, own - share) * sign + trials * share) / trials
            for end, own, sign in zip(ends, self.curve_limits(share, error, dof, level), (-1, 1))
        )
        return np.clip(lower, 0, 1), np.clip(upper, 0, 1)


class _Side:
    """Counts and their means. The cost is NaN or inf where a count above 0 is impossible."""

    def __init__(self, count: Array, mean: Array, softness: float) -> None:
        self._count, self._mean, self._zero = count, mean, count == 0

    def cost(self) -> Array:
        count, mean = self._count, self._mean
        gap = mean - count
        logarithm = np.log1p(gap / count)  # accurate for large counts, where the terms cancel
        if (far := mean < 1e-4 * count).any():
            logarithm[far] = np.log(mean[far] / count[far])
        terms = gap - count * logarithm
        if self._zero.any():
            terms = np.where(
                self._zero, mean + np.square(np.minimum(mean, 0)) / (2 * _BEYOND), terms
            )
        return terms

    def derivatives(self) -> tuple[Array, Array]:
        """Return the slope in the mean, and the curvature that steps should assume."""
        mean = np.abs(self._mean) + _LEAST_VARIANCE * self._zero
        ratio = self._count / mean
        slope, curvature = 1 - ratio, np.maximum(1.0, ratio / _FAR_BELOW) / mean
        if (beyond := self._mean < 0).any():
            return slope + beyond * self._mean / _BEYOND, curvature + beyond / _BEYOND
        return slope, curvature


class _SoftSide(_Side):
    """The same, carried on as a parabola below a small mean."""

    def __init__(self, count: Array, mean: Array, softness: float) -> None:
        count = np.maximum(count, _PSEUDO_COUNT)
        super().__init__(count, np.maximum(mean, softness * count), softness)
        self._below, self._bend = mean - self._mean, 1 / (softness * softness * count)

    def cost(self) -> Array:
        slope = super().derivatives()[0]
        return super().cost() + self._below * (slope + self._below * self._bend / 2)

    def derivatives(self) -> tuple[Array, Array]:
        slope, curvature = super().derivatives()
        return slope + self._below * self._bend, np.where(self._below < 0, self._bend, curvature)


def weights_of(batch: Batch) -> Any:
    """Return w."""
    return 1.0 if batch.roots is None else np.square(batch.roots)


def counted(batch: Batch, values: Array) -> Array:
    """Return the values, with 0 where there is no weight."""
    return values if batch.roots is None else np.where(batch.roots > 0, values, 0.0)


def of_counts(function: Callable[[Array], Array], counts: Array) -> Array:
    """Apply a costly function, by way of a table if the counts are many, small and whole."""
    if np.size(counts) > 1 and 0 <= counts.min() <= counts.max() < counts.size / 2:
        whole = counts.astype(int)
        if (whole == counts).all():
            return function(np.arange(whole.max() + 1.0))[whole]
    return function(counts)


def _log_peak(count: Array) -> Array:
    """Return the logarithm of the Poisson probability of a count whose mean is itself."""
    return of_counts(lambda k: xlogy(k, k) - k - gammaln(k + 1), count)


def _quantiles(share_up_to: Any, most: Array, level: float) -> Limits:
    """Bisect for the counts at both ends of a central interval; `most` is beyond them."""
    ends = []
    for share in ((1 - level) / 2, (1 + level) / 2):
        known = np.isfinite(most)
        low, high = np.full(most.shape, -1.0), np.where(known, most, 0.0)
        for _ in range(math.ceil(math.log2(high.max(initial=0.0) + 2))):
            middle = np.ceil((low + high) / 2)
            enough = share_up_to(middle) >= share
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        ends.append(np.where(known, high, most))
    return np.where(ends[0] == np.inf, 0.0, ends[0]), ends[1]
