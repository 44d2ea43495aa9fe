"""`solve` on problems with published or closed-form answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sklearn_mcwal import InfeasibleConstraintsError, solve

HESSIANS = ["lm", "gn", "qn", "adaptive", "exact"]


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


# From Hock and Schittkowski's collection: residuals, start, arguments, and the least Σr².
PUBLISHED = {
    "HS6": (lambda x: [1 - x[0]], [-1.2, 1], {"constraints": lambda x: 10 * (x[1] - x[0] ** 2)}, 0),
    "HS14": (
        lambda x: x - [2, 1],
        [2, 2],
        {
            "constraints": [
                LinearConstraint([[1, -2]], -1, -1),
                {"type": "ineq", "fun": lambda x: 1 - x[0] ** 2 / 4 - x[1] ** 2},
            ]
        },
        9 - 2.875 * np.sqrt(7),
    ),
    "HS27": (
        lambda x: [0.1 * (x[0] - 1), x[1] - x[0] ** 2],
        [2, 2, 2],
        {"constraints": lambda x: x[0] + x[2] ** 2 + 1},
        0.04,
    ),
    "HS42": (
        lambda x: x - [1, 2, 3, 4],
        [1, 1, 1, 1],
        {"constraints": [lambda x: x[0] - 2, lambda x: x[2] ** 2 + x[3] ** 2 - 2]},
        28 - 10 * np.sqrt(2),
    ),
    "HS53": (
        lambda x: [x[0] - x[1], x[1] + x[2] - 2, x[3] - 1, x[4] - 1],
        [2] * 5,
        {
            "constraints": LinearConstraint(
                [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]], 0, 0
            ),
            "bounds": (-10, 10),
        },
        176 / 43,
    ),
    "HS65": (
        lambda x: [x[0] - x[1], (x[0] + x[1] - 10) / 3, x[2] - 5],
        [-5, 5, 0],
        {
            "constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 48),
            "bounds": [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
        },
        0.9535288567,
    ),
}


@pytest.mark.parametrize("tr_solver", ["exact", "cg"])
@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_optimum(name, hessian, tr_solver):
    fun, start, arguments, least = PUBLISHED[name]
    result = solve(fun, start, hessian=hessian, tr_solver=tr_solver, **arguments)
    assert result.success
    assert 2 * result.cost == pytest.approx(least, rel=1e-7, abs=1e-12)


def brown_dennis():
    t = np.arange(1, 21) / 5

    def parts(x):
        return x[0] + t * x[1] - np.exp(t), x[2] + x[3] * np.sin(t) - np.cos(t)

    def jac(x):
        u, v = parts(x)
        return 2 * np.column_stack([u, u * t, v, v * np.sin(t)])

    def hess(x, r):
        first, second = np.c_[t**0, t, 0 * t, 0 * t], np.c_[0 * t, 0 * t, t**0, np.sin(t)]
        return 2 * (first.T * r @ first + second.T * r @ second)

    return lambda x: np.square(parts(x)).sum(axis=0), jac, hess


def test_second_order_terms_save_jacobians_where_residuals_are_large():
    fun, jac, hess = brown_dennis()
    results = {h: solve(fun, [25, 5, -5, -1], jac=jac, hessian=h) for h in HESSIANS}
    results["given"] = solve(fun, [25, 5, -5, -1], jac=jac, hessian="exact", hess=hess)
    for result in results.values():
        assert 2 * result.cost == pytest.approx(85822.2016, rel=1e-8)
    for name in ("qn", "adaptive", "given"):
        assert results[name].njev < results["gn"].njev / 2
    paths = {tuple(results[h].history["cost"].round(3)) for h in HESSIANS}
    assert len(paths) == len(HESSIANS)


def test_multipliers_are_the_sensitivities_of_the_cost():
    def fit(limits):
        total, radius, gap, cap = limits
        constraints = [
            NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, radius),
            LinearConstraint([[1, 1, 1, 1, 1], [0, 0, 1, -1, 0]], [total, gap], [total, np.inf]),
        ]
        bounds = Bounds(-np.inf, [np.inf] * 4 + [cap])
        return solve(
            lambda x: np.sinh(x / 3) - [2, 1, 0, 1, 2],
            np.zeros(5),
            constraints=constraints,
            bounds=bounds,
        )

    limits = np.array([4.0, 1.0, 0.5, 0.3])
    result = fit(limits)
    slopes = [(fit(limits + h).cost - fit(limits - h).cost) / 2e-4 for h in 1e-4 * np.eye(4)]
    radius, total, gap = result.multipliers
    assert_allclose(
        [total, radius, gap, result.bound_multipliers[4]], np.negative(slopes), rtol=1e-4
    )
    assert radius > 0 > gap
    assert not result.bound_multipliers[:4].any()


@pytest.mark.parametrize("tr_solver", ["exact", "cg"])
def test_iterates_keep_the_linear_constraints_and_calls_keep_the_bounds(tr_solver):
    calls, iterates = [], []

    def fun(x):
        calls.append(x.copy())
        return np.exp(x) - [3, 0.5, 1.5]

    result = solve(
        fun, [5, -2, 7], constraints=LinearConstraint(np.ones(3), 1, 1), bounds=(0, 0.8),
        tr_solver=tr_solver, callback=lambda intermediate: iterates.append(intermediate.x),
    )  # fmt: skip
    assert_allclose(result.x, [0.8, 0, 0.2], atol=1e-9)
    assert 0 <= np.min(calls) <= np.max(calls) <= 0.8
    assert_allclose(np.sum(iterates, axis=1), 1, atol=1e-14)
    assert result.nfev == len(calls)


def test_sparse_jacobian():
    result = solve(
        rosenbrock, [-1.2, 1], jac=lambda x: sparse.csr_matrix([[-20 * x[0], 10], [-1, 0]])
    )
    assert_allclose(result.x, 1)


def test_result_and_history(capsys):
    result = solve(rosenbrock, [-1.2, 1], bounds=(-2, 0.5), verbose=2)
    assert_allclose(result.x, [0.5, 0.25])
    assert_allclose(result.fun, rosenbrock(result.x))
    assert {len(column) for column in result.history.values()} == {result.nit}
    assert result.history["cost"][-1] == result.cost
    printed = capsys.readouterr().out
    assert "iteration" in printed
    assert result.message in printed


def test_callback_can_stop():
    def callback(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    result = solve(rosenbrock, [-1.2, 1], callback=callback)
    assert (result.status, result.success, result.nit) == ("stopped", False, 2)


def test_iteration_limit_keeps_the_best_point():
    result = solve(rosenbrock, [-1.2, 1], max_iter=1)
    assert result.status == "max_iter"
    assert result.cost <= 12.1


def test_a_warm_start_needs_few_iterations():
    fun, start, arguments, _ = PUBLISHED["HS42"]
    cold = solve(fun, start, **arguments)
    warm = solve(fun, cold.x, multipliers0=cold.multipliers, **arguments)
    assert warm.success
    assert warm.nit <= 2 < cold.nit


@pytest.mark.parametrize("wrong", ["residuals", "constraint"])
def test_a_wrong_jacobian_is_not_convergence(wrong):
    own, row = ([1, 0.5], [1, 1]) if wrong == "residuals" else ([1, 1], [1, 2])
    circle = NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: 2 * x * row)
    result = solve(lambda x: x - [3, 4], [0.9, 0], jac=lambda x: np.diag(own), constraints=circle)
    assert not result.success
    assert "Correct the jac" in result.message


def test_infeasible_linear_rows_are_named():
    rows = LinearConstraint([[1, 1], [1, -1], [2, 2]], [1, 0, 3], [1, 0, 4])
    with pytest.raises(InfeasibleConstraintsError, match=r"\[0\]\[0\], constraints\[0\]\[2\]"):
        solve(rosenbrock, [0, 0], constraints=rows)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"x0": [np.nan, 1]}, "x0"),
        ({"x0": []}, "x0"),
        ({"fun": 3}, "fun"),
        ({"fun": lambda x: x * 1j}, "complex"),
        ({"fun": lambda x: np.outer(x, x)}, "fun"),
        ({"fun": lambda x: np.log(-abs(x))}, "x0"),
        ({"jac": lambda x: np.ones((3, 3))}, "jac"),
        ({"bounds": ([1, 1], [0, 2])}, "bounds"),
        ({"bounds": ([0, 0, 0], 1)}, "bounds"),
        ({"bounds": [[0, 1], [2, 3]]}, "bounds"),
        ({"constraints": "x0 == 1"}, "constraints"),
        ({"constraints": lambda x: x[0] > 1}, "True or False"),
        ({"constraints": {"type": "le", "fun": sum}}, "constraints"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "constraints"),
        ({"hessian": "bfgs"}, "hessian"),
        ({"hess": lambda x, r: np.eye(2)}, "hess"),
        ({"tr_solver": "lsmr"}, "tr_solver"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"multipliers0": [1]}, "multipliers0"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        solve(**{"fun": rosenbrock, "x0": [-1.2, 1]} | arguments)
