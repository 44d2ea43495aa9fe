"""The bounds and constraints on each cell's parameters, as terms of an augmented Lagrangian.

The multipliers change only between fits, so that within one the marginal likelihood stays smooth.
"""

from collections.abc import Callable

import numpy as np

from .._common.linalg import TINY, Array, excess, identity
from .._groups.constraint_rows import RowsInGroups
from .cells import Scales

# A row is so many times as stiff as the data and the population together are along it.
_STIFFNESS = 1e5


class CellLimits:
    """The rows that the `random` parameters can move, in arrays with the cells first.

    `common` hold in every cell. `own` lists some cells, each with further rows.
    """

    def __init__(
        self,
        scales: Scales,
        random: list[int],
        common: list[RowsInGroups],
        own: dict[int, list[RowsInGroups]],
        x: Array,
    ) -> None:
        self._scales, self._random, self._common, self._own = scales, random, common, own
        has_bound = np.isfinite(np.concatenate([scales.lower, scales.upper])).sum(axis=0)
        self._bounded = [j for j in random if has_bound[j]]
        self._width = max(
            (sum(len(each.names) for each in rows) for rows in own.values()), default=0
        )
        self.lower = self._table(
            scales.lower[:, self._bounded], -np.inf, lambda each, _: each.rows.lower[None]
        )
        self.upper = self._table(
            scales.upper[:, self._bounded], np.inf, lambda each, _: each.rows.upper[None]
        )
        example = scales.parameters(x)[:, 0]
        first = (scales.bounds[0][:, 0], scales.bounds[1][:, 0])
        moved = [each.used(example, first)[:, random].any(axis=1) for each in common]
        is_moved = np.concatenate(
            [np.ones(len(self._bounded), bool), *moved, np.ones(self._width, bool)]
        )
        self.lower[:, ~is_moved], self.upper[:, ~is_moved] = -np.inf, np.inf
        self.are_stiff = False
        self.is_equality = self.lower == self.upper
        self.n_common = len(is_moved) - self._width
        self.are_any = bool(is_moved.any())
        self.multipliers = np.zeros(self.lower.shape)
        self.penalties = np.full(self.lower.shape, TINY)

    def _table(
        self, of_bounds: Array, blank: float, of_rows: Callable[[RowsInGroups, slice], Array]
    ) -> Array:
        """Join the figures of the bounds with those that a function gives for the rows."""
        n, rest = len(of_bounds), of_bounds.shape[2:]
        parts = [
            np.broadcast_to(of_rows(each, slice(None)), (n, len(each.names), *rest))
            for each in self._common
        ]
        own = np.full((n, self._width, *rest), blank)
        for g, listed in self._own.items():
            found = np.concatenate([of_rows(each, slice(g, g + 1))[0] for each in listed])
            own[g, : len(found)] = found
        return np.concatenate([of_bounds, *parts, own], axis=1)

    def values(self, x: Array) -> Array:
        """Return the rows' values. Beyond the bounds, those of the constraints stay as they are."""
        theta = self._scales.parameters(x)
        return self._table(x[:, self._bounded], 0.0, lambda rows, g: rows.values(theta[:, g]))

    def gradients(self, x: Array) -> Array:
        """Return their derivatives in x."""
        theta, (lower, upper) = self._scales.parameters(x), self._scales.bounds
        slopes, p = self._scales.slopes(theta)[:, None], len(theta)
        of_bounds = np.broadcast_to(identity(p)[self._bounded], (len(x), len(self._bounded), p))
        return self._table(
            of_bounds,
            0.0,
            lambda rows, g: rows.jacobian(theta[:, g], (lower[:, g], upper[:, g])) * slopes[g],
        )

    def sides(self, x: Array) -> Array:
        """Return −1 for a row that is held at its lower limit, 1 at its upper, and else 0."""
        shifted = self.values(x) + self.multipliers / self.penalties
        return np.where(self.is_equality, 1.0, np.sign(excess(shifted, self.lower, self.upper)))

    def forces(self, x: Array, sides: Array | None = None) -> Array:
        """Return the slope of each row's term in its value, perhaps with some `sides` held."""
        shifted = self.values(x) + self.multipliers / self.penalties
        if sides is None:
            return self.penalties * excess(shifted, self.lower, self.upper)
        return self.penalties * (
            shifted - np.where(sides < 0, self.lower, np.where(sides > 0, self.upper, shifted))
        )

    def curvature(self, x: Array, held: Array) -> Array:
        """Return what the rows of a mask add to each cell's Hessian."""
        rows = self.gradients(x)
        return (rows.mT * (self.penalties * held)[:, None]) @ rows

    def cost(self, x: Array) -> Array:
        """Return what the rows add to each cell's cost."""
        squares = np.square(self.forces(x)) - np.square(self.multipliers)
        return (squares / self.penalties).sum(axis=1) / 2

    def violation(self, x: Array) -> Array:
        """Return how far each cell is, relatively, off a limit that it passes or leans on."""
        values, gradients = self.values(x), self.gradients(x)
        sizes = np.vecdot(
            np.abs(gradients), np.where(self._scales.is_log, 1.0, np.abs(x).max(axis=0))[None, None]
        )
        shifted = np.clip(values + self.multipliers / self.penalties, self.lower, self.upper)
        return (np.abs(values - shifted) / (sizes + TINY)).max(axis=1, initial=0.0)

    def stiffen(self, x: Array, covariances: Array) -> None:
        """Set the penalties, from the covariance of each cell's random parameters."""
        rows = self.gradients(x)[:, :, self._random]
        variances = np.vecdot(rows @ covariances, rows)
        self.are_stiff = True
        self.penalties = _STIFFNESS / np.where(variances > 0, variances, _STIFFNESS)
