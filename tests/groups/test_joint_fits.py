"""One fit of all groups, against the same problem written out densely."""

import numpy as np
import pandas as pd
import pytest
from common import Regressor
from group_cases import START, TEXT, decay, shared_rate_jacobian, wells
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from sklearn_mcwal import Decreasing, PassesThrough, models


def no_rows(theta, n):
    return np.zeros((1, len(theta)))


def ratios(theta, n):
    return np.c_[np.eye(n) / theta[n], -theta[:n] / theta[n] ** 2, np.zeros((n, n))]


def intercepts(theta, n):
    return np.c_[np.eye(n), np.zeros(n), np.eye(n)]


def total(theta, n):
    return np.r_[np.zeros(n + 1), np.ones(n)][None]


def mixed(theta, n):
    return np.r_[intercepts(theta, n), total(theta, n)]


# The constraints, and the gradients of their equalities.
CONSTRAINTS = {
    "none": (None, no_rows),
    "in each group": ("a/k == 4", ratios),
    "across": ("mean(c) == 0.15", total),
    "both": (["a + c == 3.3", "sum(c) == 2"], mixed),
    "all on the rate": (["a/k == 4", "sum(c) == 2"], lambda *at: np.r_[ratios(*at), total(*at)]),
    "on each curve": (PassesThrough(0, 3.3), intercepts),
}


def check_optimal(fit, X, y, gradients):
    n = len(fit.groups_)
    values, jacobian = shared_rate_jacobian(X, fit.params_)
    free = null_space(gradients(fit.params_, n))
    reduced, dof = jacobian @ free, len(y) - free.shape[1]
    covariance = free @ np.linalg.inv(reduced.T @ reduced) @ free.T * (2 * fit.cost_ / dof)
    errors = np.sqrt(np.diag(covariance))
    assert fit.dof_ == dof
    assert fit.constraint_violation_ < 1e-8
    assert (np.abs(free @ np.linalg.lstsq(reduced, y - values)[0]) < 1e-3 * errors).all()
    assert_allclose(fit.stderr_, errors, rtol=1e-4)
    curve, spread = fit.predict(X, return_std=True)
    assert_allclose(curve, values)
    expected = np.sqrt(np.vecdot(jacobian @ covariance, jacobian))
    assert_allclose(spread, expected, rtol=1e-4, atol=1e-8)  # where it is pinned, differences show
    assert fit.group_table()["cost"].sum() == pytest.approx(fit.cost_)


@pytest.mark.parametrize("n_groups", [4, 30, 260])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_shared_rate_under_constraints(name, n_groups):
    (constraints, gradients), (X, y) = CONSTRAINTS[name], wells(n_groups, rate=0.8, sizes=(6, 10))
    fit = Regressor(decay, constraints, p0=START, by="well", shared=["k"]).fit(X, y)
    check_optimal(fit, X, y, gradients)


@pytest.mark.parametrize("n_groups", [3, 25])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (decay, {"by": "well", "shared": "k"}),
        (lambda x, a, k, c: decay(x, a, max(k, 0), c), {"by": 1, "shared": ["k"]}),
        ("a[well]*exp(-k*x) + c[well]", {}),
        (TEXT, {"by": "well", "shared": ["k"], "hessian": "adaptive"}),
    ],
)
def test_every_form_of_model_with_no_start(model, options, n_groups):
    X, y = wells(n_groups, rate=0.8)
    check_optimal(Regressor(model, **options).fit(X, y), X, y, no_rows)


def test_the_fast_path_and_the_full_solver_agree_on_active_limits():
    X, y = wells(20, rate=0.8)
    options = {"p0": START, "by": "well", "shared": ["k"], "bounds": {"c": (0.1, None)}}
    fast, full = (
        Regressor(TEXT, "a*k <= 2.6", hessian=hessian, **options).fit(X, y)
        for hessian in ("lm", "gn")
    )
    assert 0 < fast.active_constraints_.sum() < 20
    assert fast.constraint_names_ == full.constraint_names_
    for name in ("params_", "stderr_", "multipliers_", "bound_multipliers_", "covariance_"):
        assert_allclose(getattr(fast, name), getattr(full, name), rtol=1e-4, atol=1e-7)


def test_rows_on_shared_parameters_alone_are_single():
    X, y = wells(14, rate=0.8)
    constraints = ["k <= 0.7", "a/k <= 9", lambda t: t[1] ** 2 - 0.49, "c[3] >= c[4]"]
    fit = Regressor(TEXT, constraints, by="well", shared=["k"], p0=START).fit(X, y)
    middle = [f"a/k <= 9 [{well}]" for well in range(14)]
    assert fit.constraint_names_ == ["k <= 0.7", *middle, "constraints[2]", "c[3] >= c[4]"]
    assert fit.named_params_["k"] == pytest.approx(0.7)


