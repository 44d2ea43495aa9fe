"""The way to the best fit: from the user's start, from a sample's answer, or from other starts."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.verbosity import Progress, progress_bar, warnings_silenced
from .._fitting.local_fit import LocalFit, fit_locally, is_better
from .._fitting.misfit import Misfit
from .._fitting.reweighting import Settled, settle_weights
from .._fitting.single_problem import SingleProblem
from ..models._row_independence import RowsInteractError
from ..solver import InfeasibleConstraintsError, UndefinedStartError
from .by_sizes import SearchBySizes
from .doubt import is_unanchored, judge
from .extreme_rows import same_answer, with_milder_rows
from .multistart import MultiStart
from .options import SearchOptions
from .proposals.explorer import RANKING_ROWS
from .sample_first import check_rows, from_start, on_all_rows
from .strata import trusting_missed_labels
from .undefined import undefined_everywhere

# Starts are compared on this many rows, where there are over twice as many.
_SEARCH_ROWS = 4096
# A `max_iter` below this is meant to cut the fit short, so running out of it is no failure.
_DELIBERATE_LIMIT = 100
# A fit with weights from y is not trusted alone if it leaves this share of the data unexplained.
_VERY_NOISY = 0.04
# That fit is made to this tolerance.
_FIRST_TOL = 1e-3
# An equation's fit is doubted if it leaves this share of the data.
_MUCH_LEFT = 0.2


@dataclass(frozen=True, slots=True)
class BestFit:
    """The best fit, the problem in the form that was solved, and the count of model calls.

    `posed` has the user's own weights and the fitted noise, if the fit has changed the weights.
    """

    fit: LocalFit
    problem: SingleProblem
    n_calls: int
    misfit: Misfit
    posed: SingleProblem | None = None


def find_fit(
    problem: SingleProblem, start: Array, multipliers: Array | None, search: SearchOptions
) -> BestFit:
    """Return the best fit that is found. `start` is NaN where it is unknown."""
    if problem.likelihood.follows_curve:
        return _with_weights_from_the_curve(problem, start, search)
    total = None if isinstance(search.n_starts, str) else search.n_starts
    with progress_bar(search.verbose == 1, total, "starts") as bar:
        try:
            return _by_way_of_milder_data(problem, start, multipliers, search, bar)
        except RowsInteractError as error:
            if problem.data.whole is None:
                raise error.for_chunks() from None
        whole = replace(problem, separable_rows=False)
        return _by_way_of_milder_data(whole, start, multipliers, search, bar)


def _with_weights_from_the_curve(
    problem: SingleProblem, start: Array, search: SearchOptions
) -> BestFit:
    """Settle the weights, from a fit that takes them from y.

    In very noisy data one low reading can rule that fit, so an unweighted one is tried too; and so
    are the weights of any label that the curve misses.
    """
    first = problem.before_estimates(start)
    if not np.isnan(start).any():  # it is only a start, which no search has to rank
        rough = replace(
            first.settings, tol=max(first.settings.tol, _FIRST_TOL), is_provisional=True
        )
        first = replace(first, settings=rough)
    firsts = [find_fit(first, start, None, search)]
    problem = replace(problem, separable_rows=firsts[0].problem.separable_rows)
    is_doubtful = firsts[0].misfit.share > _VERY_NOISY or not firsts[0].fit.solution.converged
    if is_doubtful and problem.likelihood.name and problem.likelihood.simpler() is None:
        unweighted = replace(problem, likelihood=problem.likelihood.with_weights_held())
        firsts.append(find_fit(unweighted, start, None, search))
    settled: list[Settled] = []
    errors = []
    for each in firsts:
        try:
            settled.append(
                settle_weights(problem, each.fit, *[s for s in settled if s.fit.is_sound])
            )
        except UndefinedStartError as error:  # the curve came to 0
            errors.append(error)
    if not settled:
        raise errors[0]
    for rival in trusting_missed_labels(settled[0]):
        with suppress(*DOMAIN_ERRORS):
            firsts.append(find_fit(rival, start, None, search))
            settled.append(settle_weights(problem, firsts[-1].fit))
    fit, solved, posed = min(settled, key=Settled.standing) if len(settled) > 1 else settled[0]
    return BestFit(fit, solved, sum(each.n_calls for each in firsts), judge(solved, fit), posed)


def _by_way_of_milder_data(
    problem: SingleProblem,
    start: Array,
    multipliers: Array | None,
    search: SearchOptions,
    bar: Progress,
) -> BestFit:
    mild = with_milder_rows(problem)
    if mild is None:
        return _find_fit(problem, start, multipliers, search, bar)
    first = _find_fit(mild, start, multipliers, search, bar)
    if (cost := same_answer(problem, mild, first.fit.theta)) is not None:
        fit = replace(first.fit, solution=replace(first.fit.solution, cost=cost))
        return replace(first, fit=fit, problem=problem)
    second = _find_fit(problem, first.fit.theta, None, replace(search, n_starts="auto"), bar)
    return replace(second, n_calls=first.n_calls + second.n_calls)


def _find_fit(
    problem: SingleProblem,
    start: Array,
    multipliers: Array | None,
    search: SearchOptions,
    bar: Progress,
) -> BestFit:
    if problem.needs_no_start:
        start = np.nan_to_num(start)
        if not problem.likelihood.is_least_squares:
            start = fit_locally(problem.roughly(), start).theta
    elif problem.model.is_generalized_linear and np.isnan(start).any():
        start = np.where(np.isnan(start), _level_start(problem), start)
    error: Exception | None = None
    first, n_done = None, int(not np.isnan(start).any())
    if n_done:
        try:
            first = from_start(problem, start, multipliers)
        except UndefinedStartError as undefined:
            error = undefined
        bar.update()
    best = first
    n_calls = 0
    misfit = Misfit() if first is None else judge(problem, first)
    if _wants_more(problem, first, misfit, search, n_done):
        with warnings_silenced():
            best, n_calls, other = _from_other_starts(problem, start, search, first, n_done, bar)
        error = error or other
        if best is not None and best is not first and not problem.model.row_wise:
            _let_the_model_warn(problem, best.theta)
    if best is not None:
        misfit = misfit if best is first else judge(problem, best)
        return BestFit(best, problem, n_calls + problem.calls.take(), misfit)
    if error is not None and not isinstance(error, UndefinedStartError):
        raise error
    raise undefined_everywhere(problem, start, error, searched=search.n_starts != 1)


def _level_start(problem: SingleProblem) -> Array:
    """Return the θ at which a model with a link is the mean of y everywhere."""
    link = problem.model.structure.link
    X = problem.data.sample(RANKING_ROWS).X
    n = len(problem.bounds[0])
    assert link is not None and link.inner.jacobian is not None
    rows = [link.inner.jacobian(X, np.zeros(n))]
    rows += [each.root / np.abs(each.root).max() for each in problem.model.penalties]
    target = np.zeros(sum(map(len, rows)))
    level = np.nan_to_num(link.of(problem.data.totals.means[0]), posinf=0.0, neginf=0.0)
    target[: len(X)] = level - link.inner.values(X, np.zeros(n))
    return np.linalg.lstsq(np.concatenate(rows), target)[0]


def _let_the_model_warn(problem: SingleProblem, theta: Array) -> None:
    """Call the user's function at the answer, where its warnings do concern the user."""
    rows = problem.in_one_piece() or problem.data.sample(RANKING_ROWS)
    problem.model.values(rows.X, theta.copy())


