"""The conditional modes: u minimises the data's cost at x = base + Λu, plus ½‖u‖².

All blocks take a damped Newton step at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY, Array, identity
from .._data.batch import even_sample
from .blocks import Blocks
from .cells import Cells, Local
from .limits import CellLimits

_MOST_STEPS, _MOST_EXCHANGES, _LEAST_SHARE = 80, 12, 1e-5
# A mode is found to this share of a standard error, or for a start to that.
_ACCURACY, _ROUGH = 1e-7, 3e-2
# Steps below this share of a standard error need no check.
_SHORT = 1e-3
# Other starts are the modes of so many blocks, and so many standard deviations along each axis.
_DONORS, _SCORES = 8, (-3, -2, -1, 1, 2, 3)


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


class _Step(NamedTuple):
    """A step, its length in the Hessian's norm, its foreseen gain, and the force at its end."""

    u: Array
    squared_length: Array
    gain: Array
    force: Array


def _product(one: Array, other: Array) -> Array:
    return np.vecdot(one[:, :, 0], other[:, :, 0])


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
            self.blocks.total(costs) + _product(u, u) / 2,
            local.gradient,
        )

    def _step(self, now: Modes, hessian: Array, shares: Array) -> _Step:
        """Return Newton's step, shortened to about these shares, under the limits.

        Their active set is exchanged until it settles, and they are followed along their bends.
        """
        limits, gradient, move = self.limits, now.local.gradient, np.zeros(now.x.shape)
        system, pull = self.system(hessian), now.u + self.pulls(gradient[:, :, None])
        matrix, force = system / shares[:, None, None], gradient
        step = -np.linalg.solve(matrix, pull)
        ahead, rise = self.moves(step)[:, :, 0], np.zeros(len(step))
        if limits.are_any and (
            (sides := limits.sides(now.x)).any() or limits.sides(now.x + ahead).any()
        ):
            rows = limits.gradients(now.x)
            for _ in range(_MOST_EXCHANGES):
                stiffness = limits.penalties * (sides != 0)
                forces = limits.forces(now.x + move, sides) - stiffness * np.vecdot(
                    rows, move[:, None]
                )
                walls = self.among_effects((rows.mT * stiffness[:, None]) @ rows)
                matrix = system / shares[:, None, None] + self.factor.mT @ walls @ self.factor
                step = -np.linalg.solve(matrix, pull + self.pulls(rows.mT @ forces[:, :, None]))
                last, move = move, self.moves(step)[:, :, 0]
                forces += stiffness * np.vecdot(rows, move[:, None])
                is_kept = (forces * sides > 0) | limits.is_equality
                before = sides
                sides = np.where(sides == 0, limits.sides(now.x + move), sides * is_kept)
                left = stiffness * np.square(np.vecdot(rows, (move - last)[:, None]))
                if (sides == before).all() and (
                    self.blocks.total(left.sum(axis=1)) <= _SHORT * _product(step, system @ step)
                ).all():
                    break
            ahead, force = move, gradient + np.vecdot(rows.mT, forces[:, None])
            rise = self.blocks.total(limits.cost(now.x + ahead) - limits.cost(now.x))
        gain = -_product(step, pull + system @ step / 2) - rise
        return _Step(
            step, _product(step, matrix @ step), gain, force + np.vecdot(hessian, ahead[:, None])
        )

    def _first(self, near: Modes | None) -> Modes:
        """Return the point that the derivatives at the modes of a near problem foresee."""
        u = zeros = np.zeros((self.blocks.count, self.blocks.size, 1))
        if near is not None:
            local = near.local
            gradient = local.gradient + np.vecdot(local.information, (self.base - near.x)[:, None])
            at_base = near._replace(u=zeros, x=self.base, local=local._replace(gradient=gradient))
            u = self._step(at_base, local.information, np.ones(len(u))).u
        if np.isfinite((found := self._at(u)).costs).all():
            return found
        return self._at(np.where(np.isfinite(found.costs)[:, None, None], u, 0.0))

    def find(self, near: Modes | None, bends: Array | None, n_obs: float, roughly: bool) -> Modes:
        """Return the modes. `bends` is what the Hessians at `near` had beyond the information."""
        return self._descend(self._first(near), bends, n_obs, _ROUGH if roughly else _ACCURACY)

    def from_other_starts(self, modes: Modes, variance: float, n_obs: float) -> Modes:
        """Return the modes, with a lower one for any block that finds it from elsewhere.

        Each block descends from the best of some others' modes and some points on the axes.
        """
        blocks = self.blocks
        donors = even_sample(blocks.count, min(blocks.count, _DONORS))
        axes = np.sqrt(variance) * identity(blocks.size)[: len(self.random), :, None]
        starts = np.concatenate([modes.u[donors], *(score * axes for score in _SCORES)])
        costs = np.empty((len(starts), blocks.count))
        for row, start in zip(costs, starts):
            u = np.broadcast_to(start, modes.u.shape)
            row[:] = blocks.total(self.cells.costs(self.base + self.moves(u)[:, :, 0]))
            row += _product(u, u) / 2
        costs[np.arange(len(donors)), donors] = np.inf
        u = starts[np.nan_to_num(costs, nan=np.inf).argmin(axis=0)]
        first = self._at(u)
        first = self._merged(first, modes, np.isfinite(first.costs))
        found = self._descend(first, None, n_obs, _ROUGH)
        return self._merged(found, modes, found.costs < modes.costs)

    def _descend(self, now: Modes, bends: Array | None, n_obs: float, accuracy: float) -> Modes:
        blocks = self.blocks
        if not np.isfinite(now.costs).all():
            return now
        shares, is_trusted = np.ones(blocks.count), np.ones(blocks.count, dtype=bool)
        for _ in range(_MOST_STEPS):
            hessian = now.local.information
            if bends is not None:
                hessian = hessian + bends * is_trusted[blocks.of_cells, None, None]
            step = self._step(now, hessian, shares)
            # The rounding of the model sets a floor, even for an exact fit.
            size = np.einsum("gi,gii,gi->", now.x, now.local.information, now.x) / blocks.count
            variance = (
                2 * abs(now.costs.sum()) / n_obs + (30 * self.cells.noise / _ACCURACY) ** 2 * size
            )
            errors = np.sqrt(np.abs(step.squared_length) / (shares * variance + TINY))
            if not (is_going := (errors > accuracy) & (shares > _LEAST_SHARE)).any():
                break
            is_tried = is_going & (step.squared_length > 0)
            new = self._at(now.u + step.u * is_tried[:, None, None])
            gain = now.costs - new.costs
            is_short = (errors < _SHORT) & (gain > -(_SHORT**2) * variance)
            is_good = ~is_going | (
                is_tried & (is_short | (gain > 0.1 * np.maximum(step.gain, 0.0)))
            )
            now = new if is_good.all() else self._merged(new, now, is_good)
            shares = np.where(is_good, np.minimum((1 + is_going) * shares, 1.0), shares / 3)
            is_trusted &= is_good
        return now._replace(force=step.force, error=float(errors.max()))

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
