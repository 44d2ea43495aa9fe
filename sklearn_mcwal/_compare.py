"""Which model is better? Information criteria, and tests between nested fits."""

import math
import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc
from sklearn.exceptions import ConvergenceWarning

from ._common.names import list_names
from ._data.intake import Intake
from ._inference.fit import Fit
from ._likelihoods.compatibility import Feature
from ._regressor import unwrap

# Penalised fits that differ by fewer effective parameters than this have no test.
_LEAST_EXTRA = 0.5


def compare(*fits: Any) -> pd.DataFrame:
    """Compare fits to the same y.

    Parameters
    ----------
    *fits : fitted regressors, or one dict of them by name
        A pipeline or a search that ends in the regressor serves too.

    Returns
    -------
    DataFrame
        A row for each fit: `dof`, `cost`, `aic`, `aicc`, `bic` and Akaike's `weight`; and
        `statistic` and `p_value` against the row before, which mean something only if one model is
        a special case of the other. The statistic is F, as in R's ``anova``. Where the variance is
        known or follows the curve, it is the likelihood ratio. It is NaN for fits with as many
        parameters as each other, or with different weights, errors in X or losses.

    Raises
    ------
    ValueError
        If the fits were made to different y.

    Examples
    --------
    >>> from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor, compare
    >>> x, y = [0, 1, 2, 3, 4, 5], [3.1, 1.6, 0.9, 0.7, 0.5, 0.5]
    >>> fits = [Regressor(text).fit(x, y) for text in ("a*exp(-k*x)", "a*exp(-k*x) + c")]
    >>> bool(compare(*fits)["p_value"][1] < 0.01)
    True
    """
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    named = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping) else dict(enumerate(fits))
    if not named:
        raise ValueError("compare needs fits: compare(fit_a, fit_b), or a dict of them by name.")
    found = {name: unwrap(fit)[0]._fitted() for name, fit in named.items()}
    _check_same_y(found)
    if unsettled := [repr(name) for name, fit in found.items() if not fit.record["converged"]]:
        warnings.warn(
            f"These fits did not converge, so their rows may mislead: {list_names(unsettled)}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    if len({fit.likelihood.loss.name for fit in found.values()}) > 1:
        warnings.warn(
            "These fits have different losses. Their criteria all suppose normal errors, and so "
            "favour loss='linear' even where there are outliers. Compare fits with the same loss.",
            stacklevel=2,
        )
    rows = [(unwrap(named[k])[0].dof_, fit.total.cost, *fit.criteria) for k, fit in found.items()]
    table = pd.DataFrame(rows, list(named), ["dof", "cost", "aic", "aicc", "bic"])
    aic = table["aic"].to_numpy()
    odds = np.exp(-np.subtract(aic, aic.min(), out=np.zeros(len(aic)), where=aic != aic.min()) / 2)
    tests = [(math.nan, math.nan), *(_test(*pair) for pair in pairwise(found.values()))]
    statistic, p_value = np.transpose(tests)
    return table.assign(weight=odds / odds.sum(), statistic=statistic, p_value=p_value)


def _check_same_y(fits: dict[Any, Fit]) -> None:
    keys = {}
    for name, fit in fits.items():
        if (intake := fit.record["intake"]) is None:
            raise ValueError(
                f"Fit {name!r} was made by an earlier release, which kept too little to compare. "
                "Refit it."
            )
        keys[name] = int(fit.total.n_obs), Intake(*intake).checksum
    (first, key), *others = keys.items()
    for name, other in others:
        if other != key:
            raise ValueError(
                f"Fits {first!r} and {name!r} were made to different y ({key[0]} and {other[0]} "
                "readings), so they cannot be compared. Fit both to the same readings, in the same "
                "order and units."
            )


def _test(one: Fit, other: Fit) -> tuple[float, float]:
    small, large = sorted((one, other), key=lambda fit: fit.record["n_estimated"])
    extra = large.record["n_estimated"] - small.record["n_estimated"]
    if extra < _LEAST_EXTRA or not _are_alike(small, large):
        return math.nan, math.nan
    gain = 2 * float(small.total.cost - large.total.cost)
    variance = float(large.total.cost_variance)
    if Feature.QUANTILE in large.likelihood.needs:
        ratio = gain / variance
    elif large.likelihood.follows_curve or large.population or small.population:
        ratio = 2 * (large.record["log_likelihood"] - small.record["log_likelihood"])
    elif large.likelihood.known_variance:
        ratio = gain / variance
    else:
        ratio = (
            math.nan if variance == math.inf else gain / extra / variance if variance else math.inf
        )
        return ratio, float(fdtrc(extra, large.total.dof, max(ratio, 0.0)))
    return ratio, float(chdtrc(extra, max(ratio, 0.0)))


def _are_alike(small: Fit, large: Fit) -> bool:
    """Tell whether two fits have the same weights and errors in X, and nested likelihoods."""
    few, many = (Intake(*fit.record["intake"] or ()).x_checksum for fit in (small, large))
    same_weights = math.isclose(small.record["scatter"], large.record["scatter"], rel_tol=1e-9)
    return few == many and same_weights and large.likelihood.nests(small.likelihood)
