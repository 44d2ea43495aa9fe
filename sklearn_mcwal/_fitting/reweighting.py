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

_MOST_ROUNDS = 100
# The share of a round's move that is taken: its limits and its growth. No move is lengthened past
# the last share of the length of r.
_LEAST_SHARE, _MOST_SHARE, _MOST_GROWTH, _LONGEST_MOVE = 0.1, 30.0, 4.0, 0.5
# A round's tolerance, as a share of the last move.
_ROUGH = 1e-2
# The weights have settled when a refit moves r by this multiple of `tol` times its length. A move
# below the second share of that length which no longer shrinks is the refits' own imprecision.
_SETTLED, _IMPRECISION = 2.0, 1e-5
# Corners are rounded over these shares of the residuals' spread: at first, in each round, at last.
_FIRST_ROUNDING, _SHRINKING, _LAST_ROUNDING = 0.1, 0.1, 1.01e-7
# Where that is too sharp to certify, up to this will do. The cost is then off by a far smaller
# share.
_ENOUGH_ROUNDING = 2e-4
_ABOVE_NOISE = 1e3


class Settled(NamedTuple):
    """A fit, the plain problem that it solves, and the problem as posed with its noise fitted."""

    fit: LocalFit
    solved: SingleProblem
    posed: SingleProblem

    def standing(self) -> tuple[bool, float]:
        """Return a key that is least for a converged fit, and then for the greatest likelihood."""
        posed = self.posed
        log_precision = posed.sum(partial(posed.likelihood.sums, posed.model, self.fit.theta))[2]
        deviance = posed.data.totals.counts.sum() * np.log(self.fit.cost) - log_precision
        return not self.fit.solution.converged, float(np.nan_to_num(deviance, nan=np.inf))

    def is_within_error_of(self, theta: Array) -> bool:
        """Tell whether θ is less than one standard error from the fit."""
        move = self.fit.solution.linearization.factor @ (theta - self.fit.theta)
        return bool(move.dot(move) * self.solved.data.totals.counts.sum() <= 2 * self.fit.cost)


def settle_weights(problem: SingleProblem, fit: LocalFit, known: Settled | None = None) -> Settled:
    """Go on from a fit with rough weights, unless that leads to the `known` answer.

    Rounds that swing to and fro are damped, and rounds that creep are lengthened.
    """
    if problem.likelihood.has_corners:
        return _sharpen_corners(problem, fit)
    theta, last, share, n_failed = fit.theta, math.inf, 1.0, 0
    last_move = np.zeros(len(theta))
    for _ in range(_MOST_ROUNDS):
        problem = _with_penalties_in_step(problem, _with_noise_estimated(problem, theta), theta)
        settings = problem.settings
        # Weights that will change again are not worth an exact fit.
        tol = _ROUGH * min(last, 1.0)
        rough = replace(
            settings, verbose=0, tol=tol if _ROUGH * tol > settings.tol else settings.tol,
            starts_at_minimum=fit.is_sound and last < _ROUGH,
        )  # fmt: skip
        fit = fit_locally(replace(problem.with_noise_held(theta), settings=rough), theta)
        solution, move = fit.solution, fit.theta - theta
        length = solution.residual_norm + solution.linearization.noise / settings.tol
        now, before = (solution.linearization.factor @ each for each in (move, last_move))
        change = norm(now) / (length or 1.0)
        if known and known.is_within_error_of(fit.theta):
            return known
        n_failed += not solution.converged
        # Moves shrink geometrically, so a slight one foretells the next.
        following = change * change / last if change <= _IMPRECISION < last < math.inf else change
        is_settled = following <= _SETTLED * settings.tol or last <= change <= _IMPRECISION
        if (is_settled and rough.tol == settings.tol) or n_failed > 2:
            break
        # Each move is about ρ times the last, and the share s/(1 − ρ) of it would reach the end.
        ratio = now.dot(before) / before.dot(before) if before.any() else 0.0
        share = max(share / max(1 - ratio, 1 / _MOST_GROWTH), _LEAST_SHARE)
        share = min(share, _MOST_SHARE, max(1.0, _LONGEST_MOVE / (change or 1.0)))
        theta = np.clip(fit.theta + (share - 1) * move, *problem.bounds)
        last = change
        last_move = move
    else:
        message = "Stalled: the curve and what is learnt of the noise do not settle. " + (
            "Simplify the model."
            if (name := problem.likelihood.name) is None
            else f"The curve may come too near 0 for noise={name!r}. Give sigma instead."
        )
        solution = replace(solution, status="stalled", message=message)
    solved = problem.with_noise_held(fit.theta)
    cost = solved.objective().evaluate(fit.theta).cost
    return Settled(replace(fit, solution=replace(solution, cost=cost)), solved, problem)


