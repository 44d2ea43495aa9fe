"""The verdict on a point: each test in turn, until one fails."""

import math
from functools import partial

import numpy as np

from ..._common.linalg import TINY, largest, norm
from ..iterates.extents import wider_extents
from ..steps.subproblem import Step
from .candidate import Candidate
from .derivative_check import derivatives_agree, noise_is_real
from .findings import Finding, Verdict
from .first_order import GRADIENT_FACTOR, FirstOrder, derivative_error, first_order, is_negligible
from .plateau import probe_far
from .second_order import PROBE, escape_from_saddle

# Where no step helps, the gradient test alone decides, at this multiple of its usual tolerance.
_STUCK_FACTOR = 5.0
# The multiple on a kink, where gradients are taken a little way off it and so are less accurate.
_KINK_FACTOR = 50.0
# The gradient test is overruled if Newton's step predicts a change of this share of ‖r‖.
_REAL_PROMISE = 1e-3
# A gain within this multiple of the noise does not count: an all but exact fit always promises one.
_NEARLY_EXACT = 1e2


def judge(candidate: Candidate) -> Verdict:
    """Return the verdict. This may call the functions, and changes nothing else."""
    problem, settings, point = candidate.problem, candidate.settings, candidate.point
    if point.violation > settings.constraint_tol:
        if (extents := wider_extents(problem, point)) is not None:
            return Verdict(Finding.IMPROVABLE, extents=extents)
        return Verdict(_why_infeasible(candidate))
    conditions = first_order(problem, point, settings)
    if point.residual_norm <= point.linearization.noise:
        is_exact = noise_is_real(candidate)
        return Verdict(Finding.EXACT_FIT if is_exact else Finding.NOT_STATIONARY, conditions)

    settled = candidate.stationary and is_negligible(point, candidate.step, settings.tol)
    regular = settled and conditions.optimality <= GRADIENT_FACTOR * settings.tol
    if regular and candidate.plain_step is not None:
        regular = not _promises_a_gain(candidate, conditions)
    verdict = partial(Verdict, conditions=conditions, regular=regular, kinks=candidate.kinks)
    smooth = candidate.kinks is None
    if (
        smooth
        and problem.has_forward_differences
        and not (regular and _differences_suffice(candidate, conditions))
    ):
        return verdict(Finding.COARSE_DERIVATIVES)
    is_vouched_for = settings.is_provisional or (regular and candidate.is_near_certified)
    if smooth and not (is_vouched_for or derivatives_agree(candidate)):
        return verdict(Finding.WRONG_DERIVATIVES)
    if (extents := wider_extents(problem, point)) is not None:
        return verdict(Finding.IMPROVABLE, extents=extents)

    far = probe_far(candidate, conditions)
    if far.better_point is not None:
        return verdict(Finding.IMPROVABLE, better_point=far.better_point)
    singular = not settled or candidate.step.undetermined is not None
    verdict = partial(verdict, singular=singular, inert=far.inert, steps=far.steps)
    if not (regular or _is_stationary_within_noise(candidate, conditions)):
        return verdict(
            Finding.PLATEAU if far.saturated else Finding.NOT_STATIONARY, culprits=far.saturated
        )
    known = settings.is_convex or is_vouched_for
    if not known and (lower := escape_from_saddle(candidate, conditions)) is not None:
        return verdict(Finding.IMPROVABLE, better_point=lower)
    return verdict(Finding.PLATEAU if far.saturated else Finding.MINIMUM, culprits=far.saturated)


def _why_infeasible(candidate: Candidate) -> Finding:
    """Blame the constraints only if no point of the run came near to meeting them."""
    if candidate.least_violation > math.sqrt(candidate.settings.constraint_tol):
        return Finding.INFEASIBLE
    return Finding.NOT_STATIONARY if derivatives_agree(candidate) else Finding.WRONG_DERIVATIVES


