"""The projection, the Cauchy point and both steps, by their mathematical properties."""

import numpy as np
import pytest
from common import cone_distance, outward_normals, seeds
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_mcwal.solver.cauchy import cauchy_point
from sklearn_mcwal.solver.cg_step import cg_step
from sklearn_mcwal.solver.exact_step import ExactStep
from sklearn_mcwal.solver.polyhedron import Polyhedron
from sklearn_mcwal.solver.subproblem import Subproblem


def limits_around_zero(rng, count, equalities):
    lower, upper = (
        sign * rng.choice([0, 0.3, 1, np.inf], count) * rng.uniform(0.5, 1, count)
        for sign in (-1, 1)
    )
    equal = rng.random(count) < equalities
    return np.where(equal, 0, lower), np.where(equal, 0, upper)


def random_region(rng, n):
    """Return a polyhedron that holds 0, often on its boundary, with a repeated row."""
    rows = rng.normal(size=(rng.integers(0, n + 2), n))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows = np.concatenate([rows, rows[:1]])
    return Polyhedron(
        *limits_around_zero(rng, n, 0), rows, *limits_around_zero(rng, len(rows), 0.1)
    )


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


def assert_inside(region, p):
    rows, lower, upper = region.stacked()
    assert (rows @ p >= lower - 1e-11).all()
    assert (rows @ p <= upper + 1e-11).all()


def test_projection_on_the_simplex_is_not_projecting_and_clipping():
    row, limit = np.ones((1, 3)) / np.sqrt(3), np.ones(1) / np.sqrt(3)
    simplex = Polyhedron(np.zeros(3), np.full(3, np.inf), row, limit, limit)
    assert_allclose(simplex.project(np.array([1, 0.6, -0.6])).point, [0.7, 0.3, 0], atol=1e-14)


@given(seeds)
def test_projection_is_feasible_and_optimal(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 8)
    region, z = random_region(rng, n), 3 * rng.normal(size=n)
    found = region.project(z)
    assert_inside(region, found.point)
    assert cone_distance(z - found.point, outward_normals(found.point, *region.stacked())) < 1e-8
    explained = found.bound_multipliers + region.matrix.T @ found.row_multipliers
    assert_allclose(explained, z - found.point, atol=1e-8)


def test_large_projection_on_the_simplex_matches_the_sorting_formula():
    n = 2000
    z = np.random.default_rng(0).normal(size=n)
    ordered = np.sort(z)[::-1]
    shift = ((np.cumsum(ordered) - 1) / np.arange(1, n + 1)).max()
    row, limit = sparse.csr_array(np.ones((1, n)) / np.sqrt(n)), np.ones(1) / np.sqrt(n)
    simplex = Polyhedron(np.zeros(n), np.full(n, np.inf), row, limit, limit)
    assert_allclose(simplex.project(z).point, np.maximum(z - shift, 0), atol=1e-10)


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
