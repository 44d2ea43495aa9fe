"""Learnt noise whose likelihood has several peaks, or none."""

import numpy as np
import pandas as pd
import pytest
from common import Regressor
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import AR1, models

METERS = pd.DataFrame(
    {
        "x": np.r_[np.linspace(0, 10, 30), np.linspace(0.1, 9.9, 30)],
        "meter": np.repeat(["fine", "rough"], 30),
    }
)
SDS = np.where(METERS["meter"] == "fine", 0.02, 1.0)


@pytest.mark.parametrize("seed", range(6))
def test_a_rough_instrument_does_not_choose_the_peak(seed):
    y = np.random.default_rng(seed).normal(np.exp(-(((METERS["x"] - 4) / 0.7) ** 2) / 2), SDS)
    fit = Regressor("a*exp(-((x - c)/w)^2/2)", noise_by="meter").fit(METERS, y)
    assert_allclose(np.abs(fit.params_), [1, 4, 0.7], rtol=0.06)


def test_nor_lead_a_good_start_to_infinity():
    """The figures are those of R's gnls, with varIdent."""
    y = np.random.default_rng(0).normal(np.exp(-0.5 * METERS["x"]) + 0.2, SDS)
    fit = Regressor("a*exp(-k*x) + c", noise_by="meter", p0=[1, 0.5, 0.2]).fit(METERS, y)
    assert_allclose(fit.params_, [1.010, 0.508, 0.198], atol=1e-3)


def test_of_two_instruments_that_disagree_the_likelier_wins():
    is_fine = METERS["meter"] == "fine"
    rng = np.random.default_rng(0)
    y = rng.normal(1 + METERS["x"] + is_fine, np.where(is_fine, 0.02, 0.2))
    rows = METERS.index >= 8
    fit = Regressor("a + b*x", noise_by="meter").fit(METERS[rows], y[rows])
    assert_allclose(fit.params_, [2, 1], atol=0.04)


def test_zeros_before_a_dose_count_as_the_most_precise_other_reading():
    t = np.tile([0, 0.25, 0.5, 1, 2, 4, 6, 8, 12, 24.0], 3)
    y = 10 * (np.exp(-0.1 * t) - np.exp(-1.5 * t)) * np.random.default_rng(13).normal(1, 0.1, 30)
    oral, start = "a*(exp(-ke*x) - exp(-ka*x)) + c*x", [10, 0.1, 1.5, 0]
    fit = Regressor(oral, p0=start, noise="combined").fit(t, y)
    curve, (floor, share) = fit.predict(t), fit.noise_params_.values()
    sds = np.hypot(floor, share * curve) * np.sqrt(fit.dof_ / 30)
    assert floor < 1e-5
    expected = stats.norm.logpdf(y, curve, np.maximum(sds, sds[t > 0].min())).sum()
    assert fit.log_likelihood_ == pytest.approx(expected)


def test_a_profile_with_censoring_and_a_variance_by_label():
    truth = np.random.default_rng(0).normal(5 * np.exp(-0.3 * METERS["x"]), np.sqrt(SDS) / 4)
    y, sides = np.maximum(truth, 0.5), -1 * (truth < 0.5)
    fit = Regressor("a*exp(-k*x)", noise_by="meter").fit(METERS, y, censored=sides)
    gaps = fit.profile_conf_int(METERS, y, censored=sides) - fit.conf_int()
    assert (gaps.abs().max(axis=1) < 0.3 * fit.stderr_).all()


def test_too_few_measured_readings_are_no_fit():
    x = np.arange(10.0)
    with pytest.warns(ConvergenceWarning, match="meets all 2 measured readings"):
        fit = Regressor("a + b*x").fit(x, np.maximum(x - 2, 5), censored=-1 * (x < 8))
    assert fit.status_ == "stalled"


