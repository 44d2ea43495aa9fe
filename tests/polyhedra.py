"""Random polyhedra, for the tests of the projection and of the steps."""

import numpy as np

from sklearn_mcwal.solver.polyhedron.polyhedron import Polyhedron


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


def assert_inside(region, p):
    rows, lower, upper = region.stacked()
    assert (rows @ p >= lower - 1e-11).all()
    assert (rows @ p <= upper + 1e-11).all()
