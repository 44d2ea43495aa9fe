"""Decides which groups are fitted in lockstep, from which starts, and which one by one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array
from .._common.verbosity import Progress
from .._common.workers import in_parallel
from .._core.problem import Specification
from .._data.batch import Batch
from .._data.dataset import Dataset
from .._fitting.misfit import GROSS_SHARE, Misfit, doubtful_groups
from .._groups.constraint_rows import RowsInGroups
from .._groups.evaluation import CallingMode, GroupModel, find_calling_mode
from .._groups.lockstep.certify import certify
from .._groups.lockstep.iteration import iterate
from .._groups.lockstep.problems import Lockstep
from .._groups.results import CONVERGED, FAILED, STATUSES, GroupResults
from .._groups.rows import GroupedRows
from .._inference.assessment import assess
from .._notes import note
from ..constraints.parameters import Parameters
from ..solver import InfeasibleConstraintsError
from .penalty_weights import find_penalized_fit

# A lockstep has about this many rows, so that its arrays stay in the processor's cache.
_LOCKSTEP_ROWS = 32_768
# With no start, so many groups are searched in each round, and their answers tried on the rest.
_PILOTS, _MOST_SEARCHED = 5, 40
# Such a fit is trusted if the share of y that it leaves unexplained is at most the first multiple
# of the pilots'; or if it is below the second, and the residuals look like noise.
_LIKE_PILOTS, _WELL_EXPLAINED = 2.0, 0.1


def fit_separately(
    spec: Specification, rows: GroupedRows, values: Parameters, bar: Progress
) -> GroupResults:
    """Give each group the fit that a loop would give it."""
    with np.errstate(all="ignore"):  # a worker does not inherit this
        return _Schedule(spec, rows, values, bar).run()


class _Schedule:
    def __init__(
        self, spec: Specification, rows: GroupedRows, values: Parameters, bar: Progress
    ) -> None:
        self._spec = spec.quiet()
        self._rows = rows
        self._values = values
        self._bar = bar
        self._n_jobs = spec.search.n_jobs
        self._fits = GroupResults(len(rows), len(values.start), spec.likelihood)
        self._waiting = np.ones(len(rows), dtype=bool)
        self._is_searched = np.zeros(len(rows), dtype=bool)

    def run(self) -> GroupResults:
        if self._spec.suits_lockstep(len(self._rows)):
            start = self._values.start
            start = np.nan_to_num(start) if self._spec.model.is_linear else start
            unknown = np.isnan(start).any(axis=0)
            alike = self._have_the_common_plan()
            if (alike & ~unknown).any():
                self._in_lockstep(np.flatnonzero(alike & ~unknown), start, None)
            while self._from_pilots(np.flatnonzero(alike & unknown & self._waiting)):
                pass
            self._search_where_doubtful()
        self._one_by_one(np.flatnonzero(self._waiting))
        return self._fits

    def _search_where_doubtful(self) -> None:
        """Search for the groups that the lockstep left far from their data.

        If they are many and a few gain nothing by it, the model is at fault, and not the start.
        """
        if self._spec.search.n_starts != "auto" or self._spec.model.is_linear:
            return
        doubtful = doubtful_groups(self._fits.misfits)
        doubtful = doubtful[~self._is_searched[doubtful]]
        self._bar.update(-len(doubtful))
        if len(doubtful) > _MOST_SEARCHED:
            pilots = doubtful[np.linspace(0, len(doubtful) - 1, _PILOTS).astype(int)]
            before = self._fits.statistics.rss[pilots]
            doubtful = np.setdiff1d(doubtful, pilots)
            self._one_by_one(pilots)
            if not (self._fits.statistics.rss[pilots] < 0.99 * before).any():
                self._bar.update(len(doubtful))
                return
        self._waiting[doubtful] = True

    def _have_the_common_plan(self) -> Array:
        alike = np.full(len(self._rows), self._spec.context is None)
        for g in np.flatnonzero(~alike).tolist():
            with suppress(ValueError):  # its own fit will report that
                alike[g] = self._spec.own_plan(self._rows.group(g)) is None
        return alike

    def _from_pilots(self, groups: Array) -> bool:
        """Search on a few groups, and start the rest from those. Return whether that paid."""
        if not self._spec.suits_lockstep(len(groups)):
            return False
        pilots = groups[np.linspace(0, len(groups) - 1, _PILOTS).astype(int)]
        self._one_by_one(pilots)
        sound, rest = pilots[self._fits.status[pilots] == CONVERGED], groups[self._waiting[groups]]
        if not len(sound):
            return False
        typical = float(np.median(Misfit(*self._fits.misfits[sound].T).share))
        self._in_lockstep(rest, self._values.start, _Pilots(self._fits.theta[sound], typical))
        return int(np.count_nonzero(~self._waiting[rest])) >= max(_PILOTS, len(rest) // 50)

    def _in_lockstep(self, groups: Array, start: Array, pilots: "_Pilots | None") -> None:
        values = self._values._replace(start=start)
        examples = values.take(groups)
        if pilots is not None:
            examples = examples._replace(start=_filled(examples, pilots.answers[0]))
        calling = find_calling_mode(
            self._spec.model, self._rows.take(groups), examples.start, examples.bounds
        )
        pieces = self._rows.pieces(groups, _LOCKSTEP_ROWS)
        calls = (
            (self._spec, self._rows.take(own), values.take(own), calling, pilots) for own in pieces
        )
        for fits, own in zip(self._each(_fit_in_lockstep, calls, len(pieces)), pieces):
            passed = fits.status == CONVERGED
            self._fits.put(own, fits, passed)
            self._waiting[own[passed]] = False
            self._bar.update(int(np.count_nonzero(passed)))

    def _one_by_one(self, groups: Array) -> None:
        calls = ((self._spec, self._rows.group(g), self._values.take(g)) for g in groups.tolist())
        for fits, g in zip(self._each(fit_one, calls, len(groups)), groups[:, None]):
            self._fits.put(g, fits)
            self._bar.update()
        self._waiting[groups], self._is_searched[groups] = False, True

    def _each(self, fit: Any, calls: Iterator[Any], count: int) -> Iterator[GroupResults]:
        if count < 2 or effective_n_jobs(self._n_jobs) == 1:
            return starmap(fit, calls)
        return in_parallel(self._n_jobs, fit, calls)


def fit_one(spec: Specification, batch: Batch, values: Parameters) -> GroupResults:
    """Fit a single group by the full solver; `values` holds its vectors."""
    fits = GroupResults(1, len(values.start), spec.likelihood)
    fits.remarks[0] = []
    if batch.roots is not None and not batch.roots.any():
        fits.verdicts[0] = [note("no_rows")]
        return fits
    with np.errstate(all="ignore"):  # a worker does not inherit this
        try:
            if (plan := spec.own_plan(batch)) is not None:
                fits.plans[0], spec = plan, replace(spec, plan=plan)
            single = spec.single(Dataset(batch), values.bounds)
            best = find_penalized_fit(single, values.start.copy(), None, spec.search)
        except DOMAIN_ERRORS as error:
            fits.verdicts[0], fits.error = [note("verdict", text=str(error))], error
            is_infeasible = isinstance(error, InfeasibleConstraintsError)
            fits.status[0] = STATUSES.index("infeasible") if is_infeasible else FAILED
            return fits
        found = assess(best)
    fits.theta[0], fits.bound_multipliers[0] = found.theta, found.bound_multipliers
    if found.covariance is None:
        fits.unknown[0] = np.eye(len(found.theta))
    else:
        _, root, unknown, fits.tolerances[0] = found.covariance
        fits.root[0, :, : root.shape[1]], fits.unknown[0, :, : unknown.shape[1]] = root, unknown
    fits.status, fits.statistics, fits.misfits = found.statuses, found.statistics, found.misfits
    fits.n_iter[0] = found.n_iter
    fits.optimality[0] = found.optimality
    fits.violation[0] = found.violation
    figures = {
        name: getattr(found.entries, name)[None] for name in ("multipliers", "active", "gains")
    }
    fits.entries = found.entries._replace(**figures)
    fits.verdicts[0], fits.remarks[0] = found.verdict, found.remarks
    fits.lag_sums[0] = 0.0 if found.lag_sums is None else found.lag_sums.sum(axis=(1, 2))
    fits.penalties.update(found.penalties)
    fits.n_calls, fits.measured_noise = found.n_calls, found.measured_noise
    return fits


class _Pilots(NamedTuple):
    """The answers of the groups that were searched, and their share of y left unexplained."""

    answers: Array
    unexplained: float


def _filled(values: Parameters, answer: Array) -> Array:
    return np.clip(np.where(np.isnan(values.start), answer[:, None], values.start), *values.bounds)


def _fit_in_lockstep(
    spec: Specification,
    rows: GroupedRows,
    values: Parameters,
    calling: CallingMode,
    pilots: _Pilots | None,
) -> GroupResults:
    """Fit some groups in lockstep. Any that is not plain comes back as failed."""
    problem = spec.single(Dataset(rows.group(0)), values.take(0).bounds)
    answers = np.zeros((1, len(values.start))) if pilots is None else pilots.answers
    starts = np.array([_filled(values, answer) for answer in answers])
    try:
        with np.errstate(all="ignore"):
            constraints = [RowsInGroups(each, starts[0, :, 0]) for each in problem.conditions]
            lockstep = Lockstep(
                GroupModel(problem.model, rows, calling),
                constraints,
                values.bounds,
                problem.likelihood,
            )
            rough = lockstep.roughly().rows if pilots else rows
            tried = starts if pilots else ()
            costs = [rough.squares(rough.residuals(lockstep.model.values(each))) for each in tried]
            best = np.nan_to_num(costs, nan=np.inf).argmin(axis=0) if costs else 0
            ends = iterate(
                lockstep, starts[best, :, np.arange(len(rows))].T.copy(), problem.settings
            )
            least_share = GROSS_SHARE if pilots is None else 0.0
            fits = certify(lockstep, ends, problem.settings, least_share)
            if pilots is not None:
                fits.status[~_follows_the_data(fits, pilots.unexplained)] = FAILED
    except DOMAIN_ERRORS:  # the full solver will find the group that is to blame
        fits = GroupResults(len(rows), len(values.start), spec.likelihood)
    fits.n_calls = problem.calls.take()
    return fits


def _follows_the_data(fits: GroupResults, typical: float) -> Array:
    """Tell where a fit from another group's answer is too good to be the wrong local minimum."""
    misfit = Misfit(*fits.misfits.T)
    like_pilots = misfit.share <= min(_LIKE_PILOTS * typical, (1 + typical) / 2)
    return like_pilots | (~misfit.has_pattern & (misfit.share < _WELL_EXPLAINED))
