"""The bootstrap: its time beside a loop of curve_fit, and its coverage beside other intervals."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import curve_fit
from timing import race

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor

TRUTH = np.array([1.0, 0.7, 0.05])
# The number of rows, whether the scatter grows with x, and a constraint that the truth just meets.
CASES = {
    "40 rows": (40, False, None),
    "10 rows": (10, False, None),
    "truth on an inequality": (40, False, "a*k <= 0.7"),
    "uneven scatter, kind='rows'": (80, True, None),
}


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def one_fit(name, seed):
    n_rows, is_uneven, constraint = CASES[name]
    x, rng = np.linspace(0, 6, n_rows), np.random.default_rng(seed)
    y = rng.normal(decay(x, *TRUTH), 0.03 * (0.2 + 2 * np.exp(-x)) if is_uneven else 0.03)
    fit = Regressor("a*exp(-k*x) + c", constraint, p0=TRUTH).fit(x, y)
    with warnings.catch_warnings(action="ignore"):
        draws = fit.bootstrap(x, y, kind="rows" if is_uneven else "auto", random_state=seed)
        found = [fit.conf_int(), fit.profile_conf_int(x, y), draws.conf_int()]
    lower, upper = np.transpose([each.loc["k"] for each in found])
    return (lower <= TRUTH[1]) & (TRUTH[1] <= upper), upper - lower


def speed():
    x, rng = np.linspace(0, 6, 30), np.random.default_rng(0)
    y = rng.normal(decay(x, *TRUTH), 0.03)
    fit = Regressor(decay, "a*k <= 0.7", p0=TRUTH).fit(x, y)
    curve = fit.predict(x)

    def loop():
        return [
            curve_fit(decay, x, curve + rng.choice(y - curve, 30), fit.params_) for _ in range(1000)
        ]

    seconds, _ = race({"ours": lambda: fit.bootstrap(x, y, 1000), "loop": loop}, 5)
    return f"{1e3 * seconds['ours']:.0f} ms, {seconds['ours'] / seconds['loop']:.2f} of the loop's"


def measure(n_fits=500):
    rows = [["1,000 draws", "", "", speed()]]
    for name in CASES:
        hits, widths = np.mean(
            Parallel(-1)(delayed(one_fit)(name, s) for s in range(n_fits)), axis=0
        )
        rows.append(
            [
                name,
                *(f"{100 * hit:.1f} ({width / widths[0]:.2f})" for hit, width in zip(hits, widths)),
            ]
        )
    return pd.DataFrame(rows, columns=["case", "conf_int", "profile", "bootstrap"])
