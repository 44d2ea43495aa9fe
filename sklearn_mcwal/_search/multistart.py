"""Fits from several starts, and keeps the best feasible result."""

from dataclasses import replace

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, dense
from .._common.progress import Progress
from .._data.batch import Batch
from .._fitting.fit_problem import FitProblem
from .._fitting.local_fit import LocalFit, fit_locally
from ..models._function import WrongShapeError
from ..solver import InfeasibleConstraintsError
from .options import SearchOptions
from .ranking import is_better, same_cost
from .starts import Starts

# "auto" tries starts in waves of these sizes, and stops after any wave that settles the matter.
_WAVES, _LINEAR_WAVES = (2, 2, 4, 4, 6, 6), (1, 2, 4)
# A degenerate minimum is believed once so many starts have reached it.
_DEGENERATE_AGREEMENT = 4
# Constraints that seem infeasible get only so many waves.
_WAVES_IF_INFEASIBLE = 3
# Under "auto", proposed starts get this many iterations, and only the best of them gets more.
_TRIAL_ITERATIONS = 100
# Residuals show a pattern if neighbours correlate by more than this.
_PATTERN = 0.3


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
        self, problem: FitProblem, given: Array, search: SearchOptions, first: LocalFit | None
    ) -> None:
        self._problem, self._search = problem, search
        self._starts = Starts(problem, given, search.generator())
        self._fits = [] if first is None else [first]
        self._n_proposed = 0
        self.best, self.n_calls = first, 0
        self.error: Exception | None = None

    def run(self, n_done: int, bar: Progress) -> None:
        """Try the starts that are due, beyond the `n_done` that have been tried."""
        n_starts, problem = self._search.n_starts, self._problem
        if not isinstance(n_starts, str):
            late = (n_starts - n_done) // 3  # these can build on the best of the others
            for count in (n_starts - n_done - late, late):
                self._wave(problem, count, bar)
        else:
            settings = replace(
                problem.settings, max_iter=min(problem.settings.max_iter, _TRIAL_ITERATIONS)
            )
            waves = _WAVES if len(self._starts.nonlinear) else _LINEAR_WAVES
            for number, count in enumerate(waves, 1):
                self._wave(replace(problem, settings=settings), count, bar)
                if self._is_settled(number):
                    break
            self._finish_best(settings.max_iter)
        self.error = self._starts.error or self.error

    def _wave(self, problem: FitProblem, count: int, bar: Progress) -> None:
        around = None if self.best is None else self.best.theta
        numbers = range(self._n_proposed, self._n_proposed + count)
        starts = [self._starts.propose(number, around) for number in numbers]
        self._n_proposed += count
        self.n_calls += problem.calls.take()
        outcomes = _parallel(self._search.n_jobs)(
            delayed(_attempt)(problem, start) for start in starts
        )
        for outcome, n_calls in outcomes:
            self.n_calls += n_calls
            if isinstance(outcome, Exception):
                self.error = self.error or outcome
            else:
                self._fits.append(outcome)
                self.best = outcome if is_better(outcome, self.best) else self.best
            bar.update()

    def _is_settled(self, n_waves: int) -> bool:
        best, n_nonlinear = self.best, len(self._starts.nonlinear)
        if best is None:
            return self._starts.error is not None or isinstance(
                self.error, InfeasibleConstraintsError
            )
        if best.solution.status == "infeasible":
            return n_waves >= _WAVES_IF_INFEASIBLE
        exact = best.solution.residual_norm <= 10 * best.solution.linearization.noise
        if best.solution.converged and (not n_nonlinear or exact):
            return True
        agreeing = sum(fit.solution.converged and same_cost(fit, best) for fit in self._fits)
        if not best.is_sound:
            return best.solution.converged and agreeing >= _DEGENERATE_AGREEMENT
        # The more nonlinear parameters, the more minima there may be.
        if agreeing < 2 or n_waves < min(n_nonlinear, 3):
            return False
        return n_nonlinear < 3 or not _leaves_a_pattern(best, self._problem.data.whole)

    def _finish_best(self, used: int) -> None:
        """Give the best trial the rest of its iterations, if it ran out of them."""
        best, problem = self.best, self._problem
        if best is None or best.solution.status != "max_iter" or used == problem.settings.max_iter:
            return
        if len(best.solution.history) <= used:
            self.best = None
            for fit in [fit_locally(problem, best.theta), *self._fits]:
                self.best = fit if fit is not best and is_better(fit, self.best) else self.best


def _leaves_a_pattern(fit: LocalFit, batch: Batch | None) -> bool:
    """Tell whether neighbouring residuals along a lone feature are alike, as at a missed peak."""
    residuals = fit.solution.residuals
    if batch is None or residuals is None or batch.X.shape != (len(residuals), 1):
        return False
    residuals = residuals[np.argsort(dense(batch.X)[:, 0])]
    return residuals[1:].dot(residuals[:-1]) > _PATTERN * residuals.dot(residuals)


def _parallel(n_jobs: int | None) -> Parallel:
    """Return workers that hand back results one by one, unless the backend cannot."""
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        return Parallel(n_jobs)


def _attempt(problem: FitProblem, start: Array) -> tuple[LocalFit | Exception, int]:
    """Fit from a proposed start, at which the functions may well be undefined."""
    with np.errstate(all="ignore"):
        try:
            return fit_locally(problem, start), problem.calls.take()
        except WrongShapeError:
            raise
        except DOMAIN_ERRORS as error:
            return error, problem.calls.take()
