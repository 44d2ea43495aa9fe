"""How often 95% intervals cover the truth under each noise model, with and without an equality."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

from sklearn_mcwal import AR1, ConstrainedLeastSquaresRegressor

N_ROWS, SHAPE, ends = 60, np.array([1, 0.7, 0.05]), np.array([0.0, 6.0])
CORRELATED = 0.02**2 * 0.7 ** np.abs(np.subtract.outer(range(N_ROWS), range(N_ROWS)))
# The errors of these rest on large samples, so they are measured on both numbers of rows.
MORE_ROWS = ("negative binomial", "quasi-binomial", "AR1", "quantile 0.8")


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def circuit(x, a, k, c):
    return a / (1 + 1j * x / k) + c


class Shares:
    def __init__(self, mean, trials=100):
        self.counts, self.trials = stats.binom(trials, mean), trials

    def rvs(self, random_state):
        return self.counts.rvs(random_state=random_state) / self.trials

    def cdf(self, y):
        return self.counts.cdf(np.floor(y * self.trials + 1e-10))


normal = partial(stats.norm, scale=0.02)
# The curve's height, the readings' distribution for a mean, and the options of the model and fit.
CASES = {
    "poisson": (100, stats.poisson, {"noise": "poisson"}, {}),
    "binomial": (0.9, Shares, {"noise": "binomial"}, {"sample_weight": 100}),
    "relative": (100, lambda mean: stats.norm(mean, 0.08 * mean), {"noise": "relative"}, {}),
    "power": (100, lambda mean: stats.norm(mean, 0.2 * mean**0.7), {"noise": "power"}, {}),
    "combined": (
        100,
        lambda mean: stats.norm(mean, np.hypot(1, 0.08 * mean)),
        {"noise": "combined"},
        {},
    ),
    "negative binomial": (
        100,
        lambda mean: stats.nbinom(20, 20 / (20 + mean)),
        {"noise": "negative_binomial"},
        {},
    ),
    "quasi-Poisson": (100, lambda mean: stats.nbinom(mean, 0.5), {"noise": "quasipoisson"}, {}),
    "quasi-binomial": (
        0.9,
        partial(Shares, trials=50),
        {"noise": "quasibinomial"},
        {"sample_weight": 100},
    ),
    "known sigma": (1, normal, {"absolute_sigma": True}, {"sigma": 0.02}),
    "covariance matrix": (1, normal, {}, {"sigma": CORRELATED}),
    "errors in x": (1, normal, {}, {"sigma": 0.02, "x_sigma": 0.04}),
    "complex": (1, normal, {}, {}),
    "noise_by": (1, normal, {"noise_by": 1}, {}),
    "AR1": (1, normal, {"correlation": AR1()}, {}),
    "censored": (1, normal, {}, {}),
    "quantile 0.8": (1, normal, {"loss": "quantile", "quantile": 0.8}, {}),
}


def one_fit(name, n_rows, constrained, seed):
    x, new_X = np.linspace(0, 6, n_rows), ends
    height, readings, options, errors = CASES[name]
    rng, truth = np.random.default_rng(seed), SHAPE * [height, 1, height]
    model = circuit if name == "complex" else decay
    mean, seen = model(x, *truth), rng.normal(x, errors.get("x_sigma", 0))
    if name == "covariance matrix":
        y = mean + np.linalg.cholesky(CORRELATED) @ rng.normal(size=N_ROWS)
    elif name == "complex":
        y = rng.normal(mean.real, 0.02) + 1j * rng.normal(mean.imag, 0.02)
    elif name == "AR1":
        wander = signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(0, 0.02, n_rows + 50))
        y = mean + wander[50:]
    else:
        y = readings(mean).rvs(random_state=rng)
    if name == "noise_by":  # every other reading is from an instrument that is five times as rough
        seen, new_X = np.column_stack([x, np.arange(n_rows) % 2]), np.column_stack([ends, [0, 0]])
        y = mean + (y - mean) * (1 + 4 * seen[:, 1])
    elif name == "censored":  # a quarter of them
        y, errors = np.maximum(y, 0.08), {"censored": -1 * (y < 0.08)}
    elif name == "quantile 0.8":
        truth[2] += normal(0).ppf(0.8)
    equality = f"a*k == {truth[0] * truth[1]}" if constrained else None
    fit = ConstrainedLeastSquaresRegressor(model, equality, p0=1.2 * truth, **options)
    lower, upper = fit.fit(seen, y, **errors).conf_int().to_numpy().T
    low, high = np.real(fit.predict_interval(new_X))
    new = readings(mean[[0, -1]].real)
    return [*((lower <= truth) & (truth <= upper)), *(new.cdf(high) - new.cdf(low - 1e-9))]


def measure(n_fits=2000, names=CASES):
    rows = []
    for name in names:
        for n_rows, constrained in product([N_ROWS, 400][: 1 + (name in MORE_ROWS)], (False, True)):
            fit = delayed(partial(one_fit, name, n_rows, constrained))
            hits = Parallel(-1)(map(fit, range(n_fits)))
            *parameters, top, bottom = 100 * np.mean(hits, axis=0)
            covered = f"{min(parameters):.1f} to {max(parameters):.1f}"
            rows.append([name, n_rows, "yes" * constrained, covered, f"{top:.1f}", f"{bottom:.1f}"])
    columns = ["noise", "rows", "equality", "parameters", "new reading, top", "new reading, bottom"]
    return pd.DataFrame(rows, columns=columns)
