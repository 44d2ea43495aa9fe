"""One fit of all groups, from the starts that it needs."""

from dataclasses import replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.names import list_names
from .._common.verbosity import progress_bar
from .._core.joint_problem import MOST_DIFFERENCED, joint_conditions, joint_problem
from .._core.problem import Problem
from .._data.dataset import Dataset
from .._fitting.local_fit import fit_locally, is_better
from .._fitting.misfit import Misfit, doubtful_groups, lag_sums
from .._fitting.reweighting import settle_weights
from .._fitting.single_problem import SingleProblem
from .._groups.constraint_rows import RowsInGroups
from .._groups.evaluation import CallingMode, GroupModel, find_calling_mode
from .._groups.lockstep.certify import certify
from .._groups.lockstep.iteration import iterate
from .._groups.lockstep.problems import Lockstep
from .._groups.results import CONVERGED, FAILED, GroupResults, measure_misfits
from .._groups.rows import GroupedRows
from .._inference.arrow import arrow_covariance, block_of_each
from .._inference.assessment import Result, assess
from .._inference.sparse_covariance import SparseCovariance, packed_covariance
from .._notes import note
from .._search.best_fit import BestFit
from .._search.doubt import held_share
from ..constraints.shapes import Shape
from ..models._weighted import WeightedModel
from ..solver import UndefinedStartError, labelled
from .gathering import gathered
from .joint_starts import from_pooled_fit, from_separate_fits
from .penalty_weights import settle_penalties

_MOST_COPIES = 4


def fit_jointly(problem: Problem, rows: GroupedRows) -> Result:
    """Return the best fit from the user's start, and from others if that is missing or fails."""
    start, search = problem.parameters.start, problem.spec.search
    start = np.nan_to_num(start) if problem.spec.model.is_linear else start
    given = not np.isnan(start).any()
    if not given:  # a mistake in a constraint is reported before any search
        strings = [c for _, c in labelled(problem.constraints) if isinstance(c, str)]
        ones = np.clip(np.nan_to_num(start, nan=1.0), *problem.parameters.bounds)
        joint_conditions(replace(problem, constraints=strings), rows, ones)
        shapes = [c for _, c in labelled(problem.constraints) if isinstance(c, Shape)]
        spec = replace(problem.spec, constraints=shapes)
        spec.single(Dataset(rows.batch), problem.by_group.take(0).bounds)
    makers, attempts = [from_separate_fits, from_pooled_fit], _Attempts(problem, rows)
    if problem.spec.model.is_generalized_linear:
        makers = [from_pooled_fit]
    elif len(rows) * len(problem.space.index) > _MOST_COPIES * problem.space.size and all(
        problem.space.keys
    ):
        # Crossed labels make far more groups than parameters, and each has few rows.
        makers = makers[::-1] if np.median(rows.sizes) > len(problem.space.index) else makers[1:]
    with progress_bar(search.verbose == 1, None, "starts") as bar:
        for maker in [None, *makers] if given else makers:
            if (theta := start if maker is None else maker(problem, rows, start)) is not None:
                attempts.fit_from(theta)
                bar.update()
                if attempts.are_enough(from_user=maker is None):
                    break
    return attempts.result()


def fit_in_lockstep(problem: Problem, rows: GroupedRows, start: Array) -> GroupResults | None:
    """Return the groups' parts of a certified minimum, or None if the fit is not plain.

    Each parameter must be shared by all groups or by none.
    """
    space, spec, values = problem.space, problem.spec, problem.by_group
    counts, fixed = np.diff(space.firsts), (values.lower == values.upper).all(axis=1)
    across = len(labelled(problem.constraints)) > len(spec.constraints)
    if (
        across
        or problem.priors
        or not spec.suits_lockstep(len(rows))
        or not set(counts) <= {1, len(rows)}
    ):
        return None
    shared = np.flatnonzero((counts == 1) & ~fixed).tolist()
    theta, first = np.clip(start[space.index], *values.bounds), values.take(0).bounds
    one = spec.single(Dataset(rows.group(0)), first)
    try:
        constraints = [RowsInGroups(each, theta[:, 0]) for each in one.conditions]
        uses = [each.used(theta[:, 0], first) for each in constraints]
        if not shared or not all(used[:, counts > 1].any(axis=1).all() for used in uses):
            return None
        model = GroupModel(
            one.model, rows, find_calling_mode(one.model, rows, theta, values.bounds)
        )
        lockstep = Lockstep(model, constraints, values.bounds, spec.likelihood, shared)
        if not (ends := iterate(lockstep, theta, spec.settings)).n_iter.all():
            return None
        fits = certify(lockstep, ends, spec.settings)
    except DOMAIN_ERRORS:
        return None
    fits.n_calls = one.calls.take()
    return fits if (fits.status == CONVERGED).all() else None


