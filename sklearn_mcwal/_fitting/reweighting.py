"""Repeats a fit with weights from its own curve, until they settle."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._common.linalg import Array, norm
from .._data.batch import Batch
from ..models._model import Model
from .local_fit import ImpossibleCurveError, LocalFit, fit_locally
from .single_problem import SingleProblem

_MOST_ROUNDS, _LEAST_SHARE = 100, 0.1
# The weights have settled when a refit moves r by this multiple of `tol` times its length. A move
# below the second share of that length which no longer shrinks is the refits' own imprecision.
_SETTLED, _IMPRECISION = 2.0, 1e-5


class Settled(NamedTuple):
    """A fit, the plain problem that it solves, and the problem as posed with its noise fitted."""

    fit: LocalFit
    solved: SingleProblem
    posed: SingleProblem

    @property
    def standing(self) -> tuple[bool, float]:
        """Lower is better: a converged fit first, and then the greater normal likelihood."""
        totals = self.solved.data.totals
        deviance = totals.counts.sum() * np.log(self.fit.cost) - totals.log_weights
        return not self.fit.solution.converged, float(np.nan_to_num(deviance, nan=np.inf))


def settle_weights(problem: SingleProblem, fit: LocalFit) -> Settled:
    """Go on from a fit with rough weights. Where the rounds swing to and fro, they are damped."""
    theta, last, share, n_failed = fit.theta, math.inf, 1.0, 0
    last_move = np.zeros(len(theta))
    for _ in range(_MOST_ROUNDS):
        problem = _with_noise_estimated(problem, theta)
        settings = replace(problem.settings, verbose=0)
        fit = fit_locally(replace(problem.weighed_at(theta), settings=settings), theta)
        solution, move = fit.solution, fit.theta - theta
        length = solution.residual_norm + solution.linearization.noise / settings.tol
        now, before = (solution.linearization.factor @ each for each in (move, last_move))
        change = norm(now) / (length or 1.0)
        n_failed += not solution.converged
        if change <= _SETTLED * settings.tol or last <= change <= _IMPRECISION or n_failed > 2:
            break
        # Each move is about ρ times the last, and the share s/(1 − ρ) of it would end the swing.
        ratio = now.dot(before) / before.dot(before) if before.any() else 0.0
        share = min(max(share / (1 - ratio), _LEAST_SHARE), 1.0) if ratio < 1 else 1.0
        theta, last, last_move = fit.theta if share == 1 else theta + share * move, change, move
    else:
        message = (
            f"Stalled: the weights of noise={problem.likelihood.name!r} do not settle. The curve "
            "may come too near 0 for its errors to be proportional to it. Give sigma instead."
        )
        solution = replace(solution, status="stalled", message=message)
    solved = problem.weighed_at(fit.theta)
    cost = solved.objective().evaluate(fit.theta).cost
    return Settled(replace(fit, solution=replace(solution, cost=cost)), solved, problem)


def _with_noise_estimated(problem: SingleProblem, theta: Array) -> SingleProblem:
    if reason := problem.invalid_curve_at(theta):
        raise ImpossibleCurveError(f"{reason}.")

    def total(function: Callable[[Batch, Array], Array]) -> Array:
        return problem.sum(partial(_summed, function, problem.model, theta))

    return replace(problem, likelihood=problem.likelihood.estimated(total, lambda number: number))


def _summed(
    function: Callable[[Batch, Array], Array], model: Model, theta: Array, batch: Batch
) -> Array:
    terms = function(batch, model.values(batch.X, theta))
    return terms.reshape(len(terms), -1).sum(axis=1)
