"""The verdict alone, at points whose nature is known in closed form."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

from sklearn_mcwal.solver import Problem, Residuals, Settings, minimize, read_bounds, read_rows
from sklearn_mcwal.solver.augmented_lagrangian import solve_from
from sklearn_mcwal.solver.history import History
from sklearn_mcwal.solver.run import Run
from sklearn_mcwal.solver.verdict.candidate import Candidate
from sklearn_mcwal.solver.verdict.findings import Finding
from sklearn_mcwal.solver.verdict.judge import judge

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def problem_of(fun, x, jac=None, constraint=None, bounds=None):
    names = [f"x{j}" for j in range(len(x))]
    limits = read_bounds(bounds, names)
    rows = [] if constraint is None else [read_rows(constraint, "c", len(x))]
    return Problem(Residuals(fun, jac, limits), rows, limits, np.array(x, float), names)


def candidate_at(x, fun, multipliers=None, **arguments):
    problem, settings = problem_of(fun, x, **arguments), Settings()
    run = Run(problem, settings, History(settings), problem.start, multipliers)
    step = run.model.newton_step(run.subproblem(), run.point.residual_norm)
    return Candidate(
        problem,
        settings,
        run.point,
        run.merit.value,
        run.merit.noise(run.point),
        step,
        True,
        run.point.violation,
    )


def test_a_secant_estimate_that_is_far_too_great_does_not_hide_a_narrow_valley():
    matrix, settings = np.array([[1, 1], [1e-8, -1e-8]]), Settings(hessian="qn")
    problem = problem_of(lambda x: matrix @ x - [2, 1], [1, 1], jac=lambda x: matrix)
    run = Run(problem, settings, History(settings), problem.start)
    run.model.hessian.matrix = np.eye(2)
    assert solve_from(run).converged
    assert_allclose(run.point.x, np.linalg.solve(matrix, [2, 1]), rtol=1e-6)


def toward_3_4(x):
    return x - [3, 4]


def identity(x):
    return np.eye(len(x))


CIRCLE = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
ON_CIRCLE = {"fun": toward_3_4, "jac": identity, "constraint": CIRCLE}


def test_the_nearest_point_of_a_circle_is_a_minimum_with_its_multiplier():
    verdict = judge(candidate_at([0.6, 0.8], multipliers=np.array([2.0]), **ON_CIRCLE))
    assert (verdict.finding, verdict.regular, verdict.status) == (
        Finding.MINIMUM,
        True,
        "converged",
    )
    assert_allclose(verdict.conditions.multipliers, 2)


def test_another_point_of_the_circle_is_not():
    verdict = judge(candidate_at([1, 0], **ON_CIRCLE))
    assert (verdict.finding, verdict.status) == (Finding.NOT_STATIONARY, "stalled")


def test_a_point_off_the_circle_is_infeasible():
    assert judge(candidate_at([3, 4], **ON_CIRCLE)).status == "infeasible"


@pytest.mark.parametrize(
    ("corner", "converged"), [([1, 1], True), ([0, 1], False), ([0, 0], False)]
)
def test_only_the_right_corner_of_a_box_passes(corner, converged):
    assert (
        judge(candidate_at(corner, toward_3_4, jac=identity, bounds=(0, 1))).converged == converged
    )


def test_an_exact_fit_needs_no_other_test():
    assert judge(candidate_at([3, 4], toward_3_4)).finding is Finding.EXACT_FIT


def test_forward_differences_do_not_condemn_a_point():
    assert judge(candidate_at([3, 5], toward_3_4)).finding is Finding.COARSE_DERIVATIVES


def test_a_stationary_point_of_a_wrong_jacobian_is_refused():
    # The true minimum is at 1/2; the false slopes (1, 2) put it at 2/3.
    candidate = candidate_at([2 / 3], lambda x: x - [0, 1], jac=lambda x: np.array([[1.0], [2.0]]))
    assert judge(candidate).finding is Finding.WRONG_DERIVATIVES


def saturating(level):
    return {"fun": lambda x: np.tanh(x) - level, "jac": lambda x: np.diag(np.cosh(x) ** -2)}


def test_a_plateau_with_lower_ground_beyond_it_gives_that_ground():
    verdict = judge(candidate_at([500], **saturating(0.5)))
    assert verdict.finding is Finding.IMPROVABLE
    assert verdict.better_point.evaluation.cost < 0.5**3


def test_a_plateau_that_is_the_lowest_ground_names_its_variable():
    verdict = judge(candidate_at([500], **saturating(2)))
    assert (verdict.finding, verdict.culprits) == (Finding.PLATEAU, [0])


@pytest.mark.parametrize("x", [[500], [0.3], [np.arctanh(0.5)]])
@pytest.mark.parametrize("exact", [True, False])
def test_judging_changes_nothing(x, exact):
    def fun(x):
        return np.r_[np.tanh(x) - 0.5, 1]

    jac = (lambda x: np.array([np.cosh(x) ** -2, [0]])) if exact else None
    candidate = candidate_at(x, fun, jac=jac)

    def state():
        return pickle.dumps(
            (candidate.point, candidate.step, candidate.problem.objective.differences)
        )

    before, first = state(), judge(candidate)
    assert state() == before
    assert judge(candidate).finding is first.finding


def test_a_solution_is_read_only():
    solution = minimize(problem_of(x=[1, 0], **ON_CIRCLE), Settings())
    with pytest.raises(AttributeError):
        solution.cost = 0
    for vector in (solution.x, solution.multipliers, solution.residuals):
        with pytest.raises(ValueError, match="read-only"):
            vector[0] = 0