def _fit_from(single: SingleProblem, theta: Array) -> BestFit:
    if not single.likelihood.follows_curve:
        return BestFit(fit_locally(single, theta), single, 0, Misfit())
    fit, solved, posed = settle_weights(single, fit_locally(single.before_estimates(theta), theta))
    return BestFit(fit, solved, 0, Misfit(), posed)


def _departs_from_plain_calls(
    problem: Problem, rows: GroupedRows, single: SingleProblem, theta: Array
) -> bool:
    if problem.spec.model.row_wise:
        return False
    counted = replace(problem.spec.model, values=single.calls)
    values = single.model.values(rows.batch.X, theta).ravel()
    plain = GroupModel(counted, rows, CallingMode()).values(theta[problem.space.index])
    return not np.allclose(values, plain, 1e-9, 0.0, equal_nan=True)


def _is_better(new: BestFit, old: BestFit) -> bool:
    """Compare two fits under the same weights."""
    if new.posed is None:
        return is_better(new.fit, old.fit)
    cost = old.problem.objective().evaluate(new.fit.theta).cost
    return is_better(replace(new.fit, solution=replace(new.fit.solution, cost=cost)), old.fit)


class _Attempts:
    """The best fits so far, by the lockstep and by the solver."""

    def __init__(self, problem: Problem, rows: GroupedRows) -> None:
        self._problem, self._rows, self._n_calls = problem, rows, 0
        self._quick: GroupResults | None = None
        self._best: BestFit | None = None
        self._reason = "No start was found at which the model is defined"

    def fit_from(self, theta: Array) -> None:
        if self._best is None and (quick := fit_in_lockstep(self._problem, self._rows, theta)):
            self._n_calls += quick.n_calls
            self._quick = min(self._quick or quick, quick, key=self._badness)
            return
        single = joint_problem(self._problem, self._rows, theta)
        try:
            found = _fit_from(single, theta)
            if _departs_from_plain_calls(self._problem, self._rows, single, found.fit.theta):
                self._n_calls += single.calls.take()
                single = joint_problem(self._problem, self._rows, theta, in_batches=False)
                found = _fit_from(single, theta)
        except UndefinedStartError as undefined:
            self._reason = str(undefined)
            return
        self._n_calls += single.calls.take()
        if self._best is None or _is_better(found, self._best):
            self._best = found
        if self._quick:
            other = np.empty(len(theta))
            other[self._problem.space.index] = self._quick.theta.T
            rival = found.problem.objective().evaluate(other).cost
            wins = found.fit.is_feasible and found.fit.cost < 0.999 * rival
            self._best = self._best if wins else None

    def _badness(self, fits: GroupResults) -> float:
        """Return what orders fits as their likelihoods do, even where their weights differ."""
        cost = fits.statistics.cost.sum()
        log_precision = fits.statistics.log_precision.sum()
        return float(cost * np.exp(-log_precision / self._rows.batch.y.size))

    def are_enough(self, from_user: bool) -> bool:
        """Tell whether to stop. A small problem with no start can afford both kinds of search."""
        spec, best, quick = self._problem.spec, self._best, self._quick
        if (n_starts := spec.search.n_starts) != "auto":
            return (n_starts == 1 and (from_user or best is not None)) or quick is not None
        if not (best.fit.is_sound if best else quick):
            return False
        if from_user and not spec.model.is_linear:
            misfits = _by_group(best, self._rows)[1] if best else quick and quick.misfits
            return not len(doubtful_groups(np.asarray(misfits)))
        return from_user or best is None or self._problem.space.size > MOST_DIFFERENCED

    def result(self) -> Result:
        if self._best is not None:
            best = settle_penalties(self._best, _fit_from)
            return _assessed(self._problem, self._rows, replace(best, n_calls=self._n_calls))
        if self._quick is None:
            raise UndefinedStartError(
                f"{self._reason}. Check the model on each group, and give p0 or bounds."
            )
        self._quick.n_calls = self._n_calls
        return gathered(self._problem, self._quick)


