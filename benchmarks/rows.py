"""Time and memory by the number of rows, beside SLSQP. Both get a plain function.

The model is a damped wave on a drifting baseline: 8 parameters, with bounds, one linear and one
nonlinear equality. SLSQP minimises the mean cost, which suits it better than the sum.
"""

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from timing import peak_megabytes, race

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

TRUTH, START = [2, 0.3, 2, 0.5, 1, 1.2, 0.4, 0.02], [1, 0.2, 1.9, 0, 1, 1, 0, 0]
GIVEN = {
    "bounds": Bounds([0, 0, 0, -4, 0, 0.01, -9, -9], np.inf),
    "constraints": [
        LinearConstraint([[0, 0, 0, 0, 1, 0, 1, 0]], 1.4, 1.4),
        NonlinearConstraint(lambda theta: theta[2] / theta[1], 6.6, 6.6),
    ],
}


def model(t, theta):
    a, damping, frequency, phase, b, rate, level, drift = theta
    wave = a * np.exp(-damping * t) * np.cos(frequency * t + phase)
    return wave + b * np.exp(-rate * t) + level + drift * t


def compare(n_rows):
    t = np.linspace(0, 10, n_rows)
    y = model(t, TRUTH) + np.random.default_rng(0).normal(0, 0.05, n_rows)

    def cost(theta):
        return np.mean((model(t, theta) - y) ** 2)

    def fit(n_jobs=None):
        return ConstrainedLeastSquaresRegressor(model, p0=START, n_jobs=n_jobs, **GIVEN).fit(t, y)

    def slsqp():
        return minimize(cost, START, method="SLSQP", options={"ftol": 1e-12}, **GIVEN).x

    runners = {"ours": lambda: fit().params_}
    if n_rows >= 1_000_000:
        runners["two threads"] = lambda: fit(2).params_
    if n_rows <= 1_000_000:
        runners["SLSQP"] = slsqp
    seconds, answers = race(runners, 15 if n_rows < 100_000 else 2)
    assert cost(answers["ours"]) <= min(map(cost, answers.values())) * (1 + 1e-6)
    times = {f"{name}, ms": 1e3 * time for name, time in seconds.items()}
    return {"rows": n_rows, **times, "MB beyond the data": peak_megabytes(fit)}


def measure():
    return pd.DataFrame(map(compare, [100, 10_000, 1_000_000, 10_000_000]))
