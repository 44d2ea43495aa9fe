"""Joins the results of many groups into the result of the whole."""

import math
from collections import defaultdict

import numpy as np
from scipy import sparse

from .._common.linalg import Array
from .._common.names import list_names
from .._core.problem import Problem
from .._data.intake import Intake
from .._data.loading import no_rows_error
from .._groups.results import CONVERGED, STATUSES, GroupResults
from .._inference.assessment import Result
from .._inference.sparse_covariance import PackedCovariance, from_blocks, packed_covariance
from .._notes import Note, message_of, note
from ..constraints.collection import Entries

_NAMED_GROUPS = 5


def gathered(problem: Problem, results: GroupResults) -> Result:
    """Return the result of the whole. If no group could be fitted, raise the reason."""
    space, statistics = problem.space, results.statistics
    if not (fitted := ~np.isnan(statistics.cost)).any():
        raise results.error or no_rows_error(Intake())
    if not problem.is_separate:
        statistics = statistics.pooled(problem.spec.likelihood, results.n_shared)
    theta, costs = np.empty(space.size), results.statistics.cost
    theta[space.index] = results.theta.T
    optimality, violation = (
        float(v[fitted].max()) for v in (results.optimality, results.violation)
    )
    figures = {"cost": costs[fitted].sum(), "constraint_violation": violation}
    figures |= {"optimality": optimality, "penalty": math.nan, "radius": math.nan}
    wrong = results.status[results.status != CONVERGED]
    status = STATUSES[np.bincount(wrong).argmax() if len(wrong) else CONVERGED]
    verdict = [note("joint_converged", optimality=optimality, violation=violation)]
    return Result(
        theta, np.bincount(space.index.ravel(), results.bound_multipliers.T.ravel()),
        _entries(problem, results), statistics, _covariance(problem, results, statistics.variance),
        status.replace("failed", "stalled"),
        _verdict(problem, results) if problem.is_separate else verdict, _remarks(problem, results),
        results.status, costs, results.misfits, optimality, violation, int(results.n_iter.max()),
        results.n_calls, {name: np.array([value]) for name, value in figures.items()},
        results.measured_noise, None, results.plans, results.penalties, None,
        results.lag_sums.T[:, :, None],
    )  # fmt: skip


def _entries(problem: Problem, results: GroupResults) -> Entries:
    """List each constraint for all groups in turn."""
    own, n_groups = results.entries, problem.space.n_groups
    assert own is not None and own.gains is not None and own.is_equality is not None
    return Entries(
        [f"{name} [{label}]" for name in own.names for label in problem.space.group_names],
        [name for name in own.names for _ in range(n_groups)], own.multipliers.T.ravel(),
        own.active.T.ravel(), [], None, own.gains.T.ravel(), own.is_equality.repeat(n_groups),
    )  # fmt: skip


def _covariance(problem: Problem, results: GroupResults, variance: Array) -> PackedCovariance:
    """Join the groups' blocks, and the columns for the shared parameters that follow them."""
    index, n, n_shared = problem.space.index.T, problem.space.size, results.n_shared
    border, (variances, tolerances) = np.empty((n, n_shared)), np.empty((2, n))
    blocks, border[index] = np.split(results.root, [index.shape[1] - n_shared], axis=2)
    variances[index], tolerances[index] = variance[:, None], results.tolerances
    root = sparse.hstack([from_blocks(blocks, index, n), sparse.csr_array(border)])
    return packed_covariance(root, from_blocks(results.unknown, index, n), tolerances, variances)


def _verdict(problem: Problem, results: GroupResults) -> list[Note]:
    """Say how the separate fits ended. A lone group speaks for itself."""
    total = len(results.status)
    wrong = np.flatnonzero(results.status != CONVERGED).tolist()
    if total == 1:
        return results.verdicts[0]
    if not wrong:
        return [note("all_converged", total=total)]
    labels = problem.space.group_names
    names = ", ".join(f"{labels[g]} ({STATUSES[results.status[g]]})" for g in wrong[:_NAMED_GROUPS])
    names += f" and {len(wrong) - _NAMED_GROUPS} more" if len(wrong) > _NAMED_GROUPS else ""
    first, text = labels[wrong[0]], message_of(results.verdicts[wrong[0]])
    return [
        note("some_unconverged", count=len(wrong), total=total, names=names, first=first, text=text)
    ]


def _remarks(problem: Problem, results: GroupResults) -> list[Note]:
    """Make each remark once: as it is if all groups have it, and else with the groups that do."""
    total, common = len(results.status), problem.spec.model.remarks(lambda j: False)
    owners: dict[str, list[tuple[int, Note]]] = defaultdict(list)
    for g in range(total) if common else sorted(results.remarks):
        for remark in results.remarks.get(g, common):
            owners[remark[0]].append((g, remark))
    found = []
    for owned in owners.values():
        (first, remark), groups = owned[0], dict(owned)
        if total == 1:
            found += [each for _, each in owned]
        elif not message_of([remark]) or [*groups.values()] == [remark] * total:
            found.append(remark)
        else:
            labels = problem.space.group_names
            values = {"count": len(groups), "total": total, "first": labels[first]}
            names, text = list_names([labels[g] for g in groups]), message_of([remark])
            found.append(note("in_groups", names=names, text=text, **values))
    return found
