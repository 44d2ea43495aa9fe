"""A fit with random effects: its start, and the rounds that renew its weights and its limits."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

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
from .._search.twins import twins_of
from ..solver import Iteration, UndefinedStartError
from .joint_starts import pooled_fit
from .penalty_weights import settle_penalties

_FIRST_UPDATES = 3
# The weights have settled when a round moves the fit by this share of a standard error.
_SETTLED = 1e-3
# An effect's spread is at most this multiple of the error with which a group's data give it.
_REACH = 1e6
# A start is dropped if another's log likelihood is higher by this much.
_FAR_LIKELIER = 10.0


def fit_population(problem: Problem, rows: GroupedRows) -> Result:
    """Start from one curve through all rows. If that ends badly, start from p0 itself."""
    fixed = population_of(problem)[0]
    given = fixed.parameters.start
    pooled = pooled_fit(fixed, rows, given)
    likelihood = (pooled.posed or pooled.problem).likelihood
    is_whole = bool(np.isfinite(given).all())
    found: list[Result] = []
    if not (is_whole and problem.spec.search.n_starts == 1):
        thetas = [pooled.fit.theta]
        if not is_whole:  # what is the same curve for one group need not be the same population
            random = [problem.space.model_names.index(each.name) for each in problem.space.effects]
            thetas += twins_of(pooled.problem, pooled.fit, random)
        starts = [fixed.space.per_model_parameter(theta) for theta in thetas]
        found = _from_likeliest(
            problem, rows, np.clip(starts, *fixed.parameters.bounds), likelihood
        )
    if is_whole and not any(map(_is_sound, found)):
        found += _from_likeliest(problem, rows, given[None], likelihood)
    if not found:
        logs = [each.name for each in problem.space.effects if each.is_log]
        raise UndefinedStartError(
            "With random, the model must be defined in every group at the population's start. "
            + f"{', '.join(logs)} must be positive there. " * bool(logs)
            + "Give p0 or bounds."
        )
    best = max(found, key=_standing)
    n_calls = pooled.n_calls + pooled.problem.calls.take() + sum(each.n_calls for each in found)
    return best._replace(n_calls=n_calls)


class _Start(NamedTuple):
    """The first round's problem, its ψ, and about the Φ there."""

    population: Population
    marginal: MarginalProblem
    psi: Array
    value: float


def _from_likeliest(
    problem: Problem, rows: GroupedRows, betas: Array, likelihood: Likelihood
) -> list[Result]:
    """Fit from each β at which the model is defined, unless another is far likelier."""
    starts, found = [], []
    for beta in betas:
        with suppress(UndefinedStartError):
            starts.append(_first_problem(Population(problem, rows, beta), beta, likelihood))
    for start in starts:
        if start.value <= min(each.value for each in starts) + _FAR_LIKELIER:
            with suppress(UndefinedStartError):
                found.append(_fit_from(start, likelihood))
    return found


def _is_sound(result: Result) -> bool:
    return result.status == "converged" and not len(doubtful_groups(result.misfits))


def _standing(result: Result) -> tuple[bool, float]:
    assert result.population is not None
    return result.status == "converged", result.population["log_likelihood"]


def _first_problem(population: Population, beta: Array, likelihood: Likelihood) -> _Start:
    """Return the start, with spreads from a few of MacKay's (1992) updates."""
    blocks, batch = population.blocks, population.rows.batch
    curve = population.model.values(beta[population.fixed.space.index]).reshape(batch.y.shape)
    rows, columns = np.transpose(blocks.entries)
    marginal = population.marginal(likelihood, curve, np.full(len(rows), np.inf))
    laplace = marginal.laplace
    variables = [value for value, *_ in likelihood.variables(curve)]
    spreads = reach = np.zeros(len(blocks.n_labels))
    for count in range(_FIRST_UPDATES + 1):
        psi = np.concatenate([beta, spreads[rows] * (rows == columns), variables])
        point = laplace.at(psi, roughly=True)
        if point is None:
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
    marginal = population.marginal(likelihood, point.modes.local.curve, reach[rows], laplace)
    return _Start(population, marginal, psi, point.value)


def _fit(problem: SingleProblem, psi: Array) -> BestFit:
    return BestFit(fit_locally(problem, psi), problem, 0, Misfit())


def _fit_with_penalties(marginal: MarginalProblem, psi: Array) -> BestFit:
    """Settle the penalties' weights, and search for saddles only then, as that costs the most."""
    if marginal.penalties is None:
        return _fit(marginal, psi)
    quick = replace(marginal, settings=replace(marginal.settings, is_provisional=True))
    best = settle_penalties(_fit(quick, psi), _fit)
    if not best.fit.solution.converged:
        return best
    return _fit(replace(marginal, penalties=best.problem.penalties), best.fit.theta)


def _fit_from(start: _Start, likelihood: Likelihood) -> Result:
    population, marginal, psi, _ = start
    settings, n_failed, history = marginal.settings, 0, tuple[Iteration, ...]()
    reach = marginal.laplace.split(marginal.bounds[1])[1]
    # Under these, the curve sets the weights.
    is_reweighed = likelihood.is_least_squares or likelihood.held() is not likelihood
    is_reweighed &= bool(np.ptp(likelihood.relative_sd(marginal.laplace.curve)))
    for count in range(MOST_ROUNDS):
        best = _fit_with_penalties(marginal, psi)
        laplace = marginal.laplace
        fit, point = best.fit, laplace.at(best.fit.theta)
        move = norm(fit.solution.linearization.factor @ (fit.theta - psi))
        are_weights_settled = count and move <= _SETTLED * np.sqrt(laplace.unit(point))
        violation = population.renew_limits(point)
        is_settled = (
            violation <= settings.constraint_tol
            and (are_weights_settled or not is_reweighed)
            and not laplace.finds_lower_modes(point)
        )
        n_failed += not fit.solution.converged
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
