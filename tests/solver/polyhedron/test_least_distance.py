"""The shortest vector in a polyhedron, where SciPy's NNLS cannot be relied on."""

import numpy as np
import pytest
from common import cone_distance, outward_normals, seeds
from hypothesis import given
from numpy.testing import assert_allclose

from sklearn_mcwal.solver.polyhedron import least_distance as module
from sklearn_mcwal.solver.polyhedron.least_distance import least_distance

# More rows than variables meet at each vertex. SciPy 1.17's NNLS is wrong on these, with no error.
DEGENERATE_VERTICES = [
    ([[1, -1, 1], [0, -1, -2], [2, 2, 2], [-1, -2, -2]], [2, 2, 2]),
    ([[2, 2, -1], [-1, 0, -1], [2, -2, 1], [0, -2, -1], [1, 2, -2], [-1, -2, 2]], [0, -2, -1]),
]


@pytest.mark.parametrize(("rows", "vertex"), DEGENERATE_VERTICES)
def test_a_degenerate_vertex(rows, vertex):
    rows = np.array(rows, float)
    u, multipliers = least_distance(rows, rows @ vertex, np.full(len(rows), np.inf))
    assert_allclose(u, vertex, atol=1e-12)
    assert_allclose(-rows.T @ multipliers, vertex, atol=1e-12)
    assert (multipliers <= 0).all()


def gives_up(system, target, maxiter):
    raise RuntimeError("Maximum number of iterations reached.")


def answers_wrongly(system, target, maxiter):
    return np.ones(system.shape[1]), 0.0


@pytest.mark.parametrize("nnls", [gives_up, answers_wrongly])
@given(seed=seeds)
def test_the_answer_is_optimal_even_if_scipy_fails(nnls, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(12, 5))
    lower, upper = rows @ rng.normal(size=5) - rng.random(12), np.full(12, np.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "nnls", nnls)
        u, multipliers = least_distance(rows, lower, upper)
    assert (rows @ u >= lower - 1e-10).all()
    assert cone_distance(-u, outward_normals(u, rows, lower, upper)) < 1e-9
    assert_allclose(-rows.T @ multipliers, u, atol=1e-10)


def test_the_tip_of_a_thin_wedge_is_far_beyond_any_violation():
    rows = np.array([[1e-5, 1], [1e-5, -1]])
    assert_allclose(least_distance(rows, np.ones(2), np.full(2, np.inf))[0], [1e5, 0], atol=1e-4)
