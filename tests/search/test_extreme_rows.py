"""A first fit to milder data must end in the answer for the true data."""

import numpy as np
import pytest
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

t = np.linspace(0, 4, 50)
y = noisy(decay(t, 3, 0.7), 0.05)
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def test_large_values_that_the_model_explains_are_not_outliers():
    x = np.append(t, 1e5)
    fit = Regressor("a*x", loss="huber", f_scale=0.1).fit(x, 2 * x)
    assert_allclose(fit.params_, 2, rtol=1e-9)


def test_heavy_rows_keep_their_true_weights_against_each_other():
    x, sigma = np.r_[0, 0, t[2:]], np.r_[1e-6, 1e-7, np.ones(48)]
    fit = Regressor("c + s*x", p0=[1, 1]).fit(x, y, sigma=sigma)
    assert_allclose(fit.params_[0], np.average(y[:2], weights=[1, 100]), rtol=1e-7)


def test_an_outlier_under_the_cauchy_loss_pulls_only_from_where_it_is():
    observed = np.where(np.arange(50) == 20, 1e9, y)
    fit = Regressor(decay, p0=[1, 1], loss="cauchy", f_scale=0.1, tol=1e-10).fit(t, observed)
    others = np.arange(50) != 20
    truth = least_squares(
        lambda p: (decay(t, *p) - y)[others], [3, 0.7], loss="cauchy", f_scale=0.1, **TIGHT
    )
    assert fit.params_ == pytest.approx(truth.x, rel=1e-7)
