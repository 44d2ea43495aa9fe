"""Proposes starts: random draws, improved one group of parameters at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.linalg import Array
from .._fitting.fit_problem import FitProblem
from .candidate_values import Candidates, common_candidates, own_candidates
from .term_order import reorder_terms
from .variable_projection import Scorer

RANKING_ROWS = 1024
# The numbers of points at which linearity is probed, of random draws in a full search and in a
# light one, and of sweeps through the groups in a full search.
_PROBES, _DRAWS, _FEW_DRAWS, _SWEEPS = 8, 60, 12, 2
# A sweep through all the groups takes about so many calls of the model, at most.
_SWEEP_CALLS = 3000
# A scan also tries these multiples of the present value.
_NEAR = np.array([-1, 0.1, 0.3, 0.6, 0.85, 1.2, 1.7, 3, 10])
# A parameter in unknown units is sought up to this many decades beyond its candidates, for as long
# as the cost falls, or changes by less than this share.
_DECADES, _RESPONSE = 24, 1e-3
# The kinds of start, in order: the first few, and then the cycle of all later ones.
_FIRST_TURNS, _TURNS = ("search", "search", "draw"), ("change", "search", "draw", "change", "wide")


@dataclass(frozen=True, slots=True)
class _ParameterSet:
    """Parameters that are tried together: those of a curve's guesses, or a single one."""

    index: Array
    draws: Array
    candidates: Candidates | None = None


