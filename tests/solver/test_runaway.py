"""Best fits at infinity, and the redundant or extreme models that must not be taken for them."""

import numpy as np
import pytest
from common import Regressor, noisy
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import solve

x = np.linspace(1, 10, 24)

# Each model reaches its data only in a limit: the function, the formula, the start and the data.
LIMITS = {
    "line": (lambda x, a, b: a * x / (b + x), "a*x/(b + x)", [10, 5], x),
    "logarithm": (lambda x, a, b, c: a * x**b + c, "a*x^b + c", [3, 0.5, -1], 1 - x**-0.3),
}


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("name", LIMITS)
def test_a_fit_that_only_a_limit_attains_is_not_converged(name, as_text):
    function, text, start, y = LIMITS[name]
    fit = Regressor(text if as_text else function, p0=start, bounds={"b": (0, None)}, n_starts=1)
    with pytest.warns(ConvergenceWarning):
        fit.fit(x, y)
    assert abs(fit.params_[0]) > 1e3


def test_the_message_names_the_parameters_that_run_away():
    with pytest.warns(ConvergenceWarning, match="at infinity.*a, b run off"):
        Regressor("a*x/(b + x) + c", p0=[10, 5, 0], n_starts=1).fit(x, x + 1)


def test_a_circle_through_points_on_a_line_is_not_converged():
    along, across = np.arange(7.0), 0.1 * np.array([1, -1, -1, 0, 1, 1, -1])
    result = solve(lambda v: np.hypot(along - v[0], across - v[1]) - v[2], [3, 20, 20])
    assert not result.success


def test_a_valley_that_leads_away_from_the_exact_fit_is_not_converged():
    # HATFLDFL. From this start x₂ tends to 1 from below, and the exact fit has x₂ above 1.
    data = [0.032, 0.056, 0.099]
    result = solve(lambda v: v[0] + v[1] * v[2] ** np.arange(1, 4) - data, [1.2, -1.2, 0.98])
    assert not result.success
    assert "infinity" in result.message


@pytest.mark.parametrize("start", [(8.6, 0.11), (12.5, 0.076), (10, 0.1)])
def test_an_exponential_that_tends_to_a_line_is_not_converged(start):
    assert not solve(lambda v: v[0] * (1 - np.exp(-v[1] * x)) - x, start).success


@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.parametrize(
    ("model", "bounds"),
    [
        (lambda x, a, b: a * b * x, None),
        (lambda x, a, b: (a + b) * x, None),
        (lambda x, a, b: (b**2 - a) * -x, None),
        (lambda x, a, b: a * b * x, (0.0, [np.inf, 2.99e4])),
    ],
)
def test_a_redundant_model_is_converged(model, bounds, spread):
    y = noisy(3 * x, spread)
    fit = Regressor(model, bounds=bounds, p0=[4, 1], n_starts=1).fit(x, y)
    assert_allclose(fit.predict(x), x * (x @ y) / (x @ x), rtol=1e-6)


@pytest.mark.parametrize("rate", [0.22, -0.22])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_prefactor_of_1e200_or_its_inverse_is_a_number_like_any_other(as_text, rate):
    years = np.arange(1995.0, 2021)
    y = 4 * np.exp(rate * (years - 1995)) * noisy(np.ones(26), 0.03)
    (level, k), covariance = curve_fit(
        lambda t, a, k: a * np.exp(k * t), years - 1995, y, [4, rate]
    )
    model = "a*exp(k*x)" if as_text else lambda x, a, k: a * np.exp(k * x)
    fit = Regressor(model, p0={"k": 0.9 * rate}).fit(years, y)
    assert_allclose(
        [np.log(fit.params_[0]), fit.params_[1]], [np.log(level) - 1995 * k, k], rtol=1e-6
    )
    slopes = np.array([1 / level, -1995])
    expected = np.sqrt([slopes @ covariance @ slopes, covariance[1, 1]])
    assert_allclose(fit.stderr_ / [fit.params_[0], 1], expected, rtol=1e-3)
