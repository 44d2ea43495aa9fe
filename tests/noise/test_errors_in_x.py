"""Errors in X, against ODRPACK and York's line through Pearson's data."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from common import Regressor, decay, noisy
from numpy.testing import assert_allclose
from odrpack import odr_fit
from scipy import stats
from sklearn.model_selection import KFold, cross_validate

true_x = np.linspace(0.2, 5, 40)
x, y = noisy(true_x, 0.08, 1), noisy(decay(true_x, 3, 0.7), 0.03)


def odr(f, x, y, start, sigma, x_sigma, **options):
    found = odr_fit(
        lambda x, beta: f(x, *beta), x, y, np.array(start, dtype=float), weight_x=x_sigma**-2.0,
        weight_y=sigma**-2.0, sstol=1e-14, partol=1e-14, maxit=500, diff_scheme="central",
        **options,
    )  # fmt: skip
    return found.beta, found.sd_beta, found.sum_square / 2


def assert_like(fit, truth):
    assert fit.converged_
    assert_allclose(fit.params_, truth[0], rtol=1e-5)
    assert_allclose(fit.stderr_, truth[1], rtol=1e-3)
    assert fit.cost_ == pytest.approx(truth[2], rel=1e-8)


def test_york_s_line():
    x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    wx = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1])
    wy = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500])
    fit = Regressor("a + b*x", absolute_sigma=True).fit(x, y, sigma=wy**-0.5, x_sigma=wx**-0.5)
    assert_allclose(
        [fit.params_, fit.stderr_], [[5.4799, -0.48053], [0.29497, 0.057985]], rtol=1e-4
    )


@pytest.mark.parametrize("sigma", [0.03, 1e-4])
@pytest.mark.parametrize("model", [decay, "a*exp(-k*x)"])
def test_a_decay(model, sigma):
    y = noisy(decay(true_x, 3, 0.7), sigma)
    fit = Regressor(model).fit(x, y, sigma=sigma, x_sigma=0.08)
    assert_like(fit, odr(decay, x, y, [3, 0.7], sigma, 0.08))


def test_a_peak_in_other_units():
    def peak(x, height, center, width):
        return height * np.exp(-(((x - center) / width) ** 2))

    y, units = noisy(peak(true_x, 3, 2.5, 0.8), 0.1), np.array([1e7, 1e-6, 1e-6])
    fit = Regressor(peak).fit(1e-6 * x, 1e7 * y, sigma=1e6, x_sigma=8e-8)
    values, errors, cost = odr(peak, x, y, [3, 2.5, 0.8], 0.1, 0.08)
    assert_like(fit, (values * units, errors * units, cost))


def test_several_columns_and_an_exact_one():
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 3, (3, 60))
    X = truth + rng.normal(size=(3, 60)) * [[0.05], [0.1], [0]]

    def surface(X, a, b, c):
        return a * X[0] * np.exp(b * X[1]) + c * X[2]

    y = noisy(surface(truth, 2, 0.4, 1), 0.1)
    best = odr(
        surface, X, y, [2, 0.4, 1], 0.1, np.array([0.05, 0.1, 1]), fix_x=[False, False, True]
    )
    frame, text = pd.DataFrame(dict(zip("uvw", X))), "a*u*exp(b*v) + c*w"
    errors = pd.DataFrame({"v": np.full(60, 0.1), "u": 0.05})
    for given in ({"u": 0.05, "v": np.full(60, 0.1)}, errors, np.tile([0.05, 0.1, 0], (60, 1))):
        assert_like(Regressor(text).fit(frame, y, sigma=0.1, x_sigma=given), best)


def test_an_equality_is_the_same_as_its_substitution():
    fit = Regressor(decay, "a/k == 4.2").fit(x, y, sigma=0.03, x_sigma=0.08)
    (k,), (error,), cost = odr(lambda x, k: decay(x, 4.2 * k, k), x, y, [0.7], 0.03, 0.08)
    assert_like(fit, ([4.2 * k, k], [4.2 * error, error], cost))
    profile = fit.profile_conf_int(x, y, sigma=0.03, x_sigma=0.08)
    assert_allclose(profile, fit.conf_int(), rtol=0.01)


def test_exact_x_is_the_plain_fit_and_a_weight_repeats_a_row():
    assert_allclose(
        Regressor(decay).fit(x, y, x_sigma=0).params_, Regressor(decay).fit(x, y).params_
    )
    weights = np.arange(40) % 3
    weighted = Regressor(decay).fit(x, y, weights, 0.03, 0.08)
    repeated = Regressor(decay).fit(x.repeat(weights), y.repeat(weights), None, 0.03, 0.08)
    assert_allclose(weighted.params_, repeated.params_, rtol=1e-6)


def test_blocks_and_dask():
    t = np.linspace(0, 5, 40_000)
    x, y = noisy(t, 0.05, 1), noisy(decay(t, 3, 0.7), 0.03)
    truth = odr(decay, x, y, [3, 0.7], 0.03, 0.05)
    for given in (x, da.from_array(x, 15_000)):
        assert_like(Regressor(decay, p0=[3, 1]).fit(given, y, sigma=0.03, x_sigma=0.05), truth)


def test_it_is_routed_and_works_for_separate_groups():
    with sklearn.config_context(enable_metadata_routing=True):
        fit = Regressor(decay).set_fit_request(x_sigma=True)
        folds = list(KFold(2, shuffle=True, random_state=0).split(x))
        found = cross_validate(
            fit, x, y, params={"x_sigma": x / 9}, cv=folds, return_estimator=True
        )
    rows = folds[0][0]
    alone = Regressor(decay).fit(x[rows], y[rows], x_sigma=x[rows] / 9)
    assert_allclose(found["estimator"][0].params_, alone.params_)
    frame = pd.DataFrame({"x": x, "half": np.isin(np.arange(40), rows)})
    by_half = Regressor(decay, by="half").fit(frame, y, x_sigma={"x": x / 9})
    assert_allclose(by_half.params_[1::2], alone.params_, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "x_sigma", "words"),
    [
        (decay, -1, "must not be negative"),
        (decay, {"time": 1}, "no feature 'time'"),
        (decay, {0: np.ones(7)}, "DataFrame"),
        (lambda x, a: a * np.cumsum(x), 0.1, "other rows.*x_sigma"),
    ],
)
def test_bad_errors_are_refused(model, x_sigma, words):
    with pytest.raises(ValueError, match=words):
        Regressor(model).fit(x, y, x_sigma=x_sigma)


@pytest.mark.parametrize("rate", [1e3, 3e5, 3e7])
def test_a_reading_above_a_cliff_is_far_from_it(rate):
    """The tangent of a steep curve passes near a reading that the curve itself never reaches."""
    cliff = Regressor("c - exp(-k*x)", fixed={"k": rate}).fit(
        [0, 1, 2, 3], [9, 1, 1, 1], sigma=1, x_sigma=1
    )
    assert cliff.params_[0] == pytest.approx(3, rel=1e-4)
    assert cliff.cost_ == pytest.approx(24, rel=1e-4)


def test_a_profile_is_not_held_by_a_rate_that_ran_off():
    x = np.linspace(0, 4, 8)[[0, 1, 2, 3, 4, 7]]
    y = [77.471, 40.897, 38.475, 23.98, 35.048, 6.689]
    given = {"sigma": 1.0, "x_sigma": 0.02}
    fit = Regressor("a*exp(-k*x) + c", p0=[60, 0.7, 8]).fit(x, y, **given)
    line = Regressor("p + q*x").fit(x, y, **given)
    # The data allow a straight line, which is the limit as a goes to either infinity.
    assert (line.cost_ - fit.cost_) / (fit.cost_ / fit.dof_) < stats.t.ppf(0.975, 3) ** 2
    with warnings.catch_warnings(action="ignore"):
        assert fit.profile_conf_int(x, y, **given).loc["a"].tolist() == [-np.inf, np.inf]
