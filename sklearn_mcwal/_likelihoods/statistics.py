"""The sums of squares of finished fits, with their degrees of freedom, variances and criteria."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import Array
from .base import Likelihood


class Statistics(NamedTuple):
    """Arrays with an entry for each independent fit. A fit that failed has NaN for its cost.

    Attributes
    ----------
    n_obs, edf : ndarray
        The number of values with weight, and the effective number of parameters.
    cost : ndarray
        The data's part of the cost.
    deviance, pearson : ndarray
        The deviance, which for normal errors is χ², and Pearson's χ². Neither has a robust loss.
    rss : ndarray
        Σ w r², for the user's own weights.
    log_precision : ndarray
        What the noise model adds to Σ log w in the likelihood.
    dispersion : ndarray
        s², the variance of a reading of weight 1, outliers and all. It is inf with no `dof`.
    variance, cost_variance : ndarray
        The factor of (JᵀJ)⁻¹ in the covariance, and the rise in twice the cost that goes with one
        standard error. Both are s², unless the loss is robust.
    estimates : ndarray
        A row of the likelihood's `estimates` for each fit.
    """

    n_obs: Array
    edf: Array
    cost: Array
    deviance: Array
    pearson: Array
    rss: Array
    log_precision: Array
    dispersion: Array
    variance: Array
    cost_variance: Array
    estimates: Array

    @classmethod
    def of(cls, likelihood: Likelihood, *sums: Any) -> "Statistics":
        """Complete the fields up to `log_precision`, which are numbers for one fit, or arrays."""
        table = np.array(sums, dtype=float).reshape(len(sums), -1)
        dispersion = np.ones(table.shape[1])
        found = cls._make(
            [*table, dispersion, dispersion, dispersion, _estimates(likelihood, table)]
        )
        if likelihood.cost_variance is not None:
            dispersion[:] = np.where(found.dof > 0, likelihood.cost_variance, np.inf)
        elif not likelihood.known_variance:
            dispersion[:] = ratio(
                found.pearson if likelihood.is_quasi else found.deviance, found.dof
            )
        return found

    @classmethod
    def failed(cls, likelihood: Likelihood, n_fits: int) -> "Statistics":
        """Return those of fits that have no results, with arrays of their own."""
        table = np.full((len(cls._fields) - 1, n_fits), np.nan)
        return cls._make([*table, np.full((n_fits, likelihood.n_estimates), np.nan)])

    @property
    def dof(self) -> Array:
        """The residual degrees of freedom."""
        return self.n_obs - self.edf

    def pooled(self, likelihood: Likelihood, n_shared: int = 0) -> "Statistics":
        """Return one entry for all that were fitted, which have `n_shared` parameters in common."""
        if len(self.cost) == 1:
            return self
        fitted = ~np.isnan(self.cost)
        n_obs, edf, *sums = (field[fitted].sum() for field in self[:7])
        found = Statistics.of(likelihood, n_obs, edf + n_shared, *sums)
        return found._replace(estimates=np.median(self.estimates[fitted], axis=0, keepdims=True))


def _estimates(likelihood: Likelihood, table: Array) -> Array:
    found = np.empty((table.shape[1], len(likelihood.estimates)))
    for column, values in zip(found.T, likelihood.estimates):
        column[:] = values
    return found


def ratio(top: Any, bottom: Any) -> Array:
    """Divide by degrees of freedom, and give inf where none is left."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), np.inf)


def log_likelihood(
    likelihood: Likelihood, fits: Statistics, log_weights: float
) -> tuple[float, float]:
    """Return its greatest value, and the number of quantities that were estimated for that.

    Separate fits are taken to have one variance, unless the noise has parameters in each: their
    variances then have different units.
    """
    parts = fits if likelihood.n_estimates else fits.pooled(likelihood)
    total, count = log_weights, 0.0
    for n, edf, cost, deviance, log_precision, estimates in zip(
        *parts[:4], parts.log_precision, parts.estimates
    ):
        if math.isnan(cost):
            continue
        if likelihood.known_variance:
            total += log_precision - deviance - n * math.log(math.tau)
        elif deviance > 0:
            total += log_precision - n * (1 + math.log(math.tau * deviance / n))
        else:
            total = math.inf
        count += edf + likelihood.count_learnt(estimates)
    return float(total / 2) if likelihood.has_density else math.nan, float(count)


def information_criteria(log_likelihood: float, k: float, n: float) -> tuple[float, float, float]:
    """Return AIC, its correction AICc for small samples, and BIC, for k estimates from n values."""
    aic = 2 * k - 2 * log_likelihood
    return aic, aic + float(ratio(2 * k * (k + 1), n - k - 1)), aic + k * (math.log(n) - 2)
