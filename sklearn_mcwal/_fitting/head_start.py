"""Fits a sample of many rows first, so that few passes over all of them remain."""

from dataclasses import replace

import numpy as np

from ..solver.checks import DOMAIN_ERRORS
from ..solver.linalg import Array, dense
from ..solver.settings import Settings
from ..solver.state import UndefinedStartError
from .blocked import WITNESS_ROWS
from .dataset import BLOCK_ROWS
from .job import Job
from .local_fit import Fit, fit_locally
from .row_check import checked_values

# From this many rows on, the fit to this share of them, up to a limit, is the start.
_HEAD_START_ROWS, _HEAD_START_SHARE, _MOST_HEAD_START_ROWS = 16_000, 1 / 16, 8192
# That fit is trusted if each parameter acts on at least about so many of the sampled rows.
_LEAST_SUPPORT = 10.0


def check_rows(job: Job, theta: Array) -> None:
    """Raise `RowsInteractError` unless the model can be fitted to a sample."""
    if not job.model.row_wise:
        batch = job.data.at_hand()
        witnesses = job.data.sample(WITNESS_ROWS).X
        checked_values(job.model, batch.X[:BLOCK_ROWS], np.clip(theta, *job.bounds), witnesses)


def from_start(job: Job, start: Array, multipliers: Array | None) -> Fit:
    """Fit from the user's start, by way of a sample if the rows are many."""
    n_rows = job.data.n_rows
    size = min(int(_HEAD_START_SHARE * n_rows), _MOST_HEAD_START_ROWS)
    worthwhile = n_rows >= _HEAD_START_ROWS and size >= 50 * len(start) and multipliers is None
    if worthwhile and job.separable_rows and not job.needs_no_start:
        check_rows(job, start)
        if (rough := _head_start(job.on_sample(size), start)) is not None:
            fit = on_all_rows(job, rough, size)
            if fit is not None and fit.is_sound:
                return fit
    return fit_locally(job, start, multipliers)


def _head_start(sampled: Job, start: Array) -> Fit | None:
    """Return the fit to a sample, unless it fails or the sample may miss a narrow feature."""
    objective = sampled.objective()
    try:
        at_start = objective.linearize(objective.evaluate(np.clip(start, *sampled.bounds)))
        rough = fit_locally(replace(sampled, settings=_loose(sampled)), start)
    except DOMAIN_ERRORS:
        return None
    free = sampled.bounds[0] < sampled.bounds[1]
    at_end = objective.linearize(objective.evaluate(rough.theta))
    first, last = (_support(dense(local.jacobian))[free] for local in (at_start, at_end))
    # A column of zeros, whose support is NaN, is common at a start.
    seen = (last >= _LEAST_SUPPORT).all() and not (first < _LEAST_SUPPORT).any()
    return rough if seen and rough.is_sound else None


def _loose(sampled: Job) -> Settings:
    """Return settings for a sample, whose own error is far above any usual tolerance."""
    settings = sampled.settings
    return replace(
        settings, tol=max(settings.tol, 1e-3), constraint_tol=max(settings.constraint_tol, 1e-4)
    )


def _support(jacobian: Array) -> Array:
    """Return the effective number of rows in each column, (Σ J²)² / Σ J⁴."""
    squares = np.square(jacobian.T / np.abs(jacobian).max(axis=0)[:, None])
    return np.square(squares.sum(axis=1)) / np.vecdot(squares, squares)


def on_all_rows(job: Job, rough: Fit, n_sampled: int) -> Fit | None:
    """Go on from the fit to a sample. Return None if the model is undefined there on other rows."""
    multipliers = rough.solution.multipliers * (job.data.n_rows / n_sampled)
    try:
        return fit_locally(job, rough.theta, multipliers if rough.solution.converged else None)
    except UndefinedStartError:
        return None
