"""How often each ready-made curve finds the best fit with no start, in random units."""

import runpy
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

cases = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "curve_cases.py"))


def measure(n_sets=100):
    rows = []
    for name in cases["CASES"]:
        found, seconds = 0, []
        for seed in range(n_sets):
            curve, x, y, cost = cases["draw"](name, seed)
            began = time.perf_counter()
            fit = ConstrainedLeastSquaresRegressor(curve).fit(x, y)
            seconds.append(time.perf_counter() - began)
            found += fit.converged_ and fit.cost_ <= cost * (1 + 1e-6)
        rows.append({"curve": name, f"found of {n_sets}": found, "ms": 1e3 * np.median(seconds)})
    return pd.DataFrame(rows)
