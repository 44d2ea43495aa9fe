"""The outer loop: updates of the multipliers λ and the penalty μ (notes, Algorithms 1 and 2)."""

import math
from collections.abc import Callable
from typing import TypeAlias

from .._common.linalg import Array
from .pace import Ending
from .problem.objective import Linearization
from .remedies import Remedies
from .run import Run
from .settings import NEARLY_FEASIBLE
from .steps.subproblem import Step
from .trust_region import InnerResult, minimize_merit
from .verdict.candidate import Candidate
from .verdict.findings import Finding, Verdict
from .verdict.first_order import GRADIENT_FACTOR, first_order
from .verdict.judge import judge

_PENALTY_GROWTH = 10.0
# Where a constraint is degenerate no multiplier exists, and only μ can bring the point in.
_MOST_PENALTY = 1e22
# Near a solution λ converges at the rate 1/μ, so short steps raise μ, up to this.
_SHORT_STEP, _FINAL_PENALTY = 1e-2, 1e6
# From this penalty on, a violation that stays above this share of an earlier one is irreducible.
_CONVINCING_PENALTY, _NO_PROGRESS = 1e9, 0.95
# Each update of λ lowers the target for the infeasibility by the first factor. μ is kept if the
# infeasibility falls by the second between stationary points of Φ.
_TARGET_SHRINK, _REQUIRED_SHRINK = 0.5, 0.25
# A run is nearly done when a full step changes the cost by less than this share.
_SLIGHT_CHANGE = 1e-3
# A point whose cost is within this share of the start's has about the same curvature.
_NEAR_START = 1e-2


Check: TypeAlias = Callable[[Array, Linearization], bool]


def solve_from(run: Run, is_outdated: Check | None = None) -> Verdict:
    """Minimise Φ, update λ and μ, and repeat until there is a verdict that no remedy changes."""
    tolerances, remedies = _Tolerances(), Remedies(run)
    while not run.history.is_stopped:
        inner = minimize_merit(run, tolerances.target)
        if inner.ending is Ending.MAX_ITER:
            return remedies.final(Verdict(Finding.MAX_ITER))
        if inner.ending is Ending.STOPPED:
            break

        if inner.ending is not Ending.TARGET_MET and run.has_diverged():
            return remedies.final(Verdict(Finding.NOT_STATIONARY))
        if inner.ending is Ending.TARGET_MET:
            tolerances.tighten_target(run)
            _update_multipliers(run, inner.step.penalties, _is_near_solution(run, inner.step))
            if is_outdated and _is_nearly_solved(run, inner.step):
                if is_outdated(run.point.x, run.point.linearization):
                    run.best = run.point
                    break
                is_outdated = None
        elif inner.ending in (Ending.SLOW, Ending.CRAWLING):
            if not remedies.after_poor_steps(inner) and (verdict := _if_solved(run, inner)):
                return verdict
        elif run.is_feasible() or tolerances.penalty_is_futile(run):
            verdict = judge(_candidate(run, inner))
            if not remedies.after_verdict(verdict, inner):
                cut_short = verdict.finding is Finding.IMPROVABLE and run.history.is_full
                return remedies.final(Verdict(Finding.MAX_ITER) if cut_short else verdict)
        elif inner.ending is Ending.STATIONARY or not remedies.after_poor_steps(inner):
            missed = tolerances.reset(run)
            _update_multipliers(run, inner.step.penalties, raise_penalty=missed)
    return Verdict(Finding.STOPPED)


def _update_multipliers(run: Run, penalties: Array, raise_penalty: bool) -> None:
    """Set λ to the first-order estimate π, perhaps raise μ, and refresh what depends on them."""
    merit = run.merit
    merit.multipliers = merit.estimate(penalties)
    if raise_penalty:
        merit.penalty *= _PENALTY_GROWTH
    merit.reweigh(run.point)
    run.model.constraint_curvature.multipliers = merit.multipliers


def _is_near_solution(run: Run, step: Step) -> bool:
    penalty = run.merit.penalty
    short = step.decrement < _SHORT_STEP * run.point.residual_norm * math.sqrt(penalty)
    return short and not step.limited and penalty < _FINAL_PENALTY


def _is_nearly_solved(run: Run, step: Step) -> bool:
    is_short = abs(step.cost_change) < _SLIGHT_CHANGE * run.point.cost
    is_held = run.point.violation <= NEARLY_FEASIBLE and step.penalties.any()
    return bool(is_short and is_held and not step.limited and not run.history.is_full)


def _if_solved(run: Run, inner: InnerResult) -> Verdict | None:
    """Return the verdict on a point where steps crawl, if it is a solution all the same."""
    if inner.ending is not Ending.CRAWLING or not run.is_feasible():
        return None
    conditions = first_order(run.problem, run.point, run.settings)
    if conditions.optimality > GRADIENT_FACTOR * run.settings.tol:
        return None
    newton = run.model.newton_step(run.subproblem(), run.point.residual_norm)
    verdict = judge(_candidate(run, InnerResult(Ending.STUCK, newton)))
    if not verdict.converged:
        run.model.hessian.forget()  # the gradient is small, so it may be what shortens the steps
    return verdict if verdict.converged else None


def _candidate(run: Run, inner: InnerResult) -> Candidate:
    stationary = inner.ending is Ending.STATIONARY and run.is_feasible()
    run.point, kinks = run.model.for_verdict(run.point, run.merit)
    still_near = abs(run.first.cost - run.point.cost) <= _NEAR_START * run.point.cost
    plain_step = None
    if run.model.hessian.is_learnt:
        plain_step = run.model.gauss_newton_step(run.subproblem(), run.point.residual_norm)
    return Candidate(
        run.problem, run.settings, run.point, run.merit.value, run.merit.noise(run.point),
        inner.step, stationary, run.best.violation, kinks,
        is_near_certified=run.settings.starts_at_minimum and still_near, plain_step=plain_step,
    )  # fmt: skip


class _Tolerances:
    """What the infeasibility must fall to: `target` for λ to be updated, η for μ to be kept."""

    def __init__(self) -> None:
        self.target = self._required = math.inf
        self._earlier: list[Array] = []  # the rows at the last two stationary points

    def tighten_target(self, run: Run) -> None:
        point = run.point
        reached = point.residual_norm + 2 * run.merit.infeasibility(point.constraints)
        self.target = _TARGET_SHRINK * min(self.target, reached)

    def reset(self, run: Run) -> bool:
        """Start again from a stationary point of Φ. Return whether that missed η."""
        infeasibility = run.merit.infeasibility(run.point.constraints)
        missed = not infeasibility < self._required
        self._required = _REQUIRED_SHRINK * infeasibility
        self.target = _TARGET_SHRINK * infeasibility
        self._earlier = [*self._earlier[-1:], run.point.row_values]
        run.radius.value = max(run.radius.value, infeasibility)  # so one step can remove it
        return missed

    def penalty_is_futile(self, run: Run) -> bool:
        point, penalty = run.point, run.merit.penalty
        if not _CONVINCING_PENALTY <= penalty < _MOST_PENALTY or len(self._earlier) < 2:
            return penalty >= _MOST_PENALTY
        before = run.problem.violation(self._earlier[0], point.row_sizes, point.row_noises)
        return point.violation >= _NO_PROGRESS * before > 0
