"""Proposes starts. Each is made in one of a few ways, which take turns."""

from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..._common.linalg import Array, dense
from ..._fitting.single_problem import SingleProblem
from ...models._model import Guess
from .explorer import Explorer
from .finishing import finish
from .placing import Placing
from .plain_values import plain_values
from .term_order import reorder_terms
from .terms import Term
from .variable_projection import Scored, Scorer

# The ways that take turns. So many builds come first, and respect a partial start. Where the best
# fit leaves nothing but noise, the later ones only check it.
_FIRST_BUILDS, _CHECKS = 2, ("mend", "build")
_TURNS = ("grow", "peaks", "dips", "wide", "mend", "build", "grow", "wide")
_SIGNS = {"peaks": 1, "dips": -1}
# A window on the data starts with this share of the rows, at least so many for each parameter,
# and grows by this factor, with so many iterations each time.
_FIRST_WINDOW, _WINDOW_ROWS, _GROWTH, _WINDOW_ITERATIONS = 1 / 8, 5, 1.5, 4
# Starts whose costs agree to this share are the same.
_SAME_COST = 1e-4
# One that costs more than this multiple of the best fit is unlikely to overtake it.
_PROMISING = 1.01
_STRETCH = 3.0
# A further parameter, such as a skew, can fit about as well in two ways. So several guesses
# descend.
_PLACE_AND_WIDTH, _RIVALS, _RIVAL_ITERATIONS = 2, 12, 12


class Proposal(NamedTuple):
    """A start, the number of the first that was the same, and whether it rivals the best fit."""

    theta: Array
    first: int
    is_promising: bool


