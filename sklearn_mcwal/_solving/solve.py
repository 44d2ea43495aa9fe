"""The one place that chooses how a problem is solved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.blas_threads import one_blas_thread
from .._common.linalg import Array
from .._common.verbosity import progress_bar
from .._core.posing import asks_for_groups, pose
from .._core.problem import Arguments, Problem
from .._data.dask_arrays import is_lazy
from .._data.dataset import Dataset
from .._data.targets import Observations
from .._fitting.single_problem import CallCounter
from .._groups.loading import GroupedDataset
from .._groups.rows import GroupedRows
from .._inference.assessment import Result, assess
from .._inference.record import DataSummary
from .._likelihoods.strata import Stratified
from ..models._row_independence import find_row_dependence
from .gathering import gathered
from .joint import fit_jointly
from .mixed import fit_population
from .penalty_weights import find_penalized_fit
from .separate import fit_separately


class WarmStart(NamedTuple):
    """An earlier fit, which is the start if it has the same parameters."""

    names: list[str]
    theta: Array
    multipliers: Array


def solve_problem(
    arguments: Arguments, observations: Observations, warm: WarmStart | None
) -> tuple[Problem, Result, DataSummary]:
    """Pose the problem and solve it."""
    if any(map(is_lazy, observations)) and asks_for_groups(arguments):
        from .on_dask import fit_on_workers

        return fit_on_workers(arguments, observations, lambda posed: _started(posed, warm)[0])
    problem, data = pose(arguments, observations)
    (problem, multipliers), spec = _started(problem, warm), problem.spec
    is_row_wise = spec.model.row_wise
    if not isinstance(data, GroupedDataset):
        single, start = spec.single(data, problem.parameters.bounds), problem.parameters.start
        with one_blas_thread(data.n_rows * spec.model.n_outputs, len(start)):
            result = assess(best := find_penalized_fit(single, start, multipliers, spec.search))
        is_row_wise |= best.problem.in_one_piece() is None  # its blocks have been checked
    elif problem.space.effects:
        result = fit_population(problem, data.rows)
    elif not problem.is_separate:
        result = fit_jointly(problem, data.rows)
    else:
        with progress_bar(spec.search.verbose > 0, len(data.rows), "groups") as bar:
            result = gathered(problem, fit_separately(spec, data.rows, problem.by_group, bar))
    summary = DataSummary(data.totals_by_group(), data.x_ranges(), data.intake, data.x_places())
    if isinstance(spec.likelihood, Stratified) and spec.likelihood.labels:
        summary = summary._replace(
            stratum_variances=_stratum_variances(spec.likelihood, result, data)
        )
    if observations.censored is not None:
        batch = data.in_memory()
        summary = summary._replace(
            n_censored=int(np.count_nonzero(batch.mark("side")[batch.has_weight()]))
        )
    if is_row_wise:
        return problem, result, summary
    g = int(np.argmax(np.isfinite(result.costs)))
    X, calls = data.in_memory().X, CallCounter(spec.model.values)
    own = data.rows.group(g).X if isinstance(data, GroupedDataset) else X
    theta = result.theta[problem.space.index[:, g]]
    found = find_row_dependence(replace(spec.model, values=calls), own, theta, X)
    result = result._replace(n_calls=result.n_calls + calls.take())
    return problem, result, summary._replace(row_dependence=found)


def _stratum_variances(likelihood: Stratified, result: Result, data: Dataset) -> Array:
    """Return the mean variance of each group's and output's strata, over that of the first."""
    batch, variances = data.in_memory(), likelihood.stratum_shares(result.statistics.estimates)[0]
    rows = (
        data.rows
        if isinstance(data, GroupedDataset)
        else GroupedRows(batch, np.array([len(batch)]))
    )
    fits = (np.arange(len(rows)) * (len(variances) > 1)).repeat(rows.sizes)[:, None]
    counts, strata = (
        each.reshape(len(batch), -1) for each in (batch.has_weight(), batch.mark("stratum"))
    )
    total, count = (
        np.add.reduceat(np.where(counts, each, 0.0), rows.firsts[:-1])
        for each in (variances[fits, strata], 1.0)
    )
    return total / count


def _started(problem: Problem, warm: WarmStart | None) -> tuple[Problem, Array | None]:
    """Return the problem with the earlier fit as its start, and that fit's multipliers."""
    if warm is None or warm.names != problem.space.names:
        return problem, None
    start = np.where(np.isnan(warm.theta), problem.parameters.start, warm.theta)
    return replace(problem, parameters=problem.parameters._replace(start=start)), warm.multipliers
