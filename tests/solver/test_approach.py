"""The plain steps that go before a run: they save work, and decide nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sklearn_mcwal import solve
from sklearn_mcwal.solver import restarts

t = np.linspace(0, 10, 60)


def misfit(v):
    y = 2 * np.exp(-1.5 * t) + np.exp(-0.2 * t) + 0.02 * np.sin(40 * t)
    return v[0] * np.exp(-v[1] * t) + v[2] * np.exp(-v[3] * t) - y


def area(v):
    return v[0] / v[1] + v[2] / v[3]


@pytest.fixture
def ends(monkeypatch):
    """Where each approach ended, or None where it was given up."""
    found, approach = [], restarts.approach

    def recording(*args):
        found.append(approach(*args))
        return found[-1]

    monkeypatch.setattr(restarts, "approach", recording)
    return found


@pytest.mark.parametrize("limits", [(6.2, 6.2), (0, 6), (0, 9)])
@pytest.mark.parametrize("highest", [1.4, 9])
def test_plain_steps_end_at_the_minimum_of_a_regular_fit(ends, limits, highest):
    given = {
        "bounds": [(0, 9), (0.01, highest), (0, 9), (0.01, 9)],
        "constraints": [LinearConstraint([[1, 0, 1, 0]], 3, 3), NonlinearConstraint(area, *limits)],
    }
    start = [1.5, 1, 1.5, 0.3]
    peer = minimize(lambda v: np.sum(misfit(v) ** 2), start, method="SLSQP", tol=1e-14, **given)
    result = solve(misfit, start, **given)
    assert result.success
    assert_allclose(ends[0].x, peer.x, rtol=1e-5)
    assert_allclose(result.x, peer.x, rtol=1e-5)


def test_steps_that_lead_into_a_long_run_are_forgotten(ends):
    def singular(v):  # CUTEst's DENSCHND
        a, b, c = v
        return [a * a + b**3 - c**4, 2 * a * b * c, 2 * a * b - 3 * b * c + a * c]

    result = solve(singular, [10, 10, 10])
    assert ends[0] is not None
    without = solve(singular, [10, 10, 10], callback=lambda _: None)
    assert_allclose(result.history["cost"], without.history["cost"])


def test_a_saddle_is_left():
    # From x = 0 every step stays on that axis, and the minima are at x = ±1.
    result = solve(lambda v: np.array([v[0] ** 2 - 1.005, 0.1 * v[0], v[1] - 2]), [0, 0])
    assert result.success
    assert_allclose(np.abs(result.x), [1, 2], rtol=1e-6)


@pytest.mark.parametrize(
    "option", [{"hessian": "gn"}, {"tr_solver": "cg"}, {"callback": lambda state: None}]
)
def test_other_steps_are_taken_as_asked(ends, option):
    assert solve(misfit, [1.5, 1, 1.5, 0.3], **option).success
    assert ends == [None]
