"""What is kept of the rows, once they are fitted."""

from typing import NamedTuple

import numpy as np

from .._common.linalg import Array, is_dense
from .._core.problem import Problem
from .._data.dataset import Dataset, Totals
from .._data.intake import Intake
from .._groups.loading import grouped
from .._likelihoods.compatibility import Feature
from .._likelihoods.strata import Stratified
from ..models._row_independence import RowDependence
from .assessment import Result

# So many rows nearly always show that several columns vary.
_FIRST_ROWS = 64


class DataSummary(NamedTuple):
    """All that is kept of the rows: sums with a row for each group, and each one's range of x.

    `x_places` are some of the values of the first column. `stratum_variances` is the mean of the
    strata's relative variances, for each group and output.
    Where just one of several columns varies within groups, `conditions` has its place, each group's
    range of it, and each group's first row.
    """

    totals: Totals
    x_ranges: Array | None
    intake: Intake
    x_places: Array | None = None
    row_dependence: RowDependence | None = None
    stratum_variances: Array | None = None
    n_censored: int = 0
    conditions: tuple[int, Array, Array] | None = None


def summarize_data(problem: Problem, data: Dataset, result: Result) -> DataSummary:
    """Return the summary, but for its `row_dependence`."""
    likelihood = problem.spec.likelihood
    found = DataSummary(data.totals_by_group(), data.x_ranges(), data.intake, data.x_places())
    if isinstance(likelihood, Stratified) and likelihood.labels:
        found = found._replace(stratum_variances=_stratum_variances(likelihood, result, data))
    if Feature.CENSORED in likelihood.needs:
        batch = data.in_memory()
        found = found._replace(
            n_censored=int(np.count_nonzero(batch.mark("side")[batch.has_weight()]))
        )
    if data.n_columns > 1 and data.whole is not None and is_dense(data.whole.X):
        found = found._replace(conditions=_conditions(data))
    return found


def _conditions(data: Dataset) -> tuple[int, Array, Array] | None:
    X, firsts = (rows := grouped(data)).batch.X, rows.firsts[:-1]
    if np.count_nonzero(np.ptp(X[: min(rows.sizes[0], _FIRST_ROWS)], axis=0)) > 1:
        return None
    ends = np.array([end.reduceat(X, firsts) for end in (np.minimum, np.maximum)])
    if len(varying := np.flatnonzero((ends[0] < ends[1]).any(axis=0))) != 1:
        return None
    return int(varying[0]), ends[:, :, varying[0]].T, X[firsts]


def _stratum_variances(likelihood: Stratified, result: Result, data: Dataset) -> Array:
    """Return the mean variance of each group's and output's strata, over that of the first."""
    batch = (rows := grouped(data)).batch
    variances = likelihood.stratum_shares(result.statistics.estimates)[0]
    fits = (np.arange(len(rows)) * (len(variances) > 1)).repeat(rows.sizes)[:, None]
    counts, strata = (
        each.reshape(len(batch), -1) for each in (batch.has_weight(), batch.mark("stratum"))
    )
    total, count = (
        np.add.reduceat(np.where(counts, each, 0.0), rows.firsts[:-1])
        for each in (variances[fits, strata], 1.0)
    )
    return total / count
