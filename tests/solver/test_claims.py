"""Every claim of the solver, audited from the user's functions at the point returned."""

from collections import Counter

import numpy as np
import pytest
from claim_cases import FEASIBLE, INFEASIBLE, Case
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sklearn_mcwal import solve

DRAWS = 12


def audited(family, in_other_units):
    found = Counter()
    for draw in range(DRAWS):
        case = family(np.random.default_rng([23, draw]))
        found[case.audit(case.solve(np.random.default_rng(draw) if in_other_units else None))] += 1
    return found


@pytest.mark.parametrize("in_other_units", [False, True])
@pytest.mark.parametrize("family", FEASIBLE)
def test_a_feasible_problem_is_solved(family, in_other_units):
    found = audited(family, in_other_units)
    assert not found["false"]
    assert found["solved"] >= DRAWS - 1


@pytest.mark.parametrize("in_other_units", [False, True])
@pytest.mark.parametrize("family", INFEASIBLE)
def test_an_infeasible_problem_ends_at_its_least_violation(family, in_other_units):
    assert audited(family, in_other_units) == {"infeasible": DRAWS}


def test_the_audit_refuses_false_claims():
    ring = Case(lambda x: x - [3, 4], lambda x: np.array([x @ x - 1]), np.zeros(2))
    assert ring.is_solution(np.array([0.6, 0.8]))
    assert not ring.is_solution(np.array([1.0, 0.0]))
    assert not ring.is_solution(np.array([3.0, 4.0]))
    assert not ring.is_least_violation(np.zeros(2))


@pytest.mark.parametrize("slack", [0, 1e-16, 1e16])
def test_a_slack_from_any_start(slack):
    # x₀ = 2 + x₁² keeps x₀ from its aim of 1.
    result = solve(lambda x: x[:1] - 1, [3, slack], constraints=lambda x: x[0] - 2 - x[1] ** 2)
    assert result.success
    assert_allclose(result.x, [2, 0], atol=1e-5)


def test_a_saddle_of_the_violation_is_left():
    # At 0 the constraint has no slope, and the violation falls only along x₀ = x₁ = x₂.
    result = solve(lambda x: x, np.zeros(3), constraints=lambda x: x.prod() - 8)
    assert result.success
    assert_allclose(np.abs(result.x), 2, rtol=1e-6)


def test_a_far_angle_does_not_excuse_a_violation():
    # The row's slope times its variable is 1e12, and yet no angle meets it.
    result = solve(lambda x: x[:1] - 5, [5, 1e12], constraints=lambda x: x[0] - np.cos(x[1]))
    assert not result.success or abs(result.x[0] - np.cos(result.x[1])) < 1e-3


def test_rows_that_vanish_with_their_variable_hold_exactly():
    result = solve(lambda x: x[1:] - 1, [1, 0], constraints=lambda x: [x[0] ** 2, x[0] ** 3])
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-12)


def test_variables_that_only_linear_rows_see_do_not_stall_a_fit():
    row = LinearConstraint([[1e8, 1e-3, 0]], -np.inf, 2)
    found = solve(lambda x: [x[2] - 1, 1], [0.0, 0, 0], constraints=row)
    assert found.status == "converged"
    assert found.x[2] == pytest.approx(1)


def test_a_distant_limit_of_a_row_with_no_value_and_no_slope():
    row = NonlinearConstraint(lambda x: x[0] * x[1], 2e8, np.inf)
    found = solve(lambda x: x - 1, [0.0, 0], constraints=row)
    assert found.status == "converged"
    assert found.x[0] * found.x[1] == pytest.approx(2e8)


@pytest.mark.parametrize(
    ("start", "constraints", "options"),
    [
        ([0.0] * 3, lambda x: x.prod() - 1, {"bounds": (0, np.inf), "max_iter": 4}),
        ([0.0] * 6, [lambda x: x.prod() - 1, LinearConstraint(np.eye(6), 0, np.inf)], {}),
        ([1.0, 1], NonlinearConstraint(lambda x: np.exp(-((x - 7) ** 2).sum()), 0.5, np.inf), {}),
    ],
)
def test_a_flat_start_is_no_proof_of_infeasibility(start, constraints, options):
    assert solve(lambda x: x + 1, start, constraints=constraints, **options).status != "infeasible"


def test_a_floor_that_every_start_reaches_is_infeasible():
    waves = NonlinearConstraint(lambda x: 1e4 * (np.sin(x[0]) + np.cos(x[2])), 2.5e4, np.inf)
    assert (
        solve(lambda x: x[:2] - [-0.8, 0.24], [0.0, 1, 1], constraints=waves).status == "infeasible"
    )
    product = NonlinearConstraint(lambda x: x[0] * x[1], 0, 1, jac=lambda x: [[x[1], x[0], 0]])
    options = {"hessian": "gn", "tr_solver": "cg", "constraints": [lambda x: x @ x + 1, product]}
    assert solve(lambda x: x[:2] - [1, 2], [1.0, 1, 0], **options).status == "infeasible"
