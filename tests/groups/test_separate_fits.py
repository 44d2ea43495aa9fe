"""Each group gets what a loop would give it."""

import numpy as np
import pandas as pd
import pytest
from common import Regressor
from group_cases import START, TEXT, decay, loop, wells
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import Increasing, PassesThrough, models


def as_vector(X, theta):
    return decay(X[:, 0], *theta)


def with_a_branch(x, a, k, c):
    return decay(x, a, k, c) if k > 0 else a + c + 0 * x


def centred(x, a, k, c):
    return decay(x - x.mean(), a, k, c)


def check_against(fit, fits):
    table, names = fit.group_table(), fits[0].param_names_
    assert list(table["status"]) == [each.status_ for each in fits]
    good = (table["status"] == "converged").to_numpy()
    errors = np.array([each.stderr_ for each in fits])[good]
    assert_allclose(table[[f"{name}_stderr" for name in names]][good], errors, rtol=2e-4)
    gaps = table[names].to_numpy()[good] - np.array([each.params_ for each in fits])[good]
    assert (np.abs(gaps) <= 1e-4 * errors + 1e-9 * np.abs(table[names][good])).all(axis=None)
    assert_allclose(table["cost"][good], np.array([each.cost_ for each in fits])[good], rtol=1e-6)


CASES = {
    "function": (decay, {"p0": START}),
    "no start": (decay, {}),
    "part of a start": (TEXT, {"p0": {"k": 1}}),
    "vector": (as_vector, {"p0": START}),
    "branch": (with_a_branch, {"p0": START}),
    "mean of x": (centred, {"p0": START}),
    "curve": (models.ExponentialDecay() + models.Polynomial(0), {}),
    "linear": (models.Polynomial(2), {}),
    "equality": (decay, {"p0": START, "constraints": "a/k == 4", "bounds": {"c": (0, None)}}),
    "inequalities": (TEXT, {"p0": START, "constraints": ["a*k <= 3.5", "a + c >= 3"]}),
    "matrix": (decay, {"p0": START, "constraints": LinearConstraint([[1, -4, 0]], 0, 0)}),
    "callable": (decay, {"p0": START, "constraints": lambda t: t[0] / t[1] - 4}),
    "fixed": (TEXT, {"p0": START, "fixed": {"c": 0.2}, "constraints": "a + c <= 4"}),
    "shape": (decay, {"p0": START, "constraints": PassesThrough(0, 3.5)}),
    "robust": (decay, {"p0": START, "loss": "huber", "f_scale": 0.04}),
}


@pytest.mark.parametrize("name", CASES)
def test_values_errors_and_multipliers_are_those_of_a_loop(name):
    (model, options), (X, y) = CASES[name], wells(24)
    fit, fits = Regressor(model, by="well", **options).fit(X, y), loop(X, y, model, **options)
    check_against(fit, fits)
    expected = np.array([each.multipliers_ for each in fits]).T.ravel()
    assert_allclose(fit.multipliers_, expected, rtol=1e-3, atol=1e-6)
    assert fit.dof_ == sum(each.dof_ for each in fits)
    assert fit.cost_ == pytest.approx(sum(each.cost_ for each in fits))
    rows = X["well"] == 7
    found, expected = fit.predict_interval(X), fits[7].predict_interval(X.loc[rows, ["x"]])
    assert_allclose(np.array(found)[:, rows], expected, atol=1e-5)


@pytest.mark.parametrize("p0", [START, None])
def test_hard_groups_and_other_units_spoil_no_others(p0):
    X, y = wells(20, seed=1)
    rng, well, x = np.random.default_rng(0), X["well"].to_numpy(), X["x"].to_numpy()
    y = np.where(well == 3, 1 + 0.2 * x, np.where(well == 5, decay(x, 2, 0.5, 1), y))
    y *= np.select([well == 8, well == 9], [1e-9, 1e7], 1)
    weights = rng.uniform(0.5, 2, len(y)) * (rng.random(len(y)) > 0.1)
    with pytest.warns(ConvergenceWarning, match=r"1 of 20 groups did not converge: 3 \(") as caught:
        fit = Regressor(decay, by="well", p0=p0).fit(X, y, weights)
    assert len(caught) == 1
    assert not fit.converged_
    table, fits = fit.group_table(), loop(X, y, decay, p0=p0, weights=weights)
    assert list(table["status"]) == [each.status_ for each in fits]
    expected = np.array([each.params_ for each in fits])
    assert_allclose(table[["a", "k", "c"]].drop(3), np.delete(expected, 3, 0), rtol=1e-4)


def test_with_no_start_peaks_in_other_places_are_each_found():
    rng, x = np.random.default_rng(2), np.linspace(0, 100, 120)
    centers = rng.uniform(10, 90, 16)
    Y = 5 * np.exp(-(((x[:, None] - centers) / 2) ** 2)) + rng.normal(0, 0.1, (120, 16))
    fit = Regressor("h*exp(-((x - m)/w)^2)", by_output=True).fit(x, Y)
    assert_allclose(fit.group_table()["m"], centers, atol=0.2)


