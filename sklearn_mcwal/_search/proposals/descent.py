"""Brings several candidates to their nearest minima at once, roughly and cheaply.

These are damped Gauss-Newton steps in lockstep, on the cost with the linear parameters solved
for, and with Kaufman's Jacobian: the derivatives less their part along the free columns. They
heed the bounds alone. The solver then starts from the best, with all the constraints.
"""

from collections.abc import Callable

import numpy as np

from ..._common.linalg import TINY, Array, identity
from .variable_projection import RIDGE, Projected, Scored, Scorer

_FIRST_DAMPING, _EASING, _TIGHTENING, _MOST_TRIES = 1e-1, 0.1, 10.0, 4
_DIFFERENCE = 1e-7
# A candidate stops when a step gains less than this share of its cost, or when so many such steps
# would not bring it level with the best.
_LEAST_GAIN, _PATIENCE = 1e-5, 20

Reach = Callable[[Array], Array]


def descend(scorer: Scorer, thetas: Array, moving: Array, reach: Reach, iterations: int) -> Scored:
    """Move some parameters of each candidate. `reach(thetas)` gives the lengths of bold steps."""
    now = scorer.project(thetas)
    live = np.flatnonzero(now.costs < np.inf)
    damping = np.full(len(thetas), _FIRST_DAMPING)
    for count in range(iterations):
        if not len(live):
            break
        before = now.costs[live]
        _step(scorer, now, live, moving, reach(now.thetas[live]), damping)
        costs = now.costs[live]
        gains = before - costs
        hopeful = (count < 2) | (costs - _PATIENCE * gains <= now.costs.min())
        live = live[hopeful & (gains > _LEAST_GAIN * costs)]
    return scorer.score(now.thetas) if scorer.penalizes_cancelling else Scored(*now[:2])


def _step(
    scorer: Scorer, now: Projected, live: Array, moving: Array, reach: Array, damping: Array
) -> None:
    """Replace each live candidate by a better one, if a few rises in its damping find one."""
    own = Projected(*(part[live] for part in now))
    slopes = projected_slopes(scorer, own, moving, reach) * reach[:, moving, None]
    gradient = np.vecdot(slopes, (own.residuals * own.roots)[:, None])
    lower, upper = (side[moving] for side in scorer.sampled.bounds)
    at = own.thetas[:, moving]
    slopes[held := ((at <= lower) & (gradient > 0)) | ((at >= upper) & (gradient < 0))] = 0.0
    gradient[held], gram = 0.0, slopes @ slopes.transpose(0, 2, 1)
    # A parameter of little effect is damped by the cost instead, which keeps it within its reach.
    scales = np.maximum(np.diagonal(gram, axis1=1, axis2=2), own.costs[:, None] + TINY)
    waiting = np.flatnonzero(np.isfinite(gram.sum(axis=(1, 2)) + gradient.sum(axis=1)))
    for _ in range(_MOST_TRIES):
        if not len(waiting):
            break
        index, trials = live[waiting], own.thetas[waiting]
        shifts = (damping[index, None] + RIDGE) * scales[waiting]
        system = gram[waiting] + shifts[:, None] * identity(len(moving))
        steps = np.linalg.solve(system, gradient[waiting, :, None])[..., 0]
        trials[:, moving] -= np.clip(steps, -2, 2) * reach[waiting][:, moving]
        found = scorer.project(trials)
        good = found.costs < now.costs[index]
        for part, new in zip(now, found):
            part[index[good]] = new[good]
        damping[index] = np.where(
            good, damping[index] * _EASING, np.maximum(damping[index] * _TIGHTENING, 1e-3)
        )
        waiting = waiting[~good]


def projected_slopes(scorer: Scorer, at: Projected, moving: Array, reach: Array) -> Array:
    """Return, for each candidate, a row of the reduced Jacobian for each moving parameter."""
    sampled = scorer.sampled
    slopes = np.empty((len(at.thetas), len(moving), len(sampled.target)))
    for rows, theta, lengths in zip(slopes, at.thetas, reach):
        if sampled.model.jacobian is not None:
            rows[:] = sampled.derivatives(theta)[moving]
            continue
        values = sampled.values(theta)
        steps = sampled.room(theta, _DIFFERENCE * lengths)
        for row, j in zip(rows, moving.tolist()):
            step = (theta[j] + steps[j]) - theta[j]
            np.divide(sampled.moved(theta, j, step) - values, step, out=row)
    slopes *= at.roots[:, None]
    slopes[~np.isfinite(slopes)] = 0.0
    if not at.columns.shape[1]:
        return slopes
    across = at.columns.transpose(0, 2, 1)
    gram = at.columns @ across + RIDGE * identity(at.columns.shape[1])
    return slopes - np.linalg.solve(gram, (slopes @ across).transpose(0, 2, 1)).mT @ at.columns
