"""Poses the one fit of all groups, and solves it from the starts that it needs."""

from dataclasses import replace

import numpy as np

from ..._common.linalg import EPS, Array
from ..._common.progress import progress_bar
from ..._data.dataset import Dataset
from ..._fitting.fit_problem import CallCounter, FitProblem
from ..._fitting.local_fit import fit_locally
from ..._search.best_fit import BestFit
from ..._search.ranking import is_better
from ...solver import UndefinedStartError, labelled
from ..evaluation import GroupModel, find_calling
from ..posing import PosedGroups
from ..results import GroupFits
from ..rows import GroupedRows
from ..separate.one_by_one import fit_one
from .conditions import joint_conditions
from .in_lockstep import fit_in_lockstep
from .long_model import MOST_DIFFERENCED, LongModel, as_model
from .starts import from_pooled_fit, from_separate_fits


def joint_problem(posed: PosedGroups, rows: GroupedRows, theta: Array) -> FitProblem:
    """Return the problem in the long vector; θ is a point where the model is defined."""
    job, spread, bounds = posed.job, posed.spread, posed.parameters.bounds
    theta, calls = np.clip(theta, *bounds), CallCounter(job.model.values)
    model, values = replace(job.model, values=calls), posed.values
    calling = find_calling(model, rows, theta[spread.index], values.bounds)
    if calling.shape is None and not calling.exact and spread.size > MOST_DIFFERENCED:
        # Such a model, as from an ODE solver, is often noisy. One group's own fit measures that.
        alone = values._replace(start=theta[spread.index]).take(0)
        calling = calling._replace(
            noise=max(fit_one(job, rows.group(0), alone).measured_noise, EPS)
        )
    long = LongModel(GroupModel(model, rows, calling), spread.index, bounds)
    return FitProblem(
        as_model(long, model, spread.names), Dataset(rows.batch), job.arguments.loss,
        joint_conditions(posed, rows, theta), bounds, job.arguments.settings, calls,
        separable_rows=False,
    )  # fmt: skip


def fit_jointly(posed: PosedGroups, rows: GroupedRows) -> BestFit | GroupFits:
    """Return the best fit from the user's start, and from others if that is missing or fails.

    A fit by the fast path comes in the form of its groups' parts.
    """
    start, search = posed.parameters.start, posed.job.search
    start = np.nan_to_num(start) if posed.job.model.is_linear else start
    given = not np.isnan(start).any()
    # The constraints are read before any search, so that a mistake in one is reported at once.
    if not given:
        joint_conditions(
            _without_shapes(posed),
            rows,
            np.clip(np.nan_to_num(start, nan=1.0), *posed.parameters.bounds),
        )
    makers = [from_separate_fits, from_pooled_fit]
    best: BestFit | None = None
    error: Exception = UndefinedStartError("No start was found at which the model is defined")
    with progress_bar(search.verbose == 1, None, "starts") as bar:
        for maker in [None, *makers] if given else makers:
            if (theta := start if maker is None else maker(posed, rows, start)) is None:
                continue
            if best is None and (plain := fit_in_lockstep(posed, rows, theta)) is not None:
                return plain
            problem = joint_problem(posed, rows, theta)
            try:
                fit = fit_locally(problem, theta)
            except UndefinedStartError as undefined:
                error = undefined
            else:
                n_calls = problem.calls.take() + (best.n_calls if best else 0)
                better = best is None or is_better(fit, best.fit)
                best = (
                    BestFit(fit, problem, n_calls)
                    if better or not best
                    else replace(best, n_calls=n_calls)
                )
            bar.update()
            if _is_enough(posed, best, maker is None):
                break
    if best is None:
        raise UndefinedStartError(f"{error}. Check the model on each group, and give p0 or bounds.")
    return best


def _without_shapes(posed: PosedGroups) -> PosedGroups:
    return replace(
        posed, constraints=[c for _, c in labelled(posed.constraints) if isinstance(c, str)]
    )


def _is_enough(posed: PosedGroups, best: BestFit | None, from_user: bool) -> bool:
    """Tell whether to stop. A small problem with no start can afford both kinds of search."""
    n_starts = posed.job.search.n_starts
    if n_starts != "auto":
        return n_starts == 1 and (from_user or best is not None)
    if best is None or not best.fit.is_sound:
        return False
    return from_user or posed.spread.size > MOST_DIFFERENCED
