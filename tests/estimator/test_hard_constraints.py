"""Dependent, contradictory and degenerate constraints."""

import numpy as np
import pytest
from common import Regressor, decay, line, noisy, x, y_decay
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, curve_fit
from sklearn.exceptions import ConvergenceWarning

from sklearn_mcwal import InfeasibleConstraintsError

y_line = 0.2 + 0.9 * x


@pytest.mark.parametrize(
    "constraints",
    [
        ["c + s == 1", "2*c + 2*s == 2"],
        LinearConstraint([[1, 1], [2, 2]], [1, 2], [1, 2]),
        [lambda t: t[0] + t[1] - 1, lambda t: np.exp(t[0] + t[1]) - np.e],
    ],
)
def test_a_repeated_row_counts_once(constraints):
    fit = Regressor(line, constraints, p0=[1, 1]).fit(x, y_line)
    slope = (x - 1) @ (y_line - 1) / ((x - 1) @ (x - 1))
    assert_allclose(fit.params_, [1 - slope, slope], rtol=1e-6)
    assert fit.dof_ == 11


@pytest.mark.parametrize("last", ["c + 2*s == 1.6", "c*s == 0.24"])
def test_more_equalities_than_parameters(last):
    fit = Regressor(line, ["c + s == 1", "s - c == 0.2", last]).fit(x, y_line)
    assert_allclose(fit.params_, [0.4, 0.6])
    assert_array_equal(fit.stderr_, 0)


@pytest.mark.parametrize("held", [{"bounds": {"a": (2.9, 2.9)}}, {"fixed": {"a": 2.9}}])
def test_a_fixed_parameter_is_a_constant(held):
    y = noisy(y_decay, 0.05)
    fit = Regressor(decay, p0=[1, 1], **held).fit(x, y)
    (k,), covariance = curve_fit(lambda x, k: decay(x, 2.9, k), x, y)
    assert_allclose(fit.params_, [2.9, k], rtol=1e-6)
    assert_allclose(fit.stderr_, [0, np.sqrt(covariance[0, 0])], rtol=1e-4)


@pytest.mark.parametrize("model", [decay, "a*exp(-k*x)"])
@pytest.mark.parametrize("constraints", [None, "a*k <= 5"])
def test_all_parameters_fixed(model, constraints):
    fit = Regressor(model, constraints, fixed={"a": 2, "k": 1}).fit(x, y_decay)
    assert fit.named_params_ == {"a": 2, "k": 1}
    assert fit.cost_ == pytest.approx(np.sum((decay(x, 2, 1) - y_decay) ** 2) / 2)
    assert (fit.dof_, *fit.stderr_) == (12, 0, 0)


@pytest.mark.parametrize("start", [None, [0.5, 0.5]])
def test_linear_infeasibility_is_raised_by_name(start):
    with pytest.raises(InfeasibleConstraintsError, match=r"c \+ s == 3.*on c.*on s"):
        Regressor(line, ["c + s == 3", "c <= 9"], (0, 1), p0=start).fit(x, y_line)


@pytest.mark.parametrize("start", [None, [1, 1], [0, 0]])
def test_nonlinear_infeasibility_is_reported_by_name(start):
    fit = Regressor(line, ["c**2 + s**2 == 1", "c*s == 2", "c**2 <= 50"], p0=start)
    with pytest.warns(ConvergenceWarning, match=r"c\*\*2 \+ s\*\*2 == 1, c\*s == 2 \("):
        fit.fit(x, y_line)
    assert fit.status_ == "infeasible"
    assert fit.n_iter_ <= 200
    assert "violated" in str(fit.summary())


@pytest.mark.parametrize("constraint", ["c**2 + s**2 == 1", lambda t: t @ t - 1])
def test_start_where_the_gradient_of_a_constraint_vanishes(constraint):
    fit = Regressor(line, constraint, p0=[0, 0], n_starts=1).fit(x, 0.6 + 0.8 * x)
    assert_allclose(fit.params_, [0.6, 0.8], rtol=1e-6)


def test_a_chain_of_comparisons():
    fit = Regressor(lambda X, a, b, c, d: X @ [a, b, c, d], "a <= b <= c <= d")
    fit.fit(np.eye(4), [4, 3, 2, 1])
    assert_allclose(fit.params_, 2.5)
    assert fit.constraint_names_ == ["a <= b", "b <= c", "c <= d"]
    assert_allclose(fit.multipliers_, [1.5, 2, 1.5], rtol=1e-6)


@pytest.mark.parametrize("bounds", [[(0, 3), (4, 9)], ([0, 4], [3, 9]), {"s": (4, None)}])
def test_two_pairs_are_not_lower_and_upper(bounds):
    assert_allclose(Regressor(line, bounds=bounds).fit(x, 3 + 3.5 * x).params_, [2, 4])


@pytest.mark.parametrize("cap", ["s <= 1", "exp(s - 1) <= 1"])
def test_a_cap_is_the_same_as_a_bound_and_as_a_constraint(cap):
    y = noisy(1.2 * x, 0.1)
    bound, row = Regressor(line, bounds={"s": (None, 1)}).fit(x, y), Regressor(line, cap).fit(x, y)
    assert_allclose(bound.params_, row.params_, rtol=1e-7)
    assert_allclose(bound.bound_multipliers_[1], row.multipliers_, rtol=1e-5)
    assert_allclose(bound.stderr_, row.stderr_, rtol=1e-5)
    assert row.multipliers_[0] > 0


def test_a_solution_where_a_constraint_has_no_gradient_is_not_blamed_on_its_derivatives():
    fit = Regressor("c + s*x + q*x^2", "c*s <= 0", {"c": (0, None), "s": (0, None)}, p0=[0, 0, 1])
    fit.fit(x, x**2 - x - 1)
    assert_allclose(fit.params_, [0, 0, (x**2 - x - 1) @ x**2 / np.sum(x**4)], atol=1e-9)
