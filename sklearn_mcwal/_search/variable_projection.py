"""Scores candidate starts, after solving for the parameters that enter linearly.

This is variable projection: amplitudes and baselines need no guess, and a candidate is judged by
its shape alone.
"""

from collections.abc import Iterable

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import TINY, Array, Limits, all_finite, dense, norm, safe_row_norms
from .._data.batch import Batch
from .._residuals.losses import Loss
from .._residuals.weighted_model import WeightedModel
from ..models._function import WrongShapeError
from ..models._model import Model

# A parameter is linear if it stays so, to this tolerance, over steps that grow by this factor
# until they change the model by this multiple of the data.
_LINEARITY, _GROWTH, _CONVINCING = 1e-5, 30.0, 100.0
_MOST_STEPS = 20
# This keeps the normal equations of unit columns solvable.
_RIDGE = 1e-12
_MOST_ENTRIES = 2_000_000


class Scorer:
    """The cost of candidates on a batch.

    Attributes
    ----------
    linear : ndarray of int
        The free parameters that are solved for.
    penalizes_cancelling : bool
        Whether candidates score worse if their terms are large and of opposite signs. A broad
        peak less a narrow one imitates two peaks well enough to trap a search.
    error : Exception or None
        The first error that the model raised, if it has never yet returned a value.
    """

    def __init__(self, model: Model, batch: Batch, loss: Loss, bounds: Limits) -> None:
        self._weighted, self._loss = WeightedModel(model, batch), loss
        self._target, self._exact = self._weighted.target, model.jacobian is not None
        self._lower, self._upper = bounds
        self._free = self._lower < self._upper
        self.linear = np.array([j for j in model.linear or () if self._free[j]], dtype=int)
        self._steps = self._room(np.clip(0.0, *bounds), 1.0)
        self._has_returned = self.penalizes_cancelling = False
        self.error: Exception | None = None

    def _values(self, theta: Array) -> Array:
        try:
            values = self._weighted.values(theta).copy()
        except WrongShapeError:
            raise
        except DOMAIN_ERRORS as error:
            self.error = self.error or (None if self._has_returned else error)
            return np.full(len(self._target), np.nan)
        self._has_returned, self.error = True, None
        return values

    def _room(self, theta: Array, lengths: Array | float) -> Array:
        """Return steps of up to these lengths, toward each parameter's further bound."""
        above, below = self._upper - theta, theta - self._lower
        return np.where(above >= below, np.minimum(lengths, above), -np.minimum(lengths, below))

    def _moved(self, theta: Array, index: int | list[int], steps: Array | float) -> Array:
        moved = theta.copy()
        moved[index] += steps
        return self._values(np.clip(moved, self._lower, self._upper))

    def find_linear(self, probes: Iterable[Array]) -> None:
        """Find the linear parameters of a black box. Try further probes while any has no effect."""
        open_, fewest = np.flatnonzero(self._free).tolist(), -1
        for theta in probes:
            base = self._values(theta)
            if not all_finite(base):
                continue
            lines = {j: line for j in open_ if (line := self._line(theta, base, j)) is not None}
            open_ = list(lines)
            active = {j: line for j, line in lines.items() if line[1].any()}
            chosen = self._jointly_linear(theta, base, active)
            if len(chosen) > fewest:
                self.linear, fewest = np.array(chosen, dtype=int), len(chosen)
                lengths = np.ones(len(theta))
                lengths[chosen] = [abs(lines[j][0]) for j in chosen]
                self._steps = self._room(np.clip(0.0, self._lower, self._upper), lengths)
            if len(active) == len(lines):
                return

    def _line(self, theta: Array, base: Array, j: int) -> tuple[float, Array] | None:
        """Return a long step in parameter j and the change that it makes, or None if that bends."""
        room = self._room(theta, np.inf)[j]
        step = np.copysign(min(abs(theta[j]) or 1.0, abs(room) / _GROWTH), room)
        change, size = self._moved(theta, j, step) - base, norm(base)
        for _ in range(_MOST_STEPS):
            longer = np.copysign(min(abs(step) * _GROWTH, abs(room)), room)
            further = self._moved(theta, j, longer) - base
            if not norm(change - further * (step / longer)) <= _LINEARITY * (norm(change) + size):
                return None
            step, change = longer, further
            if step == room or norm(change) > _CONVINCING * (size + norm(self._target)):
                break
        # A change that the tolerance would hide shows nothing either way.
        return step, change * (norm(change) > _CONVINCING * _LINEARITY * size)

    def _jointly_linear(
        self, theta: Array, base: Array, lines: dict[int, tuple[float, Array]]
    ) -> list[int]:
        """Keep the parameters whose effects add up, tested by a reversed step if bounds allow."""
        chosen: list[int] = []
        steps: list[float] = []
        expected = base
        for j, (step, change) in lines.items():
            share = -0.5 if self._lower[j] <= theta[j] - step / 2 <= self._upper[j] else 0.5
            found = self._moved(theta, [*chosen, j], np.array([*steps, share * step]))
            total = expected + share * change
            if norm(found - total) <= _LINEARITY * (norm(expected) + norm(change)):
                chosen, steps, expected = [*chosen, j], [*steps, share * step], total
        return chosen

    def calls_per_candidate(self) -> int:
        """Return how many calls of the model a score takes."""
        return 1 + min(len(self.linear), 1 if self._exact else len(self.linear))

    def score(self, candidates: Array) -> tuple[Array, Array]:
        """Return each candidate's cost, inf where undefined, and its parameters once solved."""
        most = max(_MOST_ENTRIES // (len(self._target) * (len(self.linear) + 1)), 1)
        parts = [self._score(candidates[i : i + most]) for i in range(0, len(candidates), most)]
        costs, solved = (np.concatenate(part) for part in zip(*parts))
        return np.where(costs < np.inf, costs, np.inf), solved

    def _score(self, candidates: Array) -> tuple[Array, Array]:
        thetas, index = np.clip(candidates, self._lower, self._upper), self.linear
        lower, upper = self._lower[index], self._upper[index]
        thetas[:, index] = origin = np.clip(0.0, lower, upper)
        bases = np.array([self._values(theta) for theta in thetas])
        if not len(index):
            return self._loss.cost(bases - self._target), thetas
        columns = np.array([self._columns(theta, base) for theta, base in zip(thetas, bases)])
        wanted = self._target - bases
        moves = _bounded_least_squares(columns, wanted, lower - origin, upper - origin)
        thetas[:, index] = np.clip(origin + moves, lower, upper)
        costs = self._loss.cost((moves[:, None] @ columns)[:, 0] - wanted)
        if self.penalizes_cancelling and len(index) > 1:
            spreads = (moves[..., None] * columns).std(axis=2)
            costs *= np.maximum(spreads.sum(axis=1) / self._target.std(), 1.0) ** 4
        return costs, thetas

    def _columns(self, theta: Array, base: Array) -> Array:
        if not np.isfinite(base[0]):
            return np.zeros((len(self.linear), len(base)))
        if self._exact:
            try:
                return dense(self._weighted.jacobian(theta)).T[self.linear]
            except OverflowError:
                return np.full((len(self.linear), len(base)), np.nan)
        steps = self._steps
        return np.array([(self._moved(theta, j, steps[j]) - base) / steps[j] for j in self.linear])


def _bounded_least_squares(columns: Array, wanted: Array, lower: Array, upper: Array) -> Array:
    """Solve many small problems at once; a coefficient that passes a bound is held there."""
    lengths = safe_row_norms(columns.reshape(-1, columns.shape[2])).reshape(columns.shape[:2])
    usable = (lengths > TINY) & (lengths < np.inf)
    lengths[~usable] = 1.0
    unit = np.where(usable[..., None], columns, 0.0) / lengths[..., None]
    gram, right = unit @ unit.transpose(0, 2, 1), np.nan_to_num(np.vecdot(unit, wanted[:, None]))
    identity, held = np.eye(len(lower)), ~usable
    solution = np.zeros(lengths.shape)
    for _ in range(min(len(lower), 3) + 1):
        system = np.where(held[..., None], identity, gram + _RIDGE * identity)
        free = np.linalg.solve(system, np.where(held, solution, right)[..., None])[..., 0]
        solution = np.clip(free, lower * lengths, upper * lengths)
        if not ((solution != free) & ~held).any():
            break
        held |= solution != free
    return solution / lengths