def test_censored_must_be_given_again_unless_it_is_all_zeros():
    x = np.arange(10.0)
    y, sides = x + np.sin(3 * x), -1 * (x < 2)
    plain = Regressor("a + b*x").fit(x, y)
    assert plain.residuals(x, y, censored=0 * x).equals(plain.residuals(x, y))
    with pytest.raises(ValueError, match="fit was not given censored"):
        plain.residuals(x, y, censored=sides)
    with pytest.raises(ValueError, match="fit was given censored"):
        Regressor("a + b*x").fit(x, y, censored=sides).check_residuals(x, y)
    zeros = Regressor("a + b*x").fit(x, y, censored=0 * x)
    assert_allclose(zeros.residuals(x, y)["leverage"], plain.residuals(x, y)["leverage"])


def test_dates_as_distances_get_the_mend():
    X = METERS.assign(day=pd.date_range("2020-01-01", periods=60))
    with pytest.raises((TypeError, ValueError), match="Convert dates"):
        Regressor("a + b*x", correlation=AR1("day")).fit(X, SDS)


def test_an_extreme_quantile_is_remarked_on():
    y = np.random.default_rng(0).normal(size=60)
    messages = [
        Regressor("a + b*x", loss="quantile", quantile=q).fit(METERS, y).message_
        for q in (0.99, 0.9)
    ]
    assert "Only 0.6 readings are expected beyond" in messages[0]
    assert "expected beyond" not in messages[1]


def test_tied_residuals_do_not_make_a_median_certain():
    y = np.random.default_rng(0).poisson(0.2, 200)
    fit = Regressor("a + 0*x", loss="quantile").fit(np.arange(200.0), y)
    assert fit.stderr_[0] > 1e-3


TIMES = np.tile(np.linspace(0.5, 6, 8), 6)
CURVE = 20 * np.exp(-0.3 * TIMES)


@pytest.mark.parametrize("seed", [2, 6, 7, 18])
@pytest.mark.parametrize("noise", ["relative", "power", "combined"])
def test_a_weak_prior_changes_little_under_learnt_noise(noise, seed):
    y = CURVE * (1 + 0.03 * np.random.default_rng(seed).normal(size=48))
    plain, held = (
        Regressor("a*exp(-k*x)", noise=noise, priors=priors).fit(TIMES, y)
        for priors in (None, {"k": (0.3, 0.1)})
    )
    assert (np.abs(held.params_ - plain.params_) < 0.02 * plain.stderr_).all()


def test_independent_series_give_degrees_of_freedom():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": np.tile(np.arange(6.0), 20), "series": np.arange(20).repeat(6)})
    y = rng.normal(X["x"] + rng.normal(size=20).repeat(6), 0.1)
    fit = Regressor("a + b*x", correlation=AR1(within="series")).fit(X, y)
    assert_allclose((fit.conf_int()["upper"] - fit.params_) / fit.stderr_, stats.t(19).ppf(0.975))


def test_a_column_that_the_model_reads_as_labels_can_name_the_variances():
    is_fine = METERS["meter"] == "fine"
    y = np.random.default_rng(0).normal(METERS["x"] + 5 * is_fine, SDS)
    cases = models.Cases({"fine": "a + b*x", "rough": "c + b*x"}, output="meter")
    for model in (cases, models.Additive()):
        fit = Regressor(model, noise_by="meter").fit(METERS, y)
        copied = Regressor(model, noise_by="copy").fit(METERS.assign(copy=1 * ~is_fine), y)
        assert_allclose(fit.predict(METERS), copied.predict(METERS.assign(copy=0)))
        assert_allclose(fit.predict(METERS), METERS["x"] + 5 * is_fine, atol=0.5)


def test_advice_names_only_what_the_fit_would_take():
    x = np.linspace(0, 10, 200)
    y = np.random.default_rng(0).normal(x + np.sin(x), 0.2)
    for given, is_allowed in (({}, True), ({"censored": -1 * (x < 1)}, False)):
        fit = Regressor("a + b*x").fit(x, y, **given)
        advice = fit.check_residuals(x, y, **given).loc["serial_correlation", "advice"]
        assert ("AR1" in advice) == ("AR1" in str(fit.summary())) == is_allowed
