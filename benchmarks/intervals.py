"""How often 95% intervals and bands cover the truth, over seeded simulated fits."""

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

x = np.linspace(0, 5, 40)
new_x = np.array([0.3, 1.5, 4.0])
truth = np.array([3, 0.7, 0.5])


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


normal, heavy_tailed = stats.norm(scale=0.05), stats.t(3, scale=0.05)
CASES = {
    "no constraint": ({}, normal),
    "nonlinear equality": ({"constraints": "a*k == 2.1"}, normal),
    "Huber loss": ({"loss": "huber", "f_scale": 0.07}, normal),
    "Huber loss, t(3) errors": ({"loss": "huber", "f_scale": 0.07}, heavy_tailed),
    "truth on a bound": ({"bounds": {"c": (0.5, None)}}, normal),
}


def covers(ends, values):
    return (ends[0] <= values) & (values <= ends[1])


def measure(n_fits=1000):
    """Return the range of coverage, in percent, over the parameters and over three points."""
    rows = []
    for name, (options, noise) in CASES.items():
        rng, hits = np.random.default_rng(0), []
        for _ in range(n_fits):
            fit = ConstrainedLeastSquaresRegressor(model, p0=[1, 1, 1], **options)
            fit.fit(x, model(x, *truth) + noise.rvs(len(x), rng))
            curve = model(new_x, *truth)
            hits.append(
                [
                    covers(fit.conf_int().to_numpy().T, truth),
                    covers(fit.predict_interval(new_x, kind="confidence"), curve),
                    np.diff(noise.cdf(fit.predict_interval(new_x) - curve), axis=0)[0],
                ]
            )
        ranges = [f"{min(s):.1f} to {max(s):.1f}" for s in 100 * np.mean(hits, axis=0)]
        rows.append([name, *ranges])
    return pd.DataFrame(rows, columns=["case", "parameters", "curve", "new observation"])
