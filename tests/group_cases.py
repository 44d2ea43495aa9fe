"""Decays by well, and the same fits written out by hand."""

import warnings

import numpy as np
import pandas as pd
from common import Regressor
from sklearn.exceptions import ConvergenceWarning

START = [3.0, 1.0, 0.1]
TEXT = "a*exp(-k*x) + c"


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def wells(n_groups, seed=0, rate=None, sizes=(8, 24)):
    """Return X and y for groups of unequal size, with their rows shuffled."""
    rng = np.random.default_rng(seed)
    well = np.repeat(np.arange(n_groups), rng.integers(*sizes, n_groups))
    x = rng.uniform(0, 1, len(well)) + np.arange(len(well)) % 5
    k = np.full(n_groups, rate) if rate else rng.uniform(0.5, 1.3, n_groups)
    a, c = 4 * k * rng.uniform(0.9, 1.1, n_groups), rng.uniform(-0.1, 0.4, n_groups)
    y = decay(x, a[well], k[well], c[well]) + rng.normal(0, 0.04, len(x))
    order = rng.permutation(len(x))
    return pd.DataFrame({"x": x[order], "well": well[order]}), y[order]


def loop(X, y, *arguments, weights=None, **options):
    """Return a plain fit for each well."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return [
            Regressor(*arguments, **options).fit(
                X.loc[rows, ["x"]], y[rows], None if weights is None else weights[rows]
            )
            for rows in (X["well"] == well for well in np.unique(X["well"]))
        ]


def shared_rate_jacobian(X, theta):
    """Return the values and the dense Jacobian for θ = (a for each well, k, c for each well)."""
    n, x, well = len(theta) // 2, X["x"].to_numpy(), X["well"].to_numpy()
    members, falling = np.eye(n)[well], np.exp(-theta[n] * x)
    values = theta[well] * falling + theta[n + 1 + well]
    return values, np.c_[members * falling[:, None], -theta[well] * x * falling, members]