@pytest.mark.parametrize("n_subjects", [6, 520])
def test_crossed_effects_are_identified_only_by_a_constraint(n_subjects):
    subject, day = (each.ravel() for each in np.indices((n_subjects, 3)))
    y = np.sin(subject) + day + np.random.default_rng(0).normal(0, 0.1, len(day))
    X, table = pd.DataFrame({"subject": subject, "day": day})[:-1], y.reshape(-1, 3)
    loose = Regressor("s[subject] + d[day]").fit(X, y[:-1])
    assert np.isinf(loose.stderr_).all()
    fit = Regressor("s[subject] + d[day]", "sum(d) == 0").fit(X, y[:-1])
    design = np.c_[np.eye(n_subjects)[subject], np.eye(3)[day] @ [[1, 0], [0, 1], [-1, -1]]]
    theta, squares = np.linalg.lstsq(design[:-1], table.ravel()[:-1])[:2]
    variances = np.diag(np.linalg.inv(design[:-1].T @ design[:-1])) * squares / fit.dof_
    assert_allclose(fit.params_[:-1], theta, atol=1e-6)
    assert_allclose(fit.stderr_[:-1], np.sqrt(variances), rtol=1e-5)
    unseen = pd.DataFrame({"subject": [n_subjects - 1], "day": [2]})
    assert fit.predict(unseen) == pytest.approx(design[-1] @ theta)
    assert loose.derived("d[1] - d[0]")[0] == pytest.approx(theta[-1] - theta[-2], abs=1e-5)


def test_shapes_and_a_robust_loss_with_a_shared_parameter():
    X, y = wells(4, rate=0.8)
    y[0] += 50
    model, options = models.Polynomial(3), {"by": "well", "shared": ["c0"], "f_scale": 0.1}
    fit = Regressor(model, Decreasing(over=(0, 8)), loss="huber", **options).fit(X, y)
    assert fit.constraint_names_[1].endswith(" [1]")
    for well in range(4):
        curve = fit.predict(pd.DataFrame({"x": np.linspace(0, 8, 300), "well": well}))
        assert np.diff(curve).max() < 1e-8
    assert np.median(np.abs(fit.predict(X) - y)) < 0.2


def test_the_profile_of_a_linear_model_is_its_interval():
    X, y = wells(3)
    fit = Regressor("a[well] + b*x").fit(X, y)
    assert_allclose(fit.profile_conf_int(X, y), fit.conf_int(), rtol=1e-5)


def test_a_search_chooses_what_to_share():
    X, y = wells(8, rate=0.8, sizes=(10, 14))
    folds = list(StratifiedKFold(3).split(X, X["well"]))
    grid = {"shared": [None, ["k"], ["a", "k", "c"]]}
    search = GridSearchCV(Regressor(decay, p0=START, by="well"), grid, cv=folds).fit(X, y)
    assert search.best_params_ == {"shared": ["k"]}


def test_a_model_with_two_outputs():
    X, y = wells(3, rate=0.8)

    def both(x, a, k, c):
        return np.c_[decay(x, a, k, c), decay(x, a, k, c)]

    one, two = (
        Regressor(model, p0=START, by="well", shared=["k"]).fit(X, target)
        for model, target in ((decay, y), (both, np.c_[y, y]))
    )
    assert_allclose(two.params_, one.params_, rtol=1e-5)
    assert two.predict_interval(X)[0].shape == (len(y), 2)


def test_a_group_with_no_weight_gets_no_made_up_values():
    X, y = wells(3, rate=0.8)
    kept, fit = (X["well"] != 1).to_numpy(), Regressor(TEXT, p0=START, by="well", shared=["k"])
    expected = fit.fit(X[kept], y[kept]).profile_conf_int(X[kept], y[kept])
    with pytest.warns(ConvergenceWarning, match="1 of 3 groups failed"):
        fit.fit(X, y, 1.0 * kept)
    assert list(fit.group_table()["status"]) == ["converged", "failed", "converged"]
    assert (np.isnan(fit.predict(X)) == ~kept).all()
    assert np.isnan(fit.stderr_).sum() == 2
    assert fit.dof_ == kept.sum() - 5
    found = fit.profile_conf_int(X, y, sample_weight=1.0 * kept)
    assert_allclose(found.dropna(), expected, rtol=1e-4)
