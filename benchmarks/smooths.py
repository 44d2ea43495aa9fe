"""A monotone additive model on a million rows, and how often a smooth's 95% band covers."""

import numpy as np
import pandas as pd
from timing import peak_megabytes, race

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, Increasing, models

x = np.linspace(0, 1, 200)
CURVES = {"wave": np.sin(7 * x), "sigmoid": np.tanh(8 * x - 4), "square root": np.sqrt(x + 0.02)}


def coverage(truth, shape, n_fits=500):
    hits = []
    for seed in range(n_fits):
        y = np.random.default_rng(seed).normal(truth, 0.2)
        fit = ConstrainedLeastSquaresRegressor("s(x)", shape).fit(x, y)
        lower, upper = fit.predict_interval(x, kind="confidence")
        hits.append(np.mean((lower <= truth) & (truth <= upper)))
    return f"{100 * np.mean(hits):.1f}% covered"


def large():
    rng = np.random.default_rng(0)
    X = rng.random((1_000_000, 8))
    y = rng.normal(np.maximum(X, 0.3).sum(axis=1))

    def fit():
        model = ConstrainedLeastSquaresRegressor(models.Additive(), Increasing([*range(8)]))
        assert model.fit(X, y).converged_

    return f"{race({'fit': fit}, 2)[0]['fit']:.1f} s, {peak_megabytes(fit):.0f} MB beyond the data"


def measure():
    rows = [("1,000,000 rows by 8 monotone columns", large())]
    for name, truth in CURVES.items():
        rows.append((name, coverage(truth, None)))
        if name != "wave":
            rows.append((f"{name}, under Increasing", coverage(truth, Increasing())))
    return pd.DataFrame(rows, columns=["case", "result"])
