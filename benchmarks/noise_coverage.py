"""How often 95% intervals cover the truth under each noise model, with and without an equality."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

N_ROWS, SHAPE = 60, np.array([1, 0.7, 0.05])
x, ends = np.linspace(0, 6, N_ROWS), np.array([0.0, 6.0])
CORRELATED = 0.02**2 * 0.7 ** np.abs(np.subtract.outer(range(N_ROWS), range(N_ROWS)))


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
}


def one_fit(name, constrained, seed):
    height, readings, options, errors = CASES[name]
    rng, truth = np.random.default_rng(seed), SHAPE * [height, 1, height]
    model = circuit if name == "complex" else decay
    mean, seen = model(x, *truth), rng.normal(x, errors.get("x_sigma", 0))
    if name == "covariance matrix":
        y = mean + np.linalg.cholesky(CORRELATED) @ rng.normal(size=N_ROWS)
    elif name == "complex":
        y = rng.normal(mean.real, 0.02) + 1j * rng.normal(mean.imag, 0.02)
    else:
        y = readings(mean).rvs(random_state=rng)
    equality = f"a*k == {truth[0] * truth[1]}" if constrained else None
    fit = ConstrainedLeastSquaresRegressor(model, equality, p0=1.2 * truth, **options)
    lower, upper = fit.fit(seen, y, **errors).conf_int().to_numpy().T
    low, high = np.real(fit.predict_interval(ends))
    new = readings(model(ends, *truth).real)
    return [*((lower <= truth) & (truth <= upper)), *(new.cdf(high) - new.cdf(low - 1e-9))]


def measure(n_fits=2000):
    rows = []
    for name in CASES:
        for constrained in (False, True):
            hits = Parallel(-1)(delayed(one_fit)(name, constrained, s) for s in range(n_fits))
            *parameters, top, bottom = 100 * np.mean(hits, axis=0)
            covered = f"{min(parameters):.1f} to {max(parameters):.1f}"
            rows.append([name, "yes" * constrained, covered, f"{top:.1f}", f"{bottom:.1f}"])
    columns = ["noise", "equality", "parameters", "new reading, top", "new reading, bottom"]
    return pd.DataFrame(rows, columns=columns)
