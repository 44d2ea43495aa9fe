"""Every model form × noise × grouping × penalty fits right, or is refused by name.

All describe one decay. A fit is right if its curve is the true one to within its own errors, and
if every form of the model gives what the formula gives.
"""

import pickle
import re
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from common import Regressor
from numpy.testing import assert_allclose

from sklearn_mcwal import AR1, models

N_GROUPS, N_TIMES = 3, 50
X = pd.DataFrame(
    {
        "time": np.tile(np.linspace(0.1, 3, N_TIMES), N_GROUPS),
        "batch": np.repeat(np.arange(N_GROUPS), N_TIMES),
        "meter": np.arange(N_GROUPS * N_TIMES) % 2,
    }
)
N = len(X)


def decay(time, amplitude, rate):
    return amplitude * np.exp(-rate * time)


class Choice(NamedTuple):
    """A pattern by which an error names it, and arguments of the estimator and of `fit`."""

    named: str = "^$"
    options: dict = {}
    given: dict = {}


FORMS = {
    "formula": "amplitude*exp(-rate*time)",
    "function": decay,
    "curve": models.ExponentialDecay(),
    "ode": models.ODE({"u": "-rate*u"}, initial={"u": "amplitude"}),
    "implicit": models.Implicit("u*exp(rate*time) == amplitude", "u", between=(0, 10)),
}
TRIALS = np.full(N, 2000.0)
NOISES = {
    "normal": Choice(),
    **{
        name: Choice(name, {"noise": name}, {"sample_weight": TRIALS})
        for name in ("poisson", "binomial", "quasipoisson", "quasibinomial", "negative_binomial")
    },
    **{name: Choice(name, {"noise": name}) for name in ("relative", "power", "combined")},
    "noise_by": Choice("noise_by", {"noise_by": "meter"}),
    "AR1": Choice("AR1|correlation", {"correlation": AR1()}),
    "censored": Choice("censored"),
    "huber": Choice("loss", {"loss": "huber", "f_scale": 0.02}),
    "quantile": Choice("loss", {"loss": "quantile"}),
    "matrix": Choice("matrix", {}, {"sigma": 1e-4 * np.eye(N) + 1e-5}),
    "x_sigma": Choice("x_sigma", {}, {"sigma": 0.01, "x_sigma": {"time": 0.005}}),
}
GROUPINGS = {
    "plain": Choice(),
    "separate": Choice(r"\bby\b|group", {"by": "batch"}),
    "shared": Choice(r"shared|group|\bby\b", {"by": "batch", "shared": ["rate"]}),
    "random": Choice(r"random|\bby\b", {"by": "batch", "random": ["amplitude"]}),
}
PENALTIES = {
    "none": Choice(),
    "prior": Choice("prior", {"priors": {"rate": (0.7, 0.02)}}),
    "smooth": Choice(r"smooth|s\("),
}


def readings(noise, grouping):
    """Return the true curve, y, and what else `fit` is given."""
    rng, given = np.random.default_rng(0), NOISES[noise].given
    amplitudes = np.full(N_GROUPS, 0.8) if grouping == "plain" else np.linspace(0.6, 0.9, N_GROUPS)
    curve = decay(X["time"].to_numpy(), amplitudes.repeat(N_TIMES), 0.7)
    if "binomial" in noise and "negative" not in noise:
        return curve, rng.binomial(TRIALS.astype(int), curve) / TRIALS, given
    if "sample_weight" in given:
        return curve, rng.poisson(TRIALS * curve) / TRIALS, given
    scatter = {"relative": 0.03 * curve, "power": 0.02 * curve**0.5}
    scatter["combined"] = np.hypot(0.008, 0.03 * curve)
    y = rng.normal(curve, scatter.get(noise, 0.01))
    if noise == "censored":
        return curve, np.maximum(y, 0.12), {"censored": -1 * (y < 0.12)}
    return curve, y, given


@cache
def fitted(form, noise, grouping, penalty):
    """Return the fit, or the error that refuses it."""
    model, (_, y, given) = FORMS[form], readings(noise, grouping)
    options = NOISES[noise].options | GROUPINGS[grouping].options | PENALTIES[penalty].options
    if penalty == "smooth":  # it bends the decay, whose rate is then known
        model, options = (
            "amplitude*exp(-rate*time + s(time, k=5))",
            options | {"fixed": {"rate": 0.7}},
        )
    try:
        return Regressor(model, p0={"amplitude": 0.7, "rate": 0.6}, **options).fit(X, y, **given)
    except (ValueError, TypeError) as error:
        return error


# Only a formula can hold a smooth.
CASES = [
    case
    for case in product(FORMS, NOISES, GROUPINGS, PENALTIES)
    if case[0] == "formula" or case[3] != "smooth"
]


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_a_combination_fits_right_or_is_refused_by_name(case):
    _, noise, grouping, penalty = case
    fit, reference = fitted(*case), fitted("formula", *case[1:])
    if isinstance(fit, Exception):
        chosen = NOISES[noise], GROUPINGS[grouping], PENALTIES[penalty]
        assert sum(bool(re.search(each.named, str(fit))) for each in chosen) >= 2, fit
        assert isinstance(reference, Exception)
        return
    truth, (curve, error) = readings(noise, grouping)[0], fit.predict(X, return_std=True)
    assert fit.converged_
    assert (np.abs(curve - truth) < 5 * error).all()
    assert error.max() < 0.03
    assert_allclose(curve, reference.predict(X), atol=0.02 * error.mean())
    assert_allclose(error, reference.predict(X, return_std=True)[1], rtol=0.02)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(X), curve)
