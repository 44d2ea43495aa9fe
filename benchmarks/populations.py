"""Random effects: time and memory by the number of groups, and how often intervals cover."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from timing import peak_megabytes, race

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

ORAL = "4*ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x))"
TRUTH, SPREADS = {"ka": 1.6, "V": 0.46, "ke": 0.086}, [0.6, 0.2, 0.15]
TIMES = np.geomspace(0.25, 24, 8)


def study(n_groups, seed):
    rng = np.random.default_rng(seed)
    ka, volume, ke = np.exp(rng.normal(np.log([*TRUTH.values()]), SPREADS, (n_groups, 3))).T[
        ..., None
    ]
    curves = 4 * ka / (volume * (ka - ke)) * (np.exp(-ke * TIMES) - np.exp(-ka * TIMES))
    X = pd.DataFrame({"x": np.tile(TIMES, n_groups), "g": np.arange(n_groups).repeat(len(TIMES))})
    model = ConstrainedLeastSquaresRegressor(
        ORAL, "ka >= ke", by="g", random=[f"log({name})" for name in TRUTH]
    )
    return partial(model.fit, X, rng.normal(curves, 0.4).ravel())


def covered(n_groups, seed):
    fit = study(n_groups, seed)()
    lower, upper = fit.conf_int().loc[list(TRUTH)].to_numpy().T
    return fit.converged_, np.mean((lower <= [*TRUTH.values()]) & ([*TRUTH.values()] <= upper))


def measure():
    rows = []
    for n_groups, n_fits in ((20, 200), (200, 100), (2000, 20), (20_000, 2)):
        seconds, _ = race({"ours": (fit := study(n_groups, 0))}, 2)
        converged, share = np.mean(
            Parallel(-1)(delayed(covered)(n_groups, s) for s in range(n_fits)), 0
        )
        rows.append(
            [
                n_groups,
                seconds["ours"],
                peak_megabytes(fit),
                n_fits,
                round(converged * n_fits),
                100 * share,
            ]
        )
    return pd.DataFrame(rows, columns=["groups", "s", "MB", "fits", "converged", "covered, %"])
