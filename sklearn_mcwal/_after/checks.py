"""Tests of what a fit supposes of its residuals, each with the remedy."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from .._common.linalg import Array
from .._data.batch import even_sample
from .._inference.fit import Fit
from .._likelihoods.compatibility import Feature

_LEVEL, _MOST_FOR_SHAPIRO = 0.05, 5000
_FINE, _TOO_FEW = "Nothing to mend.", "There are too few residuals to tell."
_FOR_COUNTS = "Use bootstrap(kind='rows'), or for counts that scatter more, 'negative_binomial'."


def check_table(fit: Fit, values: pd.DataFrame) -> pd.DataFrame:
    """Return each test of the `residual_values`."""
    usable = values[np.isfinite(values["score"])]
    checks = {
        "serial_correlation": _serial,
        "equal_variance": _equal_variance,
        "normality": _normality,
    }
    rows = {"lack_of_fit": _lack_of_fit(fit, values)}
    for name, check in checks.items():
        rows[name] = (
            check(fit, usable)
            if len(usable) > 3 and usable["score"].std()
            else (math.nan, math.nan, _TOO_FEW)
        )
    table = pd.DataFrame(rows.values(), list(rows), ["statistic", "p_value", "advice"])
    return table.assign(advice=table["advice"].mask(table["p_value"] >= _LEVEL, _FINE))


def _lack_of_fit(fit: Fit, values: pd.DataFrame) -> tuple[float, float, str]:
    """Compare the scatter about the curve with that among replicates."""
    if {"CORRELATION", "MATRIX", "X_SIGMA", "CENSORED", "QUANTILE"}.intersection(
        fit.record["needs"]
    ):
        return (
            math.nan,
            math.nan,
            "This test needs independent readings, each measured at an exact x.",
        )
    cells = values.groupby(["group", "output", "replicate"]).ngroup().to_numpy()
    z, roots = values["pearson"].to_numpy(), values["root"].to_numpy()
    if len(fit.statistics.cost) > 1 and not fit.likelihood.known_variance:
        # The test takes one variance for all the separate fits.
        z = z * np.sqrt(fit.statistics.dispersion[values["part"]])
    between = (np.square(np.bincount(cells, z * roots)) / np.bincount(cells, roots * roots)).sum()
    of_pure = len(z) - (cells.max() + 1)
    of_lack, pure = len(z) - of_pure - values["leverage"].sum(), z @ z - between
    if not (of_pure > 0 and of_lack > 0.5 and pure > 1e-12 * between):
        return (
            math.nan,
            math.nan,
            "This test needs replicates, at more values of x than there are parameters.",
        )
    statistic = between / of_lack / (pure / of_pure)
    advice = (
        "The curve misses the means of the replicates. Try a richer model, add + s(x) to see what "
        "it lacks, and look at constraint_tests()."
    )
    return statistic, stats.f.sf(statistic, of_lack, of_pure), advice


def autocorrelations(values: pd.DataFrame, n_lags: int) -> Array:
    """Return those of the scores at lags from 1, within each series."""
    ordered = values.sort_values(["part", "series", "position"])
    z = ordered["score"].to_numpy()
    series = ordered.groupby(["part", "series"]).ngroup().to_numpy()
    return np.array(
        [z[k:] @ (z[:-k] * (series[k:] == series[:-k])) for k in range(1, n_lags + 1)]
    ) / (z @ z)


def _serial(fit: Fit, values: pd.DataFrame) -> tuple[float, float, str]:
    """Test the correlation of neighbours, which the fit itself makes slightly negative."""
    is_linked = values["position"] > values.groupby(["part", "series"])["position"].transform("min")
    if (n_pairs := int(is_linked.sum())) < 3:
        return math.nan, math.nan, _TOO_FEW
    statistic, n = autocorrelations(values, 1)[0], len(values)
    left = 1 - np.nan_to_num(values["leverage"].mean())
    mean, variance = -values["bond"][is_linked].sum() / (n * left), n_pairs / n / (n + 2)
    advice = "Neighbouring rows err alike. If the curve is right, use correlation=AR1()."
    if Feature.CORRELATION in fit.likelihood.needs:
        advice = (
            "Neighbours are still related after AR1. Check its along and within, and the model."
        )
    elif not fit.allows(Feature.CORRELATION):
        advice = "Neighbouring rows are related. Add what the model misses, as with + s(time)."
    elif statistic < mean:
        advice = "Neighbouring rows err in turn. Check their order, or use correlation=AR1()."
    return statistic, 2 * stats.norm.sf(abs(statistic - mean) / math.sqrt(variance)), advice


def _equal_variance(fit: Fit, values: pd.DataFrame) -> tuple[float, float, str]:
    """Test the sizes of the scores along the curve, and among groups and outputs."""
    z, found = values["score"], []
    ranks = values.groupby(["part", "output"])["fitted"].rank(pct=True)
    if ranks.std():
        statistic = len(z) * np.corrcoef(np.abs(z), ranks)[0, 1] ** 2
        advice = (
            "The scatter changes with the curve. Use noise='combined' or 'power', or give sigma."
        )
        if fit.likelihood.curve_range is not None:
            advice = f"The scatter does not follow this noise. {_FOR_COUNTS}"
        elif not {"ROBUST_LOSS", "QUANTILE", "MATRIX", "X_SIGMA"}.isdisjoint(fit.record["needs"]):
            advice = "The scatter changes with the curve. Allow for that in sigma."
        found.append((statistic, stats.chi2.sf(statistic, 1), advice))
    remedies = {
        "group": (
            "The groups scatter unequally. Name their column in noise_by, or use "
            "noise_by_output=True with by_output."
        ),
        "output": "The outputs scatter unequally. Use noise_by_output=True.",
    }
    for key, advice in remedies.items():
        samples = [own.to_numpy() for _, own in z.groupby(values[key]) if len(own) > 2]
        if len(samples) > 1 and not (key == "group" and fit.record["is_separate"]):
            test = stats.levene(*samples)
            if not fit.allows(Feature.NOISE_BY):
                advice = f"The {key}s scatter unequally. Give them weights, or fit each by itself."
            found.append((test.statistic, test.pvalue, advice))
    if not found:
        return math.nan, math.nan, "The curve is level, and there are no groups to compare."
    statistic, p_value, advice = min(found, key=lambda each: each[1])
    return statistic, min(len(found) * p_value, 1.0), advice


def _normality(fit: Fit, values: pd.DataFrame) -> tuple[float, float, str]:
    """Give Shapiro and Wilk's test."""
    z = values["score"].to_numpy()
    statistic, p_value = stats.shapiro(z[even_sample(len(z), min(len(z), _MOST_FOR_SHAPIRO))])
    advice = (
        "The errors are not normal. For outliers use loss='huber'; for skewed ones, "
        "loss='quantile' or bootstrap()."
    )
    if fit.likelihood.curve_range is not None:
        advice = f"The readings do not follow this noise. {_FOR_COUNTS}"
    elif fit.likelihood.loss.name != "linear":
        advice = "The errors are not normal, which this loss allows for."
    elif not fit.allows(Feature.ROBUST_LOSS):
        advice = "The errors are not normal. Look for outliers in residuals(), and use bootstrap()."
    return statistic, p_value, advice
