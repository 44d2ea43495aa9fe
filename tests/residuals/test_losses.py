import numpy as np
import pytest
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from sklearn_mcwal import PassesThrough

t = np.linspace(0, 4, 50)
y = noisy(decay(t, 3, 0.7), 0.05) + 2.0 * (np.arange(50) % 11 == 5)
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000}
losses = pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])


@losses
@pytest.mark.parametrize("f_scale", [0.005, 0.1, 10])
@pytest.mark.parametrize("model", [decay, "a*exp(-k*x)"])
def test_a_loss_means_what_it_does_in_scipy(model, loss, f_scale):
    sigma = 1 + t / 4
    fit = Regressor(model, loss=loss, f_scale=f_scale).fit(t, y, sigma=sigma)
    truth = least_squares(
        lambda p: (decay(t, *p) - y) / sigma, fit.params_, loss=loss, f_scale=f_scale, **TIGHT
    )
    assert_allclose(fit.params_, truth.x, rtol=1e-5)
    assert_allclose(fit.params_, [3, 0.7], rtol=0.02 if f_scale < 1 else 0.3)
    assert fit.cost_ == pytest.approx(truth.cost, rel=1e-9)


@losses
@pytest.mark.parametrize("constraint", ["a*k == 2", PassesThrough(0, 2.9)])
def test_a_loss_under_an_equality(loss, constraint):
    def substituted(k):
        return decay(t, 2 / k if isinstance(constraint, str) else 2.9, k) - y

    fit = Regressor(decay, constraint, loss=loss, f_scale=0.1).fit(t, y)
    truth = least_squares(substituted, [0.7], loss=loss, f_scale=0.1, **TIGHT)
    assert_allclose(fit.params_[1], truth.x, rtol=1e-6)


@losses
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_a_loss_that_never_gives_way_has_the_plain_errors(loss, absolute_sigma):
    options = {"model_fn": decay, "absolute_sigma": absolute_sigma}
    robust = Regressor(**options, loss=loss, f_scale=1e6).fit(t, y, sigma=0.1)
    assert_allclose(robust.stderr_, Regressor(**options).fit(t, y, sigma=0.1).stderr_, rtol=1e-5)


@losses
@pytest.mark.parametrize("fill", [1e9, -9.97e36])
@pytest.mark.parametrize("start", [None, [1, 1]])
def test_a_fill_value_is_just_an_outlier(loss, fill, start):
    def with_outlier(value):
        return np.where(np.arange(50) == 20, value, y)

    fit = Regressor(decay, p0=start, loss=loss, f_scale=0.1).fit(t, with_outlier(fill))
    moderate = with_outlier(np.sign(fill) * 1e3)
    truth = least_squares(
        lambda p: decay(t, *p) - moderate, [3, 0.7], loss=loss, f_scale=0.1, **TIGHT
    )
    assert_allclose(fit.params_, truth.x, rtol=1e-5)
    assert loss == "cauchy" or fit.cost_ == pytest.approx(0.1 * abs(fill), rel=1e-6)


def test_a_tiny_f_scale_has_the_error_of_a_median():
    values = noisy(np.zeros(2000), 1000)
    fit = Regressor("c", loss="huber").fit(values, values)
    assert fit.params_[0] == pytest.approx(np.median(values), abs=1)
    assert fit.stderr_[0] == pytest.approx(1000 * np.sqrt(np.pi / 2 / 2000), rel=0.1)
    assert "Set f_scale" in fit.message_
