"""Undamped steps that may go uphill for a while: the watchdog technique (Chamberlain et al., 1982).

In a narrow curved valley every long step raises Φ, though the next would more than make up for it.
So a slow run tries Gauss-Newton steps with no radius and no test, and keeps their end if it is lower.
"""

import math
from dataclasses import replace

from .._common.checks import DOMAIN_ERRORS
from .._common.linalg import Array, norm
from .problem.problem import Sample
from .run import Run
from .verdict.first_order import is_negligible

# The steps go on while they near the lowest value or grow shorter, with so many lapses in a row.
_PATIENCE = 3
_MOST_STEPS = 80


def undamped_excursion(run: Run) -> Sample | None:
    """Return the lowest point that undamped steps lead to, if it is below the iterate."""
    settings = replace(run.settings, hessian="gn", hess=None, first_penalty=run.merit.penalty)
    lowest, least = None, run.merit.value(run.point.sample) - 10 * run.merit.noise(run.point)
    try:
        scout = Run(run.problem, settings, run.history, run.point.x, run.merit.multipliers)
        scout.model.error_share = run.model.error_share
        failures, shortest, nearest = 0, math.inf, math.inf
        for _ in range(_MOST_STEPS):
            if run.history.is_full or run.history.is_stopped:
                break
            length = _take_step(scout, run.point.scale)
            if length is None:
                break
            value = run.merit.value(scout.point.sample)
            gaining = value - least < nearest / 2 or length < 0.9 * shortest
            failures = 0 if gaining else failures + 1
            shortest, nearest = min(shortest, length), min(nearest, max(value - least, 0.0))
            if value < least:
                lowest, least = scout.point.sample, value
            if failures >= _PATIENCE:
                break
    except DOMAIN_ERRORS:
        pass
    return lowest


def _take_step(scout: Run, scale: Array) -> float | None:
    """Take Newton's step and return its length in this scale; None if there is none to take."""
    point, region = scout.point, scout.problem.region
    subproblem = scout.subproblem()
    step = scout.model.newton_step(subproblem, point.residual_norm)
    if is_negligible(point, step, scout.settings.tol) or not math.isfinite(step.length):
        return None
    x = region.nearest(region.land(point.x, subproblem.region, step.p, point.scale), point.scale)
    end = None if x is None else scout.problem.probe(x)
    if end is None or not scout.move_to(end, scout.merit.estimate(step.penalties)):
        return None
    scout.record(step)
    return norm((scout.point.x - point.x) * scale)
