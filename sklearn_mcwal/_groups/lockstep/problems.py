"""Many small problems side by side, and the Gauss-Newton step of each under its constraints.

Bounds are rows like the others here, after them. Variables are scaled so that J's columns have
length 1, and so have the rows' gradients. Where parameters are shared, the equations have the shape
of an arrow: each group's block is eliminated, and what is left is solved for the shared ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.linalg import EPS, TINY, Array, Limits, identity, join
from ..._data.batch import Batch
from ..._likelihoods.base import Likelihood
from ..constraint_rows import RowsInGroups
from ..evaluation import GroupModel
from ..rows import GroupedRows

# These keep each step's equations solvable whatever their rank.
LEAST_DAMPING, _REGULARIZATION = 1e-13, 1e-14
# The active sets are revised so many times in one step, at most.
_MOST_EXCHANGES = 5


class Lockstep:
    """The model, the constraints and the bounds of some groups. θ has a column for each.

    `shared` lists the parameters that are free and the same in all. Their bounds are not rows.
    """

    def __init__(
        self,
        model: GroupModel,
        constraints: list[RowsInGroups],
        bounds: Limits,
        likelihood: Likelihood,
        shared: Sequence[int] = (),
    ) -> None:
        self.model, self.rows, self.constraints = model, model.rows, constraints
        self.bounds, self.likelihood = bounds, likelihood
        self.n_constraints = sum(len(each.names) for each in constraints)
        n_groups = len(model.rows)
        self.shared = list(shared)
        limits = [
            np.tile(join([getattr(each.rows, side) for each in constraints]), (n_groups, 1))
            for side in ("lower", "upper")
        ]
        self.lower, self.upper = (np.hstack([own, side.T]) for own, side in zip(limits, bounds))
        self.shared_rows = [self.n_constraints + j for j in shared]
        self.lower[:, self.shared_rows], self.upper[:, self.shared_rows] = -np.inf, np.inf

    def pool(self, values: Array) -> Array:
        """Return each group's own value, or where the groups are one fit, the sum of them all."""
        return np.full_like(values, values.sum()) if self.shared else values

    def pool_norms(self, norms: Array) -> Array:
        """As `pool`, for norms."""
        return np.sqrt(self.pool(norms * norms)) if self.shared else norms

    def everywhere(self, holds: Array) -> Array:
        """Return where something holds; in one fit, it must hold in every group."""
        return self.pool(1 * ~holds) == 0

    def take(self, groups: Array) -> "Lockstep":
        """Return some of the groups."""
        bounds = self.bounds[0][:, groups], self.bounds[1][:, groups]
        return Lockstep(self.model.take(groups), self.constraints, bounds, self.likelihood)

    def roughly(self) -> "Lockstep":
        """Return the plain problems whose weights come from y alone."""
        batch = self.rows.batch
        rows = self.rows.with_batch(
            self.likelihood.first_weights(batch, float(np.abs(batch.y).mean()) or 1.0)
        )
        model = GroupModel(self.model.model, rows, self.model.calling)
        return Lockstep(
            model, self.constraints, self.bounds, self.likelihood.with_weights_held(), self.shared
        )

    def weigh_at(self, values: Array) -> "Weighing":
        """Return the plain sums of squares that stand for the costs near these predictions."""
        likelihood, rows, batch = self.likelihood, self.rows, self.rows.batch
        curve = values.reshape(batch.y.shape)
        if not likelihood.is_least_squares:
            working = likelihood.working_rows_at(batch, curve)
            costs = rows.sum(working.terms().ravel())
            return Weighing(rows.with_batch(working.batch()), likelihood, costs)
        if likelihood.follows_curve:

            def total(function: Callable[[Batch, Array], Array]) -> Array:
                return np.array([self.pool(rows.sum(t.ravel())) for t in function(batch, curve)])

            likelihood = likelihood.estimated(total, self.per_value)
            batch = self.by_value(likelihood).fisher_rows_at(batch, curve)
        return Weighing(rows.with_batch(batch), likelihood, None)

    def informed(self, point: "Linearized", theta: Array, natural: Array) -> "Linearized":
        """Return the point with the weights of the Fisher information, if its own stray."""
        batch, likelihood = self.rows.batch, self.likelihood
        curve = point.values.reshape(batch.y.shape)
        if likelihood.is_least_squares or not likelihood.departs_from_fisher(batch, curve).any():
            return point
        rows = self.rows.with_batch(likelihood.fisher_rows_at(batch, curve))
        return Linearized(self, theta, point.values, natural, point.weighing._replace(rows=rows))

    def is_possible(self, values: Array) -> Array:
        """Return whether each group's curve is within the range that the noise allows."""
        batch = self.rows.batch
        return (
            self.rows.sum(
                self.likelihood.beyond_range(batch, values.reshape(batch.y.shape)).ravel()
            )
            == 0
        )

    def per_value(self, numbers: Array) -> Array:
        """Return a number for each group as one for each value of y."""
        return self.rows.repeat(numbers).reshape(self.rows.batch.y.shape)

    def by_value(self, likelihood: Likelihood) -> Likelihood:
        """Return the likelihood with each group's estimates given to each of its values of y."""
        return replace(likelihood, estimates=tuple(map(self.per_value, likelihood.estimates)))

    def cost(self, values: Array, weighed: GroupedRows) -> Array:
        """Return each group's cost for these predictions, under the weights of a `Weighing`."""
        if self.likelihood.is_least_squares:
            return weighed.squares(weighed.residuals(values)) / 2
        batch = self.rows.batch
        return self.rows.sum(
            self.likelihood.working_rows_at(batch, values.reshape(batch.y.shape)).terms().ravel()
        )

    def row_values(self, theta: Array) -> Array:
        """Return the values of each group's rows."""
        return np.hstack([*(each.values(theta) for each in self.constraints), theta.T])

    def excess(self, row_values: Array) -> Array:
        """Return how far each row is beyond its limits."""
        return row_values - np.minimum(np.maximum(row_values, self.lower), self.upper)


