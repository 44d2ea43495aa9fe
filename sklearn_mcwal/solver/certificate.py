"""The verdict on a feasible point at which the inner loop has settled or is stuck."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .derivative_check import derivatives_agree
from .linalg import EPS, largest
from .plateau import Survey, survey
from .state import State
from .stopping import GRADIENT_FACTOR, FirstOrder, blur, first_order, is_negligible
from .subproblem import Step
from .valley import cancelling_variables, runaway_variables

# Forward differences are believed if a check finds them this accurate.
_MOST_DISCREPANCY = 1e-6
# Where no step helps, the gradient test alone decides, at this multiple of its usual tolerance.
_STUCK_FACTOR = 5.0
# It is overruled by a step that promises this share of ‖r‖ within so many extents of each variable.
_REAL_PROMISE, _ORDINARY = 1e-2, 10.0
# Where terms cancel, so that the best fit may lie at infinity, this share is enough.
_SLIGHT_PROMISE = 1e-3
# A gain within this multiple of the noise does not count: an all but exact fit always promises one.
_NEARLY_EXACT = 1e4


@dataclass(slots=True)
class Verdict:
    """How a run ended.

    `doubtful` marks a first-order point at which the Jacobian is singular or nearly, as it is on
    a saddle. `inert` and `saturated` list variables with no effect, and those on a plateau.
    """

    status: str
    conditions: FirstOrder | None = None
    doubtful: bool = False
    inert: list[int] = field(default_factory=list)
    saturated: list[int] = field(default_factory=list)
    wrong_derivatives: bool = False


def certify(state: State, step: Step, stuck: bool) -> Verdict | None:
    """Return the verdict, or None after changing the state so that the run can go on."""
    at, problem, tol = state.at, state.problem, state.settings.tol
    conditions = first_order(problem, at, state.settings.constraint_tol, tol)
    if at.residual_norm <= at.local.noise:  # nothing fits better than an exact fit
        return Verdict("converged", conditions)
    settled = not stuck and is_negligible(state, step)
    regular = settled and conditions.optimality <= GRADIENT_FACTOR * tol
    if _try_harder(state, step, stuck, regular):
        return None
    if not derivatives_agree(state):
        return Verdict("stalled", conditions, wrong_derivatives=True)
    found = survey(state, conditions.faint)
    if _follow(state, found):
        return None
    saturated = found.saturated or runaway_variables(state, conditions.active)
    passed = regular or (
        conditions.optimality <= _attainable_optimality(state) and not _promises_more(state)
    )
    status = "converged" if passed and not saturated else "stalled"
    doubtful = not settled or state.bold or step.undetermined is not None
    return Verdict(status, conditions, doubtful, found.inert, saturated)


def _try_harder(state: State, step: Step, stuck: bool, regular: bool) -> bool:
    """Sharpen the derivatives or forget the past, if that may help. Return whether it was done."""
    if not (regular and _derivatives_suffice(state, step)):
        if state.refine(with_noise=stuck or regular):
            state.reset_radius()
            return True
        if not regular and state.retry():
            return True
    if step.undetermined is not None and state.problem.objective.differenced and not state.bold:
        # The bounds on the errors of differences are cautious; a real valley may hide below them.
        state.bold = True
        state.reset_radius()
        return True
    return False


def _follow(state: State, found: Survey) -> bool:
    """Go on from a better point or with wider extents, if the survey found either."""
    moved = found.better is not None and state.move_to(*found.better, None)
    if not moved and (found.extents is None or not state.widen(found.extents)):
        return False
    state.merit.reweigh(state.at)
    state.reset_radius()
    return True


def _derivatives_suffice(state: State, step: Step) -> bool:
    at, problem = state.at, state.problem
    if state.sharp:
        return True
    if step.undetermined is not None or blur(state, step) > GRADIENT_FACTOR * state.settings.tol:
        return False
    discrepancy = problem.objective.discrepancy(at.point, at.local)
    return discrepancy + problem.nonlinear.discrepancy(at.x, at.rows) <= _MOST_DISCREPANCY


def _promises_more(state: State) -> bool:
    """Tell whether the run is stuck in a narrow valley, with a small gradient but a way on.

    It is if the undamped step promises a gain, and either is of ordinary length or has large terms
    to cancel. At a singular minimum there is a promise too, but only for an absurdly long step.
    """
    at, model = state.at, state.subproblem()
    step = state.most_exact_step(replace(model, shift=0.0, radius=at.residual_norm / EPS))
    gain = math.sqrt(max(step.decrease, 0.0)) - _NEARLY_EXACT * at.local.noise
    share = gain / at.residual_norm - 10 * _attainable_optimality(state)
    if cancelling_variables(at):
        return share > _SLIGHT_PROMISE
    return share > _REAL_PROMISE and largest(np.abs(step.p) / at.scale / at.extent) < _ORDINARY


def _attainable_optimality(state: State) -> float:
    """Return the gradient's tolerance where no step helps, wider for a noisy function.

    A relative gradient γ promises a decrease of ½γ²‖r‖², which noise ε hides once γ² < 2ε/‖r‖.
    """
    at = state.at
    measured = state.problem.objective.differences.noise * at.local.size
    noisy = 3 * math.sqrt(measured / at.residual_norm + state.problem.nonlinear.measured_noise)
    return _STUCK_FACTOR * GRADIENT_FACTOR * state.settings.tol + noisy
