"""What the noise models cost: Poisson beside a plain fit, and errors in x beside ODRPACK."""

from functools import partial

import numpy as np
import pandas as pd
from odrpack import odr_fit
from scipy import signal
from timing import peak_megabytes, race

from sklearn_mcwal import AR1
from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor

START = np.array([80.0, 1.0, 4.0])


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def counts(n_rows, n_groups):
    x = np.linspace(0, 8, n_rows)
    y = np.random.default_rng(0).poisson(decay(x, 100, 0.7, 2), (n_groups, n_rows)).T.squeeze()
    options = {"p0": START, "bounds": {"c": (0, None)}, "by_output": n_groups > 1}
    return [
        partial(Regressor(decay, noise=noise, **options).fit, x, 1.0 * y)
        for noise in ("poisson", None)
    ]


def errors_in_x(n_rows):
    rng, truth = np.random.default_rng(0), np.linspace(0, 8, n_rows)
    x, y = rng.normal(truth, 0.05), rng.normal(decay(truth, 100, 0.7, 2), 1)
    return [
        partial(Regressor(decay, p0=START).fit, x, y, sigma=1, x_sigma=0.05),
        partial(odr_fit, lambda x, beta: decay(x, *beta), x, y, START, weight_x=400.0),
    ]


def learnt(n_rows):
    """Yield each noise that is learnt from the data, beside a plain fit."""
    rng, x = np.random.default_rng(0), np.linspace(0, 8, n_rows)
    X = pd.DataFrame({"x": x, "lab": np.arange(n_rows) % 3})
    mean = decay(x, 100, 0.7, 2)
    y = rng.normal(mean, 1)
    wander = signal.lfilter([1], [1, -0.7], rng.normal(size=n_rows))
    counts = rng.negative_binomial(20, 20 / (20 + mean))
    cases = {
        "combined": ({"noise": "combined"}, rng.normal(mean, np.hypot(1, 0.08 * mean)), {}),
        "negative binomial": ({"noise": "negative_binomial"}, counts, {}),
        "quasi-Poisson": ({"noise": "quasipoisson"}, counts, {}),
        "noise_by": ({"noise_by": "lab"}, rng.normal(mean, 1 + X["lab"]), {}),
        "AR1": ({"correlation": AR1("x")}, mean + wander, {}),
        "censored": ({}, np.maximum(y, 3), {"censored": -1 * (y < 3)}),
        "quantile": ({"loss": "quantile", "quantile": 0.9}, y, {}),
    }
    model = partial(Regressor, "a*exp(-k*x) + c", p0=START)
    for name, (options, own, given) in cases.items():
        fits = partial(model(**options).fit, X, own, **given), partial(model().fit, X, y)
        yield f"{name}, {n_rows:,} rows", (fits, "plain fit")


def measure():
    cases = {f"Poisson, {n:,} rows": (counts(n, 1), "plain fit") for n in (100, 10_000, 1_000_000)}
    cases["Poisson, 10,000 pixels"] = counts(32, 10_000), "plain fit"
    cases |= {f"errors in x, {n:,} rows": (errors_in_x(n), "ODRPACK") for n in (100_000, 1_000_000)}
    cases |= dict([*learnt(10_000), *learnt(1_000_000)])
    rows = []
    for name, ((ours, other), against) in cases.items():
        seconds, _ = race(
            {"ours": ours, "other": other},
            2 if "000,000" in name else 3 if "10,000 r" not in name and "000" in name else 30,
        )
        ratio = seconds["ours"] / seconds["other"]
        rows.append([name, 1e3 * seconds["ours"], against, ratio, peak_megabytes(ours)])
    return pd.DataFrame(rows, columns=["case", "ms", "against", "our time over theirs", "MB"])
