"""Fits from several starts, and keeps the best feasible result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from ..models._function import WrongShapeError
from ..solver.checks import DOMAIN_ERRORS, check_choice, check_integer
from ..solver.feasible_start import InfeasibleConstraintsError
from ..solver.linalg import Array, dense
from .batch import Batch
from .job import Job
from .local_fit import Fit, fit_locally
from .starts import Starts

# "auto" tries starts in waves of these sizes, and stops after any wave that settles the matter.
_WAVES, _LINEAR_WAVES = (2, 2, 4, 4, 6, 6), (1, 2, 4)
# A degenerate minimum is believed once so many starts have reached it.
_DEGENERATE_AGREEMENT = 4
# Constraints that seem infeasible get only so many waves.
_WAVES_IF_INFEASIBLE = 3
# Under "auto", made-up starts get so many iterations, and only the best of them gets more.
_TRIAL_ITERATIONS = 100
# Costs within this share of each other belong to the same minimum.
_SAME_COST = 1e-7
# A fit that has not converged may be lower by this share, as its shapes are not yet held in full.
_UNFINISHED = 1e-5
# Residuals show a pattern if neighbours correlate by more than this.
_PATTERN = 0.3


@dataclass(frozen=True, slots=True)
class Search:
    """The estimator's options for starts."""

    n_starts: int | str = "auto"
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.n_starts, str):
            check_choice(self.n_starts, ["auto"], "n_starts, if not an integer,")
        else:
            check_integer(self.n_starts, 1, "n_starts")
        if self.n_jobs is not None and not (
            isinstance(self.n_jobs, int | np.integer) and self.n_jobs
        ):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {self.n_jobs!r}."
            )
        if self.random_state is not None:
            self._source()

    def _source(self) -> Any:
        if isinstance(self.random_state, np.random.Generator):
            return self.random_state
        try:
            return check_random_state(self.random_state)
        except ValueError:
            raise ValueError(
                "random_state must be None, an integer from 0 to 2**32 - 1, or a NumPy generator; "
                f"got {self.random_state!r:.60}."
            ) from None

    def generator(self) -> np.random.Generator:
        """Return the random numbers for one fit. None is a fixed seed."""
        seed = 0 if self.random_state is None else int.from_bytes(self._source().bytes(4))
        return np.random.default_rng(seed)


def is_better(new: Fit, old: Fit | None) -> bool:
    """Prefer the feasible, then the lower cost, and at the same cost the converged or the older."""
    if old is None:
        return True
    if not (new.is_feasible and old.is_feasible):
        return new.is_feasible or (not old.is_feasible and new.violation < old.violation / 2)
    if _same_cost(new, old):
        return (new.solution.converged, new.is_sound) > (old.solution.converged, old.is_sound)
    return new.cost < old.cost


def _same_cost(one: Fit, other: Fit) -> bool:
    at = min(one, other, key=lambda fit: fit.cost).solution.at
    margin = _SAME_COST * at.cost + 10 * at.local.noise * (at.residual_norm + 10 * at.local.noise)
    if one.solution.converged != other.solution.converged:  # a slight violation buys some cost
        margin += (
            _UNFINISHED * at.cost
            + 10 * max(one.violation, other.violation) * at.residual_norm * at.local.size
        )
    return abs(one.cost - other.cost) <= margin


class MultiStart:
    """The fits of one job from many starts.

    Attributes
    ----------
    best : Fit or None
        The best so far.
    error : Exception or None
        Why the first start that gave no fit gave none.
    n_calls : int
        Calls of the model that have been taken from the job's counter.
    """

    def __init__(self, job: Job, given: Array, search: Search, first: Fit | None) -> None:
        self._job, self._search = job, search
        self._starts = Starts(job, given, search.generator())
        self._fits = [] if first is None else [first]
        self._n_proposed = 0
        self.best, self.n_calls = first, 0
        self.error: Exception | None = None

    def run(self, n_done: int, bar: Any) -> None:
        """Try the starts that are due, beyond the `n_done` that have been tried."""
        n_starts, job = self._search.n_starts, self._job
        if not isinstance(n_starts, str):
            late = (n_starts - n_done) // 3  # these can build on the best of the others
            for count in (n_starts - n_done - late, late):
                self._wave(job, count, bar)
        else:
            settings = replace(job.settings, max_iter=min(job.settings.max_iter, _TRIAL_ITERATIONS))
            waves = _WAVES if len(self._starts.nonlinear) else _LINEAR_WAVES
            for number, count in enumerate(waves, 1):
                self._wave(replace(job, settings=settings), count, bar)
                if self._is_settled(number):
                    break
            self._finish_best(settings.max_iter)
        self.error = self._starts.error or self.error

    def _wave(self, job: Job, count: int, bar: Any) -> None:
        around = None if self.best is None else self.best.theta
        numbers = range(self._n_proposed, self._n_proposed + count)
        starts = [self._starts.propose(number, around) for number in numbers]
        self._n_proposed += count
        self.n_calls += job.calls.take()
        outcomes = _parallel(self._search.n_jobs)(delayed(_attempt)(job, start) for start in starts)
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
        at = best.solution.at
        if best.solution.converged and (not n_nonlinear or at.residual_norm <= 10 * at.local.noise):
            return True
        agreeing = sum(fit.solution.converged and _same_cost(fit, best) for fit in self._fits)
        if not best.is_sound:
            return best.solution.converged and agreeing >= _DEGENERATE_AGREEMENT
        # The more nonlinear parameters, the more minima there may be.
        if agreeing < 2 or n_waves < min(n_nonlinear, 3):
            return False
        return n_nonlinear < 3 or not _leaves_a_pattern(best, self._job.data.whole)

    def _finish_best(self, used: int) -> None:
        """Give the best trial the rest of its iterations, if it ran out of them."""
        best, job = self.best, self._job
        if best is None or best.solution.status != "max_iter" or used == job.settings.max_iter:
            return
        if len(best.solution.history) <= used:
            self.best = None
            for fit in [fit_locally(job, best.theta), *self._fits]:
                self.best = fit if fit is not best and is_better(fit, self.best) else self.best


def _leaves_a_pattern(fit: Fit, batch: Batch | None) -> bool:
    """Tell whether neighbouring residuals along a lone feature are alike, as at a missed peak."""
    residuals = fit.solution.at.point.residuals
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


def _attempt(job: Job, start: Array) -> tuple[Fit | Exception, int]:
    """Fit from a start that we made up, and at which the functions may well be undefined."""
    with np.errstate(all="ignore"):
        try:
            return fit_locally(job, start), job.calls.take()
        except WrongShapeError:
            raise
        except DOMAIN_ERRORS as error:
            return error, job.calls.take()


class _NoBar:
    def update(self) -> None:
        pass


@contextmanager
def progress_bar(search: Search) -> Iterator[Any]:
    """Yield a bar that counts starts, which shows only if `verbose` is 1."""
    if search.verbose != 1:
        yield _NoBar()
        return
    from tqdm.auto import tqdm

    total = None if isinstance(search.n_starts, str) else search.n_starts
    with tqdm(total=total, desc="Fitting", unit=" starts") as bar:
        yield bar
