"""The far probes of a variable to which the cost is insensitive."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import lambertw

from sklearn_mcwal import solve


@pytest.mark.parametrize("start", [1e3, -1e6, 1e12])
def test_a_dip_many_decades_nearer_to_zero_is_found(start):
    # The residual is the same at zero as at the start, so only the scales between them show it.
    result = solve(lambda x: x**2 * np.exp(-(x**2)) - 0.2, [start])
    squared_roots = -np.array([lambertw(-0.2, branch).real for branch in (0, -1)])
    assert result.success
    assert np.abs(result.x**2 - squared_roots).min() < 1e-6


def fit_a_peak_of_known_area(height, width, unit):
    """Fit a level and a peak to its tail. The truth is 1, 2 and 3, so height times width is 6."""
    x = np.linspace(2, 10, 30)
    y = 1 + 2 * np.exp(-((x / 3) ** 2))
    return solve(
        lambda p: p[0] + p[1] / unit * np.exp(-((x / p[2]) ** 2)) - y,
        [1.0, height * unit, width],
        constraints=NonlinearConstraint(lambda p: p[1] * p[2] - 6 * unit, 0, 0),
    )


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e7])
@pytest.mark.parametrize("width", [0.1, 0.01])
def test_a_peak_too_narrow_to_reach_the_data_is_widened_along_its_constraint(width, unit):
    result = fit_a_peak_of_known_area(6 / width, width, unit)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 2 * unit, 3], rtol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e7])
@pytest.mark.parametrize(("height", "width"), [(0, 0.25), (0, 0.3), (20, 0.3), (100, 0.35)])
def test_a_height_that_hardly_matters_to_the_cost_must_still_give_the_area(height, width, unit):
    # A height of 1e13 would hardly change the fit here, but is no measure of the constraint.
    result = fit_a_peak_of_known_area(height, width, unit)
    assert not result.success or result.x[1] * result.x[2] == pytest.approx(
        6 * unit, rel=1e-6, abs=0
    )


def test_a_row_that_misses_zero_by_rounding_alone_is_met_there():
    for start in np.linspace(0.05, 1, 20):
        result = solve(
            lambda p: [p[0] - 1, p[1] - 2, p[0] * p[1] + 0.5],
            [start, 1.0],
            constraints=NonlinearConstraint(lambda p: np.sin(np.pi + p[0]), 0, 0),
        )
        assert result.success
        np.testing.assert_allclose(result.x, [0, 2], atol=1e-6)


def test_a_plateau_along_a_linear_constraint_is_not_a_minimum():
    # The exponents sum to 3, and at 135 and -132 the model is 0 for every cylinder.
    girth, height = np.linspace(8, 20, 12), 75 + 10 * np.sin(np.arange(12))
    result = solve(
        lambda p: p[0] * girth ** p[1] * height ** p[2] - 0.002 * girth**2 * height,
        [0.16, 135.0, -132.0],
        constraints=LinearConstraint([0, 1, 1], 3, 3),
    )
    assert not result.success or result.x == pytest.approx([0.002, 2, 1], rel=1e-6)
