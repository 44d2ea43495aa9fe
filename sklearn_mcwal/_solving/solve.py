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
from .._inference.data_summary import DataSummary, summarize_data
from ..models._row_independence import find_row_dependence
from .penalty_weights import find_penalized_fit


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
    problem, multipliers = _started(problem, warm)
    result, is_row_wise = solve_posed(problem, data, multipliers)
    summary = summarize_data(problem, data, result)
    if is_row_wise:
        return problem, result, summary
    spec, g = problem.spec, int(np.argmax(np.isfinite(result.costs)))
    X, calls = data.in_memory().X, CallCounter(spec.model.values)
    own = data.rows.group(g).X if isinstance(data, GroupedDataset) else X
    theta = result.theta[problem.space.index[:, g]]
    found = find_row_dependence(replace(spec.model, values=calls), own, theta, X)
    result = result._replace(n_calls=result.n_calls + calls.take())
    return problem, result, summary._replace(row_dependence=found)


def solve_posed(problem: Problem, data: Dataset, multipliers: Array | None) -> tuple[Result, bool]:
    """Return the result, and whether the model's rows are known to be independent."""
    spec = problem.spec
    if not isinstance(data, GroupedDataset):
        single = spec.single(data, problem.parameters.bounds)
        start = problem.parameters.start
        with one_blas_thread(data.n_rows * spec.model.n_outputs, len(start)):
            result = assess(best := find_penalized_fit(single, start, multipliers, spec.search))
        is_in_checked_blocks = best.problem.in_one_piece() is None
        return result, spec.model.row_wise or is_in_checked_blocks
    return _solve_groups(problem, data.rows), spec.model.row_wise


def _solve_groups(problem: Problem, rows: GroupedRows) -> Result:
    """Choose among the ways for groups, which a plain fit never loads."""
    if problem.space.effects:
        from .mixed import fit_population

        return fit_population(problem, rows)
    from .gathering import gathered
    from .joint import fit_jointly
    from .separate import fit_separately

    if not problem.is_separate:
        return fit_jointly(problem, rows)
    with progress_bar(problem.spec.search.verbose > 0, len(rows), "groups") as bar:
        return gathered(problem, fit_separately(problem.spec, rows, problem.by_group, bar))


def _started(problem: Problem, warm: WarmStart | None) -> tuple[Problem, Array | None]:
    """Return the problem with the earlier fit as its start, and that fit's multipliers."""
    if warm is None or warm.names != problem.space.names:
        return problem, None
    start = np.where(np.isnan(warm.theta), problem.parameters.start, warm.theta)
    return replace(problem, parameters=problem.parameters._replace(start=start)), warm.multipliers
