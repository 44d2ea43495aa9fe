"""Makes a verdict independent of the run that reached it.

A run carries scales, multipliers and a penalty, and any of them can go wrong. So unless it ends
at a minimum that the point's own scales confirm, it is resumed by a run that knows only the point.
If that point is not feasible, feasibility is restored first.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, excess, irregular_signs
from .augmented_lagrangian import Check, solve_from
from .iterates.extents import has_stale_extents, is_about_zero, is_faint
from .iterates.iterate import Iterate
from .perturbation import perturbed
from .problem.problem import Sample
from .restoration import restoration_run
from .run import Run
from .settings import HIGH_PENALTY, NEARLY_FEASIBLE
from .verdict.findings import Finding, Verdict

# A low μ lets the cost lead, past the singular points of the feasible set that trap a run.
_LOW_PENALTY = 1.0
_MOST_RESUMPTIONS = 2
# The findings that poor multipliers, or too high a penalty, can cause.
_OF_THE_RUN = (Finding.NOT_STATIONARY, Finding.INFEASIBLE)
# A later run must lower the cost by this share to replace one that is as conclusive.
_LEAST_GAIN = 1e-7
# Violations that differ by less than this share are the same.
_SAME_VIOLATION = 1e-4
# Over this share of each variable, a row must change by its violation over so many tolerances; or
# if it is noisy, over the last share.
_PROBE, _CONFIRMING_FACTOR, _NOISY_SHARE = 0.05, 1e4, 0.03


class Outcome(NamedTuple):
    """A finished run and its verdict."""

    run: Run
    verdict: Verdict

    @property
    def point(self) -> Iterate:
        """The point that is reported."""
        return self.run.reported(self.verdict)

    def is_better_than(self, other: "Outcome") -> bool:
        """Tell whether this is more nearly feasible, or lower, or as low and more conclusive."""
        new, old, tolerance = self.point, other.point, self.run.settings.constraint_tol
        if self.verdict.finding is Finding.STOPPED:
            return True
        if old.violation > tolerance and new.violation < old.violation / 2:
            return True
        if self.verdict.converged and not other.verdict.converged:
            return new.cost <= (1 + _LEAST_GAIN) * old.cost
        noise = 10 * old.residual_norm * old.linearization.noise
        return new.violation <= tolerance and new.cost < (1 - _LEAST_GAIN) * old.cost - noise


def solve_and_confirm(run: Run, is_outdated: Check | None = None) -> Outcome:
    """Finish the run, and resume it while that is called for. Only the best attempt is kept."""
    best = first = Outcome(run, solve_from(run, is_outdated))
    is_stale = _is_stale(best)
    for count in range(_MOST_RESUMPTIONS):
        if run.history.is_stopped or not (is_stale or _is_doubtful(best)):
            return best
        x = _rounded_to_zero(run, best.point)
        if (fresh := _afresh(run, best.point, HIGH_PENALTY * 100**count, x)) is None:
            break
        if _is_far_from_feasible(fresh):
            fresh, is_least = _restored(fresh, run.first)
            if is_least:
                return Outcome(fresh, Verdict(Finding.INFEASIBLE))
        fresh.estimate_multipliers()
        found = _finish(fresh) if is_stale else better_of(best, fresh, _finish)
        if not count and _is_doubtful(first) and not run.history.is_stopped:
            was_near = first.point.violation <= NEARLY_FEASIBLE
            if again := _afresh(run, run.first, _LOW_PENALTY if was_near else HIGH_PENALTY):
                found = better_of(found, again, _finish)
        if found is best:
            break
        best, is_stale = found, _is_stale(found)
    is_unproven = best.verdict.converged and is_stale and _excess(best.run, best.point).any()
    if best.verdict.finding is Finding.INFEASIBLE or is_unproven:
        return Outcome(best.run, Verdict(Finding.NOT_STATIONARY))
    return best


def better_of(known: Outcome, other: Run, finish: Callable[[Run], Outcome]) -> Outcome:
    """Finish the other run, and return the better. Only the iterations that led to it are kept."""
    n_iterations = len(other.history.iterations)
    if (found := finish(other)).is_better_than(known):
        return found
    del other.history.iterations[n_iterations:]
    return known


def _finish(run: Run) -> Outcome:
    return Outcome(run, solve_from(run))


def _is_doubtful(outcome: Outcome) -> bool:
    return outcome.verdict.finding in _OF_THE_RUN and outcome.run.problem.nonlinear.count > 0


def _is_far_from_feasible(run: Run) -> bool:
    return run.point.violation > math.sqrt(run.settings.constraint_tol)


def _excess(run: Run, point: Iterate | Sample) -> Array:
    rows = run.problem.nonlinear
    return np.abs(excess(point.constraints, rows.lower, rows.upper))


def _is_stale(outcome: Outcome) -> bool:
    """Tell whether the point was measured by an extent or a noise that is not found there."""
    problem, point = outcome.run.problem, outcome.point
    rows = problem.nonlinear
    if not rows.count:  # linear rows hold exactly, by any measure
        return False
    if rows.measured_noise:
        violation = problem.violation(point.row_values, point.row_sizes, 0 * point.row_noises)
        if violation > NEARLY_FEASIBLE and rows.forget_false_noise(point.x, point.typical):
            return True
    return has_stale_extents(problem, point) or _has_false_sizes(outcome.run, point)


def _has_false_sizes(run: Run, point: Iterate) -> bool:
    """Tell whether a violation is not small beside the changes that its row really shows.

    A row's size comes from its slopes, which overstate a function that waves, far from 0.
    """
    problem, tolerance = run.problem, run.settings.constraint_tol
    rows = problem.nonlinear
    if point.violation > tolerance or not np.count_nonzero(is_faint(point)):
        return False
    beyond = _excess(run, point)
    if not rows.measured_noise:
        beyond -= point.row_noises[problem.n_linear :]
    allowed = _NOISY_SHARE if rows.measured_noise else _CONFIRMING_FACTOR * tolerance
    for signs in irregular_signs(3 * len(point.x)).reshape(3, -1):
        if not np.count_nonzero(beyond > 0):
            return False
        if found := problem.probe(problem.region.clip(point.x + _PROBE * signs * point.typical)):
            beyond[beyond <= allowed * np.abs(found.constraints - point.constraints)] = 0.0
        else:
            return False
    return bool(np.count_nonzero(beyond > 0))


def _afresh(run: Run, point: Iterate, penalty: float, x: Array | None = None) -> Run | None:
    """Return a run that shares only the history, from the point or from x beside it."""
    run.problem.restart_differences()
    x = point.x if x is None else x
    problem = run.problem.starting_at(x, is_about_zero(point))
    settings = replace(run.settings, first_penalty=penalty, starts_at_minimum=False)
    try:
        return Run(problem, settings, run.history, x)
    except DOMAIN_ERRORS:
        return None


def _rounded_to_zero(run: Run, point: Iterate) -> Array:
    """Set faint variables that are about 0 to 0, if the rows then hold exactly, at no cost.

    A row such as x² = 0 has no size of its own, and holds by no other measure.
    """
    small = is_about_zero(point) & is_faint(point)
    x, region = np.where(small, 0.0, point.x), run.problem.region
    is_inside = (region.clip(x) == x).all() and region.rows_hold(x, np.abs(x))
    found = run.problem.probe(x) if small.any() and is_inside else None
    if found is None or found.evaluation.cost > (1 + _LEAST_GAIN) * point.cost:
        return point.x
    before, after = _excess(run, point), _excess(run, found)
    return x if (after <= before).all() and before[after == 0].any() else point.x


def _restored(run: Run, origin: Iterate) -> tuple[Run, bool]:
    """Return a run from the most nearly feasible point that is found.

    Also tell whether the constraints are to blame: no start came near to meeting them, and that
    point is a local minimum of the violation, or a floor to which several starts fell.
    """
    ends, proofs = [], []
    for start in _restoration_starts(run, origin):
        try:
            restoration = restoration_run(run.problem, start, run.settings)
        except DOMAIN_ERRORS:
            continue
        verdict = solve_from(restoration)
        end = restoration.reported(verdict)
        if (fresh := _afresh(run, end, run.settings.first_penalty)) is None:
            continue
        if not _is_far_from_feasible(fresh):
            return fresh, False
        has_fallen = end.cost < (1 - _SAME_VIOLATION) * restoration.first.cost
        is_flat = verdict.finding in (Finding.PLATEAU, Finding.NOT_STATIONARY)
        ends.append(fresh)
        proofs.append((verdict.converged, is_flat, is_flat and has_fallen))
    if not ends:
        return run, False
    beyond = np.array([_excess(run, end.point) for end in ends])
    # Each start weighs the rows in its own way, so an end counts unless it is worse in all of them.
    is_as_good = (beyond[:, None] <= (1 + _SAME_VIOLATION) * beyond[None]).all(axis=2)
    counts = ~(is_as_good & ~is_as_good.T).any(axis=0)
    converged, flat, fallen = np.transpose(proofs) & counts
    is_floor = fallen.any() and np.count_nonzero(flat) > 1
    chosen = np.flatnonzero(converged if converged.any() else flat if is_floor else counts)
    best = min((ends[k] for k in chosen), key=lambda end: end.point.violation)
    return best, bool(converged.any() or is_floor)


def _restoration_starts(run: Run, origin: Iterate) -> Iterator[Iterate]:
    yield run.point
    yield origin
    for sign in (1.0, -1.0):
        if (other := perturbed(run, sign)) is not None:
            yield other.point
