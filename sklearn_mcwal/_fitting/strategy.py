"""The way to the best fit: from the user's start, from a sample's answer, or from other starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..solver.feasible_start import InfeasibleConstraintsError
from ..solver.linalg import Array
from ..solver.state import UndefinedStartError
from .head_start import check_rows, from_start, on_all_rows
from .job import Job
from .local_fit import Fit
from .multistart import MultiStart, Search, is_better, progress_bar
from .row_check import RowsInteractError
from .starts import RANKING_ROWS
from .taming import same_answer, tamed

# Starts are compared on this many rows, where there are over twice as many.
_SEARCH_ROWS = 4096
# A `max_iter` below this is meant to cut the fit short, so running out of it is no failure.
_DELIBERATE_LIMIT = 100


@dataclass(frozen=True, slots=True)
class Outcome:
    """The best fit, the job as it had to be done, and the number of calls of the model."""

    fit: Fit
    job: Job
    n_calls: int


def find_fit(job: Job, start: Array, multipliers: Array | None, search: Search) -> Outcome:
    """Return the best fit that is found. `start` is NaN where it is unknown."""
    with progress_bar(search) as bar:
        try:
            return _by_way_of_milder_data(job, start, multipliers, search, bar)
        except RowsInteractError as error:
            if job.data.whole is None:
                raise error.for_chunks() from None
        whole = replace(job, separable_rows=False)
        return _by_way_of_milder_data(whole, start, multipliers, search, bar)


def _by_way_of_milder_data(
    job: Job, start: Array, multipliers: Array | None, search: Search, bar: Any
) -> Outcome:
    mild = tamed(job)
    if mild is None:
        return _find_fit(job, start, multipliers, search, bar)
    first = _find_fit(mild, start, multipliers, search, bar)
    if (cost := same_answer(job, mild, first.fit.theta)) is not None:
        first.fit.solution.at.cost = cost
        return replace(first, job=job)
    second = _find_fit(job, first.fit.theta, None, replace(search, n_starts="auto"), bar)
    return replace(second, n_calls=first.n_calls + second.n_calls)


def _find_fit(
    job: Job, start: Array, multipliers: Array | None, search: Search, bar: Any
) -> Outcome:
    if job.needs_no_start:
        start = np.nan_to_num(start)
    error: Exception | None = None
    first, n_done = None, int(not np.isnan(start).any())
    if n_done:
        try:
            first = from_start(job, start, multipliers)
        except UndefinedStartError as undefined:
            error = undefined
        bar.update()
    best, n_calls = first, 0
    if _wants_more(job, first, search, n_done):
        best, n_calls, other_error = _from_other_starts(job, start, search, first, n_done, bar)
        error = error or other_error
    if best is not None:
        return Outcome(best, job, n_calls + job.calls.take())
    if error is not None and not isinstance(error, UndefinedStartError):
        raise error
    if search.n_starts == 1:
        raise UndefinedStartError(
            f"{error}. Give a p0 where all is defined, or use n_starts='auto'."
        )
    raise UndefinedStartError(
        f"{error}, and no other start that was tried did better. Check that the model is defined "
        "for every row of X, and give p0 or bounds. If a constraint needs it where it never is, "
        "narrow that constraint's over, or move its point."
    )


def _wants_more(job: Job, first: Fit | None, search: Search, n_done: int) -> bool:
    if not isinstance(search.n_starts, str):
        return search.n_starts > n_done
    if first is None:
        return True
    cut_short = first.solution.status == "max_iter" and job.settings.max_iter < _DELIBERATE_LIMIT
    return not (first.is_sound or cut_short or job.needs_no_start)


def _from_other_starts(
    job: Job, start: Array, search: Search, first: Fit | None, n_done: int, bar: Any
) -> tuple[Fit | None, int, Exception | None]:
    """Return the best fit, the calls taken from the counter, and why a start gave no fit."""
    if job.separable_rows and job.data.n_rows > RANKING_ROWS:
        check_rows(job, np.where(np.isnan(start), 0.7, start))
    elif not job.model.row_wise and job.data.whole is not None:
        job = replace(job, separable_rows=False)
    sampled = job.separable_rows and (job.data.n_rows > 2 * _SEARCH_ROWS or job.data.whole is None)
    small = job.on_sample(_SEARCH_ROWS) if sampled else job
    starts = MultiStart(small, start, search, None if sampled else first)
    starts.run(n_done, bar)
    best = starts.best
    if best is None and isinstance(starts.error, InfeasibleConstraintsError):
        raise starts.error
    if best is not None and job.separable_rows:
        check_rows(job, best.theta)
    if sampled:
        best = best and on_all_rows(job, best, small.data.n_rows)
        if best is None and first is None and job.data.whole is not None:
            raise RowsInteractError  # the sample misled, so search on all the rows
        best = best if best is not None and is_better(best, first) else first
    return best, starts.n_calls, starts.error
