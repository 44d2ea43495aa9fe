"""Published problems with large residuals, singular solutions, narrow valleys or poor scales."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sklearn_mcwal import solve


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def banded_quartic(x):
    squares = np.convolve(x[:-1] ** 2, [4, 3, 2, 1], "valid") + 5 * x[-1] ** 2
    return np.r_[3 - 4 * x[:-4], squares]


def dennis_schnabel_d(x):
    a, b, c = x
    return [a * a + b**3 - c**4, 2 * a * b * c, 2 * a * b - 3 * b * c + a * c]


def powell_singular_pair(x):
    return [x[0] ** 2, 10 * x[0] / (x[0] + 0.1) + 2 * x[1] ** 2]


def osborne(x):
    t = 10.0 * np.arange(33)
    y = [844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580]
    y += [558, 538, 522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406]
    return x[0] + x[1] * np.exp(-x[3] * t) + x[2] * np.exp(-x[4] * t) - np.divide(y, 1000)


# From Moré, Garbow and Hillstrom, CUTEst and NIST: residuals, start, least Σr², most iterations.
UNCONSTRAINED = {
    "Brown and Dennis": (brown_dennis, [25, 5, -5, -1], 85822.2016, 30),
    "BDQRTIC": (banded_quartic, np.ones(10), 18.2811618, 60),
    "DENSCHND": (dennis_schnabel_d, [10, 10, 10], 0, 200),
    "POWELLSQ": (powell_singular_pair, [3, 1], 0, 300),
    "Osborne 1": (osborne, [50, 150, -100, 1, 2], 5.4648946975e-05, 1000),
}


@pytest.mark.parametrize("name", UNCONSTRAINED)
def test_the_default_hessian_reaches_the_published_minimum(name):
    fun, start, least, most = UNCONSTRAINED[name]
    result = solve(fun, start)
    assert result.success
    assert 2 * result.cost == pytest.approx(least, rel=1e-7, abs=1e-25)
    assert result.nit <= most


@pytest.mark.parametrize("name", ["POWELLSQ", "Osborne 1"])
def test_the_last_digits_of_the_start_do_not_decide_a_narrow_valley(name):
    fun, start, least, _ = UNCONSTRAINED[name]
    for change in np.random.default_rng(0).normal(0, 1e-13, (10, len(start))):
        result = solve(fun, start * (1 + change), max_iter=300)
        assert result.success
        assert 2 * result.cost == pytest.approx(least, rel=1e-7, abs=1e-25)


def test_a_constraint_that_bends_sharply_is_not_called_infeasible():
    # ALJAZZAF. The constraint needs x₀ >= 1, with equality where the others are at their centres.
    weights, bends = np.linspace(100, 1, 10), np.linspace(1, 1e4, 10)
    targets, centers = np.r_[0.5, -1, np.ones(8)], np.r_[0, 0, np.ones(8)]
    result = solve(
        lambda x: np.sqrt(2 * weights) * (x - targets), np.zeros(10), bounds=(0, np.inf),
        constraints=lambda x: 1 - x[0] + bends[1:] @ (x - centers)[1:] ** 2,
    )  # fmt: skip
    assert result.success
    assert result.cost == pytest.approx(weights[0] / 4 + weights[1])


def test_a_cusp_with_no_multipliers_is_reached():
    # Hock and Schittkowski's problem 13. A violation of 1e-9 lets x₀ pass 1 by its cube root.
    cusp = NonlinearConstraint(lambda x: (1 - x[0]) ** 3 - x[1], 0, np.inf)
    result = solve(lambda x: x - [2, 0], [-2, -2], bounds=(0, np.inf), constraints=cusp)
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_orthogonal_regression_in_any_units(seed):
    # The circle's centre and radius are only in the constraints, and the points start on the data.
    rng, angles = np.random.default_rng(seed), np.arange(8) * np.pi / 4
    radii = 3 + 0.2 * (-1) ** np.arange(8)
    points = np.r_[radii * np.cos(angles), radii * np.sin(angles)]  # some are 1e-16
    units, unit = 10.0 ** rng.integers(-9, 10, 19), 10.0 ** rng.integers(-9, 10)

    def on_circle(v):
        (u, w, radius), (x, y) = v[:3] / units[:3], (v[3:] / units[3:]).reshape(2, 8)
        return (x - u) ** 2 + (y - w) ** 2 - radius**2

    start = np.r_[1, 0, 1, points] * units
    result = solve(lambda v: unit * (v[3:] / units[3:] - points), start, constraints=on_circle)
    assert result.success
    assert_allclose(np.abs(result.x[:3] / units[:3]), [0, 0, 3], atol=1e-5)
    assert result.nit < 40


def test_many_sparse_constraints_converge_quickly():
    # Points are drawn together, but each must stay in its disc. The discs lie on a ring.
    n = 42
    angles = 2 * np.pi * np.arange(n) / n
    centers = 8 * np.array([np.cos(angles), np.sin(angles)])
    discs = NonlinearConstraint(lambda v: ((v.reshape(2, n) - centers) ** 2).sum(axis=0), 0, 0.09)

    def spread(v):
        return (v.reshape(2, n) - v.reshape(2, n).mean(axis=1, keepdims=True)).ravel()

    result = solve(spread, np.sin(np.arange(2 * n)), constraints=discs)
    assert_allclose(result.x, centers.ravel() * 7.7 / 8, atol=1e-5)
    assert result.nit < 40


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_of_states_from_a_fixed_zero_in_any_units(seed):
    # States follow yₖ₊₁ = yₖ + uₖ from y₀ = 0, and the cost is Σ (y − 1)² + u².
    n, units = 6, 10.0 ** np.random.default_rng(seed).integers(-9, 10, 13)
    chain = np.c_[np.diff(np.eye(n + 1), axis=0), -np.eye(n)]
    fixed = np.arange(2 * n + 1) == 0
    result = solve(
        lambda v: v / units - (np.arange(2 * n + 1) <= n), np.zeros(2 * n + 1),
        constraints=LinearConstraint(chain / units, 0, 0),
        bounds=(np.where(fixed, 0, -np.inf), np.where(fixed, 0, np.inf)),
    )  # fmt: skip
    sums = np.tril(np.ones((n, n)))
    controls = np.linalg.solve(sums.T @ sums + np.eye(n), sums.sum(axis=0))
    assert result.success
    assert_allclose((result.x / units)[n + 1 :], controls, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_control_that_has_no_slope_at_zero_in_any_units(unit):
    # Its extent must come from the bend in its constraint, as the cost gives it none.
    result = solve(
        lambda v: [v[1] - 0.5, np.sin(0.5 * (v[0] / unit) ** 2) / 100], [0, 0],
        constraints=lambda v: np.sin(v[0] / unit) - v[1],
    )  # fmt: skip
    assert result.success
    assert result.x[0] / unit == pytest.approx(np.pi / 6, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_violated_constraint_with_no_slope_at_an_exact_fit_in_any_units(unit):
    result = solve(lambda v: v / unit, [0.0], constraints=lambda v: np.cos(v / unit) - 0.5)
    assert result.success
    assert abs(result.x[0]) / unit == pytest.approx(np.pi / 3)
