"""Starts for one fit of all groups, made from fits that are easier."""

import numpy as np
import pandas as pd

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.verbosity import progress_bar
from .._core.problem import Problem
from .._groups.results import CONVERGED, GroupResults
from .._groups.rows import GroupedRows
from .._search.best_fit import BestFit
from ..constraints.parameters import Parameters
from .separate import fit_separately

# Shared parameters start from the median of so many groups' own fits.
_PILOTS = 9
_POOLED_ROWS = 4096
# An answer contradicts their median if it is so many standard errors away.
_CONTRADICTS = 4.0


def from_separate_fits(problem: Problem, rows: GroupedRows, start: Array) -> Array | None:
    """Fit a few groups freely for the shared parameters, then every group with those held."""
    space = problem.space
    values = problem.by_group._replace(start=start[space.index])
    shared = np.array([not keys for keys in space.keys])
    if shared.any():
        pilots = np.unique(np.linspace(0, len(rows) - 1, _PILOTS).astype(int))
        few, own = rows.take(pilots), values.take(pilots)
        if not (options := _branches(_fitted(problem, few, own), shared)):
            return None
        if len(options) > 1:
            fits = [_fitted(problem, few, _holding(own, shared, each)) for each in options]
            costs = np.array([each.statistics.cost for each in fits])
            options = [options[np.argmin(np.nan_to_num(costs, nan=np.nanmax(costs)).sum(axis=1))]]
        values = _holding(values, shared, options[0])
        if shared.all():
            return values.start[:, 0]
    found = _usable(_fitted(problem, rows, values))
    if np.isnan(found).all():
        return None
    found = np.where(np.isnan(found), np.nanmedian(found, axis=0), found)
    return pd.Series(found.T.ravel()).groupby(space.index.ravel()).median().to_numpy()


def _fitted(problem: Problem, rows: GroupedRows, values: Parameters) -> GroupResults:
    with progress_bar(False, None, "groups") as bar:
        return fit_separately(problem.spec, rows, values, bar)


def _holding(values: Parameters, shared: Array, held: Array) -> Parameters:
    """Return the groups' starts and limits, with the shared parameters fixed."""
    parts = [part.copy() for part in values]
    for part in parts:
        part[shared] = held[:, None]
    return Parameters(*parts)


def _branches(fits: GroupResults, shared: Array) -> list[Array]:
    """Return the median of the groups' own answers, and the extremes if they contradict it.

    A model may have equivalent minima, and a value between those is on neither branch.
    """
    answers = _usable(fits)[:, shared]
    if not (found := ~np.isnan(answers).any(axis=1)).any():
        return []
    variances = np.square(fits.root[:, shared]).sum(axis=2) * fits.statistics.variance[:, None]
    median = np.median(answers[found], axis=0)
    scores = np.nan_to_num((answers - median) / np.sqrt(np.where(variances > 0, variances, np.inf)))
    scores = scores[:, np.abs(scores).max(axis=0).argmax()]
    extremes = [g for g in (scores.argmin(), scores.argmax()) if abs(scores[g]) > _CONTRADICTS]
    return [median, *answers[extremes]]


def _usable(fits: GroupResults) -> Array:
    """Return the parameters of the fits that converged, or else of all; NaN for the others."""
    good = fits.status == CONVERGED
    return np.where(good[:, None], fits.theta, np.nan) if good.any() else fits.theta


def pooled_fit(problem: Problem, rows: GroupedRows, start: Array) -> BestFit:
    """Fit one curve to the rows of all groups, from the values of the start that they agree on."""
    (lower, upper), own = problem.by_group.bounds, start[problem.space.index]
    first = np.where((own == own[:, :1]).all(axis=1), own[:, 0], np.nan)
    # A sample could miss a stratum.
    sample = rows.batch if rows.batch.marks is not None else rows.batch.sample(_POOLED_ROWS)
    return problem.spec.quiet().best_fit(sample, first, (lower.min(axis=1), upper.max(axis=1)))


def from_pooled_fit(problem: Problem, rows: GroupedRows, start: Array) -> Array | None:
    """Fill in the start from that, for groups that cannot stand on their own."""
    try:
        theta = pooled_fit(problem, rows, start).fit.theta
    except DOMAIN_ERRORS:
        return None
    return np.where(np.isnan(start), problem.space.per_model_parameter(theta), start)
