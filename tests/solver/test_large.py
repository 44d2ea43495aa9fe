"""Thousands of variables, with sparse derivatives."""

import tracemalloc

import numpy as np
import pytest
from common import Regressor, noisy
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, isotonic_regression, nnls
from scipy.sparse.linalg import lsqr

from sklearn_mcwal import solve


def on_circles(n):
    def jac(x):
        return sparse.csr_array((2 * x, np.arange(n), np.arange(0, n + 1, 2)))

    return NonlinearConstraint(lambda x: x[::2] ** 2 + x[1::2] ** 2, 1, 1, jac=jac)


@pytest.mark.parametrize("hessian", ["lm", "gn", "qn", "adaptive"])
def test_a_chained_problem_ends_at_a_kkt_point_with_nothing_made_dense(hessian):
    n = 4000
    near = np.random.default_rng(0).uniform(0.7, 1.2, n)

    def fun(x):
        return np.r_[(x[:-1] ** 2 - x[1:]) / 4, x - near]

    def jac(x):
        band = sparse.diags_array([x[:-1] / 2, -0.25], offsets=[0, 1], shape=(n - 1, n))
        return sparse.vstack([band, sparse.eye_array(n)])

    upper = np.where(np.arange(n) % 10 == 0, 0.65, 2)
    circles, total = on_circles(n), LinearConstraint(np.ones(n), 0.7 * n, 0.7 * n)
    tracemalloc.start()
    result = solve(
        fun, np.resize([0.8, 0.5], n), jac=jac, constraints=[circles, total],
        bounds=Bounds(0, upper), hessian=hessian,
    )  # fmt: skip
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    x, gradient = result.x, jac(result.x).T @ result.fun
    assert result.success
    assert peak < n * n * 8 / 5
    assert_allclose([*circles.fun(x), x.mean() / 0.7], 1, atol=1e-8)
    forces = circles.jac(x).T @ result.multipliers[:-1] + result.multipliers[-1]
    assert_allclose(
        forces + result.bound_multipliers, -gradient, atol=1e-3 * np.abs(gradient).max()
    )
    assert (result.bound_multipliers[(x > 0) & (x < upper)] == 0).all()
    assert (result.bound_multipliers[x == upper] >= 0).sum() > 100


@pytest.mark.parametrize("exact", [True, False])
def test_nearest_points_on_circles(exact):
    n = 2000 if exact else 600
    points, circles = np.random.default_rng(0).normal(size=n), on_circles(n)
    result = solve(
        lambda x: x - points, np.ones(n), jac=(lambda x: sparse.eye_array(n)) if exact else None,
        constraints=circles if exact else lambda x: circles.fun(x) - 1,
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x, points / np.sqrt(circles.fun(points)).repeat(2), atol=1e-4)


def test_nearest_point_on_a_sphere_in_the_positive_orthant():
    point = np.random.default_rng(0).normal(size=3000)
    sphere = NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: 2 * x)
    result = solve(
        lambda x: x - point, np.ones(3000), jac=lambda x: sparse.eye_array(3000),
        constraints=sphere, bounds=(0, np.inf),
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x, point.clip(0) / np.linalg.norm(point.clip(0)), atol=1e-7)


def test_thousands_of_linear_inequalities():
    n = 1500
    y = noisy(np.linspace(0, 1, n), 0.3)
    rising = LinearConstraint(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n), 0)
    result = solve(lambda x: x - y, y, jac=lambda x: sparse.eye_array(n), constraints=rising)
    assert result.success
    assert_allclose(
        result.x,
        isotonic_regression(y).x,
        atol=2e-7,  # the default tol
    )


def test_a_parameter_that_all_rows_share():
    n, t = 1000, np.array([0.0, 1, 2])
    truth = np.random.default_rng(0).uniform(1, 2, n)

    def curves(x):
        return np.outer(x[:-1], np.exp(-x[-1] * t)).ravel()

    def jac(x):
        own = sparse.kron(sparse.eye_array(n), np.exp(-x[-1] * t)[:, None])
        return sparse.hstack([own, (-np.tile(t, n) * curves(x))[:, None]])

    result = solve(lambda x: curves(x) - curves(np.r_[truth, 0.7]), np.ones(n + 1), jac=jac)
    assert_allclose(result.x, np.r_[truth, 0.7])


def test_sparse_features():
    X = sparse.random_array((8000, 2000), density=0.003, rng=0, format="csr")
    y = noisy(X @ np.ones(2000), 0.1)
    fit = Regressor().fit(X, y)
    truth = lsqr(sparse.hstack([X, np.ones((8000, 1))]), y, atol=1e-14, btol=1e-14)[0]
    assert_allclose(fit.params_, truth, atol=1e-5)
    assert_allclose(fit.predict(X), X @ truth[:-1] + truth[-1], atol=1e-5)
    assert fit.dof_ == 5999
    with pytest.raises(AttributeError, match="not computed for more than 500"):
        _ = fit.stderr_
    assert "not computed" in str(fit.summary())


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_many_non_negative_coefficients(form):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(1500, 600)) * (rng.random((1500, 600)) < 0.1)
    y = noisy(X @ rng.normal(size=600), 0.1)
    fit = Regressor(bounds=(0, np.inf)).fit(form(X), y)
    assert_allclose(fit.params_, nnls(np.c_[X, np.ones(1500)], y)[0], atol=1e-6)
