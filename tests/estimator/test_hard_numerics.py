"""Small inputs on which fitters tend to fail, or to claim success wrongly."""

import math

import numpy as np
import pytest
from common import Regressor, decay, line, noisy, x, y_decay
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.stats import linregress
from sklearn.exceptions import ConvergenceWarning


def test_start_at_zero_on_a_bound():
    fit = Regressor(lambda x, s: s * x, bounds=(0, np.inf), p0=[0]).fit(x, 500 * x)
    assert_allclose(fit.params_, 500)


def test_tiny_values():
    fit = Regressor(decay, bounds=(0, np.inf), p0=[1e-9, 1]).fit(x, 1e-9 * y_decay)
    assert_allclose(fit.params_, [3e-9, 0.7])


@pytest.mark.parametrize("start", [1e-15, 1, 1e15])
def test_amplitude_that_starts_at_the_wrong_scale(start):
    assert_allclose(Regressor(decay, p0=[start, 1]).fit(x, y_decay).params_, [3, 0.7])


def test_picoseconds():
    t = 1e-12 * x
    fit = Regressor(lambda t, a, tau: a * np.exp(-t / tau), p0=[1, 1e-12])
    assert_allclose(fit.fit(t, 3 * np.exp(-t / 1.43e-12)).params_, [3, 1.43e-12])


def test_peak_far_from_the_origin():
    def peak(x, a, center, width):
        return a * np.exp(-0.5 * ((x - center) / width) ** 2)

    t = 1.7e9 + np.linspace(-3, 3, 31)
    fit = Regressor(peak, p0=[1, 1.7e9, 1], n_starts=1).fit(t, peak(t, 2, 1.7e9 + 0.4, 0.8))
    assert_allclose(fit.params_, [2, 1.7e9 + 0.4, 0.8], rtol=0, atol=1e-4)


def in_float32(x, a, k):
    return np.float32(a) * np.exp(-np.float32(k) * x.astype(np.float32))


def by_ode(x, a, k):
    return solve_ivp(lambda _, y: -k * y, (0, 4), [a], t_eval=x, rtol=1e-6).y[0]


def rounded(x, a, k):
    return decay(x, a, k).round(5)


@pytest.mark.parametrize("spread", [0, 0.05])
@pytest.mark.parametrize("model", [in_float32, by_ode, rounded])
def test_noisy_model_converges_to_its_own_precision(model, spread):
    y = noisy(y_decay, spread)
    fit, exact = (Regressor(f, p0=[1, 1], n_starts=1).fit(x, y) for f in (model, decay))
    assert_allclose(fit.params_, exact.params_, rtol=1e-4)
    assert_allclose(fit.stderr_, exact.stderr_, rtol=0.01, atol=1e-4)
    assert model is by_ode or "noisy" in fit.message_


def test_model_that_reuses_its_result():
    buffer = np.empty(len(x))
    fit = Regressor(lambda x, a, k: np.multiply(a, np.exp(-k * x), out=buffer), p0=[1, 1])
    assert_allclose(fit.fit(x, y_decay).params_, [3, 0.7])
    first = fit.predict(x)
    fit.predict(x + 1)
    assert_allclose(first, y_decay)


def test_model_and_constraint_that_change_their_arguments():
    def model(X, theta):
        X *= -theta[1]
        values = theta[0] * np.exp(X)
        theta[:] = 0
        return values

    def constraint(theta):
        theta *= 2
        return theta[0] * theta[1] - 8.4

    X, start = x.copy(), np.array([1.0, 1.0])
    fit = Regressor(model, constraint, p0=start).fit(X, y_decay)
    assert_allclose(fit.predict(X), y_decay)
    assert_allclose(fit.params_, [3, 0.7])
    assert_array_equal(X, x)
    assert_array_equal(start, 1)


def shifted_log(x, c):
    return np.log(x + 1 - c)


@pytest.mark.parametrize("model", [shifted_log, "log(x + 1 - c)"])
@pytest.mark.parametrize(("start", "n_starts"), [(-3, 1), (2, "auto")])
def test_nan_at_a_trial_point_or_at_the_start(model, start, n_starts):
    fit = Regressor(model, p0=[start], n_starts=n_starts).fit(x, shifted_log(x, 0.95))
    assert_allclose(fit.params_, 0.95)


def test_nan_at_the_only_start_is_an_error():
    with pytest.raises(ValueError, match=r"not finite.*at the start.*p0"):
        Regressor(shifted_log, p0=[2], n_starts=1).fit(x, x)


def test_model_that_is_nan_everywhere():
    with pytest.raises(ValueError, match="no other start"):
        Regressor(lambda x, a, b: np.sqrt(-1 - x - a * a) * b).fit(x, x)


def test_overflow_error_at_a_trial_point():
    def model(x, k):
        return np.array([math.exp(k[0] * value) for value in 100 * x])

    assert_allclose(Regressor(model, p0=[-0.1]).fit(x, np.exp(5 * x)).params_, 0.05)


def logistic(x, rate, midpoint):
    return 1 / (1 + np.exp(-rate * (x - midpoint)))


years = np.arange(2000, 2021.0)


@pytest.mark.parametrize("model", [logistic, "1/(1 + exp(-rate*(x - midpoint)))"])
@pytest.mark.parametrize("start", [None, [1, 1], {"rate": 1}])
def test_logistic_over_calendar_years(model, start):
    fit = Regressor(model, p0=start).fit(years, logistic(years, 0.5, 2010))
    assert_allclose(fit.params_, [0.5, 2010])


