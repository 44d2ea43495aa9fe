"""Fits from several starts, and keeps the best feasible result."""

from dataclasses import replace

import numpy as np

from .._common.linalg import Array
from .._common.verbosity import Progress, warnings_silenced
from .._common.workers import in_parallel
from .._fitting.local_fit import LocalFit, fit_locally, is_better, same_cost
from .._fitting.single_problem import SingleProblem
from ..models._model import WrongShapeError
from ..models._row_independence import RowsInteractError
from ..solver import InfeasibleConstraintsError
from .doubt import judge
from .options import SearchOptions
from .proposals.starts import Starts
from .proposals.term_order import reorder_terms

# "auto" makes up to so many rounds, and stops after any that settles the matter.
_ROUNDS, _LINEAR_ROUNDS = 14, 4
# A fit is believed once so many rounds have reached it: the first number if its residuals look
# like noise, and the second if they do not or it is degenerate.
_AGREEMENT, _DOUBTFUL_AGREEMENT = 2, 5
# A fit that failed stands once so many rounds have ended within this share of its cost.
_FAILURES, _SAME_FAILURE = 4, 1e-2
# A fit that leaves less than this share of the data unexplained is clear. A curve's own guess is
# then believed, and a linear model with errors in X has one minimum.
_CLEAR = 0.1
# Constraints that seem infeasible get only so many rounds.
_ROUNDS_IF_INFEASIBLE = 4
# Under "auto", proposed starts get this many iterations, and only the best of them gets more.
_TRIAL_ITERATIONS = 100