class Starts:
    """A source of starts for a problem. `given` is the user's start, NaN where unknown."""

    def __init__(self, problem: SingleProblem, given: Array, rng: np.random.Generator) -> None:
        self._problem_moves_x, self._stretch = problem.likelihood.moves_x, 1.0
        problem = problem.roughly()
        self._problem, self._rng = problem, rng
        self.explorer = Explorer(problem, given, rng)
        self._costs: list[float] = []
        self._checks = cycle(_CHECKS)

    @cached_property
    def _guesses(self) -> list[Guess]:
        guess = self._problem.model.defaults.guess
        batch = self._problem.data.training()
        return guess(batch.X, batch.y) if guess else []

    def from_guesses(self) -> Array | None:
        """Return what a lone curve's own guesses lead to, unless that plainly misses the data."""
        explorer = self.explorer
        guessed = [j for guess in self._guesses for j in guess.index.tolist()]
        is_covered = len(explorer.nonlinear) and np.isin(explorer.nonlinear, guessed).all()
        if not is_covered or len(self._guesses) > 1 or not np.isnan(explorer.given).all():
            return None
        (guess,) = self._guesses
        # Guesses of one parameter are a scan of it, and the solver does the rest if it is smooth.
        is_scan = len(explorer.nonlinear) == 1 and guess.is_smooth
        if not is_scan:
            explorer.study_terms()
        thetas = np.tile(explorer.defined, (len(guess.values), 1))
        thetas[:, guess.index] = guess.values
        best = explorer.scorer.score(np.clip(thetas, *explorer.bounds))
        if is_scan:
            return best.best().thetas[0]
        if len(explorer.nonlinear) > _PLACE_AND_WIDTH:
            rivals = best.best(_RIVALS).thetas
            best = explorer.descend(explorer.scorer, rivals, explorer.nonlinear, _RIVAL_ITERATIONS)
        theta = finish(explorer, best.best().thetas[0]).thetas[0]
        if explorer.leaves_a_pattern(theta):
            return None
        return reorder_terms(plain_values(explorer, theta), self._problem, explorer)

    def propose(self, number: int, best: Array | None, checking: bool = False) -> Proposal:
        """Return start `number`, counted from 0. `best` is the best fit so far, if any."""
        explorer, later = self.explorer, number - _FIRST_BUILDS
        if not explorer.terms:
            return Proposal(self._without_search(number), number, True)
        way = (
            "build"
            if later < 0
            else next(self._checks)
            if checking
            else _TURNS[later % len(_TURNS)]
        )
        # For variety, some starts ignore the curves' own guesses, and some allow cancelling terms.
        placing = Placing(explorer, self._guesses if later < 0 or number % 2 else [], way != "wide")
        scorer = replace(
            explorer.scorer, penalizes_cancelling=number % 2 == 0, sign=_SIGNS.get(way, 0)
        )
        if best is not None and (way == "mend" or not number):
            found = self._mend(placing, scorer, best)
        elif way == "grow" and explorer.features:
            found = self._grow(placing, scorer, later)
        else:
            found = self._build(placing, scorer, later < 0, shuffled=number > 0)
            if len(explorer.terms) > 1 and explorer.leaves_a_pattern(found.thetas[0]):
                found = self._mend(placing, scorer, found.thetas[0])
        found = finish(explorer, found.thetas[0])
        self._costs.append(cost := float(found.costs[0]))
        first = int(np.argmax(np.isclose(self._costs, cost, _SAME_COST, 0.0)))
        theta = found.thetas[0]
        if first == number:
            theta = reorder_terms(plain_values(explorer, theta), self._problem, explorer)
        rival = np.inf if best is None else explorer.scorer.score(best[None]).costs[0]
        return Proposal(theta, first, bool(cost <= _PROMISING * rival))

    def draw(self) -> Array:
        """Return the best of a few random starts, for constraints that favour another basin."""
        explorer = self.explorer
        if not explorer.terms:
            return self._without_search(1)
        placing = Placing(explorer, self._guesses)
        draws = placing.draws(explorer.values, explorer.neutral[None], explorer.nonlinear)[1:]
        return explorer.scorer.score(self._rng.permutation(draws)[:12]).best().thetas[0]

    def _build(self, placing: Placing, scorer: Scorer, hold_given: bool, shuffled: bool) -> Scored:
        """Add a term at a time, each fitted to what those before it have left."""
        explorer, terms = self.explorer, self.explorer.terms
        if shuffled:
            terms = [terms[i] for i in self._rng.permutation(len(terms))]
        else:  # backgrounds go first, as they have no place
            terms = sorted(terms, key=explorer.has_a_place)
        unknown = np.isnan(explorer.given)
        held = np.flatnonzero(~unknown & (hold_given and unknown.any()))
        terms = sorted(
            terms, key=lambda term: (not term.columns[-1], not np.isin(term.own, held).any())
        )
        on = ~np.any([term.columns[:-1] for term in terms], axis=0)
        found, moving = replace(scorer, on=on).score(explorer.defined[None]), held[:0]
        for k, term in enumerate(terms):
            values = explorer.values_for(scorer.sampled, found.thetas[0] if k else None)
            on, new = on | term.columns[:-1], np.setdiff1d(term.parameters, moving)
            seeds = _with_siblings(found.thetas[0], term, terms[:k])
            moving = np.union1d(moving, new)
            seeds[:, np.intersect1d(held, new)] = explorer.neutral[np.intersect1d(held, new)]
            found = placing.place(
                replace(scorer, on=on), values, seeds, np.setdiff1d(new, held), moving
            )
        return found

    def _mend(self, placing: Placing, scorer: Scorer, theta: Array) -> Scored:
        """Take out each term in turn, and place it again where it helps the most."""
        explorer, best = self.explorer, scorer.score(theta[None])
        for term in explorer.terms:
            theta, others = best.thetas[0], [t for t in explorer.terms if t is not term]
            rest = None
            if others and not term.columns[-1]:  # the others close ranks
                without = replace(scorer, on=~term.columns[:-1])
                moving = np.setdiff1d(explorer.nonlinear, term.own)
                rest = explorer.descend(without, theta[None], moving, _WINDOW_ITERATIONS).thetas[0]
            seeds = _with_siblings(theta if rest is None else rest, term, [term, *others])
            values = explorer.values_for(scorer.sampled, rest)
            found = placing.place(scorer, values, seeds, term.own, explorer.nonlinear)
            best = (best + found).best()
        return best

    def _grow(self, placing: Placing, scorer: Scorer, turn: int) -> Scored:
        """Fit a window on the data, and widen it step by step.

        An oscillation has a minimum for every miscount of its cycles, but few in a short window.
        """
        explorer, batch = self.explorer, self.explorer.sampled.batch
        x, order = dense(batch.X[:, explorer.features[:1]])[:, 0], explorer.values.marks[0]
        anchor = self._rng.choice(order.centers) if turn else 0.0
        distances = np.abs(x - anchor)
        share = _FIRST_WINDOW * self._rng.uniform(0.7, 1.5)
        limits = np.sort(np.abs(order.x - anchor))
        size = max(share * len(limits), _WINDOW_ROWS * len(explorer.neutral))
        found = None
        while True:
            window = scorer.within(distances <= limits[min(int(size), len(limits) - 1)])
            if found is not None:
                found = explorer.descend(
                    window, found.thetas, explorer.nonlinear, _WINDOW_ITERATIONS
                )
            else:
                values = explorer.values_for(window.sampled, None)
                index = explorer.nonlinear
                found = placing.place(window, values, explorer.defined[None], index, index)
            if size >= len(limits):
                return found.best()
            size *= _GROWTH

    def _without_search(self, number: int) -> Array:
        """Return the linear least-squares solution as start 0, and random changes of it later."""
        explorer = self.explorer
        theta = explorer.scorer.score(explorer.neutral[None]).thetas[0]
        if not number:
            return theta
        if self._problem_moves_x:  # a slope may then go through infinity, and come back negative
            self._stretch *= -_STRETCH
            return theta * self._stretch
        scattered = theta * self._rng.normal(0.5, 1, len(theta))
        for j in np.flatnonzero(theta == 0).tolist():
            scattered[j] = explorer.values.draws(j, None, 1)[0]
        return scattered


def _with_siblings(theta: Array, term: Term, others: list[Term]) -> Array:
    """Return θ, and copies in which the term has the values of another that may be its like."""
    alike = [other for other in others if len(other.own) == len(term.own)]
    seeds = np.tile(theta, (1 + len(alike), 1))
    for seed, other in zip(seeds[1:], alike):
        seed[term.own] = theta[other.own]
    return seeds