class Weighing(NamedTuple):
    """Rows with a point's weights, the likelihood as estimated there, and any costs of its own."""

    rows: GroupedRows
    likelihood: Likelihood
    costs: Array | None


class Linearized:
    """The problems at θ, in arrays with the groups first.

    Attributes
    ----------
    hessian, gradient, rows : ndarray
        JᵀJ, Jᵀr and the rows' gradients, all scaled.
    units, row_lengths : ndarray
        What a scaled variable, and a scaled row, is multiplied by to be in the user's units.
    size, noise : ndarray
        The size of the terms in r, and what rounding could add to ‖r‖.
    finite : ndarray of bool
        Whether all of this is finite. Where not, it has been replaced by zeros.
    """

    def __init__(
        self,
        lockstep: Lockstep,
        theta: Array,
        values: Array,
        natural: Array,
        weighing: Weighing | None = None,
    ) -> None:
        self.values, self.weighing = values, weighing or lockstep.weigh_at(values)
        rows, (p, n_groups) = self.weighing.rows, theta.shape
        jacobian, self.natural = lockstep.model.jacobian(theta, values, lockstep.bounds, natural)
        jacobian, residuals = rows.weigh(jacobian), rows.residuals(values)
        self.residuals, costs = residuals, self.weighing.costs
        self.cost = rows.squares(residuals) / 2 if costs is None else costs
        self.residual_norm = np.sqrt(2 * self.cost)
        hessian = np.empty((n_groups, p, p))
        for j in range(p):
            for i in range(j + 1):
                hessian[:, i, j] = hessian[:, j, i] = rows.dot(jacobian[i], jacobian[j])
        self.norms = np.sqrt(np.diagonal(hessian, axis1=1, axis2=2))
        terms = np.vecdot(self.norms, np.abs(theta.T))
        self.norms[:, lockstep.shared] = np.linalg.norm(self.norms[:, lockstep.shared], axis=0)
        self.units = units = 1 / np.where(self.norms > 0, self.norms, 1.0)
        self.hessian = hessian * units[:, None] * units[:, :, None]
        self.gradient = rows.dot(jacobian, residuals).T * units
        self.size = np.sqrt(rows.squares(rows.weigh(values))) + self.residual_norm
        self.noise = 10 * EPS * (self.size + terms)

        self.row_values = lockstep.row_values(theta)
        parts = [each.jacobian(theta, lockstep.bounds) for each in lockstep.constraints]
        gradients = np.concatenate([*parts, np.broadcast_to(identity(p), hessian.shape)], axis=1)
        self.row_sizes = np.vecdot(np.abs(gradients), np.abs(theta.T[:, None]))
        # A fixed variable has no column in J, and so no scale to weigh the others by.
        is_free = (lockstep.bounds[0] < lockstep.bounds[1]).T
        gradients[:, : lockstep.n_constraints] *= is_free[:, None]
        gradients *= units[:, None]
        self.row_lengths = np.sqrt(np.vecdot(gradients, gradients))
        self.rows = gradients / self.row_lengths[:, :, None]
        total = self.hessian.sum(axis=(1, 2)) + self.rows.sum(axis=(1, 2)) + self.cost
        self.finite = np.isfinite(total + self.gradient.sum(axis=1) + self.row_values.sum(axis=1))
        for array in (self.hessian, self.gradient, self.rows, self.row_values):
            array[~self.finite] = 0.0

    def violation(self, lockstep: Lockstep) -> Array:
        """Return the most by which a row passes its limits, as a share of the size of its terms."""
        return (np.abs(lockstep.excess(self.row_values)) / (self.row_sizes + TINY)).max(axis=1)


class Steps(NamedTuple):
    """Each group's scaled step and multipliers, and ‖J p‖.

    `sides` is −1 for a row on its lower limit, 1 for one on its upper limit or an equality, else 0.
    """

    p: Array
    multipliers: Array
    sides: Array
    decrement: Array