def _wants_more(
    problem: SingleProblem,
    first: LocalFit | None,
    misfit: Misfit,
    search: SearchOptions,
    n_done: int,
) -> bool:
    if not isinstance(search.n_starts, str):
        return search.n_starts > n_done
    if first is None:
        return True
    cut_short = (
        first.solution.status == "max_iter" and problem.settings.max_iter < _DELIBERATE_LIMIT
    )
    if cut_short or problem.needs_no_start or problem.model.is_generalized_linear:
        return False
    doubtful = not first.is_sound or misfit.is_gross
    if problem.model.defaults.sizes is not None:
        # Few readings of a cycle look like noise, so the size of what is left must tell. And a rate
        # that has run far off is as good as infinite.
        is_idle = first.is_idle & (first.solution.linearization.norms * first.theta != 0)
        doubtful |= misfit.share > _MUCH_LEFT or bool(is_idle.any())
    return doubtful or (misfit.has_pattern and is_unanchored(problem, first))


def _from_other_starts(
    problem: SingleProblem,
    start: Array,
    search: SearchOptions,
    first: LocalFit | None,
    n_done: int,
    bar: Progress,
) -> tuple[LocalFit | None, int, Exception | None]:
    """Return the best fit, the calls taken from the counter, and why a start gave no fit."""
    if problem.separable_rows and problem.data.n_rows > RANKING_ROWS:
        check_rows(problem, np.where(np.isnan(start), 0.7, start))
    elif not problem.model.row_wise and problem.data.whole is not None:
        problem = replace(problem, separable_rows=False)
    sampled = problem.separable_rows and (
        problem.data.n_rows > 2 * _SEARCH_ROWS or problem.data.whole is None
    )
    small = problem.on_sample(_SEARCH_ROWS) if sampled else problem
    kind = MultiStart if problem.model.defaults.sizes is None else SearchBySizes
    starts = kind(small, start, search, None if sampled else first)
    starts.run(n_done, bar)
    best = starts.best
    if best is None and isinstance(starts.error, InfeasibleConstraintsError):
        raise starts.error
    if best is not None and problem.separable_rows:
        check_rows(problem, best.theta)
    if sampled:
        best = best and on_all_rows(problem, best, small.data.n_rows)
        if best is None and first is None and problem.data.whole is not None:
            raise RowsInteractError  # the sample misled, so search on all the rows
        best = best if best is not None and is_better(best, first) else first
    return best, starts.n_calls, starts.error
