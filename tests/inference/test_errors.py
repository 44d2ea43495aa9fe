"""Standard errors and intervals, against NIST, SciPy and closed forms."""

import numpy as np
import pytest
from common import Regressor, decay, line, noisy, x, y_decay
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq, curve_fit

y = noisy(y_decay, 0.1)

# NIST StRD: the model, x, y, the far start, and the certified values and standard errors.
NIST = {
    "BoxBOD": (
        lambda x, a, b: a * (1 - np.exp(-b * x)),
        [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224], [1, 1],
        [213.80940889, 0.54723748542], [12.354515176, 0.10455993237],
    ),
    "DanWood": (
        lambda x, a, b: a * x**b,
        [1.309, 1.471, 1.490, 1.565, 1.611, 1.680], [2.138, 3.421, 3.597, 4.340, 4.882, 5.660],
        [1, 5], [0.76886226176, 3.8604055871], [0.018281973860, 0.051726610913],
    ),
    "Rat42": (
        lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
        [9, 14, 21, 28, 42, 57, 63, 70, 79],
        [8.93, 10.8, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08], [100, 1, 0.1],
        [72.462237576, 2.6180768402, 0.067359200066],
        [1.7340283401, 0.088295217536, 0.0034465663377],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", NIST)
def test_certified_values(name):
    model, X, observed, start, values, errors = NIST[name]
    fit = Regressor(model, p0=start).fit(X, observed)
    assert_allclose(fit.params_, values, rtol=1e-6)
    assert_allclose(fit.stderr_, errors, rtol=1e-5)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_covariance_matches_curve_fit(absolute_sigma):
    fit = Regressor(decay, "a*k <= 50", (0, 9), absolute_sigma=absolute_sigma).fit(
        x, y, sigma=1 + x
    )
    truth = curve_fit(decay, x, y, sigma=1 + x, absolute_sigma=absolute_sigma, ftol=1e-14)[1]
    assert_allclose(fit.covariance_, truth, rtol=1e-5)


@pytest.mark.parametrize("model", [line, "c + s*x"])
def test_intervals_of_a_straight_line(model):
    fit, truth = Regressor(model).fit(x, y), stats.linregress(x, y)
    quantile, center = stats.t.ppf(0.95, 10), np.array([truth.intercept, truth.slope])
    half = quantile * np.array([truth.intercept_stderr, truth.stderr])
    for table in (fit.conf_int(0.9), fit.profile_conf_int(x, y, 0.9)):
        assert (list(table.index), list(table)) == (["c", "s"], ["lower", "upper"])
        assert_allclose(table, np.c_[center - half, center + half], rtol=1e-5)
    new, variance = np.array([0, 2, 9]), 2 * fit.cost_ / 10
    leverage = 1 / 12 + (new - x.mean()) ** 2 / (12 * x.var())
    assert_allclose(fit.predict(new, return_std=True)[1], np.sqrt(variance * leverage), rtol=1e-6)
    for kind, own in (("confidence", 0), ("prediction", 1)):
        half = quantile * np.sqrt(variance * (own + leverage))
        assert_allclose(
            fit.predict_interval(new, 0.9, kind),
            line(new, *center) + np.outer([-1, 1], half),
            rtol=1e-6,
        )


def test_intervals_end_at_bounds_and_profiles_at_constraints():
    fit = Regressor(decay, "a*a <= 9.3", {"k": (0.68, None)}).fit(x, y)
    assert fit.conf_int().loc["k", "lower"] == 0.68
    profile = fit.profile_conf_int(x, y)
    assert profile.loc["k", "lower"] == 0.68
    assert profile.loc["a", "upper"] == pytest.approx(np.sqrt(9.3), rel=1e-6)


def test_a_profile_matches_one_in_closed_form():
    def squares(k):
        return y @ y - (decay(x, 1, k) @ y) ** 2 / np.sum(decay(x, 1, k) ** 2)

    fit = Regressor(decay).fit(x, y)
    level = 2 * fit.cost_ * (1 + stats.f.ppf(0.95, 1, 10) / 10)
    ends = [brentq(lambda k: squares(k) - level, fit.params_[1], far) for far in (0, 5)]
    assert_allclose(fit.profile_conf_int(x, y).loc["k"], ends, rtol=1e-6)


def test_a_profile_that_never_rises_is_infinite():
    observed = x / (1 + x / 30) + 0.2 * (-1) ** np.arange(12)
    fit = Regressor("v*x/(k + x) + 0*unused", bounds={"k": (0, None)}, p0=[30, 30, 1]).fit(
        x, observed
    )
    profile = fit.profile_conf_int(x, observed)
    assert (profile["upper"] == np.inf).all()
    assert (profile["lower"] > 0).tolist() == [True, True, False]


def test_a_profile_refuses_other_data():
    with pytest.raises(ValueError, match="that fit was given"):
        Regressor(decay).fit(x, y, sigma=1 + x).profile_conf_int(x, y)


@pytest.mark.parametrize("quantity", ["log(2)/k", lambda theta: np.log(2) / theta[1]])
def test_a_derived_quantity_matches_the_fit_in_those_terms(quantity):
    values, covariance = curve_fit(lambda x, a, half: a * 0.5 ** (x / half), x, y, ftol=1e-14)
    found = Regressor(decay).fit(x, y).derived(quantity)
    assert_allclose(found, [values[1], np.sqrt(covariance[1, 1])], rtol=1e-5)


def test_what_an_equality_fixes_has_no_error():
    value, error = Regressor("a*exp(-k*x)", "a/k == 4").fit(x, y).derived("a/k")
    assert (value, error) == pytest.approx((4, 0), abs=1e-8)


def test_with_no_spare_rows_errors_are_unknown():
    fit = Regressor(line).fit([0, 1], [1, 3])
    assert (fit.dof_, *fit.stderr_) == (0, np.inf, np.inf)
    assert np.isinf(fit.conf_int()).all(axis=None)
    assert "too few" in str(fit.summary())


def test_predictions_are_unknown_only_where_the_data_are_silent():
    fit = Regressor().fit(np.c_[x, 2 * x], y)
    assert np.isinf(fit.stderr_).tolist() == [True, True, False]
    assert np.isinf(fit.predict([[1, 2], [1, 3]], return_std=True)[1]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda fit: fit.conf_int(95), "level"),
        (lambda fit: fit.predict_interval(x, kind="tolerance"), "kind"),
        (lambda fit: fit.derived("log(2)/kk"), "Did you mean 'k'"),
        (lambda fit: fit.derived(3), "derived"),
    ],
)
def test_bad_arguments_are_named(call, named):
    with pytest.raises((ValueError, TypeError), match=named):
        call(Regressor(decay).fit(x, y))