def solve_steps(lockstep: Lockstep, point: Linearized, damping: Array, sides: Array) -> Steps:
    """Minimise each damped model under its linearised rows, by a primal-dual active set method."""
    eased = (
        lockstep.excess(point.row_values) * (damping / (1 + damping))[:, None] - point.row_values
    )
    lower = (lockstep.lower + eased) / point.row_lengths
    upper = (lockstep.upper + eased) / point.row_lengths
    equal = lockstep.lower == lockstep.upper
    sides, (n_groups, p) = np.where(equal, 1, sides), point.gradient.shape
    steps, multipliers = np.zeros((n_groups, p)), np.zeros(sides.shape)
    todo = np.arange(n_groups)
    for _ in range(_MOST_EXCHANGES):
        own, rows = sides[todo], point.rows[todo]
        matrix, used = _equations(point, todo, own != 0, damping[todo], lockstep.shared)
        limits = np.where(own < 0, lower[todo], np.where(own > 0, upper[todo], 0.0))
        right = np.hstack([-point.gradient[todo], limits[:, used]])
        solution = _solve(matrix, right, lockstep.shared, damping[0])
        steps[todo], multipliers[todo] = solution[:, :p], 0.0
        multipliers[todo[:, None], used] = solution[:, p:]

        reached = np.vecdot(rows, solution[:, None, :p])
        entering = 1 * (reached > upper[todo]) - (reached < lower[todo])
        leaving = (multipliers[todo] * own < 0) & ~equal[todo]
        revised = np.where(own == 0, entering, own * ~leaving)
        sides[todo] = revised
        if not len(todo := todo[~lockstep.everywhere((revised == own).all(axis=1))]):
            break
    curvature = np.vecdot(steps, np.vecdot(point.hessian, steps[:, None]))
    return Steps(steps, multipliers, sides, np.sqrt(np.maximum(curvature, 0.0)))


def _equations(
    point: Linearized, groups: Array, held: Array, damping: Array, shared: list[int]
) -> tuple[Array, Array]:
    """Return the KKT matrices, and the rows in them: those that are held in any of the groups."""
    used, p = np.flatnonzero(held.any(axis=0)), point.gradient.shape[1]
    on, size = held[:, used], p + len(used)
    matrix = np.zeros((len(groups), size, size))
    matrix[:, :p, :p] = point.hessian[groups]
    matrix[:, p:, :p] = rows = point.rows[groups[:, None], used] * on[:, :, None]
    matrix[:, :p, p:] = rows.transpose(0, 2, 1)
    diagonal = matrix.reshape(len(groups), -1)[:, :: size + 1]
    diagonal[:, [j for j in range(p) if j not in shared]] += damping[:, None]
    diagonal[:, p:] = np.where(on, -_REGULARIZATION, -1.0)
    return matrix, used


def _eliminate(matrix: Array, right: Array, shared: list[int]) -> tuple[Array, Array]:
    """Return each solution with the shared variables at 0, and its change with each of them."""
    own = [j for j in range(matrix.shape[1]) if j not in shared]
    sides = np.concatenate([right[:, own, None], -matrix[:, own][:, :, shared]], axis=2)
    found = np.zeros((*right.shape, 1 + len(shared)))
    found[:, own] = np.linalg.solve(matrix[:, own][:, :, own], sides)
    found[:, shared, 1:] = identity(len(shared))
    return found[:, :, 0], found[:, :, 1:]


def _solve(matrix: Array, right: Array, shared: list[int], damping: float) -> Array:
    if not shared:
        return np.linalg.solve(matrix, right[:, :, None])[:, :, 0]
    alone, moves = _eliminate(matrix, right, shared)
    schur = (matrix[:, shared] @ moves).sum(axis=0) + damping * identity(len(shared))
    left = (right[:, shared] - np.vecdot(matrix[:, shared], alone[:, None])).sum(axis=0)
    return alone + moves @ np.linalg.solve(schur, left)


def shared_moves(lockstep: Lockstep, point: Linearized, held: Array) -> Array:
    """Return how each group best follows each shared variable, while it keeps the held rows."""
    groups, p = np.arange(len(held)), point.gradient.shape[1]
    matrix = _equations(point, groups, held, np.full(len(held), LEAST_DAMPING), lockstep.shared)[0]
    return _eliminate(matrix, np.zeros(matrix.shape[:2]), lockstep.shared)[1][:, :p]


def row_stiffness(lockstep: Lockstep, point: Linearized, held: Array) -> Array:
    """Return the curvature of each cost in each held row's limit, from the KKT matrix's inverse."""
    groups, p = np.arange(len(held)), point.gradient.shape[1]
    matrix, used = _equations(
        point, groups, held, np.full(len(held), LEAST_DAMPING), lockstep.shared
    )
    own = [j for j in range(matrix.shape[1]) if j not in lockstep.shared]
    inverse = np.linalg.inv(matrix[:, own][:, :, own])
    found = np.zeros(held.shape)
    found[:, used] = -np.diagonal(inverse, axis1=1, axis2=2)[:, p - len(lockstep.shared) :]
    if lockstep.shared:
        moves = _eliminate(matrix, np.zeros(matrix.shape[:2]), lockstep.shared)[1]
        schur = (matrix[:, lockstep.shared] @ moves).sum(axis=0)
        found[:, used] -= np.vecdot(moves[:, p:] @ np.linalg.pinv(schur), moves[:, p:])
    return found