class MultiStart:
    """The fits of one problem from many starts.

    Attributes
    ----------
    best : LocalFit or None
        The best so far.
    error : Exception or None
        Why the first start that gave no fit gave none.
    n_calls : int
        Calls of the model that have been taken from the problem's counter.
    """

    def __init__(
        self, problem: SingleProblem, given: Array, search: SearchOptions, first: LocalFit | None
    ) -> None:
        self._problem, self._search = problem, search
        self._starts = Starts(problem, given, search.generator())
        self._fits = [] if first is None else [first]
        self._reached: list[LocalFit | None] = []  # what each round's proposal led to
        self.best, self.n_calls = first, 0
        self.error: Exception | None = None

    def run(self, n_done: int, bar: Progress) -> None:
        """Try the starts that are due, beyond the `n_done` that have been tried."""
        n_starts, problem, explorer = self._search.n_starts, self._problem, self._starts.explorer
        if isinstance(n_starts, str) and self._guess_suffices(bar):
            return
        explorer.study_terms()
        if not isinstance(n_starts, str):
            late = (n_starts - n_done) // 3  # these can build on the best of the others
            for numbers in np.split(np.arange(n_starts - n_done), [n_starts - n_done - late]):
                self._fit_all(problem, [self._new_start(k) for k in numbers.tolist()], bar)
        else:
            most = min(problem.settings.max_iter, _TRIAL_ITERATIONS)
            trial = replace(problem, settings=replace(problem.settings, max_iter=most))
            for number in range(explorer.scaled(_ROUNDS if explorer.terms else _LINEAR_ROUNDS, 3)):
                self._round(trial, number, bar)
                least = "none" if self.best is None else f"{self.best.cost:.6g}"
                bar.set_postfix_str(f"search round {number + 1}, least cost {least}")
                if self._is_settled():
                    break
            self._finish_best(most)
        self._follow_partial_start()
        self.error = explorer.sampled.error or self.error

    @property
    def _best_theta(self) -> Array | None:
        return None if self.best is None else self.best.theta

    def _guess_suffices(self, bar: Progress) -> bool:
        """Keep the fit from a curve's own guess if it is plainly the answer, and else forget it."""
        if self.best is not None or (start := self._starts.from_guesses()) is None:
            return False
        (fit,) = self._fit_all(self._problem, [start], bar)
        is_free = fit is not None and not (
            fit.solution.active.any() or fit.solution.bound_multipliers.any()
        )
        if (
            fit is not None
            and is_free
            and self._leaves_only_noise()
            and judge(self._problem, fit, 0.0).share < _CLEAR
        ):
            return True
        self.best, self._fits = None, []
        return False

    def _new_start(self, number: int) -> Array:
        proposal = self._starts.propose(number, self._best_theta)
        return proposal.theta if proposal.first == number else self._starts.draw()

    def _round(self, problem: SingleProblem, number: int, bar: Progress) -> None:
        """Fit from a new proposal, and from a raw draw if constraints may favour another basin."""
        checking = self._leaves_only_noise()
        proposal = self._starts.propose(number, self._best_theta, checking)
        if proposal.first < number:
            self._reached.append(self._reached[proposal.first])
        elif checking and not proposal.is_promising:
            self._reached.append(None)
        else:
            self._reached += self._fit_all(problem, [proposal.theta], bar)
        best = self.best
        if best is None or not best.solution.converged or best.solution.active.any():
            self._fit_all(problem, [self._starts.draw()], bar)

    def _fit_all(
        self, problem: SingleProblem, starts: list[Array], bar: Progress
    ) -> list[LocalFit | None]:
        self.n_calls += problem.calls.take()
        if len(starts) > 1 and self._search.n_jobs is not None:
            outcomes = in_parallel(self._search.n_jobs, _attempt, ((problem, s) for s in starts))
        else:
            outcomes = (_attempt(problem, start) for start in starts)
        found: list[LocalFit | None] = []
        for outcome, n_calls in outcomes:
            self.n_calls += n_calls
            if isinstance(outcome, Exception):
                self.error = self.error or outcome
                found.append(None)
            else:
                self._fits.append(outcome)
                self.best = outcome if is_better(outcome, self.best) else self.best
                found.append(outcome)
            bar.update()
        return found

    def _leaves_only_noise(self) -> bool:
        best = self.best
        return bool(best and best.is_sound and not judge(self._problem, best, 0.0).has_pattern)

    def _is_settled(self) -> bool:
        best, explorer, n_rounds = self.best, self._starts.explorer, len(self._reached)
        if best is None:
            infeasible = isinstance(self.error, InfeasibleConstraintsError)
            return infeasible or explorer.sampled.error is not None
        if best.solution.status == "infeasible":
            return n_rounds >= _ROUNDS_IF_INFEASIBLE
        if not best.solution.converged:  # other starts that end at its cost will fail as it did
            costs = [fit.cost for fit in self._reached if fit is not None and fit.is_feasible]
            return sum(abs(c - best.cost) <= _SAME_FAILURE * best.cost for c in costs) >= _FAILURES
        if self._problem.likelihood.moves_x and not explorer.terms:
            return judge(self._problem, best, 0.0).share < _CLEAR
        if (
            not explorer.terms
            or best.solution.residual_norm <= 10 * best.solution.linearization.noise
        ):
            return True
        agreeing = sum(fit is not None and same_cost(fit, best) for fit in self._reached)
        agreeing += all(fit is not best for fit in self._reached)
        if self._leaves_only_noise():
            return agreeing >= _AGREEMENT
        return agreeing >= _DOUBTFUL_AGREEMENT and n_rounds >= _ROUNDS // 2

    def _follow_partial_start(self) -> None:
        """Refit with like terms in the places that the user's start gave them, if that is free."""
        best, explorer = self.best, self._starts.explorer
        if best is None or np.isnan(explorer.given).all() or not np.isnan(explorer.given).any():
            return
        theta = reorder_terms(best.theta, self._problem, explorer, only_by_start=True)
        if theta is not best.theta:
            found, n_calls = _attempt(self._problem, theta)
            self.n_calls += n_calls
            if isinstance(found, LocalFit) and not is_better(best, found):
                self.best = found

    def _finish_best(self, used: int) -> None:
        """Give the best trial the rest of its iterations, if it ran out of them."""
        best, problem = self.best, self._problem
        if best is None or best.solution.status != "max_iter" or used == problem.settings.max_iter:
            return
        if len(best.solution.history) <= used:
            self.best = None
            # The other unfinished trials were worse, and may now seem better only by a violation.
            finished = [fit for fit in self._fits if fit.solution.status != "max_iter"]
            for fit in [fit_locally(problem, best.theta), *finished]:
                self.best = fit if is_better(fit, self.best) else self.best


def _attempt(problem: SingleProblem, start: Array) -> tuple[LocalFit | Exception, int]:
    """Fit from a proposed start, at which the functions may well be undefined."""
    with np.errstate(all="ignore"), warnings_silenced():  # a worker inherits neither
        try:
            return fit_locally(problem, start), problem.calls.take()
        except (WrongShapeError, RowsInteractError):
            raise
        except Exception as error:
            return error, problem.calls.take()
