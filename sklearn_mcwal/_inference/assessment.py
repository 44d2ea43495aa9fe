"""What the residuals say at the end of a solve: their sums, the covariance, and any remarks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._common.linalg import EPS, Array, dense
from .._data.batch import Batch
from .._fitting.local_fit import LocalFit
from .._fitting.misfit import lag_sums
from .._fitting.single_problem import SingleProblem
from .._groups.results import STATUSES
from .._groups.rows import GroupedRows
from .._likelihoods.base import Likelihood
from .._likelihoods.losses import Loss
from .._likelihoods.statistics import Statistics, ratio
from .._notes import STALLING, Note, note
from .._search.best_fit import BestFit
from ..constraints.collection import Entries
from ..models._model import Model
from ..models._plans import Plan
from ..models._weighted import WeightedModel
from ..solver import Linearization, linearize_at
from .constraint_tests import with_gains
from .covariance import (
    MOST_PARAMETERS,
    Covariance,
    count_free,
    estimate,
    free_directions,
    without_vanished_effects,
)
from .penalized import PenaltyReport, assess_penalties
from .step_errors import with_step_errors

# The usual rule for a density: a bandwidth of this many median residuals, times n^(−1/5).
_BANDWIDTH, _BANDWIDTH_ROWS = 2.0, 4096
# f_scale is remarked on where the median residual is this many times as large.
_FAR_BELOW = 10.0
# Residuals within this multiple of their rounding are those of an exact fit.
_EXACT = 1e3


class PopulationReport(TypedDict):
    """What a fit with random effects has learnt of them.

    `shrinkage` is the share of each one's variance that a label's own data leave. `variables` are
    those of the marginal likelihood.
    """

    covariance: Array
    n_labels: Array
    shrinkage: Array
    log_likelihood: float
    n_estimated: float
    variables: Array


class Result(NamedTuple):
    """What solving a problem gives, in one form however it was solved.

    Attributes
    ----------
    covariance : Covariance, PackedCovariance or None
        None where there are too many parameters.
    verdict, remarks : list of Note
        How the fit ended, and what else its message should say.
    statuses, costs, misfits : ndarray
        For each group: its place in `STATUSES`, its cost, and the fields of its `Misfit`.
    history : dict
        A column for each figure, as in `history_`.
    measured_noise : float
        The relative precision of the model's values, if that is worse than rounding.
    lengths : ndarray or None
        Each parameter's typical size, if the solver has one.
    plans : dict
        For the groups whose curves have a centre or knots of their own.
    penalties : dict
        For each independent fit that has any.
    """

    theta: Array
    bound_multipliers: Array
    entries: Entries
    statistics: Statistics
    covariance: Any
    status: str
    verdict: list[Note]
    remarks: list[Note]
    statuses: Array
    costs: Array
    misfits: Array
    optimality: float
    violation: float
    n_iter: int
    n_calls: int
    history: dict[str, Array]
    measured_noise: float
    lengths: Array | None
    plans: Mapping[int, Plan] = {}
    penalties: Mapping[int, PenaltyReport] = {}
    population: PopulationReport | None = None
    lag_sums: Array | None = None

    @property
    def steps(self) -> Array | None:
        """A step for each parameter that suits central differences."""
        share = max(self.measured_noise, EPS) ** (1 / 3)
        return None if self.lengths is None else share * self.lengths


class _Residuals(NamedTuple):
    """The sums of `Statistics`, and a robust loss's Σψ², Σψ′ and Σψ′² as its `influence`.

    `plain` is the least-squares problem whose JᵀJ is the information.
    """

    cost: float
    deviance: float
    pearson: float
    rss: float
    log_precision: float
    influence: Array | None
    plain: SingleProblem
    notes: list[Note]


class _Errors(NamedTuple):
    """The covariance for a variance of 1, if it is small, and the derivatives behind it."""

    covariance: Covariance | None
    edf: float
    linearization: Linearization
    reports: dict[int, PenaltyReport]
    notes: list[Note]


def assess(best: BestFit, unused: int = 0) -> Result:
    """Describe one solve. `unused` parameters act on no row that has weight."""
    fit, posed = best.fit, best.posed or best.problem
    solution, likelihood = fit.solution, posed.likelihood
    n_obs = posed.data.totals.counts.sum()
    batch = posed.data.whole if likelihood.needs_all_rows else None
    whole = None if batch is None else (batch, np.array(posed.model.values(batch.X, fit.theta)))
    residuals = _sum_residuals(best, n_obs, whole)
    covariance, edf, linearization, reports, of_priors = _errors(best, residuals, n_obs, unused)
    found = Statistics.of(likelihood, n_obs, edf, *residuals[:5])

    per_cost = 1.0  # the factor on the gain from dropping a constraint
    if residuals.influence is not None:
        variance, of_cost = _variances(likelihood, residuals.influence, n_obs, edf)
        found = found._replace(variance=np.array([variance]), cost_variance=np.array([of_cost]))
        per_cost = float(ratio(variance, of_cost))
    if covariance and whole and not likelihood.is_least_squares and edf:
        sandwich = partial(likelihood.sandwich, *whole)
        covariance, effect = _sandwiched(covariance, residuals.plain, fit, sandwich)
        # A test of a constraint allows for the mean effect: as a larger gain, or a larger variance.
        if likelihood.has_density:
            per_cost = effect
        else:
            found = found._replace(cost_variance=effect * found.cost_variance)
    covariance = covariance and covariance._replace(variance=float(found.variance[0]))

    notes = posed.model.remarks(lambda j: bool(covariance and covariance.unidentified()[j]))
    notes = [
        *notes,
        *residuals.notes,
        *of_priors,
        *(likelihood.notes(*whole, edf) if whole else ()),
    ]
    if not posed.model.is_linear and likelihood.is_separated(posed.data, residuals.deviance):
        notes.append(note("separated"))
    objections = [each for each in notes if each[0] in STALLING]
    status = "stalled" if objections else solution.status
    return Result(
        theta=fit.theta.copy(),
        bound_multipliers=solution.bound_multipliers.copy(),
        entries=with_gains(fit, linearization, posed.bounds, per_cost),
        statistics=found,
        covariance=covariance,
        status=status,
        verdict=objections or [note("verdict", text=solution.message)],
        remarks=[each for each in notes if each not in objections],
        statuses=np.array([STATUSES.index(status)]),
        costs=found.cost,
        misfits=np.array([best.misfit]),
        optimality=solution.optimality,
        violation=fit.violation,
        n_iter=len(solution.history),
        n_calls=best.n_calls + best.problem.calls.take(),
        history=solution.history_columns(),
        measured_noise=solution.measured_noise,
        lengths=solution.typical,
        penalties=reports,
        lag_sums=_lag_sums(best),
    )


def _sum_residuals(best: BestFit, n_obs: float, whole: tuple[Batch, Array] | None) -> _Residuals:
    """Add up the residuals; `whole` is the rows and their curve, if the likelihood needs them."""
    fit, plain, posed = best.fit, best.problem, best.posed or best.problem
    likelihood, is_robust = posed.likelihood, posed.likelihood.loss.is_robust
    cost = fit.cost if plain.penalties is None else plain.data_objective().evaluate(fit.theta).cost
    if whole and (exact := likelihood.exact_terms(*whole)) is not None:
        cost = float(exact.sum())
    deviance, influence, notes, sums = 2 * cost, None, list[Note](), None
    if not likelihood.has_given_weights:
        *sums, n_departures = posed.sum(partial(likelihood.sums, posed.model, fit.theta))
        if n_departures or (is_robust and not likelihood.is_least_squares):
            plain = plain.weighed_at(fit.theta)
    if is_robust:
        deviance, influence, notes = _robust_sums(plain, fit, n_obs)
    rss, pearson, log_precision = sums or (deviance, deviance, 0.0)
    return _Residuals(cost, deviance, pearson, rss, log_precision, influence, plain, notes)


def _errors(best: BestFit, residuals: _Residuals, n_obs: float, unused: int) -> _Errors:
    fit, plain, penalties = best.fit, residuals.plain, best.problem.penalties
    solution, likelihood = fit.solution, (best.posed or best.problem).likelihood
    free = plain.bounds[0] < plain.bounds[1]
    is_small, is_reweighed = len(free) <= MOST_PARAMETERS, plain is not best.problem
    if residuals.influence is not None and penalties is not None:
        # The loss scales the data's curvature by the mean of ψ′, and leaves the penalties' alone.
        factor = ratio(*_variances(likelihood, residuals.influence, n_obs, 0.0))
        plain = replace(plain, penalties=penalties.with_weights(factor * penalties.weights))
    information = local = _information(plain, fit, is_reweighed, is_small)
    if not is_small:
        return _Errors(None, count_free(solution, free) - unused, local, {}, [])

    units, basis = free_directions(solution, local, free)
    if solution.steps:
        dof = n_obs - basis.shape[1]
        variance = 1.0 if likelihood.known_variance else float(ratio(residuals.deviance, dof))
        local = with_step_errors(local, best.problem, solution, variance)
    local = without_vanished_effects(local, solution)
    if local is not information:
        units, basis = free_directions(solution, local, free)
    covariance = estimate(local, units, basis)
    if penalties is None or plain.penalties is None:
        return _Errors(covariance, covariance.root.shape[1], local, {}, [])
    edf, report, notes = assess_penalties(
        plain.penalties, fit.theta, plain.bounds, dense(local.factor), covariance.root
    )
    report["weights"] = penalties.weights
    return _Errors(covariance, edf, local, {0: report}, notes)


def _lag_sums(best: BestFit) -> Array | None:
    """Return those of the residuals that the solver holds, or else of the first rows."""
    problem, solution, first = best.problem, best.fit.solution, np.zeros(1, dtype=int)
    batch, residuals, n_outputs = problem.data.whole, solution.residuals, problem.model.n_outputs
    if batch is None or solution.residual_norm <= _EXACT * solution.linearization.noise:
        return None
    if residuals is None or len(residuals) != batch.y.size:
        if len(batch) > _BANDWIDTH_ROWS and not problem.separable_rows:
            return None
        rows = batch if len(batch) <= _BANDWIDTH_ROWS else batch.take(slice(_BANDWIDTH_ROWS))
        working = problem.likelihood.judged_rows(problem.model, rows, solution.x)
        residuals = GroupedRows(working.batch(), np.array([len(rows)])).residuals(
            working.curve.ravel()
        )
    return lag_sums(residuals, first, n_outputs)


def _sandwiched(
    covariance: Covariance,
    problem: SingleProblem,
    fit: LocalFit,
    sandwich: Callable[[Array], Array | None],
) -> tuple[Covariance, float]:
    """Return the covariance with the likelihood's sandwich, and its mean effect on a variance."""
    noise = fit.solution.measured_noise or None
    jacobian = linearize_at(problem.data_objective(), fit.theta, noise).jacobian
    if (filling := sandwich(jacobian @ covariance.root)) is None:
        return covariance, 1.0
    values, vectors = np.linalg.eigh(filling)
    root = covariance.root @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    return covariance._replace(root=root), float(values.mean())


