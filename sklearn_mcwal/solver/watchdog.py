"""Undamped steps that may go uphill for a while: the watchdog technique (Chamberlain et al., 1982).

In a narrow curved valley every long step raises Φ, though the next would more than make up for it.
So a slow run tries Gauss-Newton steps with no radius and no test, and keeps their end if lower.
"""

import math
from dataclasses import replace

import numpy as np

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, largest, norm
from .problem.problem import Sample
from .run import Run
from .trust_region import minimize_merit
from .verdict.first_order import is_negligible

# The steps end after this many in a row that neither bring Φ nearer to the iterate's nor shorten.
_PATIENCE = 3
_MOST_STEPS = 80
# Once they are below the iterate, they must go on gaining this share of Φ.
_LEAST_GAIN = 1e-3
# They also end at a step that would move a variable by this many extents, into another valley.
_WILD = 10.0


def undamped_excursion(run: Run) -> Sample | None:
    """Return the lowest point that undamped steps lead to, if it is below the iterate."""
    settings = replace(run.settings, hessian="gn", hess=None, first_penalty=run.merit.penalty)
    here = run.merit.value(run.point.sample) - 10 * run.merit.noise(run.point)
    try:
        scout = Run(run.problem, settings, run.history, run.point.x, run.merit.multipliers)
        scout.model.error_share = run.model.error_share
        best = _best_of_steps(run, scout, here)
        if best is not None and run.merit.value(best) >= here > 2 * best.evaluation.cost:
            best = _after_damped_steps(scout, best)  # the cost is lower, and only Φ is not
    except DOMAIN_ERRORS:
        return None
    return best if best is not None and run.merit.value(best) < here else None


def _best_of_steps(run: Run, scout: Run, here: float) -> Sample | None:
    """Return the end of the step at which the run's Φ was least."""
    best, least, last, lapses = None, math.inf, math.inf, 0
    for _ in range(_MOST_STEPS):
        if lapses >= _PATIENCE or run.history.is_full or run.history.is_stopped:
            break
        if (length := _take_step(scout, run.point.scale)) is None:
            break
        value = run.merit.value(scout.point.sample)
        if least < here:
            gaining = value < (1 - _LEAST_GAIN) * least
        else:
            gaining = value < (least + here) / 2 or length < 0.9 * last
        lapses, last = 0 if gaining else lapses + 1, length
        if value < least:
            best, least = scout.point.sample, value
    return best


def _after_damped_steps(scout: Run, start: Sample) -> Sample | None:
    if not scout.move_to(start):
        return None
    scout.merit.reweigh(scout.point)
    scout.reset_radius()
    minimize_merit(scout, target=0.0)
    return scout.point.sample


def _take_step(scout: Run, scale: Array) -> float | None:
    """Take Newton's step and return its length in this scale; None if there is none to take."""
    point, region = scout.point, scout.problem.region
    subproblem = scout.subproblem()
    step = scout.model.newton_step(subproblem, point.residual_norm)
    wild = not largest(np.abs(step.p) / (point.scale * point.extent)) < _WILD
    if wild or is_negligible(point, step, scout.settings.tol):
        return None
    x = region.nearest(region.land(point.x, subproblem.region, step.p, point.scale), point.scale)
    end = None if x is None else scout.problem.probe(x)
    if end is None or not scout.move_to(end, scout.merit.estimate(step.penalties)):
        return None
    scout.record(step)
    return norm((scout.point.x - point.x) * scale)
