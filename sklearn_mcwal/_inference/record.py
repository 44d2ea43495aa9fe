"""What a fitted estimator remembers. Pickles hold it, so it is made of plain types."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from .._common.linalg import Array
from .._core.problem import Problem
from .._fitting.misfit import misfit_notes
from .._groups.grouping import Grouping
from .._likelihoods.statistics import log_likelihood
from .._notes import Note, note
from ..models._plans import Plan
from ..models._row_independence import RowDependence
from .assessment import PopulationReport, Result
from .covariance import Covariance
from .data_summary import DataSummary
from .penalized import PenaltyReport


class Record(TypedDict):
    """All that predictions and reports need, whatever becomes of the estimator's arguments.

    Attributes
    ----------
    arguments : dict
        Those of the estimator that define the fit.
    plan, plans : Plan, dict
        The model; and for some groups, the same with a centre or knots of their own.
    needs, strata : list of str
        The likelihood's features by name, and the labels that each have a variance.
    layout : tuple
        The fields of the `Layout` of X, as the model sees it.
    statistics, total : dict
        The fields of `Statistics`, for each independent fit and for all together.
    n_estimated : float
        The number of quantities that were estimated for `log_likelihood`, s² included.
    covariance : list, dict or None
        The fields of a `Covariance`, or a `PackedCovariance`.
    entries : dict
        The fields of `Entries`.
    statuses, costs, n_rows, mean_variances, x_ranges : ndarray
        For each group. `mean_variances` is the mean of 1/w, for each output.
    scatter, weights : float
        Σ w (y − mean)² and Σ w, for the user's own weights.
    intake : tuple or None
        The fields of the data's `Intake`. Formats 1 and 2 lack it, the gains and the ranges.
    """

    arguments: dict[str, Any]
    needs: list[str]
    strata: list[str]
    conditions: tuple[int, Array, Array] | None
    lag_sums: Array | None
    effects: list[tuple[str, bool, int]]
    population: PopulationReport | None
    n_censored: int
    stratum_variances: Array | None
    plan: Plan
    plans: Mapping[int, Plan]
    layout: tuple[int, Sequence[str] | None, tuple[int, ...]]
    grouping: Grouping
    shared: list[str]
    is_separate: bool
    lower: Array
    upper: Array
    statistics: dict[str, Array]
    total: dict[str, Array]
    log_likelihood: float
    n_estimated: float
    covariance: Any
    steps: Array | None
    measured_noise: float
    entries: dict[str, Any]
    bound_multipliers: Array
    converged: bool
    notes: list[Note]
    statuses: Array
    costs: Array
    n_rows: Array
    mean_variances: Array
    x_ranges: Array | None
    scatter: float
    weights: float
    weights_vary: bool
    intake: tuple[int, ...] | None
    penalties: Mapping[int, PenaltyReport]
    responses: Sequence[str] | None
    x_places: Array | None
    row_dependence: RowDependence | None


def record_of(
    arguments: dict[str, Any], problem: Problem, result: Result, data: DataSummary
) -> Record:
    """Gather what is to be remembered."""
    spec, space, totals, covariance = problem.spec, problem.space, data.totals, result.covariance
    layout, fits = spec.layout, result.statistics
    notes = result.verdict.copy()
    reads_labels_only = min(spec.plan["columns"]) >= len(space.grouping["kept"])
    if not (spec.model.structure.is_constant or reads_labels_only):  # or each group's is constant
        notes += misfit_notes(result.misfits, lambda g: space.group_names[g])
    notes += result.remarks + _column_by_default(problem)
    scatter, weights = totals.over_groups(~np.isnan(result.costs))
    greatest, n_estimated = log_likelihood(spec.likelihood, fits, totals.log_weights)
    if (population := result.population) is not None:
        greatest, n_estimated = population["log_likelihood"], population["n_estimated"]
    return Record(
        effects=[(each.name, each.is_log, each.block) for each in space.effects],
        population=population, conditions=data.conditions, lag_sums=result.lag_sums,
        needs=sorted(each.name for each in spec.likelihood.needs),
        strata=list(getattr(spec.likelihood, "labels", ())),
        stratum_variances=data.stratum_variances, n_censored=data.n_censored,
        arguments=arguments, plan=spec.plan, plans=dict(result.plans),
        layout=(layout.n_columns, layout.names, layout.row_shape), grouping=space.grouping,
        shared=space.shared, is_separate=problem.is_separate, lower=problem.parameters.lower,
        upper=problem.parameters.upper, statistics=fits._asdict(),
        total=fits.pooled(spec.likelihood)._asdict(), log_likelihood=greatest,
        n_estimated=n_estimated,
        covariance=list(covariance) if isinstance(covariance, Covariance) else covariance,
        steps=result.steps, measured_noise=result.measured_noise, entries=result.entries._asdict(),
        bound_multipliers=result.bound_multipliers, converged=result.status == "converged",
        notes=notes, statuses=result.statuses.astype(np.int8), costs=result.costs,
        n_rows=totals.counts.max(axis=1).astype(int),
        mean_variances=totals.variances / np.maximum(totals.counts, 1), x_ranges=data.x_ranges,
        scatter=scatter, weights=weights, weights_vary=bool(totals.weights_vary.any()),
        intake=tuple(data.intake), responses=problem.responses, x_places=data.x_places,
        row_dependence=data.row_dependence, penalties=dict(result.penalties),
    )  # fmt: skip


def _column_by_default(problem: Problem) -> list[Note]:
    """Name the column that a curve or an ODE read, if it was merely the first of several."""
    plan = problem.spec.plan
    term = problem.spec.term
    names = problem.spec.layout.names or ()
    if len(names) < 2:
        return []
    if any(leaf._has_default_time() for leaf in term._leaves()):
        return [] if names[0] == "t" else [note("first_as_time", name=names[0])]
    is_default = not plan["by_name"] and plan["columns"] == [0]
    is_curve = term._is_copied_by_output
    return [note("first_column", name=names[0])] if is_default and is_curve else []
