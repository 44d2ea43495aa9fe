"""Settles the penalties' weights together with the fit: they are learnt at one, for the next."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.linalg import Array, norm
from .._fitting.single_problem import SingleProblem
from .._inference.assessment import robust_variances
from .._inference.covariance import estimate, free_directions
from .._likelihoods.base import Likelihood
from .._penalties.reml import learn_weights
from .._search.best_fit import BestFit, find_fit
from .._search.options import SearchOptions
from ..constraints.on_curve.inequalities import CurveInequality
from ..solver import linearize_at

# Past the first number of rounds, each goes only half way, in case they swing.
_UNDAMPED_ROUNDS, _MOST_ROUNDS = 12, 60
# The weights have settled when a refit moves by this share of a standard error.
_SETTLED = 1e-4
# Residuals within this multiple of their rounding are those of an exact fit.
_ROUNDING = 100.0


def find_penalized_fit(
    problem: SingleProblem, start: Array, multipliers: Array | None, search: SearchOptions
) -> BestFit:
    """As `find_fit`, with any unknown weights settled."""
    if not _has_unknown_weights(problem):
        return find_fit(problem, start, multipliers, search)
    first = replace(problem, likelihood=problem.likelihood.smoothed())
    if _is_quadratic(problem):  # its weights do not depend on the inequalities, so those can wait
        first = replace(
            problem,
            conditions=[c for c in problem.conditions if not isinstance(c, CurveInequality)],
        )

    def refit(weighed: SingleProblem, theta: Array) -> BestFit:
        weighed = replace(weighed, conditions=problem.conditions)
        return find_fit(weighed, theta, None, replace(search, n_starts=1, verbose=0))

    return settle_penalties(find_fit(first, start, multipliers, search), refit)


def _has_unknown_weights(problem: SingleProblem) -> bool:
    if (penalties := problem.penalties) is None:
        return False
    return _priors_need_variance(problem) or bool(penalties.are("learnt").any())


def _priors_need_variance(problem: SingleProblem) -> bool:
    is_one = problem.likelihood.known_variance and not problem.likelihood.loss.is_robust
    return (
        not is_one and problem.penalties is not None and bool(problem.penalties.are("prior").any())
    )


def _is_quadratic(problem: SingleProblem) -> bool:
    has_priors = problem.penalties is not None and problem.penalties.are("prior").any()
    return problem.needs_no_start and problem.likelihood.has_given_weights and not has_priors


def settle_penalties(best: BestFit, refit: Callable[[SingleProblem, Array], BestFit]) -> BestFit:
    """Go on from a fit with the first weights."""
    if not _has_unknown_weights(problem := best.posed or best.problem):
        return best
    exact = problem.likelihood.smoothed(0.0)
    if exact.has_corners:  # weights are learnt from curvature, which a corner lacks
        smooth = replace(problem, likelihood=problem.likelihood.smoothed())
        best = _settled(refit(smooth, best.fit.theta), refit)
        sharp = replace(problem, likelihood=exact, penalties=best.problem.penalties)
        last = refit(sharp, best.fit.theta)
        return last if best.fit.solution.converged else best
    return _settled(best, refit)


def _settled(best: BestFit, refit: Callable[[SingleProblem, Array], BestFit]) -> BestFit:
    problem = best.posed or best.problem
    n_obs, n_failed = problem.data.totals.counts.sum(), 0
    for count in range(_MOST_ROUNDS):
        problem, last = best.posed or best.problem, best
        assert problem.penalties is not None
        if problem.likelihood.is_separated(problem.data, 2 * best.fit.cost):
            return best
        weights = _next_weights(best, problem.likelihood, n_obs)
        if count > _UNDAMPED_ROUNDS:
            weights = np.sqrt(weights * problem.penalties.weights)
        best = refit(
            replace(problem, penalties=problem.penalties.with_weights(weights)), last.fit.theta
        )
        best, solution = replace(best, n_calls=best.n_calls + last.n_calls), best.fit.solution
        move = norm(solution.linearization.factor @ (solution.x - last.fit.theta))
        error = (
            solution.residual_norm / np.sqrt(n_obs)
            + _ROUNDING * solution.linearization.noise / _SETTLED
        )
        precision = max(_SETTLED * error, 10 * problem.settings.tol * solution.residual_norm)
        n_failed += not solution.converged
        # A prior that agrees with the data moves nothing, but its weight still sets the errors.
        priors = problem.penalties.are("prior")
        is_steady = np.allclose(
            weights[priors], problem.penalties.weights[priors], 10 * _SETTLED, 0
        )
        if _is_quadratic(problem) or (move <= precision and is_steady) or n_failed > 2:
            return best
    message = "Stalled: the penalties' weights do not settle. Give smoothing or alpha as a number."
    solution = replace(best.fit.solution, status="stalled", message=message)
    return replace(best, fit=replace(best.fit, solution=solution))


def _next_weights(best: BestFit, likelihood: Likelihood, n_obs: float) -> Array:
    problem, solution = best.problem, best.fit.solution
    penalties, theta, (lower, upper) = problem.penalties, solution.x, problem.bounds
    assert penalties is not None

    def root_on(free: Array) -> Array:
        return estimate(
            solution.linearization, *free_directions(solution, solution.linearization, free)
        ).root

    cost = max(solution.cost - penalties.cost(theta), 0.0)
    weights = penalties.weights.copy()
    known = (
        1.0
        if likelihood.known_variance and not likelihood.loss.is_robust
        else likelihood.cost_variance
    )
    if _priors_need_variance(problem):
        root = root_on(lower < upper)
        edf = root.shape[1] - np.square(penalties.jacobian(theta, problem.bounds) @ root).sum()
        variance = max(2 * cost, (_ROUNDING * solution.linearization.noise) ** 2) / max(
            n_obs - edf, 1e-8
        )
        if problem.likelihood.loss.is_robust:
            variance = robust_variances(problem, best.fit, n_obs, edf)[1]
        weights[penalties.are("prior")] = variance if known is None else known
    if not penalties.are("learnt").any():
        return weights
    # Away from a bound that holds it, a nonlinear model need not be like its linearisation.
    free = lower < upper if problem.model.is_linear else (lower < theta) & (theta < upper)
    data = linearize_at(problem.data_objective(), theta, solution.measured_noise or None)
    return learn_weights(
        data, cost, theta, penalties.with_weights(weights), problem.bounds, root_on(free),
        n_obs, 1.0 if likelihood.known_variance else known,
    )  # fmt: skip
