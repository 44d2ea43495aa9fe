"""The inner loop: trust-region steps on Φ over the polyhedron, for fixed λ and μ."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from .iterate import Iterate
from .linalg import Array, norm
from .objective import Evaluation
from .state import State
from .stopping import is_settled
from .subproblem import Step, Subproblem

# Ratios of actual to predicted decrease: to take a step, to keep the radius, and to grow it.
_ACCEPTABLE, _FAIR, _VERY_GOOD = 1e-4, 0.25, 0.75
# A predicted decrease below this multiple of Φ's noise cannot be checked against Φ.
_BLIND = 10.0
# So many unchecked steps that fail to shrink by this factor mean that precision is exhausted.
_MOST_IDLE, _CONTRACTION = 3, 0.9
# A step is corrected for curvature so many times at most, and not if its ratio is hopeless.
_MOST_CORRECTIONS, _HOPELESS = 3, -1e3
# The radius grows to these multiples of a very good step: corrected, plain, and where the ratio
# is so near 1 that the residuals seem linear.
_CORRECTED_GROWTH, _GROWTH, _LINEAR_GROWTH, _LINEAR = 2.0, 3.0, 1e3, 1e-4
# A step's multipliers are believed if it leaves at most this share of the infeasibility.
_LEFT_OVER = 0.1


class Outcome(Enum):
    """Why the inner loop returned."""

    PROGRESS = auto()  # a good step met the target for the infeasibility
    SETTLED = auto()  # Φ is stationary
    STUCK = auto()  # no step makes progress
    MAX_ITER = auto()
    STOPPED = auto()


@dataclass(slots=True)
class _Trial:
    """The end of a step, with the actual decrease of Φ and its ratio to the predicted one."""

    step: Step
    point: Evaluation | None
    rows: Array
    decrease: float
    ratio: float


def minimize_merit(state: State) -> tuple[Outcome, Step]:
    """Take steps until λ or μ should change, or the run should end. Returns the last step."""
    idle, least_decrement = 0, math.inf
    while True:
        model = state.subproblem()
        step = state.step(model)
        if (newton := is_settled(state, model, step)) is not None:
            return Outcome.SETTLED, newton
        if len(state.history.rows) >= state.settings.max_iter:
            return Outcome.MAX_ITER, step
        if idle >= _MOST_IDLE or not step.length > 0:
            return Outcome.STUCK, step

        noise, before = state.merit_noise(), state.at
        trial = _try_step(state, model, step, step)
        if step.decrease > _BLIND * noise:
            trial = _correct_for_curvature(state, model, trial)
            _learn_curvature(state, trial)
        else:
            _judge_blindly(state, trial, noise)
            idle += not (trial.ratio > 0 and step.decrement < _CONTRACTION * least_decrement)
            least_decrement = min(least_decrement, step.decrement)
        taken = _take_if_acceptable(state, trial)
        if taken and trial.decrease > _BLIND * noise:
            idle, least_decrement, state.jump = 0, math.inf, 0.0
        state.radius = _next_radius(state.radius, step, trial, taken)

        if not _record(state, step):
            return Outcome.STOPPED, step
        if taken and _makes_progress(state, before, trial):
            return Outcome.PROGRESS, trial.step


def _makes_progress(state: State, before: Iterate, trial: _Trial) -> bool:
    """Tell whether the step met the target, and was free enough to give sound multipliers."""
    merit = state.merit
    if not len(trial.rows) or trial.ratio < _FAIR:
        return False
    if merit.terms(trial.rows).infeasibility > state.target:
        return False
    gap = merit.terms(before.rows).infeasibility * math.sqrt(merit.penalty)
    return norm(trial.step.penalties - merit.shifts) <= _LEFT_OVER * (gap + before.residual_norm)


def _learn_curvature(state: State, trial: _Trial) -> None:
    """Share out the Lagrangian's curvature along the step that JᵀJ and S do not explain.

    The constraints' estimate takes no more than was seen: where a constraint holds the fitted
    curve itself, its curvature and that of the residuals largely cancel.
    """
    if trial.point is None:
        return
    at, step = state.at, trial.step
    move, missed = trial.point.x - at.x, 2 * (trial.point.cost - at.cost - step.cost_change)
    if state.hessian.matrix is not None:
        missed -= float(move.dot(state.hessian.matrix.dot(move)))
    if len(trial.rows):
        remainder = trial.rows - at.rows - at.row_jacobian.dot(move)
        of_rows = 2 * float((state.merit.weights * step.penalties).dot(remainder))
        share = min(max(1 + missed / of_rows, 0.0), 1.0) if of_rows else 1.0
        state.row_curvature.share = share
        missed += (1 - share) * of_rows
    state.hessian.after_trial(step, missed)


def _try_step(state: State, model: Subproblem, step: Step, promised: Step) -> _Trial:
    at, region = state.at, state.problem.region
    end = region.land(at.x, model.region, step.p, at.scale)
    x = end if region.rows_hold(end, np.abs(end)) else region.nearest(end, at.scale)
    found = None if x is None or not math.isfinite(step.length) else state.evaluate(x)
    if found is None:
        return _Trial(step, None, at.rows, -math.inf, -math.inf)
    point, rows = found
    decrease = state.merit.value(at.cost, at.rows) - state.merit.value(point.cost, rows)
    ratio = decrease / promised.decrease if promised.decrease > 0 else 0.0
    return _Trial(step, point, rows, decrease, ratio)


def _correct_for_curvature(state: State, model: Subproblem, trial: _Trial) -> _Trial:
    """Follow a curved valley: solve again with r and c moved by what their linear models missed."""
    at, first = state.at, trial.step
    for _ in range(_MOST_CORRECTIONS):
        if not _HOPELESS < trial.ratio < _VERY_GOOD or trial.point is None:
            break
        move, gradient = trial.point.x - at.x, model.gradient
        if at.local.jacobian is not None and trial.point.residuals is not None:
            missed = trial.point.residuals - at.local.jacobian @ move
            gradient = (at.local.jacobian.T @ missed) / at.scale
        terms = state.merit.terms(trial.rows - at.row_jacobian.dot(move))
        corrected = replace(model, gradient=gradient, lower=terms.lower, upper=terms.upper)
        step = state.step(corrected)
        hope = trial.decrease + step.decrease - corrected.measure(trial.step.p).decrease
        worthwhile = hope > max(trial.decrease, 0) + _FAIR * first.decrease
        if not (worthwhile and norm(step.p - first.p) <= 0.5 * first.length):
            break
        second = _try_step(state, model, step, first)
        if not second.decrease > trial.decrease:
            break
        trial = second
    return trial


def _judge_blindly(state: State, trial: _Trial, noise: float) -> None:
    """Trust the model where Φ cannot tell, unless Φ plainly rose."""
    rose = not trial.decrease >= -_BLIND * noise
    trial.ratio = 0.0 if rose else 1.0
    if rose and trial.point is not None:
        jump = abs(math.sqrt(2 * trial.point.cost) - state.at.residual_norm)
        if trial.step.length < jump / 100:
            state.jump = max(state.jump, jump)


def _take_if_acceptable(state: State, trial: _Trial) -> bool:
    if trial.point is None or not trial.ratio > _ACCEPTABLE:
        return False
    multipliers = state.merit.weights * trial.step.penalties
    return state.move_to(trial.point, trial.rows, multipliers)


def _next_radius(radius: float, step: Step, trial: _Trial, taken: bool) -> float:
    ratio = trial.ratio if taken else min(trial.ratio, 0.0)
    if ratio >= _VERY_GOOD:
        growth = _GROWTH if trial.step is step else _CORRECTED_GROWTH
        if step.limited and trial.step is step and abs(1 - ratio) < _LINEAR:
            growth = _LINEAR_GROWTH
        return max(radius, growth * step.length)
    if ratio >= _FAIR:
        return radius
    # The minimiser of the parabola through Φ's value and slope at 0, and its value at the step.
    return min(max(1 / (2 - ratio), 0.1), 0.5) * min(step.length, radius)


def _record(state: State, step: Step) -> bool:
    at = state.at
    optimality = step.slope / (at.residual_norm + at.local.noise / state.settings.tol + 1e-300)
    return state.history.record(
        at.x, at.cost, at.violation, min(optimality, 1.0), state.merit.penalty, state.radius
    )
