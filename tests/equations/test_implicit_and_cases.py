"""Roots of equations, and several models at once, against their closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_mcwal import ConstrainedLeastSquaresRegressor as Regressor
from sklearn_mcwal import models

x = np.linspace(0.5, 9, 14)
noise = np.random.default_rng(0).normal(0, 0.02, len(x))


@pytest.mark.parametrize("between", [None, (0, None), (0, "a*x")])
def test_a_root_is_lamberts_function(between):
    y = np.log(2 * x + 1) + noise
    fit = Regressor(models.Implicit("u*exp(u/b) == a*x", "u", between), bounds=(0, np.inf)).fit(
        x, y
    )
    closed = Regressor("b*lambertw(a*x/b)", p0=fit.named_params_).fit(x, y)
    assert_allclose(pickle.loads(pickle.dumps(fit)).params_, closed.params_, rtol=1e-5)
    assert_allclose(fit.stderr_, closed.stderr_, rtol=1e-4)


def test_several_roots_need_a_range_and_a_pole_is_none():
    with pytest.raises(ValueError, match="between"):
        Regressor(models.Implicit("u^2 == a*x", "u"), p0=[1]).fit(x, np.sqrt(x))
    negative = Regressor(models.Implicit("u^2 == a*x", "u", (None, 0))).fit(x, -np.sqrt(3 * x))
    assert_allclose(negative.params_, 3)
    assert np.isnan(negative.predict([-1])).all()
    assert_allclose(
        Regressor(models.Implicit("1/(u - 2) == a*x", "u")).fit(x, 2 + 40 / x).params_, 0.025
    )


def test_wide_and_long_tables_give_one_fit():
    cases = {"rise": "top*(1 - exp(-k*x))", "fall": lambda x, start, k: start * np.exp(-k * x)}
    Y = pd.DataFrame(
        {"fall": 5 * np.exp(-0.3 * x) + noise, "rise": -2 * np.expm1(-0.3 * x) - noise}
    )
    wide = Regressor(models.Cases(cases)).fit(x, Y)
    X = pd.DataFrame({"kind": np.repeat(["fall", "rise"], len(x)), "x": np.tile(x, 2)})
    long = Regressor(models.Cases(cases, output="kind")).fit(X, Y.to_numpy().T.ravel())
    text = 'start*exp(-k*x)*(kind == "fall") + top*(1 - exp(-k*x))*(kind == "rise")'
    plain = Regressor(text).fit(X, Y.to_numpy().T.ravel())
    for fit in (wide, long):
        assert fit.named_params_ == pytest.approx(plain.named_params_, rel=1e-5)
        assert_allclose(fit.stderr_, plain.stderr_, rtol=1e-4)
    with pytest.raises(ValueError, match="none of Cases's outputs"):
        long.fit(X.assign(kind="other"), np.tile(x, 2))


def test_a_case_may_be_a_curve_or_an_equation():
    cases = {"level": models.ODE({"A": "-k*A"}, {"A": 4}), "line": models.Polynomial(0) + "k*x"}
    Y = pd.DataFrame({"level": 4 * np.exp(-0.3 * x), "line": 1 + 0.3 * x})
    assert_allclose(Regressor(models.Cases(cases), p0=[1, 0]).fit(x, Y).params_, [0.3, 1], 1e-6)
