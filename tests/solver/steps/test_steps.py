"""The Cauchy point and both steps, by their mathematical properties."""

import numpy as np
import pytest
from common import cone_distance, outward_normals, seeds
from hypothesis import given
from polyhedra import assert_inside, random_region

from sklearn_mcwal.solver.steps.cauchy_point import cauchy_point
from sklearn_mcwal.solver.steps.cg_step import cg_step
from sklearn_mcwal.solver.steps.exact_step import ExactStep
from sklearn_mcwal.solver.steps.subproblem import Subproblem


def random_subproblem(seed):
    rng = np.random.default_rng(seed)
    n, n_soft = rng.integers(1, 7), rng.integers(0, 3)
    factor = rng.normal(size=(rng.integers(1, 9), n))
    centers = rng.normal(size=n_soft)
    return Subproblem(
        gradient=factor.T @ rng.normal(size=len(factor)),
        factor=factor,
        curvature=None,
        shift=rng.choice([0, 0.1]),
        rows=rng.normal(size=(n_soft, n)),
        lower=centers,
        upper=centers + rng.choice([0, np.inf], n_soft),
        region=random_region(rng, n),
        radius=10 ** rng.uniform(-2, 1),
        errors=np.full(n, 1e-15),
    )


def model_value(problem, p):
    """The model as its module states it, written out again."""

    def penalty(p):
        values = problem.rows @ p
        return np.sum((values - np.clip(values, problem.lower, problem.upper)) ** 2)

    squares = np.sum((problem.factor @ p) ** 2) + problem.shift * p @ p
    return problem.gradient @ p + (squares + penalty(p) - penalty(0 * p)) / 2


@given(seeds)
def test_cauchy_point_gains_a_share_of_the_projected_gradient(seed):
    problem = random_subproblem(seed)
    zero = np.zeros(len(problem.gradient))
    with np.errstate(all="ignore"):
        p = cauchy_point(problem, zero)
        criticality = np.linalg.norm(problem.region.project(-problem.slope(zero)).point)
    assert_inside(problem.region, p)
    assert np.linalg.norm(p) <= problem.radius * (1 + 1e-9)
    curvature = np.linalg.norm(np.vstack([problem.factor, problem.rows]), 2) ** 2 + problem.shift
    promised = 1e-3 * criticality * min(criticality / (1 + curvature), problem.radius)
    assert -model_value(problem, p) >= promised - 1e-13


@pytest.mark.parametrize("make_solver", [ExactStep, lambda: cg_step], ids=["exact", "cg"])
@given(seeds)
def test_step_is_feasible_and_gains_at_least_the_cauchy_decrease(make_solver, seed):
    problem = random_subproblem(seed)
    with np.errstate(all="ignore"):
        step = make_solver()(problem)
        cauchy = cauchy_point(problem, np.zeros(len(problem.gradient)))
    assert_inside(problem.region, step.p)
    assert np.linalg.norm(step.p) <= problem.radius * (1 + 1e-8)
    assert step.decrease == pytest.approx(-model_value(problem, step.p), abs=1e-10)
    assert model_value(problem, step.p) <= model_value(problem, cauchy) + 1e-9


@given(seeds)
def test_exact_step_meets_the_optimality_conditions(seed):
    problem = random_subproblem(seed)
    problem.shift = 0.1
    with np.errstate(all="ignore"):
        p = ExactStep()(problem).p
    normals = outward_normals(p, *problem.region.stacked())
    if np.linalg.norm(p) > 0.999 * problem.radius:
        normals.append(p)
    slope = [
        (model_value(problem, p + h) - model_value(problem, p - h)) / 2e-7
        for h in 1e-7 * np.eye(len(p))
    ]
    assert cone_distance(-np.array(slope), normals) < 1e-5