def _by_group(best: BestFit, rows: GroupedRows) -> tuple[Array, Array, Array]:
    """Return each group's share of the cost, its misfit, and its `lag_sums`."""
    fit, single, likelihood = best.fit, best.problem, best.problem.likelihood
    working = likelihood.judged_rows(single.model, single.data.in_memory(), fit.theta)
    rows = rows.with_batch(working.batch())
    residuals = rows.residuals(working.curve.ravel())
    if likelihood.loss.is_robust:
        residuals = likelihood.loss.influence(residuals)[0]
    held = held_share(fit.solution) if fit.is_feasible else 1.0
    is_correlated = rows.batch.correlation is not None
    terms = np.square(residuals) / 2 if is_correlated else working.terms().ravel()
    costs = rows.sum(likelihood.loss.of_terms(terms))
    sums = lag_sums(residuals, rows.firsts[:-1], rows.n_outputs)
    return costs, measure_misfits(rows, residuals, held, likelihood), sums


def _assessed(problem: Problem, rows: GroupedRows, best: BestFit) -> Result:
    """Assess the one fit, and share it out among the groups."""
    fit, single, equalities = best.fit, best.problem, best.fit.solution.equality_gradients
    space, free = problem.space, single.bounds[0] < single.bounds[1]
    has_weight = rows.sum(rows.weigh(np.ones(rows.batch.y.size))) > 0
    unused = free.copy()
    unused[space.index[:, has_weight]] = False
    result = assess(best, int((unused & (abs(equalities).sum(axis=0) == 0)).sum()))
    variance = float(result.statistics.variance[0])
    if result.covariance is not None:
        _, root, unknown, tolerances = result.covariance
        covariance = packed_covariance(root, unknown, tolerances, np.full(space.size, variance))
    else:
        jacobian, likelihood = fit.solution.linearization.jacobian, single.likelihood
        if jacobian is None or likelihood.loss.is_robust or not likelihood.is_least_squares:
            weighed = likelihood.fisher_rows(single.model, fit.theta, single.data.in_memory())
            jacobian = WeightedModel(single.model, weighed).jacobian(fit.theta)
        covariance = arrow_covariance(jacobian, equalities, free, block_of_each(space), variance)
    costs, misfits, sums = _by_group(best, rows)
    result = result._replace(
        covariance=covariance, statuses=result.statuses.repeat(len(rows)), costs=costs,
        misfits=misfits, entries=result.entries._replace(states=[]), lengths=None, lag_sums=sums,
    )  # fmt: skip
    return result if has_weight.all() else _without_empty_groups(problem, result, has_weight)


def _without_empty_groups(problem: Problem, result: Result, has_weight: Array) -> Result:
    """Mark as failed the groups with no weight whose parameters nothing else decides."""
    space = problem.space
    undecided = SparseCovariance(result.covariance).parameter_errors() == np.inf
    undecided[space.index[:, has_weight]] = False
    if not len(failed := np.flatnonzero(undecided[space.index].any(axis=0))):
        return result
    result.statuses[failed], result.costs[failed] = FAILED, np.nan
    result.covariance["special"][undecided] = np.nan
    names = list_names([space.group_names[g] for g in failed])
    empty = note("empty_groups", count=len(failed), total=space.n_groups, names=names)
    return result._replace(
        theta=np.where(undecided, np.nan, result.theta),
        status="stalled" if result.status == "converged" else result.status,
        verdict=[empty, *result.verdict],
    )