def _sharpen_corners(problem: SingleProblem, fit: LocalFit) -> Settled:
    """Follow the fits of ever less rounded costs. Near the end, θ is linear in the rounding."""
    n_obs, theta, share = problem.data.totals.counts.sum(), fit.theta, _FIRST_ROUNDING
    path: list[tuple[float, Array]] = []

    def rounded(share: float, theta: Array) -> SingleProblem:
        smooth = replace(problem, likelihood=problem.likelihood.smoothed(share))
        return _with_noise_estimated(smooth, theta).with_noise_held(theta)

    def refit(share: float, theta: Array, is_last: bool) -> LocalFit:
        # The cost need only be found to a small share of what one corner adds to it.
        tol = max(problem.settings.tol, 0.03 * math.sqrt(share / n_obs))
        settings = replace(problem.settings, verbose=0, tol=tol, starts_at_minimum=not is_last)
        held = rounded(share, theta)
        found = fit_locally(replace(held, settings=replace(settings, has_sharp_bends=True)), theta)
        if found.solution.converged:
            return found
        return fit_locally(
            replace(held, settings=settings), found.theta
        )  # the model may have kinks

    # A corner as sharp as the model's own noise would excuse any gradient.
    noise = problem.model.structure.noise * fit.solution.linearization.size
    least = _ABOVE_NOISE * noise / (fit.solution.residual_norm or 1.0)
    least = min(max(least, _LAST_ROUNDING), _ENOUGH_ROUNDING / 2)
    while share > least:
        fit = refit(share, theta, False)
        if share < _ENOUGH_ROUNDING and not fit.solution.converged:
            break
        following = max(share * _SHRINKING, least)
        slope = (fit.theta - path[-1][1]) / (share - path[-1][0]) if path else 0.0
        path.append((share, fit.theta))
        theta = np.clip(fit.theta + slope * (following - share), *problem.bounds)
        share = following
    path.append((share, theta))
    for share, start in reversed(path):
        if share < _ENOUGH_ROUNDING and (fit := refit(share, start, True)).solution.converged:
            break
    solved = rounded(min(share, _ENOUGH_ROUNDING), fit.theta)
    likelihood = replace(problem.likelihood, estimates=solved.likelihood.estimates)
    return Settled(fit, solved, replace(problem, likelihood=likelihood))


def _with_penalties_in_step(old: SingleProblem, new: SingleProblem, theta: Array) -> SingleProblem:
    """Scale the weights that are multiples of s², as new estimates change the unit of the cost."""
    likelihood, penalties = old.likelihood, old.penalties
    if penalties is None or not likelihood.estimates or not likelihood.is_least_squares:
        return new
    before, after = (
        each.with_noise_held(theta).data_objective().evaluate(theta).cost for each in (old, new)
    )
    follows = penalties.are("prior") | penalties.are("learnt")
    factor = after / before if before and after and not likelihood.known_variance else 1.0
    weights = np.where(follows, factor, 1.0) * penalties.weights
    return replace(new, penalties=penalties.with_weights(weights))


def _with_noise_estimated(problem: SingleProblem, theta: Array) -> SingleProblem:
    model = problem.model
    if (batch := problem.in_one_piece()) is not None:  # one call serves all the sums
        model = model.giving(np.array(model.values(batch.X, theta)))
    if reason := problem.invalid_curve_at(theta):
        raise ImpossibleCurveError(f"{reason}.")

    def total(function: Callable[[Batch, Array], Array]) -> Array:
        return problem.sum(partial(_summed, function, model, theta))

    return replace(problem, likelihood=problem.likelihood.estimated(total, lambda number: number))


def _summed(
    function: Callable[[Batch, Array], Array], model: Model, theta: Array, batch: Batch
) -> Array:
    terms = function(batch, model.values(batch.X, theta))
    return terms.reshape(len(terms), -1).sum(axis=1)
