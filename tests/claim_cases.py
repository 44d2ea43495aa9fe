"""Small random problems with lazy starts, and an audit of what the solver says about them.

Every number is of order 1, so the audit needs no scales. The solver may get a problem in other
units. Derivatives are by complex steps, which are exact to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from common import cone_distance, outward_normals
from scipy.optimize import Bounds, NonlinearConstraint

from sklearn_mcwal import solve


@dataclass
class Case:
    residuals: Callable
    rows: Callable
    start: np.ndarray
    lower: np.ndarray | float = 0.0
    upper: np.ndarray | float = 0.0
    floor: np.ndarray | float = -np.inf
    ceiling: np.ndarray | float = np.inf

    def solve(self, rng=None):
        """Return the result, with x in the case's own units. `rng` draws other units."""
        n, m = len(self.start), len(self.rows(self.start))
        units = np.ones(n + m + 1) if rng is None else 10.0 ** rng.integers(-8, 9, n + m + 1)
        of_x, of_rows, of_cost = units[:n], units[n:-1], units[-1]
        result = solve(
            lambda x: of_cost * self.residuals(x / of_x),
            self.start * of_x,
            bounds=Bounds(self.floor * of_x, self.ceiling * of_x),
            constraints=NonlinearConstraint(
                lambda x: of_rows * self.rows(x / of_x), self.lower * of_rows, self.upper * of_rows
            ),
        )
        result.x = result.x / of_x
        return result

    def excess(self, x):
        values = self.rows(x)
        return np.abs(values - np.clip(values, self.lower, self.upper))

    def is_solution(self, x):
        """Whether x is feasible, and the descent direction points out of the feasible set."""
        if not self.excess(x).max() < 1e-6:
            return False
        gradient, slopes = jacobian(self.residuals, x).T @ self.residuals(x), jacobian(self.rows, x)
        offset = self.rows(x) - slopes @ x
        normals = outward_normals(x, slopes, self.lower - offset, self.upper - offset, 1e-6)
        normals += outward_normals(x, np.eye(len(x)), self.floor, self.ceiling)
        return cone_distance(-gradient, normals) < 1e-4 * (1 + np.linalg.norm(gradient))

    def is_least_violation(self, x):
        """Whether no point nearby meets one row better, and every other no worse."""
        here = self.excess(x)
        moves = np.random.default_rng(0).normal(size=(300, len(x)))
        moves *= np.random.default_rng(1).random(moves.shape) < 0.5
        nearby = np.array(
            [self.excess(y) for y in np.clip(x + 0.02 * moves, self.floor, self.ceiling)]
        )
        better = (nearby <= here + 1e-12).all(axis=1) & (nearby < here - 1e-5).any(axis=1)
        return here.max() > 1e-7 and not better.any()

    def audit(self, result):
        """Return "solved" or "infeasible" for a true claim, "false" for another, or "gave up"."""
        if result.success:
            return "solved" if self.is_solution(result.x) else "false"
        if result.status == "infeasible":
            return "infeasible" if self.is_least_violation(result.x) else "false"
        return "gave up"


def jacobian(function, x):
    return np.column_stack([function(x + 1e-100j * e).imag * 1e100 for e in np.eye(len(x))])


def lazy(rng, n):
    return rng.integers(0, 2, n).astype(float)


def discs_with_slacks(rng):
    """Inside two discs, each written as an equality with the square of a slack."""
    aim, centres, radii = rng.normal(0, 2, 2), rng.normal(0, 0.4, (2, 2)), rng.uniform(1.5, 3, 2)
    return Case(
        lambda x: x[:2] - aim,
        lambda x: ((x[:2] - centres) ** 2).sum(axis=1) + x[2:] ** 2 - radii**2,
        np.r_[rng.integers(0, 4, 2), 0.0, 0.0],
    )


def outside_a_ball(rng):
    """The start and the best fit without the constraint are both near the ball's centre."""
    aim = rng.normal(0, 0.3, 3) * rng.integers(0, 2)
    weights = rng.uniform(0.5, 2, 3)
    return Case(
        lambda x: weights * (x - aim),
        lambda x: np.array([x @ x]),
        np.zeros(3),
        lower=rng.uniform(1, 4),
        upper=np.inf,
        floor=np.where(lazy(rng, 3), 0.0, -np.inf),
    )


def factored_matrix(rng):
    """A 2 × 2 covariance, kept positive by a Cholesky factor that is only in the constraints."""
    aim = rng.normal(0.5, 1, 3)
    return Case(
        lambda x: x[:3] - aim,
        lambda x: x[:3] - np.array([x[3] ** 2, x[3] * x[4], x[4] ** 2 + x[5] ** 2]),
        np.r_[1, 0, 1, lazy(rng, 3)],
    )


def bounded_products(rng):
    """Products must reach given levels, from the corner of a box where they have no slope."""
    design, aim = rng.normal(size=(5, 3)), rng.normal(size=5)
    return Case(
        lambda x: design @ x[:3] - aim,
        lambda x: np.array([x[0] * x[3], x[1] * x[2] + x[3] ** 2]),
        lazy(rng, 4),
        lower=rng.uniform(0.5, 2, 2),
        upper=np.array([np.inf, 5.0]),
        floor=0.0,
        ceiling=4.0,
    )


def indefinite_inequalities(rng):
    """Sparse quadratic forms, each with a limit on one side that a known point meets."""
    forms = rng.normal(size=(3, 4, 4)) * (rng.random((3, 4, 4)) < 0.5)
    inside, aim = rng.normal(size=4), rng.normal(0, 2, 3)
    return Case(
        lambda x: x[:3] - aim,
        lambda x: x @ forms @ x,
        np.full(4, float(rng.integers(0, 2))),
        lower=-np.inf,
        upper=inside @ forms @ inside + rng.uniform(0, 0.3, 3),
        floor=-5.0,
        ceiling=5.0,
    )


def range_by_a_cosine(rng):
    """Two variables are kept in a range as cosines of angles, which start at a turning point."""
    design, aim = rng.normal(size=(4, 2)), rng.normal(0, 2, 4)
    return Case(
        lambda x: design @ x[:2] - aim,
        lambda x: x[:2] - np.cos(x[2:]),
        np.r_[lazy(rng, 2), 0.0, 0.0],
    )


def disjoint_balls(rng):
    """No point is in both."""
    aim, far = rng.normal(size=3), np.r_[rng.uniform(3, 5), 0, 0]
    return Case(
        lambda x: x[:2] - aim[:2],
        lambda x: np.array([x @ x, (x - far) @ (x - far)]),
        lazy(rng, 3),
        lower=-np.inf,
        upper=1.0,
    )


def negative_square(rng):
    """A sum of squares, with slacks, cannot be negative."""
    aim, level = rng.normal(size=2), rng.uniform(0.5, 2)
    return Case(lambda x: x[:2] - aim, lambda x: np.array([x @ x + level]), lazy(rng, 4))


FEASIBLE = [
    discs_with_slacks,
    outside_a_ball,
    factored_matrix,
    bounded_products,
    indefinite_inequalities,
    range_by_a_cosine,
]
INFEASIBLE = [disjoint_balls, negative_square]
