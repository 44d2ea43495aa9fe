"""The verdict on a point: each test in turn, until one fails."""

import math
from functools import partial

import numpy as np

from ..._common.linalg import largest
from ..iterates.extents import wider_extents
from .cancellation import cancelling_variables
from .candidate import Candidate
from .derivative_check import derivatives_agree
from .findings import Finding, Verdict
from .first_order import GRADIENT_FACTOR, FirstOrder, derivative_error, first_order, is_negligible
from .plateau import probe_far
from .second_order import escape_from_saddle

# Where no step helps, the gradient test alone decides, at this multiple of its usual tolerance.
_STUCK_FACTOR = 5.0
# On a kink the gradients are taken a little way off it, and so are less accurate.
_KINK_FACTOR = 50.0
# It is overruled by a step that promises this share of ‖r‖ within so many extents of each variable.
_REAL_PROMISE, _ORDINARY = 1e-2, 10.0
# Where terms cancel, so that the best fit may lie at infinity, this share is enough.
_SLIGHT_PROMISE = 1e-3
# A gain within this multiple of the noise does not count: an all but exact fit always promises one.
_NEARLY_EXACT = 1e4


def judge(candidate: Candidate) -> Verdict:
    """Return the verdict. This may call the functions, and changes nothing else."""
    problem, settings, point = candidate.problem, candidate.settings, candidate.point
    if point.violation > settings.constraint_tol:
        return Verdict(_why_infeasible(candidate))
    conditions = first_order(problem, point, settings)
    if point.residual_norm <= point.linearization.noise:
        return Verdict(Finding.EXACT_FIT, conditions)

    settled = candidate.stationary and is_negligible(point, candidate.step, settings.tol)
    regular = settled and conditions.optimality <= GRADIENT_FACTOR * settings.tol
    verdict = partial(Verdict, conditions=conditions, regular=regular, kinks=candidate.kinks)
    smooth = candidate.kinks is None
    if (
        smooth
        and problem.has_forward_differences
        and not (regular and _differences_suffice(candidate))
    ):
        return verdict(Finding.COARSE_DERIVATIVES)
    if smooth and not derivatives_agree(candidate):
        return verdict(Finding.WRONG_DERIVATIVES)
    if (extents := wider_extents(problem, point)) is not None:
        return verdict(Finding.IMPROVABLE, extents=extents)

    far = probe_far(candidate, conditions.insensitive)
    if far.better_point is not None:
        return verdict(Finding.IMPROVABLE, better_point=far.better_point)
    singular = not settled or candidate.step.undetermined is not None
    verdict = partial(verdict, singular=singular, inert=far.inert, steps=far.steps)
    if not (regular or _is_stationary_within_noise(candidate, conditions)):
        return verdict(
            Finding.PLATEAU if far.saturated else Finding.NOT_STATIONARY, culprits=far.saturated
        )
    if (lower := escape_from_saddle(candidate, conditions)) is not None:
        return verdict(Finding.IMPROVABLE, better_point=lower)
    return verdict(Finding.PLATEAU if far.saturated else Finding.MINIMUM, culprits=far.saturated)


def _why_infeasible(candidate: Candidate) -> Finding:
    """Blame the constraints only if no point of the run came near to meeting them."""
    if candidate.least_violation > math.sqrt(candidate.settings.constraint_tol):
        return Finding.INFEASIBLE
    return Finding.NOT_STATIONARY if derivatives_agree(candidate) else Finding.WRONG_DERIVATIVES


def _differences_suffice(candidate: Candidate) -> bool:
    """Tell whether forward differences are accurate enough to certify a regular point."""
    step, tolerance = candidate.step, GRADIENT_FACTOR * candidate.settings.tol
    return step.undetermined is None and derivative_error(candidate.problem, step) <= tolerance


def _is_stationary_within_noise(candidate: Candidate, conditions: FirstOrder) -> bool:
    """Judge a point from which no step helps, by its gradient and by what Newton's step promises.

    A small gradient is not enough in a narrow valley, where that step promises a gain and either is
    of ordinary length or has large terms to cancel. At a singular minimum there is a promise too,
    but only for an absurdly long step.
    """
    point, step, attainable = candidate.point, candidate.step, _attainable_optimality(candidate)
    if not conditions.optimality <= attainable:
        return False
    gain = math.sqrt(max(step.decrease, 0.0)) - _NEARLY_EXACT * point.linearization.noise
    promise = gain / point.residual_norm - 10 * attainable
    if cancelling_variables(point):
        return not promise > _SLIGHT_PROMISE
    ordinary = largest(np.abs(step.p) / point.scale / point.extent) < _ORDINARY
    return not (promise > _REAL_PROMISE and ordinary)


def _attainable_optimality(candidate: Candidate) -> float:
    """Return the gradient's tolerance where no step helps, wider for a noisy function.

    A relative gradient γ promises a decrease of ½γ²‖r‖², which noise ε hides once γ² < 2ε/‖r‖.
    """
    problem, point = candidate.problem, candidate.point
    measured = problem.objective.differences.noise * point.linearization.size
    noisy = 3 * math.sqrt(measured / point.residual_norm + problem.nonlinear.measured_noise)
    factor = _STUCK_FACTOR if candidate.kinks is None else _KINK_FACTOR
    return factor * GRADIENT_FACTOR * candidate.settings.tol + noisy
