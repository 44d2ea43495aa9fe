"""How often a constraint that is true is rejected at the 5% level, over seeded simulated fits."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, Integral

x, truth = np.linspace(0, 5, 30), np.array([300, 0.7, 20])
AREA = 300 / 0.7 * (1 - np.exp(-3.5)) + 100
CASES = {
    "linear equality": {"constraints": "a + c == 320"},
    "nonlinear equality": {"constraints": "a*k == 210"},
    "one of two equalities": {"constraints": ["a*k == 210", "c == 20"]},
    "inequality at its limit": {"constraints": "a*k <= 210"},
    "area": {"constraints": Integral(AREA)},
    "Poisson": {"constraints": "a*k == 210", "noise": "poisson"},
    "relative errors": {"constraints": "a*k == 210", "noise": "relative"},
    "Huber loss": {"constraints": "a*k == 210", "loss": "huber", "f_scale": 7},
}


def p_value(options, seed):
    rng = np.random.default_rng(seed)
    mean = truth[0] * np.exp(-truth[1] * x) + truth[2]
    spread = 0.05 * mean if options.get("noise") == "relative" else 5
    y = rng.poisson(mean) if options.get("noise") == "poisson" else rng.normal(mean, spread)
    fit = ConstrainedLeastSquaresRegressor("a*exp(-k*x) + c", p0=truth, **options).fit(x, y)
    return fit.constraint_tests()["p_value"].iloc[0]


def measure(n_fits=3000):
    rows = []
    for name, options in CASES.items():
        found = np.array(Parallel(-1)(delayed(p_value)(options, seed) for seed in range(n_fits)))
        rows.append([name, f"{100 * np.mean(found < 0.05):.1f}", np.isnan(found).sum()])
    return pd.DataFrame(rows, columns=["constraint", "rejected, %", "fits with no test"])