def test_a_maximum_on_a_constraint_is_left_in_lockstep_too():
    x = np.linspace(-1, 1, 9)
    Y = np.outer(x, np.linspace(2, 3, 15))
    fit = Regressor("a*x + b", "a^2 + b^2 == 1", p0=[-1, 0], by_output=True).fit(x, Y)
    assert_allclose(fit.group_table()["a"], 1, atol=1e-6)


def test_each_group_costs_only_the_call_that_checks_it():
    X, y = wells(400, sizes=(20, 30))
    assert Regressor(decay, by="well", p0=START).fit(X, y).n_fev_ < 400 + 100


def test_a_group_with_no_weight_fails_alone():
    X, y = wells(4)
    with pytest.warns(ConvergenceWarning, match=r"2 \(failed\).*No row has any weight"):
        fit = Regressor(decay, by="well", p0=START).fit(X, y, 1.0 * (X["well"] != 2))
    table = fit.group_table()
    assert list(table["status"]) == ["converged", "converged", "failed", "converged"]
    assert table.loc[2, ["a", "k_stderr", "cost"]].isna().all()
    assert_array_equal(np.isnan(fit.predict(X, return_std=True)), [X["well"] == 2] * 2)
    assert "failed" in str(fit.summary())


def test_a_group_where_the_model_is_undefined_fails_alone():
    X, y = wells(14)
    X.loc[X["well"] == 1, "x"] *= -1
    with pytest.warns(ConvergenceWarning, match=r"1 of 14 .* 1 \(failed\)"):
        fit = Regressor("a + b*log(x)", by="well").fit(X, y)
    assert np.isfinite(fit.stderr_).sum() == 26


def test_columns_of_y_are_the_same_as_a_long_table():
    rng, x = np.random.default_rng(0), np.linspace(0, 5, 12)
    Y = pd.DataFrame(
        decay(x[:, None], 3, rng.uniform(0.5, 1, 13), 0) + rng.normal(0, 0.03, (12, 13))
    )
    Y.columns, sigma = [f"w{j:02}" for j in range(13)], rng.uniform(0.02, 0.04, Y.shape)
    options = {"p0": START, "absolute_sigma": True}
    wide = Regressor(decay, by_output=True, **options).fit(x, Y, sigma=sigma)
    melted = Y.assign(x=x).melt("x")
    long = Regressor(decay, by="variable", **options)
    long.fit(melted[["x", "variable"]], melted["value"], sigma=sigma.T.ravel())
    pd.testing.assert_frame_equal(wide.group_table(), long.group_table(), check_names=False)
    assert list(wide.groups_) == list(Y.columns)
    assert_allclose(wide.predict(x).T.ravel(), long.predict(melted))


def test_a_shape_holds_on_each_curve():
    X, y = wells(3)
    fit = Regressor(models.Polynomial(3), Increasing(), by="well").fit(X, -y)
    for well, own in X.groupby("well")["x"]:
        grid = pd.DataFrame({"x": np.linspace(own.min(), own.max(), 200), "well": well})
        assert np.diff(fit.predict(grid)).min() > -1e-9


def test_profiles_and_derived_quantities_are_those_of_a_loop():
    X, y = wells(3)
    fit, fits = Regressor(TEXT, by="well", p0=START).fit(X, y), loop(X, y, TEXT, p0=START)
    rows = X["well"] == 1
    own = ["a[1]", "k[1]", "c[1]"]
    expected = fits[1].profile_conf_int(X.loc[rows, ["x"]], y[rows])
    assert_allclose(fit.profile_conf_int(X, y).loc[own], expected, rtol=1e-5)
    assert_allclose(fit.conf_int().loc[own], fits[1].conf_int(), rtol=1e-5)
    assert_allclose(np.transpose(fit.derived("a/k")), [each.derived("a/k") for each in fits])
    difference = fit.derived("k[0] - k[2]")
    assert difference[1] == pytest.approx(np.hypot(fits[0].stderr_[1], fits[2].stderr_[1]))
    assert_allclose(fit.derived(lambda theta: theta[3] - theta[5]), difference)
    assert_allclose(fit.covariance_[1::3, 1::3], fits[1].covariance_)


def test_workers_a_bar_and_a_warm_start_change_nothing(capsys):
    X, y = wells(14)
    options = {"by": "well", "p0": START, "loss": "soft_l1"}
    fit = Regressor(decay, **options).fit(X, y)
    other = Regressor(decay, n_jobs=2, verbose=1, warm_start=True, **options).fit(X, y)
    assert "14/14" in capsys.readouterr().err
    assert_allclose(other.params_, fit.params_)
    assert other.set_params(n_jobs=None).fit(X, y).n_iter_ < fit.n_iter_


@pytest.mark.parametrize("model", [models.Polynomial(4), models.Spline(3)])
def test_each_group_has_its_own_centre_and_knots(model):
    X, y = wells(13, sizes=(15, 20))
    X["x"] += 1e4 * (X["well"] == 2)
    fit, fits = Regressor(model, by="well").fit(X, y), loop(X, y, model)
    check_against(fit, fits)
    for well in (1, 2):
        rows = X["well"] == well
        expected = fits[well].predict(X.loc[rows, ["x"]], return_std=True)
        assert_allclose(np.array(fit.predict(X, return_std=True))[:, rows], expected, rtol=1e-6)
