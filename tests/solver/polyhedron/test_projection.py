"""The projection, by its mathematical properties."""

import numpy as np
from common import cone_distance, outward_normals, seeds
from hypothesis import given
from numpy.testing import assert_allclose
from polyhedra import assert_inside, random_region
from scipy import sparse

from sklearn_mcwal.solver.polyhedron.polyhedron import Polyhedron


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
