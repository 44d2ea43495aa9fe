"""A fit with random effects: its start, and the rounds that renew its weights and its limits."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.linalg import Array, norm
from .._core.problem import Problem
from .._fitting.local_fit import fit_locally
from .._fitting.misfit import Misfit, doubtful_groups
from .._fitting.single_problem import SingleProblem
from .._groups.rows import GroupedRows
from .._inference.assessment import Result
from .._inference.mixed import assess_population
from .._likelihoods.base import Likelihood
from .._random.problem import MOST_ROUNDS, MarginalProblem, Population, population_of
from .._search.best_fit import BestFit
from ..solver import Iteration, UndefinedStartError
from .joint_starts import pooled_fit
from .penalty_weights import settle_penalties

_FIRST_UPDATES = 3
# The weights have settled when a round moves the fit by this share of a standard error.
_SETTLED = 1e-3
# An effect's spread is at most this multiple of the error with which a group's data give it.
_REACH = 1e6


def fit_population(problem: Problem, rows: GroupedRows) -> Result:
    """Start from one curve through all rows. If that ends badly, start from p0 itself."""
    fixed = population_of(problem)[0]
    given = fixed.parameters.start
    pooled = pooled_fit(fixed, rows, fixed.parameters.start)
    beta = np.clip(fixed.space.per_model_parameter(pooled.fit.theta), *fixed.parameters.bounds)
    starts = [beta, given] if np.isfinite(given).all() else [beta]
    if problem.spec.search.n_starts == 1:
        starts = starts[-1:]
    found: list[Result] = []
    for start in starts:
        with suppress(UndefinedStartError):
            likelihood = (pooled.posed or pooled.problem).likelihood
            found.append(_fit_from(Population(problem, rows, start), start, likelihood))
        if (
            found
            and found[-1].status == "converged"
            and not len(doubtful_groups(found[-1].misfits))
        ):
            break
    if not found:
        logs = [each.name for each in problem.space.effects if each.is_log]
        raise UndefinedStartError(
            "With random, the model must be defined in every group at the population's start. "
            + f"{', '.join(logs)} must be positive there. " * bool(logs)
            + "Give p0 or bounds."
        )
    best = max(found, key=_standing)
    return best._replace(n_calls=pooled.n_calls + sum(each.n_calls for each in found))


def _standing(result: Result) -> tuple[bool, float]:
    assert result.population is not None
    return result.status == "converged", result.population["log_likelihood"]


def _first_problem(
    population: Population, beta: Array, likelihood: Likelihood
) -> tuple[MarginalProblem, Array]:
    """Return the problem and its start, with spreads from a few of MacKay's (1992) updates."""
    blocks, batch = population.blocks, population.rows.batch
    curve = population.model.values(beta[population.fixed.space.index]).reshape(batch.y.shape)
    rows, columns = np.transpose(blocks.entries)
    marginal = population.marginal(likelihood, curve, np.full(len(rows), np.inf))
    laplace = marginal.laplace
    variables = [value for value, *_ in likelihood.variables(curve)]
    spreads = reach = np.zeros(len(blocks.n_labels))
    for count in range(_FIRST_UPDATES + 1):
        if (
            point := laplace.at(
                np.concatenate([beta, spreads[rows] * (rows == columns), variables])
            )
        ) is None:
            raise UndefinedStartError
        laplace.anchor = point.modes
        if count:
            squares = np.diagonal(blocks.summed(point.modes.u @ point.modes.u.mT)) / point.variance
            felt = blocks.n_labels - np.diagonal(blocks.summed(point.inverse))
            spreads = spreads * np.sqrt(
                np.clip(np.nan_to_num(squares / felt, nan=1.0), 0.25, 100.0)
            )
            continue
        information = np.einsum("gjj->j", point.modes.local.information)[population.random]
        information = np.where(information > 0, information, 1.0)
        spreads = np.sqrt(laplace.n_obs / len(information) / information)
        reach = _REACH * np.sqrt(blocks.n_labels / information)
        if population.limits.are_any:
            covariances = np.diag(blocks.n_labels / information)
            population.limits.stiffen(point.modes.x, covariances)
    psi = np.concatenate(
        [beta, np.minimum(spreads, reach / 2)[rows] * (rows == columns), variables]
    )
    return population.marginal(likelihood, point.modes.local.curve, reach[rows], laplace), psi


def _refit(problem: SingleProblem, psi: Array) -> BestFit:
    return BestFit(fit_locally(problem, psi), problem, 0, Misfit())


def _fit_from(population: Population, beta: Array, likelihood: Likelihood) -> Result:
    marginal, psi = _first_problem(population, beta, likelihood)
    settings, n_failed, history = marginal.settings, 0, tuple[Iteration, ...]()
    reach = marginal.laplace.split(marginal.bounds[1])[1]
    # Under these, the curve sets the weights.
    is_reweighed = likelihood.is_least_squares or likelihood.held() is not likelihood
    is_reweighed &= bool(np.ptp(likelihood.relative_sd(marginal.laplace.curve)))
    for count in range(MOST_ROUNDS):
        best = settle_penalties(_refit(marginal, psi), _refit)
        laplace = marginal.laplace
        fit, point = best.fit, laplace.at(best.fit.theta)
        move = norm(fit.solution.linearization.factor @ (fit.theta - psi)) / np.sqrt(
            laplace.unit(point)
        )
        violation = population.renew_limits(point)
        n_failed = n_failed + (not fit.solution.converged)
        is_settled = violation <= settings.constraint_tol and (
            not is_reweighed or (count and move <= _SETTLED)
        )
        history += fit.solution.history
        if is_settled or n_failed > 2:
            break
        psi = fit.theta
        likelihood = likelihood.with_variables(laplace.split(fit.theta)[2])
        marginal = population.marginal(likelihood, point.modes.local.curve, reach, laplace)
        marginal = replace(marginal, penalties=best.problem.penalties)
    solution = replace(fit.solution, history=history)
    if not is_settled and solution.converged:
        is_held = violation <= settings.constraint_tol
        what = "the weights do not settle" if is_held else "the constraints fail in some group"
        solution = replace(solution, status="stalled", message=f"Stalled: {what}. Simplify random.")
    best = replace(best, fit=replace(fit, solution=solution))
    return assess_population(population, best, laplace, point, violation)
