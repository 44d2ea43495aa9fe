"""The outer loop: updates of the multipliers, the penalty and the target for feasibility."""

import math

from .certificate import Verdict, certify
from .derivative_check import derivatives_agree
from .linalg import Array
from .state import State
from .subproblem import Step
from .trust_region import Outcome, minimize_merit

_PENALTY_GROWTH = 10.0
_MOST_PENALTY = 1e16
# Near a solution λ converges at the rate 1/μ, so short steps raise μ, up to this.
_SHORT_STEP, _FINAL_PENALTY = 1e-2, 1e6
# From this penalty on, a violation that a higher one does not reduce is taken to be the least.
_CONVINCING_PENALTY = 1e9
_NO_PROGRESS = 0.95
# The infeasibility must fall by these factors: between early updates of λ, and between finished
# inner solves if μ is to be kept.
_EARLY_SHRINK, _SETTLED_SHRINK = 0.5, 0.25


def run(state: State) -> Verdict:
    """Minimise Φ, update λ and μ, and repeat until there is a verdict."""
    required = last_violation = math.inf
    while True:
        outcome, step = minimize_merit(state)
        if outcome is Outcome.MAX_ITER:
            return Verdict("max_iter")
        if outcome is Outcome.STOPPED:
            return Verdict("stopped")
        stuck = outcome is Outcome.STUCK
        if outcome is Outcome.PROGRESS:
            _update_early(state, step)
        elif state.is_feasible():
            if (verdict := certify(state, step, stuck)) is not None:
                return verdict
        elif stuck and state.refine(with_noise=True):
            state.reset_radius()
        elif _penalty_is_futile(state, last_violation):
            return _last_verdict(state, step)
        else:
            infeasibility = state.merit.terms(state.at.rows).infeasibility
            too_slow = not infeasibility < required
            penalties = state.merit.terms(state.at.rows).penalties if stuck else step.penalties
            _update(state, penalties, raise_penalty=too_slow)
            required, state.target = _SETTLED_SHRINK * infeasibility, _EARLY_SHRINK * infeasibility
            last_violation = state.at.violation
            state.radius = max(state.radius, infeasibility)


def _update(state: State, penalties: Array, raise_penalty: bool) -> None:
    """Set λ to the estimate π = w·e, perhaps raise μ, and refresh what depends on them."""
    merit = state.merit
    merit.multipliers = merit.weights * penalties
    if raise_penalty:
        merit.penalty *= _PENALTY_GROWTH
    merit.reweigh(state.at)
    state.row_curvature.weigh(merit.multipliers)


def _update_early(state: State, step: Step) -> None:
    """After one good step, take the multipliers of its subproblem and tighten the target."""
    merit, at = state.merit, state.at
    reached = at.residual_norm + 2 * merit.terms(at.rows).infeasibility
    state.target = _EARLY_SHRINK * min(state.target, reached)
    short = step.decrement < _SHORT_STEP * at.residual_norm * math.sqrt(merit.penalty)
    _update(state, step.penalties, short and not step.limited and merit.penalty < _FINAL_PENALTY)


def _penalty_is_futile(state: State, last_violation: float) -> bool:
    no_progress = state.at.violation >= _NO_PROGRESS * last_violation > 0
    return state.merit.penalty >= (_CONVINCING_PENALTY if no_progress else _MOST_PENALTY)


def _last_verdict(state: State, step: Step) -> Verdict:
    tolerance = state.settings.constraint_tol
    if state.at.violation <= tolerance:
        return certify(state, step, stuck=True) or Verdict("stalled")
    if state.best.violation > math.sqrt(tolerance):
        return Verdict("infeasible")
    return Verdict("stalled", wrong_derivatives=not derivatives_agree(state))
