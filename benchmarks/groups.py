"""Fits by group beside SciPy: decays of 32 readings, with the model as a plain function."""

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from timing import peak_megabytes, race

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

x, START, SAMPLE = np.linspace(0, 6, 32), [3.0, 1.0, 0.1], 300
GIVEN = {"constraints": "a/k == 4", "bounds": {"k": (1e-3, None), "c": (-1, None)}}


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def readings(n_groups, rate=None):
    rng = np.random.default_rng(0)
    k = rng.uniform(0.4, 1.5, n_groups)
    curves = decay(x[:, None], 4 * k, rate or k, rng.uniform(0.1, 0.3, n_groups))
    return curves + rng.normal(0, 0.05, curves.shape)


def long_table(Y):
    wells = np.repeat(np.arange(Y.shape[1]), len(x))
    return pd.DataFrame({"x": np.tile(x, Y.shape[1]), "well": wells}), Y.T.ravel()


def row(name, n_groups, fit, peer, repeats=1):
    seconds, answers = race({"ours": fit, "peer": peer}, 2)
    assert answers["ours"].converged_
    assert np.isfinite(answers["ours"].stderr_).all()
    return answers, {
        "case": name,
        "groups": n_groups,
        "ours, s": seconds["ours"],
        "over SciPy": seconds["ours"] / seconds["peer"] / repeats,
        "MB beyond the data": peak_megabytes(fit),
    }


def separate(name, n_groups, **options):
    """Race a loop of curve_fit with a start and no constraints, timed on a sample of the groups."""
    Y = readings(n_groups)
    data = long_table(Y) if "by" in options else (x, Y)
    return row(
        name,
        n_groups,
        lambda: ConstrainedLeastSquaresRegressor(decay, **GIVEN, **options).fit(*data),
        lambda: [optimize.curve_fit(decay, x, y, START) for y in Y.T[:SAMPLE]],
        n_groups / SAMPLE,
    )[1]


def shared(n_groups):
    """Race least_squares with jac_sparsity, which gives no errors."""
    Y = readings(n_groups, rate=0.7)
    data, own = long_table(Y), sparse.kron(sparse.eye(n_groups), np.ones((len(x), 1)))
    pattern = sparse.hstack([np.ones((Y.size, 1)), own, own])
    start = np.r_[START[1], np.repeat(START[::2], n_groups)]

    def residuals(theta):
        a, c = theta[1:].reshape(2, -1, 1)
        return (decay(x, a, theta[0], c) - Y.T).ravel()

    answers, figures = row(
        "one shared rate",
        n_groups,
        lambda: ConstrainedLeastSquaresRegressor(decay, p0=START, by="well", shared=["k"]).fit(
            *data
        ),
        lambda: optimize.least_squares(residuals, start, jac_sparsity=pattern, x_scale="jac"),
    )
    assert answers["ours"].cost_ <= answers["peer"].cost * (1 + 1e-7)
    return figures


def measure():
    return pd.DataFrame(
        [
            separate("separate, columns of y", 10_000, by_output=True, p0=START),
            separate("separate, long table", 10_000, by="well", p0=START),
            separate("separate, no start", 10_000, by="well"),
            separate("separate, pixels", 250_000, by_output=True, p0=START),
            shared(2_000),
            shared(20_000),
        ]
    )
