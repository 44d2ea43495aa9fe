"""Seeded properties: the answer satisfies the KKT conditions, however the problem is stated."""

import numpy as np
from common import Regressor, cone_distance, outward_normals, seeds, two_decays
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sklearn_mcwal import solve


@given(seeds)
def test_convex_problems_end_at_kkt_points(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    design, inside = rng.normal(size=(n + 3, n)), rng.normal(size=n)
    y, rows = 5 * rng.normal(size=n + 3), rng.normal(size=(rng.integers(1, n + 2), n))
    row_lower = rows @ inside - rng.uniform(0.1, 1, len(rows))
    row_upper = np.full(len(rows), np.inf)
    row_lower[0] = row_upper[0] = rows[0] @ inside
    lower, upper = inside - rng.uniform(0.1, 2, n), inside + rng.uniform(0.1, 2, n)
    center = inside + rng.normal(0, 0.2, n)
    squared_radius = np.sum((inside - center) ** 2) + rng.uniform(0.1, 1)
    ball = NonlinearConstraint(lambda x: np.sum((x - center) ** 2), -np.inf, squared_radius)
    result = solve(
        lambda x: design @ x - y,
        3 * rng.normal(size=n),
        constraints=[LinearConstraint(rows, row_lower, row_upper), ball],
        bounds=Bounds(lower, upper),
    )
    x = result.x
    assert result.success
    assert ball.fun(x) <= squared_radius + 1e-7
    assert (rows @ x >= row_lower - 1e-12).all()
    gradient = design.T @ (design @ x - y)
    normals = outward_normals(x, rows, row_lower, row_upper) + outward_normals(
        x, np.eye(n), lower, upper
    )
    normals += [x - center] * bool(ball.fun(x) > squared_radius - 1e-7)
    allowed = 1e-5 * np.linalg.norm(design) * np.linalg.norm(result.fun)
    assert cone_distance(-gradient, normals) < allowed
    gradients = np.vstack([rows, 2 * (x - center)])
    assert_allclose(
        result.multipliers @ gradients + result.bound_multipliers, -gradient, atol=allowed
    )


def fit_decays(units=(1, 1, 1, 1), y_unit=1, row_units=(1, 1), rows=slice(None), order=(0, 1)):
    t, y = two_decays()
    units = np.array(units, dtype=float)

    def model(t, theta):
        a, k1, b, k2 = theta / units
        return y_unit * (a * np.exp(-k1 * t) + b * np.exp(-k2 * t))

    def area(theta):
        a, k1, b, k2 = theta / units
        return row_units[1] * (a / k1 + b / k2 - 6)

    total = 3.1 * row_units[0]
    both = [LinearConstraint(row_units[0] * np.array([1, 0, 1, 0]) / units, total, total), area]
    fit = Regressor(
        model, [both[i] for i in order], Bounds(1e-3 * units), p0=[1, 1, 1, 0.1] * units
    )
    return fit.fit(t[rows], y_unit * y[rows])


@given(seeds)
def test_units_change_nothing(seed):
    factors = 10 ** np.random.default_rng(seed).uniform(-12, 12, 7)
    units, y_unit, row_units = factors[:4], factors[4], factors[5:]
    plain, fit = fit_decays(), fit_decays(units, y_unit, row_units)
    assert_allclose(fit.params_ / units, plain.params_, rtol=1e-6)
    assert_allclose(fit.stderr_ / units, plain.stderr_, rtol=1e-4)
    assert_allclose(fit.multipliers_ * row_units / y_unit**2, plain.multipliers_, rtol=1e-4)


@given(seeds)
def test_order_and_repeats_change_nothing(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation([0, 1, *rng.integers(0, 2, rng.integers(3))])
    plain, fit = fit_decays(), fit_decays(rows=rng.permutation(40), order=order)
    assert_allclose(fit.params_, plain.params_, rtol=1e-6)
    assert_allclose(np.bincount(order, fit.multipliers_), plain.multipliers_, rtol=1e-4)
    assert fit.dof_ == plain.dof_ == 38
