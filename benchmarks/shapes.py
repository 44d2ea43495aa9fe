"""Shape-constrained fits of 200 rows, beside SLSQP with the constraint on a 200-point grid.

Both start from the same point. SLSQP gets a plain function, and for the linear models also, in a
second run, exact gradients and matrices. Violations are measured on 100,001 points.
"""

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from timing import race

from sklearn_mcwal import Between, ConstrainedLeastSquaresRegressor, Convex, Increasing
from sklearn_mcwal.models import Polynomial, Spline

x, grid, fine = (np.linspace(-1, 1, n) for n in (200, 200, 100_001))
noise = np.random.default_rng(0).normal(0, 0.05, 200)
step, bowl = np.tanh(4 * x) + noise, np.sqrt(x**2 + 0.01) + noise


def powers(x, theta):
    return np.polynomial.polynomial.polyval(x, theta)


def spline(x, theta):
    return BSpline(np.pad(np.linspace(-1, 1, 8), 3, "edge"), theta, 3)(x)


def rational(x, theta):
    return powers(x, theta[:4]) / (1 + theta[4] * x**2)


def exponentials(x, theta):
    return theta[0] * np.exp(-theta[1] * x) + theta[2] * np.exp(-theta[3] * x) + theta[4]


fading = 0.02 * np.exp(-5 * x) + 0.02 * np.exp(4 * x) + 0.3 + noise
CASES = {
    "degree 5, increasing": (Polynomial(5), powers, np.zeros(6), Increasing(), step),
    "degree 9, increasing": (Polynomial(9), powers, np.zeros(10), Increasing(), step),
    "degree 8, convex": (Polynomial(8), powers, np.zeros(9), Convex(), bowl),
    "degree 7, between": (Polynomial(7), powers, np.zeros(8), Between(-1, 1), step),
    "spline, increasing": (Spline(8), spline, np.zeros(10), Increasing(), step),
    "rational, increasing": (rational, rational, [0, 1, 0, 0, 1], Increasing(), step - x / 5),
    "exponentials, between": (
        exponentials,
        exponentials,
        [0.1, 2, 0.1, -2, 0],
        Between(0.37, 3.2),
        fading,
    ),
}


def margins(shape, values):
    if isinstance(shape, Between):
        return np.concatenate([values - shape.lower, shape.upper - values])
    return np.diff(values, 1 + isinstance(shape, Convex), axis=0)


def violation(shape, values):
    if isinstance(shape, Between):
        worst = -margins(shape, values).min()
    elif isinstance(shape, Increasing):
        worst = (np.maximum.accumulate(values) - values).max()
    else:
        gaps = 4 ** np.arange(8)
        worst = max((values[k:-k] - (values[: -2 * k] + values[2 * k :]) / 2).max() for k in gaps)
    return max(worst, 0) / np.ptp(values)


def by_slsqp(function, start, shape, y, is_linear):
    options = {"method": "SLSQP", "options": {"ftol": 1e-12, "maxiter": 1000}}
    if not is_linear:
        rows = {"type": "ineq", "fun": lambda theta: margins(shape, function(grid, theta))}
        return minimize(
            lambda t: np.sum((function(x, t) - y) ** 2) / 2, start, constraints=rows, **options
        ).x
    design = np.column_stack([function(x, unit) for unit in np.eye(len(start))])
    offset = margins(shape, np.zeros(len(grid)))
    matrix = margins(shape, design) - offset[:, None]
    rows = {"type": "ineq", "fun": lambda theta: matrix @ theta + offset, "jac": lambda _: matrix}

    def cost(theta):
        residuals = design @ theta - y
        return residuals @ residuals / 2, residuals @ design

    return minimize(cost, start, jac=True, constraints=rows, **options).x


def compare(model, function, start, shape, y):
    fit = ConstrainedLeastSquaresRegressor(model, shape, p0=start)
    runners = {
        "ours": lambda: fit.fit(x, y).params_,
        "SLSQP": lambda: by_slsqp(function, start, shape, y, is_linear=False),
    }
    if model is not function:
        runners["SLSQP, exact"] = lambda: by_slsqp(function, start, shape, y, is_linear=True)
    seconds, answers = race(runners, 15)
    row = {f"{name} ms": 1e3 * time for name, time in seconds.items()}
    for name in ("ours", "SLSQP"):
        row[f"{name} violation"] = violation(shape, function(fine, answers[name]))
    return row


def measure():
    return pd.DataFrame([{"case": name} | compare(*case) for name, case in CASES.items()])
