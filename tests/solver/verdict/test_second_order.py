"""Stationary points that are no minimum must be left, and true minima must be kept."""

import numpy as np
import pytest
from common import Regressor, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from sklearn_mcwal import solve


def double_well(v):
    """The cost is greatest at 0, and least where every v² = 3/2, at 7/8 for each variable."""
    return np.r_[v, v**2 - 2]


@pytest.mark.parametrize("n", [1, 2, 5, 60])
@pytest.mark.parametrize("bounds", [None, (0, np.inf), (-np.inf, 0)])
def test_a_maximum_is_left_even_from_a_bound_with_no_multiplier(n, bounds):
    result = solve(double_well, np.zeros(n), bounds=bounds)
    assert result.success
    assert result.cost == pytest.approx(0.875 * n)


@pytest.mark.parametrize("n", [8, 60, 600])
def test_one_downward_direction_among_many_is_found(n):
    wells = np.arange(n) == n // 2

    def jac(v):
        return sparse.vstack([sparse.eye_array(n), sparse.diags_array(2 * v * wells)])

    result = solve(lambda v: np.r_[v - ~wells, (v**2 - 2) * wells], np.zeros(n), jac=jac)
    assert result.success
    assert result.cost == pytest.approx(0.875)


def test_a_saddle_that_no_single_variable_shows():
    result = solve(lambda v: [v[0], v[1], 2 * v[0] * v[1] - 2], [0, 0])
    assert_allclose(np.abs(result.x), np.sqrt(0.75), rtol=1e-6)


@pytest.mark.parametrize(("sign", "least"), [(1, 0.875), (-1, 2.0)])
def test_a_corner_is_left_only_if_the_way_down_is_feasible(sign, least):
    result = solve(lambda v: [v[0], v[1], 2 * sign * v[0] * v[1] - 2], [0, 0], bounds=(0, np.inf))
    assert result.success
    assert result.cost == pytest.approx(least)


def test_an_inequality_with_no_multiplier_may_be_left():
    limit = NonlinearConstraint(lambda v: np.sinh(v[0]), -np.inf, 0)
    assert_allclose(solve(double_well, [0], constraints=limit).x, -np.sqrt(1.5), rtol=1e-6)


def line(x, a, b):
    return a * x + b


@pytest.mark.parametrize("model", [line, "a*x + b"])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_the_furthest_point_of_a_circle_is_left_for_the_nearest(model, unit):
    x = np.linspace(-1, 1, 21)
    fit = Regressor(model, f"a^2 + b^2 == {unit**2}", p0=[-unit, 0], n_starts=1)
    assert_allclose(fit.fit(x, 2 * unit * x).params_ / unit, [1, 0], atol=1e-6)


def test_the_vertex_of_a_hyperbola_is_left_once_the_target_is_beyond_its_focus():
    # On ab = 1, with s = a + b, the squared distance to (3, 3) is s² − 6s + 16.
    result = solve(lambda v: v - 3, [3, 3], constraints=lambda v: v[0] * v[1] - 1)
    assert result.success
    assert (result.x.sum(), 2 * result.cost) == pytest.approx((3, 7))


def test_a_way_down_is_not_hidden_by_running_out_of_iterations():
    assert solve(double_well, np.zeros(3), max_iter=1).status == "max_iter"


def test_a_small_residual_costs_one_probe_for_each_direction_and_one_more():
    design = np.random.default_rng(0).normal(size=(30, 8))
    y = design.sum(axis=1) + np.sin(np.arange(30)) / 100
    start = np.linalg.lstsq(design, y)[0]
    result = solve(lambda v: design @ v - y, start, jac=lambda v: design)
    assert result.success
    assert result.nfev <= 2 + 1 + 9  # the start and the end, the check of jac, and the probes


@settings(max_examples=60)
@given(seeds)
def test_nothing_feasible_nearby_beats_a_result_from_a_symmetric_start(seed):
    rng = np.random.default_rng(seed)
    n, kind = rng.integers(2, 6), rng.choice(["free", "bounds", "sphere", "ball"])
    # The residuals' norm is even in all variables but the first, which start on that symmetry.
    forms, levels = rng.normal(size=(3, n - 1, n - 1)), 2 * rng.normal(size=3)
    slopes, pull = rng.normal(size=3), 3 * rng.normal()

    def residuals(v):
        return np.r_[v[0] - pull, v[1:], forms @ v[1:] @ v[1:] + slopes * v[0] - levels]

    arguments, feasible = {
        "free": ({}, lambda v: v),
        "bounds": ({"bounds": (0, np.inf)}, np.abs),
        "sphere": ({"constraints": lambda v: v @ v - 1}, lambda v: v / np.linalg.norm(v)),
        "ball": (
            {"constraints": NonlinearConstraint(lambda v: v @ v, 0, 1)},
            lambda v: v / max(np.linalg.norm(v), 1),
        ),
    }[kind]
    result = solve(residuals, np.eye(n)[0], **arguments)
    assert result.success
    nearby = [feasible(result.x + 1e-3 * move) for move in rng.normal(size=(200, n))]
    assert min(residuals(v) @ residuals(v) / 2 for v in nearby) >= result.cost * (1 - 1e-8)
