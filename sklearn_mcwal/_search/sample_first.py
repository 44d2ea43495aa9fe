"""Fits a sample of many rows first, so that few passes over all of them remain."""

from dataclasses import replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, dense
from .._data.dataset import BLOCK_ROWS
from .._fitting.local_fit import LocalFit, fit_locally
from .._fitting.single_problem import SingleProblem
from ..models._row_independence import WITNESS_ROWS, checked_values
from ..solver import Settings, UndefinedStartError, linearize_at

# From this many rows on, the fit to this share of them, up to a limit, is the start.
_HEAD_START_ROWS, _HEAD_START_SHARE, _MOST_HEAD_START_ROWS = 16_000, 1 / 16, 8192
# That fit is trusted if each parameter acts on at least about so many of the sampled rows.
_LEAST_SUPPORT = 10.0


def check_rows(problem: SingleProblem, theta: Array) -> None:
    """Raise `RowsInteractError` unless the model can be fitted to a sample."""
    if not problem.model.row_wise:
        batch = problem.data.in_memory()
        witnesses = problem.data.sample(WITNESS_ROWS).X
        checked_values(
            problem.model, batch.X[:BLOCK_ROWS], np.clip(theta, *problem.bounds), witnesses
        )


def from_start(problem: SingleProblem, start: Array, multipliers: Array | None) -> LocalFit:
    """Fit from the user's start, by way of a sample if the rows are many."""
    n_rows = problem.data.n_rows
    size = min(int(_HEAD_START_SHARE * n_rows), _MOST_HEAD_START_ROWS)
    worthwhile = n_rows >= _HEAD_START_ROWS and size >= 50 * len(start) and multipliers is None
    takes_one_step = problem.needs_no_start and problem.likelihood.has_given_weights
    if worthwhile and problem.separable_rows and not (takes_one_step or problem.penalties):
        check_rows(problem, start)
        if (rough := _head_start(problem.on_sample(size), start)) is not None:
            fit = on_all_rows(problem, rough, size)
            if fit is not None and fit.is_sound:
                return fit
    return fit_locally(problem, start, multipliers)


def _head_start(sampled: SingleProblem, start: Array) -> LocalFit | None:
    """Return the fit to a sample, unless it fails or the sample may miss a narrow feature."""
    try:
        at_start = linearize_at(sampled.roughly().objective(), np.clip(start, *sampled.bounds))
        rough = fit_locally(replace(sampled, settings=_loose(sampled)), start)
    except DOMAIN_ERRORS:
        return None
    free = sampled.bounds[0] < sampled.bounds[1]
    at_end = rough.solution.linearization
    first, last = (_support(dense(local.jacobian))[free] for local in (at_start, at_end))
    # A column of zeros, whose support is NaN, is common at a start.
    seen = (last >= _LEAST_SUPPORT).all() and not (first < _LEAST_SUPPORT).any()
    return rough if seen and rough.is_sound else None


def _loose(sampled: SingleProblem) -> Settings:
    """Return settings for a sample, whose sampling error is far above any usual tolerance."""
    settings = sampled.settings
    return replace(
        settings, tol=max(settings.tol, 1e-3), constraint_tol=max(settings.constraint_tol, 1e-4)
    )


def _support(jacobian: Array) -> Array:
    """Return the effective number of rows in each column, (Σ J²)² / Σ J⁴."""
    squares = np.square(jacobian.T / np.abs(jacobian).max(axis=0)[:, None])
    return np.square(squares.sum(axis=1)) / np.vecdot(squares, squares)


def on_all_rows(problem: SingleProblem, rough: LocalFit, n_sampled: int) -> LocalFit | None:
    """Go on from the fit to a sample. Return None if the model is undefined there on other rows."""
    multipliers = rough.solution.multipliers * (problem.data.n_rows / n_sampled)
    problem = replace(problem, settings=replace(problem.settings, starts_at_minimum=rough.is_sound))
    try:
        return fit_locally(problem, rough.theta, multipliers if rough.solution.converged else None)
    except UndefinedStartError:
        return None