def _information(
    plain: SingleProblem, fit: LocalFit, reweighed: bool, small: bool
) -> Linearization:
    """Return the derivatives without the loss, and with the noise model's exact weights."""
    noise = fit.solution.measured_noise
    if reweighed or (small and plain.likelihood.loss.is_robust):
        objective = replace(plain, likelihood=plain.likelihood.without_loss()).objective()
        return linearize_at(objective, fit.theta, noise if noise or not reweighed else None)
    return fit.solution.linearization


def robust_variances(
    problem: SingleProblem, fit: LocalFit, n_obs: float, edf: float
) -> tuple[float, float]:
    """Return the `variance` and the `cost_variance` of a fit under a robust loss."""
    return _variances(problem.likelihood, _robust_sums(problem, fit, n_obs)[1], n_obs, edf)


def _variances(
    likelihood: Likelihood, influence: Array, n_obs: float, edf: float
) -> tuple[float, float]:
    if likelihood.known_variance:
        return likelihood.loss.normal_variances()
    return likelihood.loss.huber_variances(influence, n_obs, edf, n_obs - edf)


def _robust_sums(
    problem: SingleProblem, fit: LocalFit, n_obs: float
) -> tuple[float, Array, list[Note]]:
    """Return Σr²; then Σψ², Σψ′ and Σψ′²; and a remark if f_scale is far below the noise.

    There, ψ′ would see only the few residuals that the fit itself has drawn to zero, so it is
    averaged over a wider window.
    """
    rows, loss = problem.in_one_piece(), problem.likelihood.loss
    weighted = WeightedModel(problem.model, rows or problem.data.sample(_BANDWIDTH_ROWS))
    median = float(np.median(np.abs(weighted.values(fit.theta) - weighted.target)))
    window = math.sqrt(max((_BANDWIDTH * median * n_obs**-0.2) ** 2 - loss.scale**2, 0.0))
    sums = problem.sum(partial(_influence_sums, problem.model, loss, fit.theta, window))
    remark = note("small_f_scale", median=median, f_scale=float(loss.scale))
    return sums[0], sums[1:], [remark] if median > _FAR_BELOW * loss.scale else []


def _influence_sums(model: Model, loss: Loss, theta: Array, window: float, batch: Batch) -> Array:
    weighted = WeightedModel(model, batch)
    residuals = weighted.values(theta) - weighted.target
    psi, slope = loss.influence(residuals)
    if window:
        above, below = (loss.influence(residuals + side)[0] for side in (window, -window))
        slope = (above - below) / (2 * window)
    return np.array([residuals @ residuals, psi @ psi, slope.sum(), slope @ slope])
