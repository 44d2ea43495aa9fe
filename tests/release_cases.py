"""Fits over model forms × noises × kinds of fit, and the answers that a release gave for them.

To store a release's fits, run this file with that release on the path:

    python tests/release_cases.py tests/estimator/format_N_kinds.pickle.xz
"""

import lzma
import pickle
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, Decreasing, compare, models


def decay(x, a, k):
    return a * np.exp(-k * x)


# Each has the model, a constraint, the start, and the parameter that joint fits share.
FORMS = {
    "formula": ("a*exp(-k*x)", "a/k <= 110", {"a": 50, "k": 0.5}, "k"),
    "function": (decay, "a + k <= 500", [50, 0.5], "k"),
    "curves": (models.Polynomial(2) - "b*x^3", None, None, "b"),
    "spline": (models.Spline(2), Decreasing(), None, "b3"),
}
NOISES = {
    "normal": ({}, {}),
    "known": ({"absolute_sigma": True}, {"sigma": 2.0}),
    "poisson": ({"noise": "poisson"}, {}),
    "relative": ({"noise": "relative"}, {}),
    "power": ({"noise": "power"}, {}),
    "huber": ({"loss": "huber", "f_scale": 2.0}, {}),
    "x_sigma": ({}, {"sigma": 2.0, "x_sigma": 0.02}),
}
# The number of groups, and whether they share a parameter. Twelve are fitted in lockstep.
KINDS = {
    "plain": (1, False),
    "separate": (2, False),
    "many separate": (12, False),
    "joint": (2, True),
    "many joint": (12, True),
}


def is_stored(form, noise, kind):
    if noise == "x_sigma" and KINDS[kind][1]:
        return False
    is_quick = form in ("formula", "function") and noise not in ("huber", "x_sigma")
    return is_quick or not kind.startswith("many")


CASES = [case for case in product(FORMS, NOISES, KINDS) if is_stored(*case)]


def data_of(kind):
    n_groups, rng = KINDS[kind][0], np.random.default_rng(0)
    X = pd.DataFrame({"x": np.tile(np.linspace(0, 3, 16), n_groups)})
    X["g"] = np.arange(n_groups).repeat(16)
    curve = (60 + 3 * X["g"]) * np.exp(-0.6 * X["x"])
    return X[["x"]] if kind == "plain" else X, np.round(rng.normal(curve, curve**0.5 / 2))


def fit_case(form, noise, kind):
    (model, constraint, start, shared), (options, arguments) = FORMS[form], NOISES[noise]
    if kind != "plain":
        options = options | {"by": "g", "shared": [shared] if KINDS[kind][1] else None}
    estimator = ConstrainedLeastSquaresRegressor(model, constraint, p0=start, **options)
    return estimator.fit(*data_of(kind), **arguments)


def answers(fit, kind):
    """Return what users can ask of a fit, as arrays."""
    X = data_of(kind)[0].iloc[::7]
    group = {} if kind == "plain" else {"group": 1}
    name = fit.param_names_[0].partition("[")[0]
    found = {
        "params": fit.params_,
        "stderr": fit.stderr_,
        "covariance": fit.covariance_[:3, :3],
        "figures": [fit.cost_, fit.dof_, fit.converged_, getattr(fit, "noise_power_", 0) ** 2],
        "intervals": fit.conf_int(),
        "curve": fit.predict(X, return_std=True),
        "band": fit.predict_interval(X, sigma=1.0),
        "derived": fit.derived(f"log({name})"),
        "inverse": fit.inverse_predict([30], kind="confidence", **group),
        "tests": fit.constraint_tests(),
        "criteria": compare(fit)[["aic", "aicc", "bic"]],
    }
    if group:
        found["groups"] = fit.group_table().drop(columns="status")
    return {
        key: np.hstack(value) if key == "figures" else np.array(value, dtype=float)
        for key, value in found.items()
    }


if __name__ == "__main__":
    from release_cases import fit_case  # so that the pickles name this module

    warnings.simplefilter("ignore")
    fits = {case: fit_case(*case) for case in CASES}
    stored = {case: (fit, answers(fit, case[2])) for case, fit in fits.items()}
    with lzma.open(sys.argv[1], "wb") as file:
        pickle.dump(stored, file, protocol=4)