class Starts:
    """A source of starts for a problem. `given` is the user's start, NaN where unknown."""

    def __init__(self, problem: FitProblem, given: Array, rng: np.random.Generator) -> None:
        self._problem, self._given, self._rng = problem, given, rng
        self._lower, self._upper = problem.bounds
        whole = problem.data.whole
        self._batch = (
            problem.data.sample(RANKING_ROWS) if problem.separable_rows or not whole else whole
        )
        self._scorer = Scorer(problem.model, self._batch, problem.loss, problem.bounds)
        self._neutral = np.clip(np.where(np.isnan(given), 1.0, given), *problem.bounds)
        self._candidates: dict[int, Candidates] = {}
        self._used: set[bytes] = set()
        if problem.model.linear is None:
            self._scorer.find_linear(self._probes())
        free = self._lower < self._upper
        free[self._scorer.linear] = False
        self.nonlinear = np.flatnonzero(free)

    @property
    def error(self) -> Exception | None:
        """The model's own error, if it raised at every point tried."""
        return self._scorer.error

    def _probes(self) -> Iterator[Array]:
        yield self._neutral
        singles = [self._single(j) for j in range(len(self._neutral))]
        yield from self._draw(self._neutral, singles, _PROBES)

    @cached_property
    def _common(self) -> Candidates:
        return common_candidates(self._batch.counted(), self._rng)

    def _single(self, j: int) -> _ParameterSet:
        if j not in self._candidates:
            limits = self._lower[j], self._upper[j]
            self._candidates[j] = own_candidates(self._common, limits, self._given[j], self._rng)
        return _ParameterSet(np.array([j]), self._candidates[j].draws[:, None], self._candidates[j])

    @cached_property
    def _guesses(self) -> list[_ParameterSet]:
        """The curves' own guesses, with a draw in place of each value that is out of bounds."""
        guess, batch, groups = self._problem.model.guess, self._problem.data.training(), []
        for found in guess(batch.X, batch.y) if guess else ():
            values = found.values.astype(float)
            for column, j in zip(values.T, found.index.tolist()):
                outside = ~((self._lower[j] <= column) & (column <= self._upper[j]))
                if outside.any() and self._lower[j] < self._upper[j]:
                    column[outside] = self._rng.choice(self._single(j).draws[:, 0], outside.sum())
            groups.append(_ParameterSet(found.index, values))
        return groups

    def _groups(self, hold_given: bool, guessed: bool) -> list[_ParameterSet]:
        wanted = self.nonlinear
        if hold_given and np.isnan(self._given).any():
            wanted = wanted[np.isnan(self._given[wanted])]
        groups = []
        for group in self._guesses if guessed else ():
            if (own := np.isin(group.index, wanted)).any():
                groups.append(_ParameterSet(group.index[own], group.draws[:, own]))
                wanted = np.setdiff1d(wanted, group.index)
        return groups + [self._single(j) for j in wanted.tolist()]

    def propose(self, number: int, best: Array | None) -> Array:
        """Return start `number`, counted from 0; `best` is the best fit so far, if any.

        The first three respect a partial start. Later ones take turns: a change to part of the
        best fit, the best of a few draws, a full search, and one over all orders of magnitude.
        """
        later = number - len(_FIRST_TURNS)
        kind = _FIRST_TURNS[number] if later < 0 else _TURNS[later % len(_TURNS)]
        # For variety, some starts ignore the curves' own guesses, and some allow cancelling terms.
        groups = self._groups(later < 0, guessed=kind != "wide" and number % 4 != 3)
        theta, self._scorer.penalizes_cancelling = self._neutral, number % 3 != 1
        if not groups:
            return self._without_search(number)
        if kind == "change" and best is not None:
            count = self._rng.integers(1, max(len(groups) // 2, 1) + 1)
            first = self._rng.integers(len(groups) - count + 1)
            theta, groups = best, groups[first : first + count]
        light = kind in ("draw", "change")
        if len(groups) == 1 and groups[0].candidates is None:
            theta = self._scan(theta, np.inf, groups[0], len(groups[0].draws))[1]
        else:
            draws = self._draw(theta, groups, _FEW_DRAWS if light else _DRAWS, kind == "wide")
            cost, theta = self._best(draws)
            if not light or not cost < np.inf:
                theta = self._sweep(theta, cost, groups)
        self._used.add(theta[self.nonlinear].tobytes())
        return reorder_terms(theta, self._problem, self._scorer) if kind != "draw" else theta

    def _without_search(self, number: int) -> Array:
        """Return the linear least-squares solution as start 0, and random changes of it later."""
        theta = self._scorer.score(self._neutral[None])[1][0]
        if not number:
            return theta
        singles = [self._single(j) for j in range(len(theta))]
        scattered = theta * self._rng.normal(0.5, 1, len(theta))
        return np.where(theta == 0, self._draw(theta, singles, 1)[0], scattered)

    def _draw(
        self, theta: Array, groups: list[_ParameterSet], count: int, wide: bool = False
    ) -> Array:
        draws = np.tile(theta, (count, 1))
        for group in groups:
            values = group.draws[self._rng.integers(len(group.draws), size=count)]
            factors = 10 ** self._rng.uniform(-10, 10, values.shape) if wide else 1.0
            draws[:, group.index] = values * factors
        return np.clip(draws, self._lower, self._upper)

    def _best(self, candidates: Array) -> tuple[float, Array]:
        costs, solved = self._score(candidates)
        best = int(np.argmin(costs))
        return float(costs[best]), solved[best]

    def _score(self, candidates: Array) -> tuple[Array, Array]:
        costs, solved = self._scorer.score(candidates)
        if self._used:
            costs[[row.tobytes() in self._used for row in solved[:, self.nonlinear]]] = np.inf
        return costs, solved

    def _sweep(self, theta: Array, cost: float, groups: list[_ParameterSet]) -> Array:
        most = max(_SWEEP_CALLS // (len(groups) * self._scorer.calls_per_candidate()), 3)
        for _ in range(min(_SWEEPS, len(groups))):
            before = cost
            for i in self._rng.permutation(len(groups)):
                cost, theta = self._scan(theta, cost, groups[i], most)
            if not cost < before:
                break
        for group in groups:
            theta = theta if group.candidates is None else self._off_plateau(theta, cost, group)
        return theta

    def _off_plateau(self, theta: Array, cost: float, group: _ParameterSet) -> Array:
        """Bring a value far beyond its candidates back, by decades, to where the cost responds."""
        j, sizes = group.index[0], np.abs(group.draws[group.draws != 0])
        if not len(sizes) or not theta[j] or not cost < np.inf:
            return theta
        decades = int(np.log10(np.clip(abs(theta[j]), sizes.min(), sizes.max()) / abs(theta[j])))
        if not decades:
            return theta
        candidates = np.tile(theta, (2 * _DECADES, 1))
        candidates[:, j] *= 10.0 ** (np.sign(decades) * np.arange(2 * _DECADES))
        for i, candidate in enumerate(candidates[1:]):
            if not self._scorer.score(candidate[None])[0][0] <= (1 + 10 * _RESPONSE) * cost:
                return self._scorer.score(candidates[i][None])[1][0]
        return theta

    def _scan(
        self, theta: Array, cost: float, group: _ParameterSet, most: int
    ) -> tuple[float, Array]:
        """Try the group's values, up to `most` of them, with the other parameters held."""
        values, j = group.draws, int(group.index[0])
        if group.candidates is not None:
            near = np.clip(theta[j] * _NEAR, self._lower[j], self._upper[j])
            values = np.union1d(group.candidates.grid, near)[:, None]
        if len(values) > most:
            values = self._rng.choice(values, most, replace=False)
        candidates = np.tile(theta, (len(values), 1))
        candidates[:, group.index] = values
        costs, solved = self._score(candidates)
        best = int(np.argmin(costs))
        if costs[best] < cost:
            cost, theta = float(costs[best]), solved[best]
        if group.candidates is not None and len(values) < most:
            finite = costs[costs < np.inf]
            flat = len(finite) < 2 or finite.max() <= (1 + _RESPONSE) * finite.min()
            sizes = np.abs(values[values != 0])
            for factor, end in ((0.1, sizes.min(initial=1.0)), (10.0, sizes.max(initial=1.0))):
                if flat or abs(theta[j]) == end or (factor < 1 and not theta[j]):
                    before = cost
                    cost, theta = self._beyond(theta, cost, j, end, factor)
                    flat = flat and not cost < (1 - _RESPONSE) * before
        return cost, theta

    def _beyond(
        self, theta: Array, cost: float, j: int, size: float, factor: float
    ) -> tuple[float, Array]:
        """Go on by decades, with both signs, until the cost has responded and stopped falling."""
        responded, first = False, cost
        for decade in range(1, _DECADES + 1):
            values = np.array([1, -1]) * size * factor**decade
            values = values[(self._lower[j] <= values) & (values <= self._upper[j])]
            if not len(values):
                break
            candidates = np.tile(theta, (len(values), 1))
            candidates[:, j] = values
            found, solved = self._best(candidates)
            fell = found < (1 - _RESPONSE) * cost
            if fell:
                cost, theta = found, solved
            elif responded:
                break
            responded = fell or (first < np.inf and abs(found - first) > _RESPONSE * first)
        return cost, theta
