"""The conditional modes: u minimises the data's cost at x = base + Λu, plus ½‖u‖².

All blocks take a damped Newton step at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY, Array, identity
from .blocks import Blocks
from .cells import Cells, Local
from .limits import CellLimits

_MOST_STEPS, _MOST_EXCHANGES, _LEAST_SHARE = 80, 6, 1e-5
# A mode is found to the first share of a standard error. Steps below the second need no check.
_ACCURACY, _SHORT = 1e-7, 1e-3


class Modes(NamedTuple):
    """A point of the search. `costs` are each block's, and `error` the longest step left.

    `force` is the gradient of each cell's cost with that of its limits.
    """

    u: Array
    x: Array
    local: Local
    costs: Array
    force: Array
    error: float = 0.0


@dataclass(frozen=True)
class ModeFinder:
    """The problem for one Λ, the `factor`. `random` are the places of the effects in a cell's x."""

    cells: Cells
    limits: CellLimits
    blocks: Blocks
    random: list[int]
    factor: Array
    base: Array

    def moves(self, u: Array) -> Array:
        """Return the change in x for each column of u."""
        found = np.zeros((*self.base.shape, u.shape[2]))
        found[:, self.random] = self.blocks.to_cells(self.factor @ u)
        return found

    def pulls(self, gradients: Array) -> Array:
        """Return each column of gradients in x as one in u."""
        return self.factor.mT @ self.blocks.from_cells(gradients[:, self.random])

    def among_effects(self, hessians: Array) -> Array:
        """Return the blocks of the cells' Hessians."""
        return self.blocks.matrices_from_cells(hessians[:, self.random][:, :, self.random])

    def system(self, hessians: Array) -> Array:
        """Return the Hessian in u."""
        return (
            identity(self.blocks.size) + self.factor.mT @ self.among_effects(hessians) @ self.factor
        )

    def _at(self, u: Array) -> Modes:
        local = self.cells.at(x := self.base + self.moves(u)[:, :, 0])
        costs = local.cost + self.limits.cost(x) if self.limits.are_any else local.cost
        return Modes(
            u,
            x,
            local,
            self.blocks.total(costs) + np.vecdot(u[:, :, 0], u[:, :, 0]) / 2,
            local.gradient,
        )

    def _step(
        self, u: Array, x: Array, gradient: Array, hessian: Array, is_bold: Array
    ) -> tuple[Array, Array, Array]:
        """Return Newton's step, its squared decrement, and the force at its end.

        Where it `is_bold`, the step allows for the limits that it would meet, and for their bends.
        """
        rows = self.limits.gradients(x) if self.limits.are_any else None
        slope, curvature, move = gradient, hessian, np.zeros(x.shape)
        for count in range(_MOST_EXCHANGES):
            if rows is not None:
                forces, stiffness = self.limits.forces(x + move)
                forces -= stiffness * np.vecdot(rows, move[:, None])
                slope = gradient + np.vecdot(rows.mT, forces[:, None])
                curvature = hessian + (rows.mT * stiffness[:, None]) @ rows
            pull = u + self.pulls(slope[:, :, None])
            step = -np.linalg.solve(self.system(curvature), pull)
            if not count:
                decrement = -np.vecdot(step[:, :, 0], pull[:, :, 0])
            ahead = self.moves(step)[:, :, 0]
            if rows is None:
                break
            last, move = move, ahead * is_bold[self.blocks.of_cells, None]
            if not stiffness.any() and not count and not self.limits.forces(x + ahead)[1].any():
                break
            if (np.abs(move - last) <= _SHORT * np.abs(move)).all():
                break
        return step, decrement, slope + np.vecdot(curvature, ahead[:, None])

    def find(self, near: Modes | None, bends: Array | None, n_obs: float) -> Modes:
        """Return the modes, from a guess that those of a `near` problem give.

        `bends` is what the true Hessians there had beyond the information.
        """
        blocks, zeros = self.blocks, np.zeros((self.blocks.count, self.blocks.size, 1))
        shares, u = np.ones(blocks.count), zeros
        if near is not None:
            gradient, information = near.local[1:3]
            gradient = gradient + np.vecdot(information, (self.base - near.x)[:, None])
            u = self._step(zeros, self.base, gradient, information, shares > 0)[0]
        if not np.isfinite((now := self._at(u)).costs).all():
            now = self._at(np.where(np.isfinite(now.costs)[:, None, None], u, 0.0))
        if not np.isfinite(now.costs).all():
            return now
        is_trusted = shares > 0
        for _ in range(_MOST_STEPS):
            hessian = now.local.information
            if bends is not None:
                hessian = hessian + bends * is_trusted[blocks.of_cells, None, None]
            step, decrement, force = self._step(
                now.u, now.x, now.local.gradient, hessian, shares == 1
            )
            # The rounding of a cost sets a floor, even for an exact fit.
            size = np.einsum("gi,gii,gi->", now.x, now.local.information, now.x) / blocks.count
            variance = (
                max(2 * now.costs.sum() / n_obs, 0.0)
                + (30 * self.cells.noise / _ACCURACY) ** 2 * size
            )
            is_going = (np.abs(decrement) > _ACCURACY**2 * variance) & (shares > _LEAST_SHARE)
            if not is_going.any():
                break
            new = self._at(now.u + step * (shares * is_going * (decrement > 0))[:, None, None])
            is_short = (decrement < _SHORT**2 * variance) & (
                new.costs < now.costs + _SHORT**2 * variance
            )
            is_good = (decrement > 0) & (
                is_short | (new.costs < now.costs - 0.1 * shares * decrement)
            )
            is_good |= ~is_going
            now = new if is_good.all() else self._merged(new, now, is_good)
            shares = np.where(
                is_good, np.minimum(2 * shares, 1.0) ** is_going * shares**~is_going, shares / 3
            )
            is_trusted &= is_good
        error = np.sqrt(np.abs(decrement).max() / (variance + TINY))
        return now._replace(force=force, error=float(error))

    def _merged(self, new: Modes, old: Modes, takes_new: Array) -> Modes:
        in_cells = takes_new[self.blocks.of_cells]
        in_rows = in_cells.repeat(self.cells.model.rows.sizes)

        def chosen(mask: Array, one: Array, other: Array) -> Array:
            return np.where(mask, one.T, other.T).T

        local = Local(*map(chosen, [in_cells] * 3 + [in_rows], new.local, old.local))
        return Modes(
            chosen(takes_new, new.u, old.u), chosen(in_cells, new.x, old.x), local,
            chosen(takes_new, new.costs, old.costs), local.gradient,
        )  # fmt: skip
