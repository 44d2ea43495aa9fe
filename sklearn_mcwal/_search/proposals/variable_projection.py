"""Scores candidate starts, after solving for the parameters that enter linearly.

This is variable projection (Golub and Pereyra, 1973). The model is a base, plus a column for each
linear parameter. Amplitudes and baselines then need no guess, and a candidate is judged by its
shape alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.linalg import TINY, Array, identity, safe_row_norms
from ..._likelihoods.losses import Loss
from .sampled_model import SampledModel

# This keeps the normal equations of unit columns solvable.
RIDGE = 1e-12
_MOST_ENTRIES = 2_000_000
# Under a robust loss the linear parameters are solved for again so many times, with new weights.
_REWEIGHTINGS = 2
# Terms cancel if together they are this many times as large as the data that they add up to.
_CANCELLING = 1.5


class Scored(NamedTuple):
    """Candidates with their linear parameters solved for, and their costs: inf where undefined."""

    costs: Array
    thetas: Array

    def take(self, index: Array | slice) -> "Scored":
        """Return some of them."""
        return Scored(self.costs[index], self.thetas[index])

    def best(self, count: int = 1) -> "Scored":
        """Return the lowest, in order."""
        return self.take(np.argsort(self.costs, kind="stable")[:count])

    def __add__(self, other: "Scored") -> "Scored":  # type: ignore[override]
        return Scored(*map(np.concatenate, zip(self, other)))


class Projected(NamedTuple):
    """As `Scored`, with each candidate's residuals, its rows' weights and its free unit columns."""

    costs: Array
    thetas: Array
    residuals: Array
    roots: Array
    columns: Array


@dataclass(frozen=True)
class Scorer:
    """The cost of candidates on a sample.

    Attributes
    ----------
    linear, lengths : ndarray
        The free linear parameters, and for each the length of a step that shows its effect.
    acts : ndarray of bool
        A row for each parameter, that tells which columns it changes, and last if the base.
    on : ndarray of bool
        The columns in use. The other linear parameters stay as near 0 as their bounds allow.
    penalizes_cancelling : bool
        Whether candidates score worse if their terms are large and of opposite signs. A broad
        peak less a narrow one imitates two peaks well enough to trap a search.
    sign : int
        If not 0, the sign of every column that has a nonlinear parameter. Peaks on a baseline
        cannot then be taken for dips under a higher one.
    """

    sampled: SampledModel
    loss: Loss
    linear: Array
    lengths: Array
    acts: Array
    on: Array
    penalizes_cancelling: bool = False
    sign: int = 0

    @classmethod
    def of(cls, sampled: SampledModel, loss: Loss, linear: dict[int, float]) -> "Scorer":
        """Use all the columns, and take every parameter to act on each."""
        acts = np.ones((len(sampled.bounds[0]), len(linear) + 1), dtype=bool)
        index, lengths = np.array(list(linear), dtype=int), np.array(list(linear.values()))
        return cls(sampled, loss, index, lengths, acts, np.ones(len(linear), dtype=bool))

    def within(self, inside: Array) -> "Scorer":
        """Return the scorer for the rows of a mask."""
        return replace(self, sampled=self.sampled.within(inside))

    @cached_property
    def steps(self) -> Array:
        """For each linear parameter, a step from its origin that stays within its bounds."""
        lengths = np.ones(len(self.acts))
        lengths[self.linear] = self.lengths
        return self.sampled.room(np.clip(0.0, *self.sampled.bounds), lengths)[self.linear]

    def at_origin(self, candidates: Array) -> Array:
        """Return the candidates within their bounds, with the linear parameters nearest to 0."""
        thetas = candidates.copy()
        thetas[..., self.linear] = 0.0
        return np.clip(thetas, *self.sampled.bounds)

    def columns(self, theta: Array, base: Array, wanted: Array) -> Array:
        """Return the columns at these positions, for a θ at the origin."""
        if len(wanted) > 2 and self.sampled.model.jacobian is not None:
            return self.sampled.derivatives(theta)[self.linear[wanted]]
        found = np.empty((len(wanted), len(base)))
        for row, j, step in zip(found, self.linear[wanted], self.steps[wanted]):
            np.divide(self.sampled.moved(theta, j, step) - base, step, out=row)
        return found

    def score(self, candidates: Array) -> Scored:
        """Return the candidates' costs, with the penalty for cancelling terms if that is on."""
        most = max(_MOST_ENTRIES // (len(self.sampled.target) * (len(self.linear) + 1)), 1)
        parts = [
            self.project(candidates[i : i + most], self.penalizes_cancelling)[:2]
            for i in range(0, len(candidates), most)
        ]
        return Scored(*map(np.concatenate, zip(*parts)))

    def project(self, candidates: Array, penalized: bool = False) -> Projected:
        """Solve for the linear parameters that are on."""
        thetas, target = self.at_origin(candidates), self.sampled.target
        bases, columns = self._bases_and_columns(thetas)
        wanted, index = target - bases, self.linear[self.on]
        lower, upper = (side[index] for side in self.sampled.bounds)
        origin, roots = thetas[0, index], np.ones((len(thetas), 1))
        if self.sign:
            shaped = self.acts[:, np.flatnonzero(self.on)].any(axis=0)
            (lower if self.sign > 0 else upper)[shaped] = origin[shaped]
        for again in range(1 + _REWEIGHTINGS * self.loss.is_robust):
            moves, free = _bounded_least_squares(
                columns * roots[:, None] if again else columns,
                wanted * roots, lower - origin, upper - origin,
            )  # fmt: skip
            residuals = (moves[:, None] @ columns)[:, 0] - wanted
            roots = np.sqrt(self.loss.weights(residuals)) if self.loss.is_robust else roots
        thetas[:, index] = np.clip(origin + moves, lower, upper)
        costs = self.loss.cost(residuals)
        if penalized and len(index) > 1:
            sizes = np.linalg.norm(moves * columns.std(axis=2), axis=1) / (target.std() + TINY)
            costs *= np.maximum(sizes / _CANCELLING, 1.0) ** 4
        return Projected(np.where(costs < np.inf, costs, np.inf), thetas, residuals, roots, free)

    def _bases_and_columns(self, thetas: Array) -> tuple[Array, Array]:
        """Evaluate each candidate. What none of their differences acts on is found just once."""
        wanted, n = np.flatnonzero(self.on), len(self.sampled.target)
        changes = self.acts[(thetas != thetas[0]).any(axis=0)].any(axis=0)
        bases, columns = np.zeros((len(thetas), n)), np.zeros((len(thetas), len(wanted), n))
        own, known = changes[wanted], False
        for k, theta in enumerate(thetas):
            if changes[-1] or not known:
                bases[k] = base = self.sampled.values(theta)
            else:
                bases[k] = base
            if known:
                columns[k, own] = self.columns(theta, base, wanted[own])
            elif np.isfinite(base.sum()):
                columns[k] = self.columns(theta, base, wanted)
                if known := bool(np.isfinite(columns[k].sum())):
                    columns[k + 1 :, ~own] = columns[k, ~own]
        return bases, columns


def _bounded_least_squares(
    columns: Array, wanted: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Solve many small problems at once; a coefficient that passes a bound is held there.

    Return the coefficients, and the columns at length 1, with 0 for those that are held.
    """
    if not len(lower):
        return np.zeros(columns.shape[:2]), columns
    lengths = safe_row_norms(columns.reshape(-1, columns.shape[2])).reshape(columns.shape[:2])
    held = ~((lengths > TINY) & (lengths < np.inf))
    lengths[held] = 1.0
    unit = columns / lengths[..., None]
    unit[held] = 0.0
    gram = unit @ unit.transpose(0, 2, 1) + RIDGE * identity(len(lower))
    right = np.vecdot(unit, wanted[:, None])
    right[~np.isfinite(right)], solution = 0.0, np.zeros(lengths.shape)
    for _ in range(min(len(lower), 3) + 1):
        system = np.where(held[..., None], identity(len(lower)), gram)
        free = np.linalg.solve(system, np.where(held, solution, right)[..., None])[..., 0]
        solution = np.minimum(np.maximum(free, lower * lengths), upper * lengths)
        if not ((solution != free) & ~held).any():
            break
        held |= solution != free
    unit[held] = 0.0
    return solution / lengths, unit
