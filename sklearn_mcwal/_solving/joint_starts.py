"""Starts for one fit of all groups, made from fits that are easier."""

import numpy as np
import pandas as pd

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.verbosity import progress_bar
from .._core.problem import Problem
from .._groups.results import CONVERGED, GroupResults
from .._groups.rows import GroupedRows
from .separate import fit_separately

# Shared parameters start from the median of so many groups' own fits.
_PILOTS = 9
_POOLED_ROWS = 4096


def from_separate_fits(problem: Problem, rows: GroupedRows, start: Array) -> Array | None:
    """Fit a few groups freely for the shared parameters, then every group with those held."""
    space, spec = problem.space, problem.spec
    values = problem.by_group._replace(start=start[space.index])
    shared = np.array([not keys for keys in space.keys])
    with progress_bar(False, None, "groups") as bar:
        if shared.any() and len(rows) > _PILOTS:
            pilots = np.linspace(0, len(rows) - 1, _PILOTS).astype(int)
            found = _usable(fit_separately(spec, rows.take(pilots), values.take(pilots), bar))
            if np.isnan(found).all():
                return None
            for part in values:
                part[shared] = np.nanmedian(found, axis=0)[shared, None]
        if shared.all() and len(rows) > _PILOTS:
            return values.start[:, 0]
        found = _usable(fit_separately(spec, rows, values, bar))
    if np.isnan(found).all():
        return None
    found = np.where(np.isnan(found), np.nanmedian(found, axis=0), found)
    return pd.Series(found.T.ravel()).groupby(space.index.ravel()).median().to_numpy()


def _usable(fits: GroupResults) -> Array:
    """Return the parameters of the fits that converged, or else of all; NaN for the others."""
    good = fits.status == CONVERGED
    return np.where(good[:, None], fits.theta, np.nan) if good.any() else fits.theta


def from_pooled_fit(problem: Problem, rows: GroupedRows, start: Array) -> Array | None:
    """Fit one curve to the rows of all groups, for groups that cannot stand on their own."""
    lower, upper = problem.by_group.bounds
    own = start[problem.space.index]
    first = np.where((own == own[:, :1]).all(axis=1), own[:, 0], np.nan)
    try:
        sample = rows.batch.sample(_POOLED_ROWS)
        theta = (
            problem.spec.quiet()
            .best_fit(sample, first, (lower.min(axis=1), upper.max(axis=1)))
            .fit.theta
        )
    except DOMAIN_ERRORS:
        return None
    return np.where(np.isnan(start), problem.space.per_model_parameter(theta), start)
