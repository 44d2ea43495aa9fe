"""The inner loop: trust-region steps on Φ over X, for fixed λ and μ (notes, Algorithm 3)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common.linalg import norm
from .iterates.iterate import Iterate
from .pace import Ending
from .problem.problem import Sample
from .run import ACCEPTABLE, FAIR, VERY_GOOD, Run
from .stationarity import step_if_stationary
from .steps.subproblem import Step, Subproblem

# Below this ratio ρ, a model that knows of kinks looks for one that the step has crossed.
_POOR = 0.5
# A predicted decrease below this multiple of Φ's noise cannot be checked against Φ.
_NOISE_MARGIN = 10.0
# So many unchecked steps that fail to shrink by this factor mean that precision is exhausted.
_MOST_IDLE, _CONTRACTION = 3, 0.9
# A step gets so many second-order corrections at most, while each halves its shortfall.
_MOST_CORRECTIONS = 8
# A step's multipliers are believed if it leaves at most this share of the infeasibility.
_LEFT_OVER = 0.1


class InnerResult(NamedTuple):
    """How the inner loop ended, and its last step: Newton's, if it is stationary or stuck."""

    ending: Ending
    step: Step


@dataclass(slots=True)
class _Trial:
    """A step, the values at its end if they are finite, Φ's actual decrease, and the ratio ρ."""

    step: Step
    end: Sample | None
    decrease: float
    ratio: float


def minimize_merit(run: Run, target: float) -> InnerResult:
    """Take steps until Φ is stationary, or the infeasibility has fallen to `target`."""
    unchecked = _UncheckedSteps()
    while True:
        subproblem = run.subproblem()
        step = run.model.minimize(subproblem)
        if run.history.is_stopped:
            return InnerResult(Ending.STOPPED, step)
        if (newton := step_if_stationary(run, subproblem, step)) is not None:
            return InnerResult(Ending.STATIONARY, newton)
        if run.history.is_full:
            return InnerResult(Ending.MAX_ITER, step)
        if unchecked.are_futile or not step.length > 0:
            return _ended(run, Ending.STUCK, step)

        before = run.point
        noise = _NOISE_MARGIN * (run.merit.noise(run.point) + run.model.noise(run.point))
        trial = _try_step(run, subproblem, step, step.decrease)
        if max(step.decrease, trial.decrease) > noise:
            if trial.ratio < _POOR and run.model.learn_from_poor_step(before, step, run.merit):
                run.record(step)
                continue
            trial = _correct_to_second_order(run, subproblem, trial)
            if trial.end is not None:
                run.model.learn_from_trial(before, trial.step, trial.end, run.merit)
        else:
            trial = unchecked.trust(trial, noise)
        accepted = _accept_if_good(run, trial)
        if accepted and trial.decrease > noise:
            unchecked = _UncheckedSteps()
        run.radius.update(
            step, trial.ratio if accepted else min(trial.ratio, 0.0), trial.step is not step
        )

        run.record(step)
        if (ending := run.pace.after_step(step, before)) is not None:
            return _ended(run, ending, step)
        if accepted and _meets_target(run, before, trial, target):
            return InnerResult(Ending.TARGET_MET, trial.step)


def _ended(run: Run, ending: Ending, step: Step) -> InnerResult:
    if ending is Ending.STUCK:
        step = run.model.newton_step(run.subproblem(), run.point.residual_norm)
    return InnerResult(ending, step)


def _try_step(run: Run, subproblem: Subproblem, step: Step, predicted: float) -> _Trial:
    """Evaluate Φ at the end of the step, after removing the rounding that would leave X."""
    point, region = run.point, run.problem.region
    x = region.land(point.x, subproblem.region, step.p, point.scale)
    inside = x if region.rows_hold(x, np.abs(x)) else region.nearest(x, point.scale)
    end = None if inside is None or not math.isfinite(step.length) else run.model.sample(inside)
    if end is None:
        return _Trial(step, None, -math.inf, -math.inf)
    decrease = run.merit.value(point.sample) - run.merit.value(end)
    return _Trial(step, end, decrease, decrease / predicted if predicted > 0 else 0.0)


def _correct_to_second_order(run: Run, subproblem: Subproblem, trial: _Trial) -> _Trial:
    """Follow a curved valley: solve again with r and c moved by what their linear models missed.

    This is the second-order correction of Nocedal and Wright, section 15.6, applied to r too.
    """
    point, first, jacobian = run.point, trial.step, run.point.linearization.jacobian
    for _ in range(_MOST_CORRECTIONS):
        if not trial.ratio < VERY_GOOD or trial.end is None:
            break
        evaluation, constraints = trial.end
        move = evaluation.x - point.x
        terms = run.merit.terms(constraints - point.constraint_jacobian.dot(move))
        corrected = replace(subproblem, lower=terms.lower, upper=terms.upper)
        if jacobian is not None and evaluation.residuals is not None:
            residuals = evaluation.residuals - jacobian @ move
            corrected.gradient = (jacobian.T @ residuals) / point.scale
            corrected.residuals = None if subproblem.residuals is None else residuals
        step = run.model.minimize(corrected)
        expected = trial.decrease + step.decrease - corrected.measure(trial.step.p).decrease
        worthwhile = expected > max(trial.decrease, 0) + FAIR * first.decrease
        if not (worthwhile and norm(step.p - first.p) <= 0.5 * first.length):
            break
        second = _try_step(run, subproblem, step, first.decrease)
        if not second.decrease > trial.decrease:
            break
        slow = first.decrease - second.decrease > 0.5 * (first.decrease - trial.decrease)
        trial = second
        if slow:
            break
    return trial


class _UncheckedSteps:
    """The latest steps whose predicted decrease was lost in Φ's noise.

    Near a solution the model is more accurate than Φ, so such steps are taken on trust for as long
    as they keep shrinking.
    """

    def __init__(self) -> None:
        self._idle, self._least_decrement = 0, math.inf

    @property
    def are_futile(self) -> bool:
        return self._idle >= _MOST_IDLE

    def trust(self, trial: _Trial, noise: float) -> _Trial:
        """Return the trial with ρ = 1, or with ρ = 0 if Φ plainly rose."""
        step, rose = trial.step, not trial.decrease >= -noise
        self._idle += rose or not step.decrement < _CONTRACTION * self._least_decrement
        self._least_decrement = min(self._least_decrement, step.decrement)
        return _Trial(step, trial.end, trial.decrease, 0.0 if rose else 1.0)


def _accept_if_good(run: Run, trial: _Trial) -> bool:
    if trial.end is None or not trial.ratio > ACCEPTABLE:
        return False
    return run.move_to(trial.end, run.merit.estimate(trial.step.penalties))


def _meets_target(run: Run, before: Iterate, trial: _Trial, target: float) -> bool:
    """Tell whether the step met the target, and gives reliable multipliers."""
    merit, constraints = run.merit, run.point.constraints
    if not len(constraints) or trial.ratio < FAIR or merit.infeasibility(constraints) > target:
        return False
    gap = merit.infeasibility(before.constraints) * math.sqrt(merit.penalty)
    return norm(trial.step.penalties - merit.shifts) <= _LEFT_OVER * (gap + before.residual_norm)