def _differences_suffice(candidate: Candidate, conditions: FirstOrder) -> bool:
    """Tell whether forward differences are accurate enough to certify a regular point."""
    problem, point, step = candidate.problem, candidate.point, candidate.step
    tolerance = GRADIENT_FACTOR * candidate.settings.tol
    if step.undetermined is not None or not derivative_error(problem, step) <= tolerance:
        return False
    rows, multipliers = problem.nonlinear, conditions.multipliers[problem.n_linear :]
    if not (rows.has_forward_differences and np.count_nonzero(multipliers)):
        return True
    # That error is a guess, which a sharply bent row belies halfway along the steps.
    halfway = problem.region.clip(point.x + rows.forward_steps() / 2)
    move, forces = halfway - point.x, np.abs(multipliers)
    missed = rows.values(halfway) - point.constraints - point.constraint_jacobian.dot(move)
    allowed = tolerance * point.residual_norm * point.scale.dot(move)
    return bool(
        abs(multipliers.dot(missed)) <= allowed + forces.dot(point.row_noises[problem.n_linear :])
    )


def _is_stationary_within_noise(candidate: Candidate, conditions: FirstOrder) -> bool:
    """Judge a point from which no step helps, by its gradient and by what a step promises."""
    point = candidate.point
    # Constraints are met only to `constraint_tol`, which can explain an r as small as that.
    explained = candidate.settings.constraint_tol * point.linearization.size
    if conditions.active[candidate.problem.n_linear :].any() and point.residual_norm <= explained:
        return True
    is_small = conditions.optimality <= _attainable_optimality(candidate)
    return is_small and not _promises_a_gain(candidate, conditions)


def _promises_a_gain(candidate: Candidate, conditions: FirstOrder) -> bool:
    """Tell whether Newton's step would lower the cost, as in a narrow valley with a small gradient.

    It seems to at a singular minimum too, but only because JᵀJ lacks the curvature that is there.
    That curvature is measured: a secant estimate of it may be far too great.
    """
    point, step = candidate.point, candidate.plain_step or candidate.step
    gain = math.sqrt(max(step.decrease, 0.0))
    allowed = (_REAL_PROMISE + 10 * _attainable_optimality(candidate)) * point.residual_norm
    allowed += _NEARLY_EXACT * point.linearization.noise
    return not (
        gain <= allowed
        or gain <= allowed * math.sqrt(_curvature_over_model(candidate, conditions, step))
    )


def _curvature_over_model(candidate: Candidate, conditions: FirstOrder, step: Step) -> float:
    """Return the ratio of the Lagrangian's curvature to the model's, along the step."""
    problem, point = candidate.problem, candidate.point
    share = min(PROBE / largest(np.abs(step.p) / (point.scale * point.lengths)), 1.0)
    if (found := candidate.probe_inside(point.x + share * step.p / point.scale)) is None:
        return 1.0
    (evaluation, constraints), linearization = found, point.linearization
    move = evaluation.x - point.x
    if linearization.jacobian is None or evaluation.residuals is None:
        missed = evaluation.cost - point.cost - linearization.gradient.dot(move)
    else:  # leave out ½‖remainder‖², which a step that follows a curved valley would avoid
        remainder = (
            evaluation.residuals - point.evaluation.residuals - linearization.jacobian @ move
        )
        doubt = 10 * linearization.noise + _attainable_optimality(candidate) * point.residual_norm
        missed = remainder.dot(point.evaluation.residuals) - doubt * norm(remainder)
    remainder = constraints - point.constraints - point.constraint_jacobian.dot(move)
    missed += conditions.multipliers[problem.n_linear :].dot(remainder) - 10 * candidate.merit_noise
    return 1 + max(float(missed), 0.0) / (share * share * step.decrease + TINY)


def _attainable_optimality(candidate: Candidate) -> float:
    """Return the gradient's tolerance where no step helps, wider for a noisy function.

    A relative gradient γ promises a decrease of ½γ²‖r‖², which noise ε hides once γ² < 2ε/‖r‖.
    """
    problem, point = candidate.problem, candidate.point
    measured = problem.objective.differences.noise * point.linearization.size
    noisy = 3 * math.sqrt(measured / point.residual_norm + problem.nonlinear.measured_noise)
    factor = _STUCK_FACTOR if candidate.kinks is None else _KINK_FACTOR
    return factor * GRADIENT_FACTOR * candidate.settings.tol + noisy