@pytest.mark.parametrize("start", [[1, 1], [5, 3000], [-40, 1990]])
def test_a_lone_start_finds_its_way_off_a_plateau(start):
    fit = Regressor(logistic, p0=start, n_starts=1).fit(years, logistic(years, 0.5, 2010))
    assert_allclose(fit.params_, [0.5, 2010])


def test_a_plateau_is_not_convergence():
    with pytest.warns(ConvergenceWarning, match="plateau.*rate"):
        fit = Regressor(logistic, p0=[1, 2005]).fit(years, noisy(3.0 * (years > 2010) - 1, 0.01))
    assert fit.status_ == "stalled"


@pytest.mark.parametrize(
    "model", ["a*x/(b + x)", "a*(1 - exp(-b*x))", lambda x, a, b: a * x / (b + x)]
)
def test_a_best_fit_at_infinity_is_not_convergence(model):
    with pytest.warns(ConvergenceWarning):
        fit = Regressor(model, bounds=(0, np.inf), p0=[1, 1]).fit(x, x + 0.05 * x**2)
    assert not fit.converged_


@pytest.mark.parametrize("seed", range(4))
def test_rounding_far_along_a_valley_is_no_minimum(seed):
    """Where b is 1e-15, 1 − exp(−bx) is a staircase, and some of its steps fit well by chance."""
    fit = Regressor(lambda x, a, b: a * (1 - np.exp(-b * x)), bounds=(0, np.inf), random_state=seed)
    with pytest.warns(ConvergenceWarning):
        assert not fit.fit(x, x + 0.05 * x**2).converged_


def test_ignored_parameter():
    fit = Regressor(lambda x, a, k, unused: decay(x, a, k), p0=[1, 1, 1]).fit(
        x, noisy(y_decay, 0.01)
    )
    assert_allclose(fit.params_, [3, 0.7, 1], rtol=0.01)
    assert np.isinf(fit.stderr_).tolist() == [False, False, True]
    assert "unused" in fit.message_
    assert "cannot identify unused" in str(fit.summary())


@pytest.mark.parametrize("model", ["c + a*b*x", lambda x, c, a, b: c + a * b * x])
def test_slope_written_as_a_product(model):
    y = noisy(1 + 2 * x, 0.1)
    fit, truth = Regressor(model, p0=[1, 1, 1]).fit(x, y), linregress(x, y)
    assert_allclose(fit.params_[1] * fit.params_[2], truth.slope)
    assert np.isinf(fit.stderr_).tolist() == [False, True, True]
    assert "cannot identify a, b" in str(fit.summary())
    assert np.isfinite(fit.predict(x, return_std=True)[1]).all()
    assert_allclose(fit.derived("a*b")[1], truth.stderr, rtol=1e-5)
    assert fit.derived("a/b")[1] == np.inf


def test_error_of_a_slope_that_is_zero():
    t = np.linspace(-2, 2, 9)
    y = 5 + 0.01 * t**2
    assert_allclose(
        Regressor(line, p0=[1, 1]).fit(t, y).stderr_[1], linregress(t, y).stderr, rtol=1e-5
    )


@pytest.mark.parametrize("start", [[1, 0.1], [1, 9], None])
@pytest.mark.parametrize("hessian", ["lm", "exact"])
def test_model_is_never_called_outside_its_bounds(start, hessian):
    def guarded(x, a, k):
        assert 0 <= a <= 2.5
        assert 0 <= k <= 0.5
        return decay(x, a, k)

    fit = Regressor(guarded, None, ([0, 0], [2.5, 0.5]), hessian, p0=start).fit(x, y_decay)
    assert_array_equal(fit.params_, [2.5, 0.5])
    assert np.isfinite(fit.predict(x, return_std=True)[1]).all()


def test_two_equal_starts_do_not_stay_on_their_saddle():
    t = np.linspace(0, 10, 40)
    fit = Regressor("a*exp(-p*x) + b*exp(-q*x)", p0=[1, 1, 1, 1], n_starts=1)
    fit.fit(t, 2 * np.exp(-1.5 * t) + np.exp(-0.2 * t))
    assert_allclose(sorted(fit.params_[1::2]), [0.2, 1.5], rtol=1e-6)


def test_target_of_zeros():
    assert_allclose(Regressor(line, p0=[1, 1]).fit(x, 0 * x).params_, 0, atol=1e-9)


@pytest.mark.parametrize("model", [decay, "a*exp(-k*x)"])
@pytest.mark.parametrize("tiny", [1e-7, 1e-12])
def test_a_point_pinned_by_a_tiny_sigma(model, tiny):
    y, sigma = noisy(y_decay, 0.05), np.where(np.arange(12) == 4, tiny, 1)
    truth = curve_fit(lambda x_, k: decay(x_ - x[4], y[4], k), x, y, ftol=1e-14)[0]
    assert_allclose(Regressor(model, p0=[1, 1]).fit(x, y, sigma=sigma).params_[1], truth, rtol=1e-6)


@pytest.mark.parametrize("y", [[0, 0, 0], [1, 1, 1], [1, 2, 4]])
def test_a_search_on_data_with_no_wiggle(y):
    assert_allclose(Regressor("a*exp(-k*x)").fit([0, 1, 2], y).predict([0, 1, 2]), y, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_values_that_cannot_be_squared_are_refused(unit):
    with pytest.raises(ValueError, match="other units"):
        Regressor(decay).fit(x, unit * y_decay)
